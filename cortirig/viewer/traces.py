"""The rows of the browser: muscles, mechanics and EEG on the common clock, read when shown."""

from collections import Counter
from dataclasses import dataclass

import mne
import numpy as np

from rig.dsp import filters
from rig.dsp.spatial import FEWEST_FOR_AVERAGE
from rig.recording.lazy_raw import LazyRaw
from rig.recording.mne_view import MNE_TYPES, View
from rig.recording.reader import Recording
from rig.recording.stream import LazyArray, Signal

_HIGHPASS_HZ = {"eeg": 0.5, "eog": 0.5, "emg": 10.0}
_ORDER = ("emg", "signal", "eeg", "eog", "misc")
_PAD_S = 1.0
_SURVEYED_S, _SURVEYS = 1.0, 8
_MEDIAN_OF = 16


@dataclass(frozen=True)
class ViewerTrace:
    label: str
    kind: str
    """One of `_ORDER`."""
    rows: tuple[int, ...]
    """Of the `View`. Of two, the difference is shown."""
    unit: str
    mark_name: str | None
    """What marks call it. None for a calibrated signal, which no analysis can do without."""
    is_bad: bool
    """According to the recording itself."""


class _UnloadedRaw(LazyRaw):
    @property
    def times(self) -> LazyArray:
        """MNE would make all of them, 118 MB for two hours, each time that it wants the last."""
        return LazyArray((self.n_times,), lambda a, b: np.arange(a, b) / self.info["sfreq"])


class ViewerTraces:
    """The browser's time is the recording's, so that a gap has its true length."""

    def __init__(self, recording: Recording) -> None:
        self.view = view = View(recording)
        self.rate = view.rate
        self.samples = (
            max(round(float(view.reference.times_of(view.samples - 1)) * self.rate), 1) + 1
        )
        self.is_filtered = True
        self.traces = sorted(_traces(view), key=lambda trace: _ORDER.index(trace.kind))
        self._kinds = np.array([trace.kind for trace in self.traces])
        self._divisors = np.ones(len(self.traces))
        self._latest: tuple[object, np.ndarray] = None, np.empty(0)
        self.scalings = self._choose_scales()
        self.labels = [
            f"{trace.label} ({2 * size:g} {trace.unit})".replace(" )", ")")
            if trace.kind in ("signal", "misc")
            else trace.label
            for trace, size in zip(self.traces, self._divisors, strict=True)
        ]
        for row, label in enumerate(self.labels):
            while label in self.labels[:row]:
                self.labels[row] = label = f"{label}'"

    def raw(self) -> mne.io.BaseRaw:
        types = [MNE_TYPES.get(trace.kind, "misc") for trace in self.traces]
        info = mne.create_info(self.labels, self.rate, types, verbose="error")
        return _UnloadedRaw(info, self.samples, self.view.recording.path, self.read)

    def gaps(self) -> list[tuple[float, float, str]]:
        """Start, stop and the device, where one has no samples."""
        found = []
        for name, stream in self.view.recording.streams.items():
            edges = [float(t) for a, b in stream.segments for t in stream.times_of([a, b - 1])]
            edges = [0.0, *edges, self.samples / self.rate]
            spans = list(zip(edges[::2], edges[1::2], strict=True))
            found += [
                (start_s, stop_s, name)
                for index, (start_s, stop_s) in enumerate(spans)
                if 0 < index < len(spans) - 1 or stop_s - start_s > 0.1 + 2 / stream.rate
            ]
        return found

    def read(self, start: int, stop: int) -> np.ndarray:
        """Traces × samples. Across a gap, a trace stays level."""
        # Scrolling through the channels asks for the same seconds again.
        if (start, stop, self.is_filtered) != self._latest[0]:
            self._latest = (start, stop, self.is_filtered), self._read(start, stop)
        return self._latest[1] / self._divisors[:, None]

    def _read(self, start: int, stop: int) -> np.ndarray:
        pad = round(_PAD_S * self.rate)
        times_s = np.arange(start - pad, stop + pad) / self.rate
        reference = self.view.reference
        at = np.rint(reference.samples_at(times_s)).clip(0, len(reference) - 1).astype(int)
        first = int(at.min())
        stored = self.view.read(first, int(at.max()) + 1)
        stored = np.nan_to_num(stored, copy=False, posinf=0, neginf=0)
        values = np.empty((len(self.traces), len(at)))
        for row, trace in enumerate(self.traces):
            one, *other = (stored[source] for source in trace.rows)
            values[row] = (one - other[0] if other else one)[at - first]
        for kind, low_hz in _HIGHPASS_HZ.items():
            rows = self._kinds == kind
            if self.is_filtered and rows.any() and self.rate > 4 * low_hz:
                passed = filters.band_pass(
                    values[rows] - values[rows, :1], self.rate, low_hz, None, 2
                )
                if kind == "eeg" and len(passed) >= FEWEST_FOR_AVERAGE:
                    # Unlike the mean, the median does not copy a bad electrode into the others.
                    passed -= np.median(passed[:: max(len(passed) // _MEDIAN_OF, 1)], axis=0)
                values[rows] = passed
        return values[:, pad:-pad]

    def _choose_scales(self) -> dict[str, float]:
        """Half a row's height by type. MNE has one scale for "misc", so those are divided here."""
        length = min(round(_SURVEYED_S * self.rate), self.samples)
        starts = np.linspace(0, self.samples - length, _SURVEYS)
        trials = self.view.recording.trials
        # Efforts fill only a little of a session, mostly at the ends of its trials.
        ends = trials.loc[trials["valid"], "stop"].dropna().to_numpy() * self.rate - length
        starts = np.r_[starts, ends[:: max(len(ends) // 3, 1)]]
        starts = np.unique(starts.clip(0, self.samples - length).astype(int))
        pieces = [self.read(at, at + length)[:, :: max(length // 500, 1)] for at in starts]
        low, high = np.quantile(np.concatenate(pieces, axis=1), [0.01, 0.99], axis=1)
        sizes, units = (high - low) / 2, np.array([trace.unit for trace in self.traces])
        for row, trace in enumerate(self.traces):
            if trace.kind in ("signal", "misc"):
                alike = (self._kinds == trace.kind) & (units == trace.unit)
                self._divisors[row] = _round_up(2 * sizes[alike].max()) / 2
        scalings = {"misc": 1.0}
        for kind in set(self._kinds) & set(_HIGHPASS_HZ):
            own = sizes[self._kinds == kind]
            scalings[str(kind)] = (
                _round_up(2 * (own.max() if kind == "emg" else np.median(own))) / 2
            )
        return scalings


def _round_up(size: float) -> float:
    if not size > 0:
        return 1.0
    decade = 10.0 ** np.floor(np.log10(size))
    return float(next(step * decade for step in (1, 2, 5, 10) if step * decade >= size))


def _traces(view: View) -> list[ViewerTrace]:
    sources = [(stream, channel) for stream in view.streams for channel in stream.info.channels]
    recorded = [(s.name, c.name) if not isinstance(s, Signal) else None for s, c in sources]
    uses = Counter(one[1].casefold() for one in recorded if one)
    traces, shown = [], set[int]()
    for muscle in view.recording.meta.muscles:
        stream = view.recording.streams.get(muscle.stream)
        if stream is not None and len(stream):
            names = (stream.channels[stream.info.index(name)] for name in muscle.channels)
            rows = tuple(recorded.index((stream.name, name)) for name in names)
            is_bad = any(view.bad[row] for row in rows)
            traces.append(ViewerTrace(muscle.name, "emg", rows, "V", muscle.name, is_bad))
            shown.update(rows)
    taken = {trace.label.casefold() for trace in traces}
    for row, (channel, source) in enumerate(zip(view.channels, recorded, strict=True)):
        if row in shown or channel.kind in ("trigger", "counter"):
            continue
        if source is None:
            label = channel.name.removeprefix("torque_")
            traces.append(ViewerTrace(label, "signal", (row,), channel.unit, None, False))
            continue
        is_plain = uses[source[1].casefold()] == 1 and source[1].casefold() not in taken
        name = source[1] if is_plain else "/".join(source)
        kind = channel.kind if channel.kind in _HIGHPASS_HZ and channel.unit == "V" else "misc"
        traces.append(ViewerTrace(name, kind, (row,), channel.unit, name, view.bad[row]))
    return traces
