"""Read just the samples an epoch needs, on one clock, with padding for filters.

The clock is the EEG stream's: its samples stay untouched, and sources on other streams are
interpolated onto its sample times. Nothing is read across a gap. Padding that a gap or the end
of the file cuts short is filled by mirroring.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.request import Request
from analysis.settings import Artefact
from analysis.steps.channels import EegChannels, Source
from analysis.steps.intervals import Interval
from analysis.steps.marks import marked_faults
from rig.dsp import filters
from rig.dsp.artefacts import EMG_FLAT_S, FAULT_MARGIN_S, bridge, find_faults
from rig.dsp.contact import cms_out_of_range, runs_of, status_column
from rig.errors import ConfigError
from rig.recording.stream import Stream

Preparation = Callable[[NDArray[np.float64], float], NDArray[np.float64]]
"""Takes one EMG signal and its rate, and returns it processed."""

NOT_RECORDED = "crosses a gap or the edge of the recording"

_STRETCH_S = 120.0
_STRETCH_VALUES = 2**23
# A 10 s hold timed by another clock can be a few samples short of ten epochs.
_SHORTFALL_S = 0.02


class Unusable(Exception):
    """An epoch cannot be read. The message is the reason, for `Request.reject`."""


@dataclass(frozen=True)
class Epoch:
    """Data in SI units with `pad` extra samples at both ends. Filter first, then `crop`."""

    interval: Interval
    eeg: NDArray[np.float64]
    """(electrodes, pad + samples + pad), against the recorded reference."""
    emg: NDArray[np.float64]
    """(sources, pad + samples + pad)."""
    pad: int
    start_s: float
    """The time of the first sample after the padding."""
    rate: float
    faults: list[tuple[float, float, str]]
    """Start, stop (in samples after the padding) and reason of stretches that were bridged."""

    def crop(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[..., self.pad : values.shape[-1] - self.pad]

    def fault(self, first: int, stop: int) -> str | None:
        """What is wrong in or just beside these samples, counted after the padding."""
        margin = FAULT_MARGIN_S * self.rate
        touching = (why for a, b, why in self.faults if a - margin < stop and first < b + margin)
        return next(touching, None)


def emg_preparation(
    rectify: bool, highpass_hz: float | None = None, mains_hz: Sequence[float] = ()
) -> Preparation:
    """Remove the mean, then optionally high-pass, notch the mains and rectify, in that order."""

    def prepare(emg: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
        emg = filters.band_pass(emg - emg.mean(), rate_hz, highpass_hz, None)
        emg = filters.notch(emg, rate_hz, mains_hz)
        return filters.rectify(emg) if rectify else emg

    return prepare


def _require_one_latency(request: Request, source: Source) -> None:
    """Two electrodes that are moved apart no longer cancel what they share."""
    stream = source.stream
    delays_ms = request.recording.meta.delays_ms.get(stream.name, {})
    names = [stream.channels[stream.info.index(name)] for name in source.channels]
    own_ms = [delays_ms.get(name, 0.0) for name in names]
    if len(set(own_ms)) > 1:
        both = f"{','.join(names)}={max(own_ms, key=abs):g}"
        raise ConfigError(
            f"The electrodes of {source.name} have different latencies: {own_ms[0]:g} ms for "
            f"{names[0]} and {own_ms[1]:g} ms for {names[1]}.",
            remedy=f"Give both the same, as with --delay {both}.",
        )


class Reader:
    """Reads epochs of the EEG and of `sources`; either may be absent.

    `prepare` is applied to each EMG source at its own rate, before it is put on the clock, so
    that rectifying sees the whole EMG band even when the EEG is sampled more slowly. Before
    that, the request's cleaner takes out every artefact but those in `keep`.
    """

    def __init__(
        self,
        request: Request,
        eeg: EegChannels | None,
        sources: Sequence[Source] = (),
        prepare: Preparation | None = None,
        keep: Collection[Artefact] = (),
    ) -> None:
        self.request, self.eeg, self.sources, self.prepare = request, eeg, list(sources), prepare
        self.keep = keep
        streams = ([eeg.stream] if eeg else []) + [source.stream for source in sources]
        self._streams = list({stream.name: stream for stream in streams}.values())
        self.clock = eeg.stream if eeg else min(self._streams, key=lambda stream: stream.rate)
        self.rate = self.clock.rate
        self._segments = {one.name: np.array(one.segments).reshape(-1, 2) for one in self._streams}
        self._spans = self._unbroken_spans()
        self._warn_of_weak_alignment()
        for source in self.sources:
            _require_one_latency(request, source)

    def require_band(self, highest_hz: float) -> None:
        """Refuse a band that any of the streams is too slow for."""
        for stream in self._streams:
            filters.require_rate(stream.rate, highest_hz, f"The stream {stream.name}")

    def epochs(
        self, intervals: Sequence[Interval], pad_s: float = 1.0, stage: str = "Reading epochs"
    ) -> Iterator[Epoch]:
        """One epoch per interval. Those with a gap or a faulty channel are rejected."""
        for done, interval in enumerate(intervals):
            self.request.progress(stage, done / len(intervals))
            try:
                yield self.read(interval, pad_s)
            except Unusable as reason:
                self.request.reject("trial", interval.label, str(reason))
        self.request.progress(stage, 1.0)

    def read(self, interval: Interval, pad_s: float = 1.0) -> Epoch:
        """One epoch, or `Unusable`. Intervals of equal length give equal numbers of samples."""
        self.request.places[interval.label] = interval.start_s, interval.stop_s
        samples = round(round((interval.stop_s - interval.start_s) * self.rate, 3))
        first = round(float(self.clock.samples_at(interval.start_s)))
        inside = (self._spans[:, 0] <= first) & (first + samples <= self._spans[:, 1])
        # A start inside a gap maps onto the gap's edge, so the time has to be checked as well.
        if not inside.any() or abs(self.clock.times_of(first) - interval.start_s) > 1 / self.rate:
            raise Unusable(NOT_RECORDED)
        epoch = self._read(interval, first, samples, round(pad_s * self.rate))
        if reason := epoch.fault(0, samples):
            raise Unusable(reason)
        return epoch

    def stretches(
        self,
        intervals: Sequence[Interval],
        samples: int,
        pad_s: float = 1.0,
        history: int = 0,
        step: int | None = None,
    ) -> Iterator[tuple[Epoch, dict[str, int]]]:
        """Long intervals in pieces, to be filtered whole and then cut into epochs of `samples`.

        Yields each piece with its sound epochs, as label to first sample after the padding. Each
        has `history` recorded samples before it. Epochs lost to gaps and faults are rejected.
        """
        step = step or samples
        width = len(self.sources) + (len(self.eeg.names) if self.eeg else 0)
        most = max(1, int(min(_STRETCH_S * self.rate, _STRETCH_VALUES / width) / step))
        pad = round(pad_s * self.rate) + history
        used_until = -np.inf
        for done, interval in enumerate(intervals):
            # Windows around events may overlap, and data counted twice would pass for evidence.
            if interval.start_s < used_until - _SHORTFALL_S:
                self.request.warn("Some intervals overlap; the shared data were used once.")
                interval = replace(interval, start_s=used_until)
            runs = self._epoch_starts(interval, samples, step, history)
            pieces = [run[at : at + most] for run in runs for at in range(0, len(run), most)]
            for count, starts in enumerate(pieces):
                self.request.progress(
                    "Reading epochs", (done + count / len(pieces)) / len(intervals)
                )
                piece = self._read(interval, starts[0], starts[-1] + samples - starts[0], pad)
                used_until = float(self.clock.times_of(starts[-1] + samples - 1))
                cuts = {}
                for start in starts:
                    start_s = float(self.clock.times_of(start))
                    label = f"{interval.label}, {start_s:.2f} s"
                    self.request.places[label] = start_s, start_s + samples / self.rate
                    offset = start - starts[0]
                    if reason := piece.fault(offset - history, offset + samples):
                        self.request.reject("epoch", label, reason)
                    else:
                        cuts[label] = offset
                if cuts:
                    yield piece, cuts
        self.request.progress("Reading epochs", 1.0)

    def unbroken(self, interval: Interval, pad_s: float = 1.0) -> Iterator[Epoch]:
        """Each part of an interval that lies between gaps and lasts a second, faults and all."""
        first, stop = np.rint(self.clock.samples_at([interval.start_s, interval.stop_s]))
        for low, high in self._spans.clip(int(first), int(stop)).tolist():
            if high - low >= self.rate:
                yield self._read(interval, low, high - low, round(pad_s * self.rate))

    def _epoch_starts(
        self, interval: Interval, samples: int, step: int, history: int
    ) -> list[range]:
        """First samples of the epochs in each unbroken part of an interval."""
        bounds = self.clock.samples_at([interval.start_s, interval.stop_s + _SHORTFALL_S])
        first, stop = (round(float(bound)) for bound in bounds)
        runs = [
            range(max(first, low + history), min(stop, high) - samples + 1, step)
            for low, high in self._spans.tolist()
            if low < stop and first < high
        ]
        expected = ((interval.stop_s - interval.start_s) * self.rate - samples) // step + 1
        if len(runs) > 1 or (interval.label != "file" and sum(map(len, runs)) < expected):
            self.request.reject("epoch", f"part of {interval.label}", NOT_RECORDED)
        return runs

    def _read(self, interval: Interval, first: int, samples: int, pad: int) -> Epoch:
        low, high = self._spans[np.searchsorted(self._spans[:, 0], first, side="right") - 1]
        start, stop = int(max(low, first - pad)), int(min(high, first + samples + pad))
        faults: list[tuple[float, float, str]] = []
        names = self.eeg.names if self.eeg else []

        def checked(
            stream: Stream, values: NDArray, at: int, labels: list[str], flat_s: float
        ) -> None:
            channels = [stream.info.channels[stream.info.index(label)] for label in labels]
            found = marked_faults(self.request.recording, stream, at, at + values.shape[1], labels)
            marked = len(found)
            zeros = self.eeg.reference if self.eeg and labels == names else None
            seen = find_faults(values, stream.rate, channels, flat_s)
            found += [fault for fault in seen if labels[fault.row] != zeros]
            bridge(values, found)
            for index, fault in enumerate(found):
                times = stream.times_of([at + fault.first, at + fault.stop - 1])
                since, until = self.clock.samples_at(times) - first
                what = "" if index < marked else f"{labels[fault.row]} "
                faults.append((since, until + 1, what + fault.reason))

        eeg = np.empty((0, stop - start))
        emg = np.empty((len(self.sources), stop - start))
        for stream in self._streams:
            rows = [row for row, one in enumerate(self.sources) if one.stream.name == stream.name]
            scalp = names if stream is self.clock else []
            inputs = [name for row in rows for name in self.sources[row].channels]
            at, until, positions = self._locate(stream, start, stop)
            values = stream.read_rows(at, until, scalp + inputs)
            if scalp:
                eeg = values[: len(scalp)]
                checked(stream, eeg, at, scalp, 0.125)
            if inputs:
                checked(stream, values[len(scalp) :], at, inputs, EMG_FLAT_S)
            if (status := status_column(stream.info)) is not None:
                for run in runs_of(cms_out_of_range(stream.raw[at:until][:, status])):
                    since, last = self.clock.samples_at(stream.times_of(at + run - (0, 1))) - first
                    faults.append((since, last + 1, "the amplifier's CMS was out of range"))
            cleaner, times_s = self.request.cleaner, stream.times_of(np.arange(at, until))
            if cleaner and scalp:
                cleaner.correct(eeg, scalp, times_s, self.keep)
            leads = iter(values[len(scalp) :])
            for row in rows:
                source = self.sources[row]
                signal = next(leads) - next(leads) if len(source.channels) == 2 else next(leads)
                if cleaner:
                    cleaner.correct(signal[np.newaxis], [source.name], times_s, self.keep)
                if source.is_emg and self.prepare:
                    signal = self.prepare(signal, stream.rate)
                if positions is not None:
                    signal = filters.interpolate(signal, positions, self.rate / stream.rate)
                emg[row] = signal

        missing = (start - (first - pad), first + samples + pad - stop)
        if any(missing):
            eeg, emg = (_mirrored(values, missing) for values in (eeg, emg))
        return Epoch(interval, eeg, emg, pad, float(self.clock.times_of(first)), self.rate, faults)

    def _locate(self, stream: Stream, start: int, stop: int) -> tuple[int, int, NDArray | None]:
        """Which of a stream's samples to read, and where the clock's samples fall among them."""
        if stream is self.clock:
            return start, stop, None
        positions = stream.samples_at(self.clock.times_of(np.arange(start, stop)))
        segments = self._segments[stream.name]
        middle = positions[len(positions) // 2]
        low, high = segments[max(0, np.searchsorted(segments[:, 0], middle, side="right") - 1)]
        reach = filters.interpolation_reach(self.rate / stream.rate) + 1
        at, until = int(max(low, positions[0] - reach)), int(min(high, positions[-1] + reach))
        return at, until, positions - at

    def _unbroken_spans(self) -> NDArray[np.intp]:
        """(first, stop) samples of the clock between which no stream has a gap."""
        spans = self._segments[self.clock.name].tolist()
        for stream in self._streams:
            if stream is self.clock:
                continue
            edges = self.clock.samples_at(stream.times_of(self._segments[stream.name] - [0, 1]))
            covered = [(int(np.ceil(a - 0.5)), int(np.floor(b + 0.5)) + 1) for a, b in edges]
            spans = [
                (max(a, c), min(b, d)) for a, b in spans for c, d in covered if a < d and c < b
            ]
        return np.array(sorted(spans), dtype=np.intp).reshape(-1, 2)

    def _warn_of_weak_alignment(self) -> None:
        if len(self._streams) < 2:
            return
        for stream in self._streams:
            timing = stream.timing
            uncertain_ms = 1000 * (timing.uncertainty_s or 0.0)
            if timing.method in ("timestamps", "arrival_times") or uncertain_ms > 1:
                by = f"by {uncertain_ms:.1f} ms" if uncertain_ms else "by an unknown time"
                self.request.warn(
                    f"The stream {stream.name} was aligned by {timing.method.replace('_', ' ')} "
                    f"and may be off {by}. Delays and phases share that error."
                )
            elif timing.method == "nominal" and self.request.recording.meta.protocol:
                self.request.warn(
                    f"The stream {stream.name} could not be aligned with the others, so delays, "
                    "phases and coherence across devices cannot be trusted."
                )


def read_signal(signal: Stream, times_s: ArrayLike) -> NDArray[np.float64]:
    """A slow signal (torque, angle, position) at rising times, as (components, times).

    Interpolates linearly. Raises `Unusable` across a gap or a missing value.
    """
    times = np.asarray(times_s, dtype=float)
    if not signal.covers(times[0], times[-1]):
        raise Unusable(f"{signal.name} {NOT_RECORDED}")
    positions = signal.samples_at(times)
    first = max(0, int(positions[0]))
    values = signal.read(first, int(np.ceil(positions[-1])) + 1).T
    if not np.isfinite(values).all():
        raise Unusable(f"{signal.name} has missing values (NaN)")
    return np.array([np.interp(positions - first, np.arange(len(row)), row) for row in values])


def _mirrored(values: NDArray[np.float64], missing: tuple[int, int]) -> NDArray[np.float64]:
    return np.pad(values, ((0, 0), missing), mode="reflect")
