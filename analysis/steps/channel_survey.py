"""Sample short windows of a recording, to find the channels that are faulty for much of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from analysis.request import Request
from analysis.steps import blocks
from analysis.steps.intervals import Interval
from rig.dsp.artefacts import find_faults, peak_to_peak
from rig.dsp.contact import highest_offset_v
from rig.dsp.rails import is_activetwo
from rig.recording.stream import Stream
from rig.system.cores import spread

_SURVEY_WINDOWS = 20
FAULTY_SHARE = 0.25  # of the surveyed windows; rarer faults cost their epochs, not the channel


def survey_windows(
    request: Request, stream: Stream, names: list[str], intervals: Sequence[Interval]
) -> list[NDArray[np.float64]]:
    """Windows of a second, (channels, time), spread evenly over the intervals."""
    starts, length = survey_starts(request, stream, names, intervals), max(32, round(stream.rate))
    return list(
        spread(lambda at: blocks.read_rows(request, stream, at, at + length, names), starts)
    )


def survey_starts(
    request: Request, stream: Stream, names: list[str], intervals: Sequence[Interval]
) -> list[int]:
    length = max(32, round(stream.rate))
    bounds = [
        stream.samples_at([one.start_s, one.stop_s]).clip(0, len(stream)) for one in intervals
    ]
    starts = [
        start
        for first, stop in np.array(bounds, dtype=int).reshape(-1, 2)
        if stop - first >= 32
        for start in range(first, max(stop - length, first) + 1, length)
    ]
    # A fault that was marked by eye costs its stretch, and not the channel as well.
    marked = blocks.left_out(request, stream, 0, len(stream), names)
    for first, stop in {(fault.first, fault.stop) for fault in marked}:
        starts = [start for start in starts if not first - length < start < stop]
    if not starts:
        return []
    picks = np.unique(np.linspace(0, len(starts) - 1, _SURVEY_WINDOWS).astype(int))
    return [starts[pick] for pick in picks]


def common_faults(
    stream: Stream, names: list[str], windows: list[NDArray[np.float64]]
) -> dict[str, str]:
    channels = [stream.info.channels[stream.info.index(name)] for name in names]
    reasons: dict[int, list[str]] = {}
    for window in windows:
        faults = find_faults(window, stream.rate, channels)
        for row, reason in {fault.row: fault.reason for fault in faults}.items():
            reasons.setdefault(row, []).append(reason)
    counts = {row: len(found) for row, found in reasons.items()}
    # A fault that most channels share is the amplifier's, and costs those epochs instead.
    shared = np.median([counts.get(row, 0) for row in range(len(names))]) if len(names) > 2 else 0
    allowed = min(shared + FAULTY_SHARE * len(windows), 0.9 * len(windows))
    return {
        names[row]: _fault_text(found, len(windows))
        for row, found in reasons.items()
        if len(found) > allowed
    }


def _fault_text(found: list[str], windows: int) -> str:
    """The commonest fault. If much of the channel is sound, it also says how to use that part."""
    reason, share = Counter(found).most_common(1)[0][0], len(found) / windows
    if share > 1 - FAULTY_SHARE:
        return reason
    return (
        f"{reason} for about {100 * share:.0f} % of the time (to use the rest, mark that time as "
        "bad in the viewer)"
    )


def warn_of_offsets(
    request: Request,
    stream: Stream,
    used: list[str],
    names: list[str],
    windows: list[NDArray[np.float64]],
) -> None:
    """A poor contact may still carry its signal, so it is named and not left out."""
    poor = []
    for name in used if windows else ():
        channel = stream.info.channels[stream.info.index(name)]
        offset_v = np.median([window[names.index(name), 0] for window in windows])
        if is_activetwo(channel) and abs(offset_v) > highest_offset_v(channel):
            poor.append(f"{name} ({1000 * offset_v:+.0f} mV)")
    if poor:
        request.warn(
            f"Their offsets show that these electrodes were in poor contact: {', '.join(poor)}. "
            "They were used; leave them out with --set exclude=NAME."
        )


def warn_of_unit(request: Request, windows: NDArray[np.float64]) -> None:
    ranges = peak_to_peak(np.nan_to_num(windows, posinf=0, neginf=0))
    typical = float(np.median(np.median(ranges, axis=0)))
    if not 1e-6 <= typical <= 2e-2:
        request.warn(
            f"The EEG's typical peak-to-peak amplitude is {typical * 1e6:.3g} µV, which is not "
            "plausible. Check the file's unit."
        )
