"""Write a new recording in which the samples that ours lost come from the vendor's file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from rig.alignment.timing import Gap, Timing
from rig.errors import RecordingError
from rig.recording.marks_file import read_marks
from rig.recording.meta import TABLES, Filled
from rig.recording.reader import Recording
from rig.recording.stream import Stream
from rig.recording.versions import carry_over
from rig.recording.writer import RecordingWriter, StreamWriter
from rig.system.progress import Progress
from rig.triggers.edges import held_levels
from rig.verify.compare import Verification
from rig.verify.continuity import joints
from rig.verify.likeness import Line
from rig.verify.pair import data_columns
from rig.words import count_of, listed

_BLOCK_SAMPLES = 2**14
_CLOCK_SLACK_S = 0.002
_PULSE_SAMPLES = 4


@dataclass(frozen=True)
class _Hole:
    at: int
    """Our first sample after it."""
    count: int
    source: int
    """The vendor's first sample in it."""
    before_s: float
    after_s: float
    """The times of our samples on both sides."""
    short_s: float
    """How much longer it lasted than our clock says."""


def fill(
    recording: Recording,
    vendor: Recording,
    verification: Verification,
    out: Path,
    overwrite: bool,
    progress: Progress,
) -> list[Filled]:
    ours = verification.matching.pair.ours
    _require_same_samples(verification)
    holes, marks = _holes(recording, verification), read_marks(recording.path)
    # Where the common clock itself skipped the lost time, all that follows moves with it.
    moves = [hole for hole in holes if abs(hole.short_s) > 0.5 / ours.rate]
    moves = moves if ours is recording.reference else []

    def moved(times: np.ndarray) -> np.ndarray:
        later = [np.interp(times, [h.before_s, h.after_s], [0, h.short_s]) for h in moves]
        return np.asarray(times, float) + sum(later)

    def renumbered(samples: np.ndarray) -> np.ndarray:
        return samples + sum((samples >= hole.at) * hole.count for hole in holes)

    starts = [int(renumbered(np.array(hole.at))) - hole.count for hole in holes]
    filled = [
        Filled(stream=ours.name, sample=start, samples=hole.count, source=vendor.path.name)
        for start, hole in zip(starts, holes, strict=True)
        if hole.count
    ]
    meta = recording.meta.model_copy(deep=True)
    for each in meta.filled:
        each.sample = (
            int(renumbered(np.array(each.sample))) if each.stream == ours.name else each.sample
        )
    meta.filled += filled
    meta.warnings.append(
        f"{sum(hole.count for hole in holes) / ours.rate:.3g} s of {ours.name}, in "
        f"{count_of(len(filled), 'gap')}, were filled from the vendor's file."
    )
    with RecordingWriter(out, meta, overwrite) as writer:
        for name, stream in recording.streams.items():
            written = writer.add_stream(name, stream.info)
            knots, gaps = stream.timing.knots.copy(), stream.timing.gaps
            if stream is ours:
                edges = _write_filled(verification, holes, written, progress)
                knots = _with_knots(stream, [at for h in holes for at in (h.at - 1, h.at)])
                knots[:, 0] = renumbered(knots[:, 0])
                closed = {hole.at for hole in holes}
                gaps = tuple(
                    replace(gap, sample=int(renumbered(np.array(gap.sample))))
                    for gap in gaps
                    if gap.sample not in closed
                )
            else:
                _copy(stream, written, 0, len(stream))
                knots, gaps = _broken_at(stream, moves)
            knots[:, 1] = moved(knots[:, 1])
            written.timing = replace(stream.timing, knots=knots, gaps=gaps)

        timing: Timing = writer.streams[ours.name].timing or ours.timing
        tables = {name: getattr(recording, name).copy() for name in TABLES}
        for table in tables.values():
            for column in table.select_dtypes("float"):
                if column in ("time", "start", "stop") or column.endswith("_time"):
                    table[column] = moved(table[column].to_numpy())
            if "sample" in table:
                own = (table["stream"] == ours.name) & (table["sample"] >= 0)
                table.loc[own, "sample"] = renumbered(table.loc[own, "sample"].to_numpy())
        _add_rows(tables, ours, timing, edges, filled)
        for name, table in tables.items():
            writer.set_table(name, table)
    carry_over(marks, meta, out, lambda time_s: float(moved(np.array(time_s))))
    return filled


def _require_same_samples(verification: Verification) -> None:
    matching = verification.matching
    ours = matching.pair.ours
    faults = {f.kind for f in verification.findings if f.status == "fault"} - {"loss", "gap"}
    exact = {m.ours for m in matching.matches if isinstance(m.fit, Line) and not m.is_referenced}
    lacking = [ours.channels[column] for column in data_columns(ours) if column not in exact]
    if faults or not verification.runs:
        cause = "the files disagree in more than lost samples"
    elif matching.pair.ratio != 1:
        cause = "the vendor's file has another rate"
    elif lacking:
        cause = f"the vendor's file lacks {listed(lacking)}, or has them filtered or re-referenced"
    else:
        return
    raise RecordingError(
        f"No gap was filled, because {cause}.",
        remedy="Filling needs the same samples of every channel. Analyse the recording with its "
        "gaps, or the vendor's file by itself.",
    )


def _holes(recording: Recording, verification: Verification) -> list[_Hole]:
    pair, holes = verification.matching.pair, []
    ours = pair.ours
    for joint in joints(pair, verification.runs, 0):
        if joint.missing < 0 and not joint.is_vendor_pause:
            raise RecordingError(
                "No gap was filled, because our recording has samples that the vendor's lacks.",
                remedy="Analyse whichever of the two files is complete.",
            )
        is_hole = joint.missing > 0 or joint.gap_at is not None
        if not is_hole or joint.is_vendor_pause or joint.before.stop != joint.after.start:
            continue
        at = joint.after.start
        before_s, after_s = ours.times_of([at - 1, at]).tolist()
        short_s = (joint.missing + 1) / ours.rate - (after_s - before_s)
        slack_s = _CLOCK_SLACK_S + 1e-4 * (after_s - before_s)
        if ours is recording.reference or abs(short_s) <= slack_s:
            holes.append(
                _Hole(at, joint.missing, at + joint.before.shift, before_s, after_s, short_s)
            )
    if not holes:
        raise RecordingError(
            "There is no gap to fill. The vendor's file covers no gap whose length our clock "
            "confirms.",
            remedy="Leave out --fill, and use the recording as it is.",
        )
    return holes


def _copy(stream: Stream, written: StreamWriter, start: int, stop: int) -> None:
    for first in range(start, stop, _BLOCK_SAMPLES):
        written.append(stream.raw[first : min(first + _BLOCK_SAMPLES, stop)])


def _write_filled(
    verification: Verification,
    holes: list[_Hole],
    written: StreamWriter,
    progress: Progress,
) -> list[tuple[int, int, bool]]:
    """Returns the triggers within the holes, on the new samples."""
    matching = verification.matching
    ours, theirs = matching.pair.ours, matching.pair.theirs
    info, found, done = ours.info, [], 0
    edges = verification.vendor_triggers
    for hole in holes:
        progress("Filling the gaps", done / len(ours))
        _copy(ours, written, done, hole.at)
        done, end, new = hole.at, hole.source + hole.count, written.samples - hole.source
        inside = [edge for edge in edges if hole.source <= edge.sample < end]
        found += [(edge.sample + new, edge.code, edge.is_sync) for edge in inside]
        last, level = ours.raw[hole.at - 1].astype(float), 0
        if (column := info.trigger_column) is not None:
            lately = ours.raw[max(hole.at - _BLOCK_SAMPLES, 0) : hole.at][:, column]
            level = int(held_levels(lately)[-1])
        unwired = level & ~info.trigger_mask
        for first in range(hole.source, end, _BLOCK_SAMPLES):
            stop = min(first + _BLOCK_SAMPLES, end)
            values, raw = theirs.read(first, stop), np.tile(last, (stop - first, 1))
            for match in matching.matches:
                assert isinstance(match.fit, Line)
                mine = (values[:, match.theirs] - match.fit.offset) / match.fit.gain
                raw[:, match.ours] = (mine - info.offsets[match.ours]) / info.scales[match.ours]
            for index, channel in enumerate(info.channels):
                if channel.kind == "counter":
                    raw[:, index] += np.arange(first, stop) - hole.source + 1
            if column is not None:
                if theirs.info.trigger_column is not None:
                    lines = held_levels(values[:, theirs.info.trigger_column], level)
                    level = int(lines[-1])
                else:
                    lines = np.zeros(stop - first, np.int64)
                    for edge in inside:
                        at = edge.sample - first
                        lines[max(at, 0) : max(at + _PULSE_SAMPLES, 0)] |= edge.code
                raw[:, column] = unwired | lines & info.trigger_mask
            if np.dtype(info.dtype).kind in "iu":
                limits = np.iinfo(info.dtype)
                raw = np.clip(np.rint(raw), limits.min, limits.max)
            written.append(raw.astype(info.dtype))
    _copy(ours, written, done, len(ours))
    return found


def _with_knots(stream: Stream, samples: list[int]) -> np.ndarray:
    at = np.union1d(stream.timing.knots[:, 0], samples)
    return np.column_stack([at, stream.times_of(at)])


def _broken_at(stream: Stream, moves: list[_Hole]) -> tuple[np.ndarray, tuple[Gap, ...]]:
    """Another device keeps its place beside our samples, so it has a break where they moved."""
    gaps = {gap.sample: gap for gap in stream.timing.gaps}
    borders = []
    for hole in moves:
        for time_s in (hole.before_s, hole.after_s):
            sample = int(np.ceil(stream.samples_at(time_s)))
            if 0 < sample < len(stream):
                borders += [sample - 1, sample]
                if abs(hole.short_s) > _CLOCK_SLACK_S:
                    gaps.setdefault(
                        sample, Gap(sample, "it was aligned to a stream that had lost samples")
                    )
    return _with_knots(stream, borders), tuple(gaps[sample] for sample in sorted(gaps))


def _add_rows(
    tables: dict[str, pd.DataFrame],
    ours: Stream,
    timing: Timing,
    edges: list[tuple[int, int, bool]],
    filled: list[Filled],
) -> None:
    """The triggers that fell in the gaps, and an event over each filled stretch."""
    events = tables["events"]
    names = dict(zip(events["code"], events["name"], strict=True))

    def row(sample: int, **more: object) -> dict[str, object]:
        time_s = float(timing.times_of(sample, ours.rate))
        return {"time": time_s, "stream": ours.name, "sample": sample, **more}

    added = {
        "sync": [row(at) for at, _, is_sync in edges if is_sync],
        "events": [
            *(
                row(at, code=c, name=names.get(c, str(c)))
                for at, c, is_sync in edges
                if not is_sync
            ),
            *(row(f.sample, code=0, name="filled", duration=f.samples / ours.rate) for f in filled),
        ],
    }
    for name, rows in added.items():
        if rows:
            table = pd.concat([tables[name], pd.DataFrame(rows)], ignore_index=True)
            tables[name] = table.sort_values("time", kind="stable")
