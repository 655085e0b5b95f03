"""The running EEG–EMG coherence: the steps of the `coherence` analysis, with its defaults."""

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from analysis.coherence.pipeline import Settings
from analysis.steps.epochs import artefacts
from analysis.steps.intervals import NOT_THE_TASK
from cortirig.console.live.buffer import in_units
from cortirig.console.live.feed import LiveFeed
from rig.body.electrodes import electrode_positions, find_electrode
from rig.dsp import filters
from rig.dsp.artefacts import EMG_FLAT_S, FAULT_MARGIN_S, find_faults, peak_to_peak
from rig.dsp.coherence import CrossSpectrum, welch_coherence
from rig.dsp.quality import assess_channels
from rig.dsp.spatial import FEWEST_FOR_AVERAGE
from rig.errors import CortirigError
from rig.protocol.trials import Trial
from rig.recording.task import task_of

SETTINGS = Settings()

_SHORTFALL_S = 0.02
_RAW_BYTES = 256 * 2**20

Marked = frozenset[tuple[str, str]]


@dataclass
class HoldSegments:
    """The whole segments of one trial's contraction."""

    first: int
    stop: int
    """In samples of the EEG."""
    raw: dict[str, np.ndarray]
    """By device. Kept while memory allows, to work it out again when a channel is marked bad."""
    positions: dict[str, np.ndarray]
    """For another device, where the EEG's samples fall among its own."""
    marked: Marked | None = None
    signals: dict[str, np.ndarray] = field(default_factory=dict)
    """(segments, samples) of each usable site and muscle, as of `marked`."""


class LiveCoherence:
    """Call `update` often. The arithmetic runs in `executor`, one batch at a time."""

    def __init__(self, feed: LiveFeed, executor: Executor) -> None:
        self.spectra: dict[tuple[str, str], CrossSpectrum] = {}
        """By site and muscle. A pair with a useless electrode is absent."""
        self.holds: dict[int, HoldSegments] = {}
        """By attempt."""
        self.useless: set[str] = set()
        """The sites and muscles that were flat, railed or marked bad in the latest trial."""
        self.most_active: str | None = None
        """The muscle with the largest EMG in the latest trial."""
        task = task_of(feed.meta)
        self.side = task.side
        """The arm that works."""
        arms = ("tested" if task.side == feed.meta.side else "other", task.side)
        self.muscles = [muscle for muscle in feed.muscles if muscle.arm in arms]
        self._feed, self._executor, self._device = feed, executor, feed.eeg_device or ""
        self._infos = {name: buffer.info for name, buffer in feed.buffers.items()}
        self.sites: dict[str, str] = {}
        """The electrode at each site."""
        for site in SETTINGS.sites if self._device else ():
            with suppress(CortirigError):
                self.sites[site] = find_electrode(self._infos[self._device], site)
        self._seen: set[int] = set()
        self._basis: tuple[list[int], Marked] = ([], frozenset())
        self._work: Future[dict[tuple[str, str], CrossSpectrum]] | None = None

    def update(self) -> bool:
        """Whether `spectra` has changed."""
        if not (self.sites and self.muscles):
            return False
        feed = self._feed
        for attempt in sorted(feed.witnessed - self._seen):
            self._collect(feed.trials[attempt])
        if self._work is None:
            valid = [attempt for attempt in self.holds if feed.trials[attempt].valid]
            if (basis := (valid, frozenset(feed.marked))) != self._basis:
                self._basis, holds = basis, [self.holds[attempt] for attempt in valid]
                self._work = self._executor.submit(self._estimate, holds, basis[1])
        elif self._work.done():
            work, self._work = self._work, None
            self.spectra = work.result()
            names = {*self.sites, *(muscle.name for muscle in self.muscles)}
            latest = [self.holds[attempt] for attempt in self._basis[0][-1:]]
            self.useless = {name for hold in latest for name in names - set(hold.signals)}
            emg = {m: hold.signals[m] for hold in latest for _, m in self.spectra}
            sizes = {muscle: np.square(values).sum() for muscle, values in emg.items()}
            self.most_active = max(sizes, key=sizes.__getitem__, default=None)
            self._release_memory()
            return True
        return False

    @property
    def is_pooled(self) -> bool:
        """Whether the trials in `spectra` have more than one condition or target."""
        trials = (self._feed.trials[attempt] for attempt in self._basis[0])
        kinds = {
            (t.condition, *(f"{v}" for key, v in t.values.items() if key.startswith("target.")))
            for t in trials
        }
        return len(kinds) > 1

    def _collect(self, trial: Trial) -> None:
        if trial.stop is None:
            return
        eeg = self._feed.buffers[self._device]
        others = {m.stream: self._feed.buffers[m.stream] for m in self.muscles}
        others.pop(self._device, None)
        until = trial.values.get("release_time", trial.stop) + _SHORTFALL_S
        if trial.valid and any(b.end <= b.sample_at(until) for b in (eeg, *others.values())):
            return
        self._seen.add(trial.attempt)
        since = max(
            trial.values.get("hold_time", trial.start),
            *(b.origin + b.start / b.rate for b in (eeg, *others.values())),
        )
        first, samples = eeg.sample_at(since), round(SETTINGS.segment_s * eeg.rate)
        stop = first + (eeg.sample_at(until) - first) // samples * samples
        if not trial.valid or trial.condition in NOT_THE_TASK or stop <= first:
            return
        hold = self.holds[trial.attempt] = HoldSegments(first, stop, {}, {})
        hold.raw[self._device] = eeg.read(first, stop)
        for name, other in others.items():
            at = (eeg.origin - other.origin + np.arange(first, stop) / eeg.rate) * other.rate
            reach = filters.interpolation_reach(eeg.rate / other.rate) + 1
            low = max(int(at[0]) - reach, other.start)
            hold.raw[name], hold.positions[name] = other.read(low, int(at[-1]) + reach), at - low

    def _release_memory(self) -> None:
        kept_bytes = 0
        for hold in reversed(self.holds.values()):
            kept_bytes += sum(raw.nbytes for raw in hold.raw.values())
            if kept_bytes > _RAW_BYTES and hold.marked is not None:
                hold.raw, hold.positions = {}, {}

    def _estimate(
        self, holds: list[HoldSegments], marked: Marked
    ) -> dict[tuple[str, str], CrossSpectrum]:
        for hold in holds:
            if hold.marked != marked:
                hold.marked, hold.signals = marked, self._derive(hold, marked) if hold.raw else {}
        # An electrode that is useless now must not hide behind its earlier trials.
        sites = [site for site in self.sites if holds and site in holds[-1].signals]
        holds = [hold for hold in holds if all(site in hold.signals for site in sites)]
        if not sites:
            return {}
        eeg = np.concatenate([[hold.signals[site] for site in sites] for hold in holds], axis=1)
        kept = np.array([not why for why in artefacts(SETTINGS, peak_to_peak(eeg).T)], dtype=bool)
        rate, spectra = self._infos[self._device].rate, {}
        for muscle in (m.name for m in self.muscles if m.name in holds[-1].signals):
            emg = np.concatenate(
                [h.signals.get(muscle, h.signals[sites[0]] * np.nan) for h in holds]
            )
            if (good := kept & np.isfinite(emg[:, 0])).sum() >= 2:
                for site, signal in zip(sites, eeg, strict=True):
                    spectra[site, muscle] = welch_coherence(signal[good], emg[good], rate)
        return spectra

    def _derive(self, hold: HoldSegments, marked: Marked) -> dict[str, np.ndarray]:
        unusable = set(marked)
        for device, raw in hold.raw.items():
            muscles = [muscle for muscle in self.muscles if muscle.stream == device]
            judged = assess_channels(raw, self._infos[device], self._feed.meta.mains_hz, muscles)
            unusable |= {(device, q.name) for q in judged if q.fault not in (None, "mains")}
        info = self._infos[self._device]
        samples = round(SETTINGS.segment_s * info.rate)
        sound = np.ones((hold.stop - hold.first) // samples, dtype=bool)

        def read(device: str, names: Sequence[str], flat_s: float) -> np.ndarray:
            """Strikes out the segments in which one of these channels is at fault."""
            layout = self._infos[device]
            columns = [layout.index(name) for name in names]
            values = in_units(hold.raw[device], layout, columns)
            channels = [layout.channels[column] for column in columns]
            for fault in find_faults(values, layout.rate, channels, flat_s):
                span_s = np.divide([fault.first, fault.stop], layout.rate)
                first, stop = np.add(span_s, (-FAULT_MARGIN_S, FAULT_MARGIN_S)) / SETTINGS.segment_s
                sound[int(first) : int(np.ceil(stop))] = False
            return np.nan_to_num(values, posinf=0, neginf=0)

        scalp = [name for name in electrode_positions(info) if (self._device, name) not in unusable]
        if not scalp:
            return {}
        eeg = read(self._device, scalp, FAULT_MARGIN_S)
        common = eeg.mean(axis=0) if len(scalp) >= FEWEST_FOR_AVERAGE else 0.0
        signals = {s: eeg[scalp.index(n)] - common for s, n in self.sites.items() if n in scalp}
        for muscle in self.muscles:
            layout = self._infos[muscle.stream]
            names = [layout.names[layout.index(name)] for name in muscle.channels]
            if not any((muscle.stream, name) in unusable for name in names):
                leads = read(muscle.stream, names, EMG_FLAT_S)
                emg = filters.rectify(leads[0] - leads[1:].sum(axis=0))
                if muscle.stream in hold.positions:
                    cutoff = info.rate / layout.rate
                    emg = filters.interpolate(emg, hold.positions[muscle.stream], cutoff)
                signals[muscle.name] = emg
        return {name: values.reshape(-1, samples)[sound] for name, values in signals.items()}
