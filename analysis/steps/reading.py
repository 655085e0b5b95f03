"""Read just the samples an epoch needs, on one clock, with padding for filters.

The clock is the EEG stream's: its samples stay untouched, and sources on other streams are
interpolated onto its sample times. Nothing is read across a gap. Padding that a gap or the end
of the file cuts short is filled by mirroring.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.request import Request
from analysis.settings import Artefact
from analysis.steps.blocks import ScalpBlocks, left_out, read_raw, read_rows
from analysis.steps.channels import EegChannels, Source, source_faults
from analysis.steps.intervals import Interval
from rig.dsp import filters
from rig.dsp.artefacts import FAULT_MARGIN_S, Fault, bridge
from rig.dsp.contact import cms_out_of_range, runs_of, status_column
from rig.errors import ConfigError
from rig.recording.stream import Stream
from rig.system.cores import spread

Preparation = Callable[[NDArray[np.float64], float], NDArray[np.float64]]
"""Takes one EMG signal and its rate, and returns it processed."""

NOT_RECORDED = "crosses a gap or the edge of the recording"

_CMS_FAULT = "the amplifier's CMS was out of range"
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
    """Return a function that prepares EMG for a `Reader`.

    It removes the mean, and then optionally high-passes, notches and rectifies, in that order.

    Args:
        rectify: Whether to rectify.
        highpass_hz: The cut-off of the high-pass filter, or None for no filter.
        mains_hz: The mains frequencies to remove.
    """

    def prepare(emg: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
        emg = filters.band_pass(emg - emg.mean(), rate_hz, highpass_hz, None)
        emg = filters.notch(emg, rate_hz, mains_hz)
        return filters.rectify(emg) if rectify else emg

    return prepare


def require_one_latency(request: Request, source: Source) -> None:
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
    """Reads cleaned epochs of the EEG and of other channels.

    Args:
        request: The method's input, as given to its `run`.
        eeg: The electrodes to read, or None.
        sources: The muscles, or other single channels.
        prepare: A function that is applied to each EMG source at its own rate, after cleaning and
            before resampling. Rectifying therefore sees the whole EMG band, even if the EEG is
            sampled more slowly.
        keep: The kinds of artefact that the cleaning should leave in.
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
        self._scalp = eeg and ScalpBlocks(
            request, eeg.stream, tuple(eeg.names), eeg.reference, keep
        )
        streams = ([eeg.stream] if eeg else []) + [source.stream for source in sources]
        self._streams = list({stream.name: stream for stream in streams}.values())
        self.clock = eeg.stream if eeg else min(self._streams, key=lambda stream: stream.rate)
        self.rate = self.clock.rate
        self._segments = {one.name: np.array(one.segments).reshape(-1, 2) for one in self._streams}
        self._spans = self._unbroken_spans()
        self._warn_of_weak_alignment()
        for source in self.sources:
            require_one_latency(request, source)

    def require_band(self, highest_hz: float) -> None:
        """Refuse a band that any of the streams is too slow for."""
        for stream in self._streams:
            filters.require_rate(stream.rate, highest_hz, f"The stream {stream.name}")

    def epochs(
        self, intervals: Sequence[Interval], pad_s: float = 1.0, stage: str = "Reading epochs"
    ) -> Iterator[Epoch]:
        """One epoch per interval. Those with a gap or a faulty channel are rejected."""

        def attempt(interval: Interval) -> Epoch | Unusable:
            try:
                return self.read(interval, pad_s)
            except Unusable as reason:
                return reason

        self._survey_first()
        for done, found in enumerate(spread(attempt, intervals)):
            self.request.progress(stage, done / len(intervals))
            if isinstance(found, Unusable):
                self.request.reject("trial", intervals[done].label, str(found))
            else:
                yield found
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
        used_until, planned = -np.inf, list[tuple[Interval, range]]()
        for interval in intervals:
            # Windows around events may overlap, and data counted twice would pass for evidence.
            if interval.start_s < used_until - _SHORTFALL_S:
                self.request.warn("Some intervals overlap; the shared data were used once.")
                interval = replace(interval, start_s=used_until)
            for run in filter(None, self._epoch_starts(interval, samples, step, history)):
                planned += [(interval, run[at : at + most]) for at in range(0, len(run), most)]
                used_until = float(self.clock.times_of(run[-1] + samples - 1))

        def read(plan: tuple[Interval, range]) -> tuple[Epoch, range]:
            interval, starts = plan
            return self._read(interval, starts[0], starts[-1] + samples - starts[0], pad), starts

        self._survey_first()
        for done, (piece, starts) in enumerate(spread(read, planned)):
            self.request.progress("Reading epochs", done / len(planned))
            cuts = {}
            for start, start_s in zip(starts, self.clock.times_of(starts).tolist(), strict=True):
                label, offset = f"{piece.interval.label}, {start_s:.2f} s", start - starts[0]
                self.request.places[label] = start_s, start_s + samples / self.rate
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
        faults: dict[tuple[float, float, str], None] = {}

        def note(stream: Stream, at: int, stretches: Iterable[tuple[int, int, str]]) -> None:
            for since, until, reason in dict.fromkeys(stretches):
                a, b = self.clock.samples_at(stream.times_of([at + since, at + until - 1])) - first
                faults[a, b + 1, reason] = None

        eeg = np.empty((0, stop - start))
        if self._scalp:
            eeg, unwanted, found = self._scalp.read(start, stop)
            note(self.clock, start, _named(unwanted, found, self._scalp.names))
        emg = np.empty((len(self.sources), stop - start))
        for stream in self._streams:
            at, until, positions = self._locate(stream, start, stop)
            for row, source in enumerate(self.sources):
                if source.stream.name == stream.name:
                    signal, unusable = self._read_source(source, at, until)
                    note(stream, at, unusable)
                    if positions is not None:
                        signal = filters.interpolate(signal, positions, self.rate / stream.rate)
                    emg[row] = signal
            if (status := status_column(stream.info)) is not None:
                runs = runs_of(cms_out_of_range(read_raw(self.request, stream, at, until, status)))
                note(stream, at, ((a, b, _CMS_FAULT) for a, b in runs.tolist()))

        missing = (start - (first - pad), first + samples + pad - stop)
        if any(missing):
            eeg, emg = (_mirrored(values, missing) for values in (eeg, emg))
        return Epoch(
            interval=interval,
            eeg=eeg,
            emg=emg,
            pad=pad,
            start_s=float(self.clock.times_of(first)),
            rate=self.rate,
            faults=[*faults],
        )

    def _read_source(
        self, source: Source, start: int, stop: int
    ) -> tuple[NDArray[np.float64], list[tuple[int, int, str]]]:
        """The cleaned and prepared signal at its own rate, and its stretches that are unusable."""
        request, stream, names = self.request, source.stream, source.channels
        values = read_rows(request, stream, start, stop, names)
        unwanted = left_out(request, stream, start, stop, names)
        found = source_faults(request, source, values)
        bridge(values, unwanted + found)
        signal = values[0] - values[1] if len(names) == 2 else values[0]
        if cleaner := request.cleaner:
            times_s = stream.times_of(np.arange(start, stop))
            cleaner.correct(signal[np.newaxis], [source.name], times_s, self.keep)
        if source.is_emg and self.prepare:
            signal = self.prepare(signal, stream.rate)
        return signal, _named(unwanted, found, names)

    def _survey_first(self) -> None:
        """The threads that read would otherwise each begin the search for artefacts."""
        if self.request.cleaner:
            self.request.cleaner.state(self.keep)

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


def _named(
    unwanted: list[Fault], found: list[Fault], names: Sequence[str]
) -> list[tuple[int, int, str]]:
    """Start, stop and reason of each. A fault's reason names its channel."""
    stretches = [(one.first, one.stop, one.reason) for one in unwanted]
    return stretches + [(one.first, one.stop, f"{names[one.row]} {one.reason}") for one in found]


def _mirrored(values: NDArray[np.float64], missing: tuple[int, int]) -> NDArray[np.float64]:
    return np.pad(values, ((0, 0), missing), mode="reflect")
