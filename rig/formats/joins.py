"""Places where a program joined pieces of a recording, in a format that has no field for them."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rig.alignment.timing import Gap, Timing
from rig.formats.bids_sidecars import description
from rig.formats.source import FileStream, VendorFile

# The names are EEGLAB's, MNE's and BrainVision's, which puts a type before each description.
_JOIN = re.compile(r"(?:Comment/|Stimulus/)?(?:(?:EDGE |BAD )?boundary|New Segment)/?")
_SAME_PLACE = 2  # samples; programs count from 0 or 1, and round in different ways


def add_joins(file: VendorFile) -> None:
    """Store as gaps the joins that only a marker or a BIDS sidecar states."""
    # A marker with a source comes from the experiment's own program, which may use any name.
    times_s = [n.time_s for n in file.annotations if not n.source and _JOIN.fullmatch(n.name)]
    added = 0
    for source in file.sources if times_s and file.is_eeg_format else ():
        at = _timing(source).samples_at(times_s, source.rate)
        added = max(added, _split(source, np.ceil(at - 0.01).astype(int).tolist()))
    if added:
        file.warn(
            "each marker named boundary or New Segment was read as a place where two pieces were "
            f"joined, and is stored as a gap ({added} in all)."
        )
    _apply_recording_type(file)


def _apply_recording_type(file: VendorFile) -> None:
    described = description(file.path)
    kind = str(described.get("RecordingType")).lower()
    if kind not in ("epoched", "discontinuous") or any(_timing(s).gaps for s in file.sources):
        return
    length_s = described.get("EpochLength")
    if kind == "epoched" and isinstance(length_s, int | float) and 0 < length_s < math.inf:
        steps = [_epoch_samples(source, length_s) for source in file.sources]
        if all(steps):
            for source, step in zip(file.sources, steps, strict=True):
                _split(source, range(step, source.samples, step))
            file.warn(
                f"its JSON sidecar says that it holds epochs of {length_s:g} s. Each join between "
                "them is stored as a gap."
            )
            return
    file.warn(
        f"its JSON sidecar gives the RecordingType {kind}, but nothing shows where the pieces "
        "were joined, so it was read as continuous. Add a row named boundary to events.tsv at "
        "each join."
    )


def _epoch_samples(source: FileStream, length_s: float) -> int:
    """The samples of an epoch, or 0 if the file is not a whole number of epochs."""
    nominal = round(length_s * source.rate)
    # MNE's epochs include both of their ends.
    fitting = [n for n in (nominal, nominal + 1) if n > _SAME_PLACE and source.samples % n == 0]
    return fitting[0] if fitting else 0


def _timing(source: FileStream) -> Timing:
    return source.timing or Timing.regular(source.samples, source.rate)


def _split(source: FileStream, samples: Iterable[int]) -> int:
    """Put a gap before each of these samples that has none, and return how many were added."""
    timing = _timing(source)
    taken, new = {0, source.samples, *(gap.sample for gap in timing.gaps)}, []
    for sample in sorted(samples):
        near = range(sample - _SAME_PLACE, sample + _SAME_PLACE + 1)
        if 0 < sample < source.samples and taken.isdisjoint(near):
            taken.add(sample)
            new.append(sample)
    if new:
        ends = np.unique([*timing.knots[:, 0], *new, *(sample - 1 for sample in new)])
        gaps = [*timing.gaps, *(Gap(sample, "two pieces were joined") for sample in new)]
        source.timing = replace(
            timing,
            knots=np.column_stack([ends, timing.times_of(ends, source.rate)]),
            gaps=tuple(sorted(gaps, key=lambda gap: gap.sample)),
        )
    return len(new)
