"""How complete, how well aligned and how clean one stream is."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from rig.body.stimulator import STIMULUS_SPAN_S
from rig.dsp.artefacts import DROPOUT, EMG_FLAT_S, FLAT, MISSING, RAILED, find_faults
from rig.dsp.contact import cms_out_of_range, status_column
from rig.dsp.quality import assess_channels
from rig.recording.reader import Recording
from rig.recording.stimuli import stimulus_events
from rig.recording.stream import Stream

_IN_FLIGHT_S = 0.5
"""At a part's end this much may still have been on its way."""
_MATCH_S = 0.1
_JUDGED_WINDOWS = 7
_SCANNED_WINDOWS = 40
_WINDOW_S = 2.0
_AT_TIMES = {
    RAILED: "railed at times",
    DROPOUT: "drops out at times",
    FLAT: "flat at times",
    MISSING: "has missing values at times",
}


@dataclass(frozen=True)
class GapReport:
    time: float
    duration_s: float
    reason: str


@dataclass(frozen=True, kw_only=True)
class StreamQuality:
    name: str
    channels: int
    rate: float
    measured_rate: float | None
    samples: int
    expected_samples: int
    gaps: list[GapReport]
    alignment: str
    sync_residual_ms: float | None
    uncertainty_ms: float | None
    delay_ms: float | None
    """None if it was never measured."""
    pulses_matched: int
    triggers_sent: int | None
    """None for a device that has no input for events."""
    triggers_received: int | None
    bad_channels: dict[str, str]
    has_biosignals: bool
    cms_out_share: float = 0.0
    """Of the samples that were looked at, those with a BioSemi's CMS out of range."""


def assess_stream(recording: Recording, stream: Stream, receives_events: bool) -> StreamQuality:
    """A channel is bad by the valid trials alone. A fault elsewhere counts only as "at times"."""
    windows = _candidate_windows(recording, stream)
    timing = stream.timing
    sent, received = _triggers(recording, stream) if receives_events else (None, None)
    gaps = []
    for gap in timing.gaps:
        before, after = stream.times_of([gap.sample - 1, gap.sample]).tolist()
        gaps.append(GapReport(before, max(after - before - 1 / stream.rate, 0.0), gap.reason))
    return StreamQuality(
        name=stream.name,
        channels=len(stream.channels),
        rate=stream.rate,
        measured_rate=timing.measured_rate,
        samples=len(stream),
        expected_samples=len(stream) + round(_uncovered_s(recording, stream) * stream.rate),
        gaps=gaps,
        alignment=timing.method,
        sync_residual_ms=_ms(timing.residual_s),
        uncertainty_ms=_ms(timing.uncertainty_s),
        delay_ms=_ms(timing.delay_s),
        pulses_matched=timing.pulses_matched,
        triggers_sent=sent,
        triggers_received=received,
        bad_channels=_bad_channels(recording, stream, windows),
        has_biosignals=any(channel.kind in ("eeg", "emg") for channel in stream.info.channels),
        cms_out_share=_cms_out_share(stream, _cut(stream, stream.segments)),
    )


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else 1000 * seconds


def _uncovered_s(recording: Recording, stream: Stream) -> float:
    """The time within the session's parts for which the stream has no samples."""
    spans = np.array([stream.times_of([first, end - 1]) for first, end in stream.segments])
    spans = spans.reshape(-1, 2) + np.array([0, 1 / stream.rate])
    parts = [(part["start"], part["stop"]) for part in recording.meta.parts]
    uncovered_s = 0.0
    for start, stop in parts or ([(spans[0, 0], spans[-1, 1])] if len(spans) else []):
        inside = spans[(spans[:, 1] > start) & (spans[:, 0] < stop)].clip(start, stop)
        if not len(inside):
            uncovered_s += stop - start
            continue
        ends = (inside[0, 0] - start, stop - inside[-1, 1])
        uncovered_s += sum(end for end in ends if end > _IN_FLIGHT_S)
        uncovered_s += float((inside[1:, 0] - inside[:-1, 1]).sum())
    return max(uncovered_s, 0.0)


def _triggers(recording: Recording, stream: Stream) -> tuple[int, int]:
    """How many were sent, and how many of those came with their code at their time."""
    events = recording.events
    sent, got = events[events.stream == "protocol"], events[events.stream == stream.name]
    received = 0
    for code, group in sent.groupby("code"):
        times = np.append(got.time[got.code == code].to_numpy(), np.inf)
        following = times[np.searchsorted(times, group.time - _MATCH_S)]
        received += int((following - group.time < _MATCH_S).sum())
    return len(sent), received


def _candidate_windows(recording: Recording, stream: Stream) -> list[slice]:
    """Short unbroken stretches of the valid trials, or of the whole stream if none is so long.

    None has a stimulus, whose artefact may rail any channel for a moment.
    """
    valid = recording.trials[recording.trials.valid] if stream.segments else recording.trials[:0]
    bounds = [stream.samples_at(span) for span in zip(valid.start, valid.stop, strict=True)]
    in_trials = [
        (max(first, int(low)), min(end, int(high)))
        for low, high in bounds
        for first, end in stream.segments
        if np.isfinite(low + high)
    ]
    events = recording.events
    times_s = events.loc[events["name"].isin(stimulus_events(recording)), "time"].to_numpy(float)
    firsts, stops = (stream.samples_at(times_s + edge_s) for edge_s in STIMULUS_SPAN_S)

    def without_stimuli(spans: list[tuple[int, int]]) -> list[slice]:
        windows = _cut(stream, spans)
        return [
            window
            for window in windows
            if not ((firsts < window.stop) & (window.start < stops)).any()
        ]

    return without_stimuli(in_trials) or without_stimuli(stream.segments)


def _cut(stream: Stream, spans: list[tuple[int, int]]) -> list[slice]:
    length = max(round(_WINDOW_S * stream.rate), 4)
    starts = [s for first, end in spans for s in range(first, end - length + 1, length)]
    return [slice(start, start + length) for start in starts]


def _spread(windows: list[slice], most: int) -> list[slice]:
    chosen = np.unique(np.linspace(0, len(windows) - 1, most).astype(int)) if windows else ()
    return [windows[k] for k in chosen]


def _bad_channels(recording: Recording, stream: Stream, candidates: list[slice]) -> dict[str, str]:
    """A fault counts if it shows in most windows; a lost signal also if in a few."""
    meta, windows = recording.meta, _spread(candidates, _JUDGED_WINDOWS)
    muscles = [muscle for muscle in meta.muscles if muscle.stream == stream.name]
    faults = Counter(
        (channel.name, channel.fault)
        for window in windows
        for channel in assess_channels(stream.raw[window], stream.info, meta.mains_hz, muscles)
        if channel.fault
    )
    found = {
        name: str(fault) for (name, fault), count in faults.items() if 2 * count > len(windows)
    }
    marked = dict.fromkeys(meta.bad_channels.get(stream.name, ()), "marked by the operator")
    return _faulty_at_times(stream, _cut(stream, stream.segments)) | found | marked


def _faulty_at_times(stream: Stream, candidates: list[slice]) -> dict[str, str]:
    """Such as an electrode that came off, a sensor that died, or a muscle that clips in efforts."""
    columns = [k for k, c in enumerate(stream.info.channels) if c.kind in ("eeg", "emg")]
    channels = [stream.info.channels[k] for k in columns]
    windows = _spread(candidates, _SCANNED_WINDOWS) if columns else []
    seen: Counter[tuple[str, str]] = Counter()
    for window in windows:
        faults = find_faults(
            stream.read_rows(window.start, window.stop, columns), stream.rate, channels, EMG_FLAT_S
        )
        seen.update({(channels[fault.row].name, fault.reason) for fault in faults})
    often = sorted(key for key, count in seen.items() if count > len(windows) / 20)
    return {name: _AT_TIMES[reason] for name, reason in often}


def _cms_out_share(stream: Stream, candidates: list[slice]) -> float:
    column, windows = status_column(stream.info), _spread(candidates, _SCANNED_WINDOWS)
    if column is None or not windows:
        return 0.0
    # A view of the column would keep all channels of every window in memory.
    status = np.concatenate([stream.raw[window][:, column].copy() for window in windows])
    return float(cms_out_of_range(status).mean())
