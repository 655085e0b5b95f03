"""BioSemi's Status word: the only landmark in ActiView's stream, and the amplifier's health."""

import numpy as np

from rig.streams import Message, Notice

WIDEST = 256 + 8 + 7 + 9 + 32 + 1
FEWEST_FRAMES = 8

_FIXED_BITS = 0xAE0000
"""Speed mode and Mk2, which cannot change while the amplifier runs."""
_CMS_IN_RANGE = 1 << 20
_BATTERY_LOW = 1 << 22
_MK2 = 1 << 23
_MODE_RATES = (
    *(2048, 4096, 8192, 16384) * 2,
    2048,
    16384,
    4096,
    8192,
    8192,
    16384,
)
_MOST_CHANGES_IN_A_ROW = 32
_COUNTS_PER_MV = 32_000

_CMS = Notice(
    "cms",
    "CMS is out of range, so no channel is valid.",
    "Check the CMS and DRL electrodes, then look for a broken electrode or lead.",
    "alarm",
)
_BATTERY = Notice("battery", "The amplifier's battery is low.", "Replace it during the next rest.")
_CONDITIONS = {_CMS: (_CMS_IN_RANGE, 0), _BATTERY: (_BATTERY_LOW, _BATTERY_LOW)}


def _speed_mode(word: int) -> int:
    return word >> 17 & 7 | word >> 18 & 8


def highest_rate(word: int) -> int:
    """The amplifier's own rate, which ActiView may decimate."""
    mode = _speed_mode(word)
    return 2048 if word & _MK2 and mode < 4 else _MODE_RATES[mode]


def width_by_status(words: np.ndarray, expected: int, system_bits: bool) -> int | None:
    """The smallest frame width that puts a Status word last, as its multiples do too."""

    def fits(width: int) -> bool:
        column = words[width - 1 :: width]
        if np.count_nonzero(np.diff(column & 0xFFFF)) > len(column) // 2:
            return False
        return not system_bits or (
            _speed_mode(int(column[0])) < len(_MODE_RATES)
            and not ((column ^ column[0]) & _FIXED_BITS).any()
        )

    if fits(expected):
        if fits(1):  # Every channel is flat, which contradicts no width.
            return expected
        return next(w for w in range(2, expected + 1) if expected % w == 0 and fits(w))
    widths = range(2, min(WIDEST, len(words) // FEWEST_FRAMES) + 1)
    return next(filter(fits, widths), None)


def width_by_offsets(words: np.ndarray, expected: int) -> int | None:
    """The frame width from the electrodes' offsets, which differ far more than samples do."""
    widths = range(1, min(WIDEST, len(words) // FEWEST_FRAMES) + 1)
    head = words[: FEWEST_FRAMES * WIDEST]
    steps = np.array([np.median(np.abs(head[w:] - head[:-w])) for w in widths])
    if expected == 1 or steps[0] < _COUNTS_PER_MV or steps.min() > steps[0] / 20:
        return None
    smooth = (np.flatnonzero(steps <= steps[0] / 20) + 1).tolist()
    if expected in smooth:
        return next(width for width in smooth if expected % width == 0)
    return smooth[0]


class StatusWatch:
    """Follows the Status column of a running stream."""

    def __init__(self, first_word: int, system_bits: bool, rate: int) -> None:
        self._last = first_word
        self._fixed = _FIXED_BITS if system_bits else 0
        self._conditions = _CONDITIONS if system_bits else {}
        self._rate = rate
        self._frames_until_over: dict[str, int] = {}

    def inspect(self, column: np.ndarray, notices: list[Message]) -> tuple[int, bool]:
        """How many frames can be trusted, and whether the stream is still in step.

        Rubbish can resemble a Status word once, so a new word counts when it has been repeated.
        """
        if not np.count_nonzero(column != self._last):
            self._note(self._last, self._last, len(column), notices)
            return len(column), True
        wrong = np.flatnonzero((column ^ self._last) & self._fixed)
        end = int(wrong[0]) if len(wrong) else len(column)
        repeats = np.flatnonzero(np.diff(column[:end], prepend=self._last) == 0)
        bounds = np.concatenate([[-1], repeats, [end]])
        restless = np.flatnonzero(np.diff(bounds) > _MOST_CHANGES_IN_A_ROW)
        trusted = int(bounds[restless[0] if len(restless) else -2]) + 1
        if trusted:
            good = column[:trusted]
            self._last = int(good[-1])
            in_all, in_any = np.bitwise_and.reduce(good), np.bitwise_or.reduce(good)
            self._note(int(in_all), int(in_any), trusted, notices)
        return trusted, not len(wrong) and not len(restless)

    def watch(self, column: np.ndarray, notices: list[Message]) -> None:
        """For a stream that cannot be out of step: only the amplifier's conditions."""
        in_all, in_any = np.bitwise_and.reduce(column), np.bitwise_or.reduce(column)
        if in_any >> 17:
            self._note(int(in_all), int(in_any), len(column), notices)

    def _note(self, in_all: int, in_any: int, frames: int, notices: list[Message]) -> None:
        """A condition is over after a second without it, so a flickering bit is one notice."""
        for notice, (bit, bad) in self._conditions.items():
            topic = notice.topic
            if bad in (in_all & bit, in_any & bit):
                if topic not in self._frames_until_over:
                    notices.append(notice)
                self._frames_until_over[topic] = self._rate
            elif topic in self._frames_until_over:
                self._frames_until_over[topic] -= frames
                if self._frames_until_over[topic] <= 0:
                    del self._frames_until_over[topic]
                    notices.append(Notice(topic, ""))
