"""An amplifier's trigger input, where its connector publishes that as a second stream."""

import re
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from rig.streams import Marker, Notice
from rig.triggers.markers import PortMarker, PortMarkers

_ONE_LINE = "-DeviceTrigger"
_ADDED = re.compile(r"markers|stetriggerin|devicetrigger|[\W_]")
_REMEMBERED_S = 3.0
_SAME_STAMP_S = 1e-6
_PATIENCE_S = 0.1
_JITTER_S = 0.02
_REPEAT_S = 0.03
_MOST_WAITING = 4096
# A marker further ahead of the newest sample, or further behind it, is on no plausible clock.
_PLAUSIBLE_S = (-60.0, 5.0)
# With chunks of four samples, chance puts this many markers on chunk ends once in 4,000 times.
_ENDS_IN_A_ROW, _SHORTEST_CHUNK = 6, 4
_STAMPS_CHUNK_ENDS = re.compile(r"ghiamp", re.IGNORECASE)


def find_companion(amplifier: Any, present: Sequence[Any]) -> Any:
    """The marker stream of the same computer that is named after the amplifier's, or None."""
    fitting = [
        stream
        for stream in present
        if not stream.nominal_srate()
        and stream.channel_count() == 1
        and stream.hostname() == amplifier.hostname()
        and stream.name() != amplifier.name()
        and _stem(stream.name()) == _stem(amplifier.name())
    ]
    own = [stream for stream in fitting if stream.source_id().startswith(amplifier.source_id())]
    return min(own or fitting, key=has_one_line, default=None)


def has_one_line(stream: Any) -> bool:
    """A LiveAmp's own input; its extension box has eight."""
    return bool(stream.name().endswith(_ONE_LINE))


def _stem(name: str) -> str:
    # g.tec's connector for the g.HIamp calls its samples g.USBamp.
    return _ADDED.sub("", name.lower()).replace("ghiamp", "gusbamp")


def stamps_chunk_ends(stream: Any) -> bool:
    """Whether its connector is known to give each marker the time of its chunk's last sample."""
    return bool(_STAMPS_CHUNK_ENDS.match(stream.name()))


class MarkerPlacer:
    """Puts markers on their samples, whichever of the two arrives first.

    Most connectors give a marker the very timestamp of its sample, so jitter in both does no harm.
    Where only a marker's chunk is known, it goes to the middle of that chunk, and `notice` says
    how far off it may be.
    """

    def __init__(self, rate: float, responses_are_lines: bool, by_chunk: bool = False) -> None:
        self.notice: Notice | None = None
        self._rate = rate
        self._port = PortMarkers(responses_are_lines)
        self._stamps = np.empty(0)
        self._waiting: deque[tuple[float, str, bool]] = deque(maxlen=_MOST_WAITING)
        """Each marker's timestamp and text, and whether that is only its time of arrival."""
        self._by_chunk = by_chunk
        self._on_chunk_ends = 0
        self._repeat_samples = _REPEAT_S * rate
        self._level = 0
        self._since_change = np.inf
        """Samples from the last marker with a level to the first of the new ones."""

    def place(self, markers: list[tuple[float, str]], stamps: np.ndarray) -> list[Marker]:
        """Those whose place is now sure, counted from the first of these new samples."""
        earlier = self._stamps[-round(_REMEMBERED_S * self._rate + 1) :]
        self._stamps = known = np.concatenate([earlier, stamps])
        newest = float(np.nanmedian(known[-3:])) + 1 / self._rate if markers else 0.0
        for stamp, text in markers:
            is_plausible = _PLAUSIBLE_S[0] < stamp - newest < _PLAUSIBLE_S[1]
            self._waiting.append((stamp if is_plausible else known[-1], text, not is_plausible))
        placed = []
        while self._waiting:
            stamp, text, by_arrival = self._waiting[0]
            errors_s = np.nan_to_num(np.abs(known - stamp), nan=np.inf)
            at = int(errors_s.argmin())
            if errors_s[at] > _SAME_STAMP_S and stamp > known[-1] - _PATIENCE_S:
                break
            self._waiting.popleft()
            if errors_s[at] > 1 / self._rate + _JITTER_S:
                text = f"{text} (on a lost sample)"
            else:
                at -= self._lateness(at, by_arrival, len(stamps))
            placed.append((at - len(earlier), text))
        settled = self._settled(self._port.decode(placed))
        self._since_change += len(stamps)
        return [Marker(*marker) for marker in settled]

    def _lateness(self, at: int, by_arrival: bool, pulled: int) -> int:
        """By how many samples a marker at this one is late, on average."""
        # A sender stamps each chunk as it pushes it, and spaces the samples inside it evenly.
        uneven = np.abs(np.diff(self._stamps) - 1 / self._rate) > _SAME_STAMP_S
        ends = np.flatnonzero(uneven)
        chunk = round(float(np.median(np.diff(ends)))) if len(ends) > 2 else 0
        # A repeat comes at most one chunk later, or one pull if it is placed by its arrival.
        self._repeat_samples = max(_REPEAT_S * self._rate, 1.2 * max(chunk, pulled * by_arrival))
        if chunk >= _SHORTEST_CHUNK and not by_arrival:
            is_on_an_end = at == len(uneven) or uneven[at]
            self._on_chunk_ends = self._on_chunk_ends + 1 if is_on_an_end else 0
            self._by_chunk |= self._on_chunk_ends >= _ENDS_IN_A_ROW
        if not (by_arrival or self._by_chunk):
            return 0
        # Several chunks may arrive in one pull.
        span = max(chunk, pulled) if by_arrival or not chunk else chunk
        self.notice = self.notice or _uncertainty(by_arrival, 1000 * span / self._rate)
        return span // 2

    def _settled(self, changes: list[PortMarker]) -> list[PortMarker]:
        """Without the returns to zero, and the levels of one sample between two others.

        The connectors of eego and g.tec also repeat a level at the start of each chunk.
        """
        kept: list[PortMarker] = []
        before, last = 0, None
        for change in changes:
            if not change.text.isdecimal():
                kept.append(change)
                continue
            lasted, self._since_change = self._since_change + change.sample, -change.sample
            if change.code == self._level and lasted < self._repeat_samples:
                continue
            if last and change.sample == last.sample + 1 and (change.code or before):
                kept.remove(last)
                change = change._replace(sample=last.sample)
            before, self._level = self._level, change.code
            last = change if change.code else None
            kept += [change] * bool(change.code)
        return kept


def _uncertainty(by_arrival: bool, span_ms: float) -> Notice:
    cause = (
        "Its markers have impossible timestamps, so they are placed by their arrival"
        if by_arrival
        else "Its markers carry the time of their chunk's end, so they are placed in its middle"
    )
    off_ms = span_ms if by_arrival else span_ms / 2
    return Notice(
        "marker times",
        f"{cause}. Their codes are right, but their times may be off by about {off_ms:.0f} ms.",
        "For phase and delay, record EEG and EMG on one device, or use a trigger channel. A "
        "smaller chunk size in the connector reduces the error.",
    )
