"""Count the clean seconds of a task by the analyses' rules, both live and from a recording.

The analysed part of each valid trial is cut into epochs of one second. An epoch is lost to a gap,
to a fault of a muscle that the task depends on, to a faulty EEG electrode, or to EEG whose range is
far above the median epoch's.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rig.body.signals import Muscle
from rig.dsp.artefacts import FAULT_MARGIN_S, outlying, peak_to_peak
from rig.dsp.contact import cms_out_of_range, status_column
from rig.dsp.muscle_faults import hum_levels, muscle_faults, usual_hum
from rig.dsp.rails import Rails, is_railed
from rig.quality.needs import counts_seconds, spare_muscles, task_muscles, task_spans
from rig.recording.reader import Recording
from rig.recording.stream import Stream
from rig.streams import StreamInfo

EPOCH_S = 1.0
CENTRAL_SITES = ("C3", "C4")
"""The EEG electrodes that every default analysis depends on."""
GAP, EEG_ARTEFACT = "gaps", "EEG artefacts"

_REJECT_FACTOR = 5.0
_SHORTFALL_S = 0.02
_DROPPED_SHARE = 0.25
"""An electrode or a spare muscle that is faulty more often is left out, and costs no epoch."""
_EEG_RATE_HZ = 250
_SENSORIMOTOR = re.compile(r"(FC|C|CP)[1-6Z]")
_MOST_EPOCHS_READ = 300
_PIECE_EPOCHS = 5


@dataclass(frozen=True)
class CleanTime:
    """How much of the task can be analysed.

    Attributes:
        clean_s: The clean epochs of one second.
        total_s: All epochs of the valid trials.
        clean_trials: The valid trials that lost no epoch.
        lost_s: The lost epochs by their cause: a channel's name, `GAP` or `EEG_ARTEFACT`.
        dropped: The electrodes and muscles that the analyses leave out, as too often faulty.
    """

    clean_s: int = 0
    total_s: int = 0
    clean_trials: int = 0
    trials: int = 0
    lost_s: dict[str, int] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()


class EegEpoch(NamedTuple):
    faulty: NDArray[np.bool_]
    """For each electrode, whether it is railed, flat or missing."""
    share: NDArray[np.float64]
    """For each electrode, how much of the epoch that fault fills."""
    ranges_v: NDArray[np.float64]
    """Peak to peak, of the electrodes over the sensorimotor cortex."""


class EegScan:
    """Judges one epoch of a stream's EEG. It skips samples, so that it can run during a session."""

    def __init__(self, info: StreamInfo) -> None:
        self._columns = [k for k, channel in enumerate(info.channels) if channel.kind == "eeg"]
        self.names = [info.names[k] for k in self._columns]
        self._step = max(int(info.rate // _EEG_RATE_HZ), 1)
        self._rails = Rails([info.channels[k] for k in self._columns])
        self._scales, self._status = info.scales[self._columns], status_column(info)
        upper = [name.upper() for name in self.names]
        # Where C1 to C32 are the pins of a connector, there is no Cz.
        self._judged = np.array(
            [bool(_SENSORIMOTOR.fullmatch(n)) or "CZ" not in upper for n in upper]
        )

    def __call__(self, raw: NDArray[Any]) -> EegEpoch:
        """Takes the stream's raw (samples, channels)."""
        rows = raw[:: self._step]
        counts = rows[:, self._columns].astype(float)
        missing = ~np.isfinite(counts).all(axis=0)
        counts[:, missing] = 0
        touches, flat = self._rails.touched(counts).sum(axis=0), np.ptp(counts, axis=0) == 0
        faulty = is_railed(touches, len(counts)) | flat
        if self._status is not None and cms_out_of_range(rows[:, self._status]).any():
            faulty[:] = True
        volts = (counts - counts[0]) * self._scales
        if np.count_nonzero(~faulty) > 1:
            volts -= volts[:, ~faulty].mean(axis=1, keepdims=True)
        ranges_v = np.where(faulty, 0.0, peak_to_peak(volts.T))[self._judged]
        return EegEpoch(faulty, np.where(flat, 1.0, touches / len(counts)), ranges_v)


class Findings:
    """What was found in the signals, on one clock, from which the clean time is counted."""

    def __init__(self, eeg_names: Collection[str], spares: Collection[str]) -> None:
        self._spares = spares
        self._eeg_names = np.array(list(eeg_names), dtype=str)
        self.dropped: tuple[str, ...] = ()
        """The electrodes and muscles that the latest `count` left out."""
        self._faults: list[tuple[float, float, str]] = []
        self._eeg_times: list[float] = []
        self._eeg: list[EegEpoch] = []

    def add_fault(self, start: float, stop: float, cause: str) -> None:
        self._faults.append((start, stop, cause))

    def add_eeg(self, middle: float, scan: EegEpoch) -> None:
        """The result of an `EegScan`, and the time of its epoch's middle. Times must rise."""
        self._eeg_times.append(middle)
        self._eeg.append(scan)

    def count(
        self, spans: Mapping[int, tuple[float, float]], marked: Collection[str] = ()
    ) -> dict[int, list[str]]:
        """For each span, why each of its epochs is lost, or "" for a clean one.

        `marked` names the EEG electrodes and the task's muscles that the operator has marked bad.
        """
        starts = {attempt: epoch_starts(*span) for attempt, span in spans.items()}
        every = np.concatenate([[], *starts.values()])
        causes = self._eeg_causes(every + EPOCH_S / 2, marked)
        lost = {name: np.ones(len(every), bool) for name in marked if name not in self._eeg_names}
        for start, stop, cause in self._faults:
            touched = (every < stop + FAULT_MARGIN_S) & (start - FAULT_MARGIN_S < every + EPOCH_S)
            lost[cause] = lost.get(cause, False) | touched
        most = _DROPPED_SHARE * len(every)
        poor = [name for name in self._spares if np.sum(lost.get(name, 0)) > most]
        if len(poor) < len(self._spares):
            self.dropped += tuple(poor)
        for cause, touched in lost.items():
            if cause not in self.dropped:
                causes[touched] = cause
        each = iter(causes.tolist())
        return {attempt: [next(each) for _ in own] for attempt, own in starts.items()}

    def _eeg_causes(self, middles: NDArray[np.float64], marked: Collection[str]) -> NDArray[Any]:
        causes, self.dropped = np.full(len(middles), "", dtype=object), ()
        if not (self._eeg and len(middles)):
            return causes
        times = np.array(self._eeg_times)
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, middles)
        faulty = np.array([self._eeg[k].faulty for k in nearest])
        # A fault that most electrodes share is the amplifier's, and always costs its epochs.
        shared = faulty.mean(axis=1) > 0.5
        dropped = faulty[~shared].sum(axis=0) > _DROPPED_SHARE * len(faulty)
        dropped |= np.isin(self._eeg_names, list(marked))
        self.dropped = tuple(self._eeg_names[dropped].tolist())
        ranges = [self._eeg[k].ranges_v for k in nearest]
        usable = np.median(ranges, axis=0) > 0
        outliers = outlying(np.array(ranges)[:, usable], _REJECT_FACTOR)
        causes[[reason is not None for reason in outliers]] = EEG_ARTEFACT
        for row in np.flatnonzero(faulty[:, ~dropped].any(axis=1)):
            causes[row] = str(self._eeg_names[faulty[row] & ~dropped][0])
        causes[shared] = "the EEG amplifier"
        return causes


def epoch_starts(start: float, stop: float) -> NDArray[np.float64]:
    return start + EPOCH_S * np.arange(max(int((stop - start + _SHORTFALL_S) / EPOCH_S), 0))


def muscle_volts(raw: NDArray[Any], info: StreamInfo, muscle: Muscle) -> NDArray[np.float64]:
    """A muscle's (channels, time) in volts, from its stream's raw (samples, channels)."""
    columns = [info.index(name) for name in muscle.channels]
    return np.ascontiguousarray((raw[:, columns] * info.scales[columns] + info.offsets[columns]).T)


def eeg_device(layouts: Mapping[str, StreamInfo]) -> str | None:
    """The device with the most EEG channels, if any has one."""
    counts = {
        name: sum(channel.kind == "eeg" for channel in info.channels) * bool(info.rate)
        for name, info in layouts.items()
    }
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def marked_names(
    muscles: list[Muscle], scan: EegScan | None, eeg: str | None, marks: Mapping[str, list[str]]
) -> list[str]:
    """The EEG electrodes that the operator has marked bad, and the muscles with such an input."""
    return [name for name in marks.get(eeg or "", ()) if scan and name in scan.names] + [
        muscle.name
        for muscle in muscles
        if {name.lower() for name in marks.get(muscle.stream, ())}
        & {name.lower() for name in muscle.channels}
    ]


def clean_time(recording: Recording) -> CleanTime | None:
    """Count a finished session's clean seconds. None if it has no task with EEG or EMG.

    Of a long session, evenly spread trials are read and the result is scaled up.
    """
    meta, streams = recording.meta, recording.streams
    muscles = [muscle for muscle in task_muscles(meta) if muscle.stream in streams]
    eeg = eeg_device({name: stream.info for name, stream in streams.items()})
    if not (counts_seconds(meta) and (eeg or muscles)):
        return None
    rows = [{str(k): v for k, v in row.items()} for row in recording.trials.to_dict("records")]
    spans = task_spans(meta, rows)
    total_s = sum(len(epoch_starts(*span)) for span in spans.values())
    every = max(-(-total_s // _MOST_EPOCHS_READ), 1)
    read = dict(sorted(spans.items(), key=lambda item: item[1])[::every])
    scan = EegScan(streams[eeg].info) if eeg else None
    findings = Findings(scan.names if scan else (), spare_muscles(meta))
    for muscle in muscles:
        _scan_muscle(recording, muscle, read, findings)
    for start in (start for span in read.values() for start in epoch_starts(*span).tolist()):
        for name in {*filter(None, [eeg]), *(muscle.stream for muscle in muscles)}:
            if not streams[name].covers(start, start + EPOCH_S - _SHORTFALL_S):
                findings.add_fault(start + EPOCH_S / 2, start + EPOCH_S / 2, GAP)
        if eeg and scan and len(raw := _raw(streams[eeg], start, start + EPOCH_S)[0]) > 1:
            findings.add_eeg(start + EPOCH_S / 2, scan(raw))
    causes = findings.count(read, marked_names(muscles, scan, eeg, meta.bad_channels))
    counts = Counter(cause for own in causes.values() for cause in own)
    whole = sum(not any(own) for own in causes.values())
    scale = total_s / (counts.total() or 1)
    return CleanTime(
        clean_s=round(scale * counts.pop("", 0)),
        total_s=total_s,
        clean_trials=round(whole * len(spans) / (len(read) or 1)),
        trials=len(spans),
        lost_s={cause: round(scale * count) for cause, count in counts.most_common()},
        dropped=findings.dropped,
    )


def _raw(stream: Stream, start: float, stop: float) -> tuple[NDArray[Any], int]:
    first, end = np.rint(stream.samples_at([start, stop])).clip(0, len(stream)).astype(int)
    return stream.raw[first:end], int(first)


def _scan_muscle(
    recording: Recording, muscle: Muscle, spans: Mapping[int, tuple[float, float]], into: Findings
) -> None:
    stream, mains_hz = recording.streams[muscle.stream], recording.meta.mains_hz
    channels = [stream.info.channels[stream.info.index(name)] for name in muscle.channels]
    pieces = []
    for span in spans.values():
        for start in epoch_starts(*span)[::_PIECE_EPOCHS].tolist():
            # Pieces overlap, so that a fault on their border is long enough to be seen in one.
            stop = min(start + _PIECE_EPOCHS * EPOCH_S, span[1])
            raw, first = _raw(stream, start - EPOCH_S, stop + EPOCH_S)
            pieces.append((first, muscle_volts(raw, stream.info, muscle)))
    levels = [hum_levels(values, stream.rate, mains_hz) for _, values in pieces]
    usual_v = usual_hum(np.concatenate([[], *levels]))
    for first, values in pieces:
        for fault in muscle_faults(values, stream.rate, channels, mains_hz, usual_v):
            start, stop = stream.times_of([first + fault.first, first + fault.stop - 1]).tolist()
            into.add_fault(start, stop, muscle.name)
