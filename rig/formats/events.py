"""A file's events, from its trigger channels and its markers, each with its source and type."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rig.formats.source import Annotation, FileStream, VendorFile
from rig.recording.meta import TABLES
from rig.recording.writer import StreamWriter
from rig.triggers.edges import EdgeDetector, held_levels
from rig.words import listed

COLUMNS = {**TABLES["events"], "duration": "float64", "source": "str", "type": "str"}
TRIGGER_NAME = re.compile(
    r"(?i)(trig(ger)?|marker|event|stim?|status)s?([ _-]?(code|channel|value|marker))?[ _-]?\d*"
)

_Row = tuple[float, str, int, int, str, float, str, str]


class TriggerScan:
    """Keeps the moments at which a source's trigger channels change."""

    def __init__(self, source: FileStream, stream: StreamWriter) -> None:
        self._source, self._stream, self._samples = source, stream, 0
        self._changes: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {
            index: [] for index, c in enumerate(stream.info.channels) if c.kind == "trigger"
        }

    def feed(self, raw: np.ndarray) -> None:
        for column, changes in self._changes.items():
            levels = np.nan_to_num(raw[:, column].astype(float), posinf=0, neginf=0)
            at = np.flatnonzero(np.diff(levels, prepend=np.nan))
            changes.append((self._samples + at, levels[at]))
        self._samples += len(raw)

    def rows(self, name: str, file: VendorFile) -> Iterator[_Row]:
        """The events. The stream is told which lines of its first trigger channel are wired."""
        stream = self._stream
        assert stream.timing is not None
        for column, changes in self._changes.items():
            channel = stream.info.channels[column].name
            starts, levels = (np.concatenate(part) for part in zip(*changes, strict=True))
            line = _Line(starts, self._codes(column, levels), self._samples)
            mask = file.options.trigger_mask
            found: list[tuple[int, int, str, str]] = []
            if mask is None:
                idles_high = self._source.is_biosemi or channel.lower() == "status"
                mask, found = _wired(line, idles_high, file)
            # Software writes codes of any size. Hardware's upper bits are its state, and not 0.
            rests_at_0 = line.levels[line.lengths.argmax()] == 0 and not self._source.is_biosemi
            is_wide = rests_at_0 and mask == 0xFFFF and file.options.trigger_mask is None
            found += [
                (sample, code, str(code), "Trigger")
                for sample, code in line.masked(-1 if is_wide else mask).triggers()
            ]
            if column == stream.info.trigger_column:
                stream.info = replace(stream.info, trigger_mask=mask)
            if not found:
                file.warn(
                    f"the trigger channel {channel} holds no trigger. If triggers were sent, "
                    "check the cable and the port."
                )
            if self._source.name and len(stream.info.channels) == 1:
                channel = self._source.name  # a stream of markers
            times = stream.timing.times_of([each[0] for each in found], stream.info.rate)
            for time_s, (sample, code, text, kind) in zip(times.tolist(), found, strict=True):
                yield time_s, name, sample, code, text, 0.0, channel, kind

    def _codes(self, column: int, levels: np.ndarray) -> np.ndarray:
        """A converter may have scaled the codes like a signal, or only claim to have."""
        channel = self._source.channels[column]
        values = levels * channel.scale + channel.offset
        are_whole = np.abs(values - np.rint(values)).max() <= min(abs(channel.scale), 0.1)
        are_apart = len(np.unique(np.rint(values))) == len(np.unique(levels))
        is_analog = len(levels) > self._samples / 2
        codes = values if (are_whole and are_apart) or is_analog else levels
        codes = np.rint(np.clip(codes, -(2**31), 2**31)).astype(np.int64)
        if codes.min() == -1 and not (codes == 0).any():  # -1 for "no marker"
            return np.maximum(codes, 0)
        return held_levels(codes)


class _Line:
    """A trigger channel as runs of one level each."""

    def __init__(self, starts: np.ndarray, levels: np.ndarray, samples: int) -> None:
        new = np.diff(levels, prepend=levels[0] + 1) != 0
        self.starts, self.levels, self.samples = starts[new], levels[new], samples
        self.lengths = np.diff(self.starts, append=samples)

    def masked(self, mask: int) -> "_Line":
        return _Line(self.starts, self.levels & mask, self.samples)

    def triggers(self) -> list[tuple[int, int]]:
        """(sample, code) of each."""
        coded = self.levels != 0
        if coded.any() and np.median(self.lengths[coded]) == 1:
            # Marks of one sample each were written by software, so none is a line settling.
            coded[0] &= self.lengths[0] == 1
            return list(zip(self.starts[coded].tolist(), self.levels[coded].tolist(), strict=True))
        # Two samples of each run are all that the detector looks at.
        shortened = np.minimum(self.lengths, 2)
        starts, detector = np.repeat(self.starts, shortened), EdgeDetector(-1)
        edges = [*detector.feed(np.repeat(self.levels, shortened)), *detector.finish()]
        return [(int(starts[edge.sample]), edge.code) for edge in edges]


def _wired(
    line: _Line, idles_high: bool, file: VendorFile
) -> tuple[int, list[tuple[int, int, str, str]]]:
    """The lines that carry codes, and the presses of buttons on lines 9 to 16."""
    unwired = int(np.bitwise_and.reduce(line.levels)) & 0xFF00 if idles_high else 0
    if unwired:  # they would turn code 202 into 65482
        file.warn(
            f"trigger lines worth {unwired} are always high, so they seem not to be connected and "
            "were left out of the codes. To keep them, import with --trigger-mask 65535."
        )
    buttons, presses = {}, []
    for number in range(9, 17):
        bit = 1 << (number - 1)
        own = line.masked(bit)
        if len(own.starts) == 1 or line.levels.min() < 0:
            continue
        # The bits of one code switch together, and a button does not wait for the others.
        others = line.masked(0xFFFF & ~bit).starts[1:]
        together = sum(np.isin(own.starts[1:] + lag, others) for lag in (-1, 0, 1))
        rests_high = own.lengths[own.levels > 0].sum() > line.samples / 2
        is_high, has_code = line.levels & bit > 0, line.levels & 0xFF > 0
        follows_either = (is_high | has_code)[:-1] & (line.lengths[:-1] > 1)
        spoils_codes = ((is_high & has_code)[1:] & follows_either).any()
        if np.mean(np.asarray(together) > 0) < 0.5 and (rests_high or spoils_codes):
            buttons[number] = bit
            pressed = own.starts[1:][(own.levels[1:] > 0) != rests_high]
            presses += [(int(at), bit, f"Button/line {number}", "Button") for at in pressed]
    if buttons:
        file.warn(
            f"trigger line {listed([str(n) for n in buttons])} changes independently of the "
            "codes, as a button does. It was left out of the codes, and gives events such as "
            f"'Button/line {min(buttons)}'. --trigger-mask 255 ignores the line, and "
            "--trigger-mask 65535 makes it part of the codes."
        )
    return 0xFFFF & ~unwired & ~sum(buttons.values()), presses


def event_table(
    file: VendorFile, streams: dict[str, StreamWriter], triggers: list[_Row]
) -> pd.DataFrame:
    """The triggers and the file's markers, which are placed on the first stream."""
    name, main = next(iter(streams.items()))
    assert main.timing is not None
    codes = {row[4] for row in triggers}
    notes = _with_distinct_names(
        [
            replace(note, source="markers") if note.name in codes and not note.source else note
            for note in file.annotations
        ]
    )
    samples = np.rint(main.timing.samples_at([note.time_s for note in notes], main.info.rate))
    # A file may hold one trigger both on a channel and as a marker, which has the better name.
    marked = {(at, note.code) for note, at in zip(notes, samples, strict=True)}
    rows = [row for row in triggers if row[1] != name or row[2:4] not in marked]
    for note, sample in zip(notes, samples, strict=True):
        at = int(sample) if 0 <= sample < main.samples else -1
        rows.append(
            (note.time_s, name, at, note.code, note.name, note.duration_s, note.source, note.type)
        )
    events = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    _warn_of_shared_codes(file, events)
    _warn_of_events_outside(file, events, streams)
    if events.empty:
        channels = [c for stream in streams.values() for c in stream.info.channels]
        for c in channels:
            if c.kind == "misc" and c.name.lower() == "status":
                file.warn(
                    f"it has no events. If {c.name} holds them, give --kind {c.name}=trigger."
                )
    return events


def _with_distinct_names(notes: list[Annotation]) -> list[Annotation]:
    """Put the source before a name that several sources use, so that exports keep them apart."""
    sources: dict[str, set[str]] = {}
    for note in notes:
        sources.setdefault(note.name, set()).add(note.source)
    return [
        replace(note, name=f"{note.source}/{note.name}", stated_code=note.code)
        if note.source and len(sources[note.name]) > 1
        else note
        for note in notes
    ]


def _warn_of_shared_codes(file: VendorFile, events: pd.DataFrame) -> None:
    kinds = events[events["code"] != 0].drop_duplicates(["code", "source", "name"])
    shared = kinds[kinds.duplicated("code", keep=False)]
    if len(shared):
        codes = [str(code) for code in shared["code"].unique()]
        first = shared[shared["code"] == shared["code"].iloc[0]]
        names = [
            repr(f"{source}/{name}" if source and name == codes[0] else name)
            for source, name in zip(first["source"], first["name"], strict=True)
        ]
        file.warn(
            f"different events share the code {listed(codes)}, such as {' and '.join(names)}. "
            "Choose them by name, not by code."
        )


def _warn_of_events_outside(
    file: VendorFile, events: pd.DataFrame, streams: dict[str, StreamWriter]
) -> None:
    """A few markers before or after the samples are usual; all of a source's are not."""
    name, main = next(iter(streams.items()))
    assert main.timing is not None
    first_s, last_s = main.timing.times_of([-1, main.samples], main.info.rate)
    for source, times in events.groupby("source")["time"]:
        if not times.between(first_s, last_s).any():
            file.warn(
                f"all {len(times)} events{f' of {source!r}' if source else ''} lie outside the "
                f"samples of {name}: at {times.min():.1f} to {times.max():.1f} s, and the samples "
                f"at {max(first_s, 0):.1f} to {last_s:.1f} s. They may be on another clock, and "
                "no epoch can be cut around them."
            )
