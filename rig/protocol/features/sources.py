"""What features are computed from: each device's latest samples, and which channels are what."""

from bisect import bisect_left
from collections import deque
from collections.abc import Collection, Mapping

import numpy as np

from rig.advice import to_name_the_arm
from rig.body.electrodes import (
    electrode_positions,
    find_electrode,
    site_position,
    template_positions,
)
from rig.body.signals import Muscle
from rig.dsp.quality import assess_channels
from rig.dsp.running import Ring
from rig.dsp.spatial import hjorth_laplacian
from rig.errors import ConfigError, suggest
from rig.protocol.sample_clock import SampleClock
from rig.recording.meta import Meta
from rig.streams import StreamInfo

_KEPT_S = 8.0
_PULSES_KEPT = 24
_FEWEST_PULSES = 4
# Just under half the shortest interval between sync pulses.
_SAME_PULSE_S = 0.14
_PULSE_JITTER_S = 0.001
_PULSES_HOLD_S = 5.0
_SENSORIMOTOR_M = 0.055
_MOST_SITES = 9


class DeviceBuffer:
    """Samples are counted from the start of this run, and lie back to back across a gap."""

    def __init__(self, name: str, info: StreamInfo, start: int) -> None:
        self.name, self.info = name, info
        self.raw = Ring(int(_KEPT_S * info.rate) + 1, len(info.channels), info.dtype, start)
        self.pulses: deque[tuple[float, int]] = deque(maxlen=_PULSES_KEPT)
        """Since the last gap: roughly when each sync pulse came, and its sample."""
        self.clock = SampleClock(info.rate)
        self._gaps: list[int] = []
        self._arrivals: deque[tuple[int, float]] = deque(maxlen=4096)

    def append(
        self, raw: np.ndarray, arrival: float, after_gap: bool, pulses: Collection[int]
    ) -> None:
        if after_gap:
            self._gaps.append(self.raw.end)
            self.pulses.clear()
        self.raw.append(raw)
        self._arrivals.append((self.raw.end, arrival))
        self.clock.arrived(self.raw.end, arrival, after_gap)
        for sample in pulses:
            self.pulses.append((arrival - (self.raw.end - sample) / self.info.rate, sample))

    def is_whole(self, first: int, end: int) -> bool:
        """Whether these samples have come, are still here, and have no gap between them."""
        unbroken = bisect_left(self._gaps, first + 1) == bisect_left(self._gaps, end)
        return unbroken and self.raw.first <= first and end <= self.raw.end

    def arrival_of(self, end: int) -> float:
        """When the sample before `end` arrived."""
        arrival = self._arrivals[-1][1]
        for count, time in reversed(self._arrivals):
            if count < end:
                break
            arrival = time
        return arrival


class PulseTie:
    """From one device's samples to another's, by the sync pulses that both have seen so far."""

    def __init__(self, source: DeviceBuffer, target: DeviceBuffer) -> None:
        self._source, self._target = source, target
        self._fitted_to: tuple[object, ...] = ()
        self._line: tuple[float, float, float] | None = None

    def sample_at(self, sample: int) -> float | None:
        """None if the pulses are too few or too old, or contradict each other."""
        source, target = self._source, self._target
        if min(len(source.pulses), len(target.pulses)) < _FEWEST_PULSES:
            return None
        if (newest := (source.pulses[-1], target.pulses[-1])) != self._fitted_to:
            self._fitted_to, self._line = newest, self._fit()
        if self._line is None or sample - self._line[0] > _PULSES_HOLD_S * source.info.rate:
            return None
        last, there, slope = self._line
        return there + slope * (sample - last)

    def _fit(self) -> tuple[float, float, float] | None:
        ours, theirs = np.array(self._source.pulses), np.array(self._target.pulses)
        rows, columns = np.nonzero(np.abs(ours[:, :1] - theirs[:, 0]) < _SAME_PULSE_S)
        x, y = ours[rows, 1], theirs[columns, 1]
        rate, other_rate = self._source.info.rate, self._target.info.rate
        allowed = 1 + other_rate * (_PULSE_JITTER_S + 1 / rate)
        while len(x) >= max(_FEWEST_PULSES, 0.7 * len(rows)):
            across = x - x.mean()
            slope = across @ y / (across @ across or np.inf)
            misses = np.abs(y - y.mean() - slope * across)
            if misses.max() <= allowed:
                is_plausible = abs(slope * rate / other_rate - 1) < 0.005
                return (x[-1], y.mean() + slope * across[-1], slope) if is_plausible else None
            x, y = np.delete(x, misses.argmax()), np.delete(y, misses.argmax())
        return None


class Sources:
    """Turns a feature's names for muscles and sites into channels, or says why it cannot."""

    def __init__(self, meta: Meta, layouts: Mapping[str, StreamInfo]) -> None:
        self.meta = meta
        self.devices: dict[str, DeviceBuffer] = {}
        """Only those that have been asked for."""
        self.passed: dict[str, int] = {}
        """How many samples the others have sent."""
        self._layouts = layouts

    def device(self, name: str) -> DeviceBuffer:
        if name not in self.devices:
            self.devices[name] = DeviceBuffer(name, self._layouts[name], self.passed.get(name, 0))
        return self.devices[name]

    def eeg(self) -> DeviceBuffer:
        for name, info in self._layouts.items():
            if any(channel.kind == "eeg" for channel in info.channels):
                return self.device(name)
        raise ConfigError(
            f"{self.meta.protocol} needs live EEG, and no device sends any.",
            remedy="Use a rig with an EEG amplifier, or try it with cortirig simulate --window.",
        )

    def muscle(self, name: str) -> Muscle:
        muscles = {m.name: m for m in self.meta.muscles if m.stream in self._layouts}
        return choose_muscle(name, muscles, self.meta.side, self.meta.protocol or "")

    def laplacian(self, site: str) -> dict[str, float]:
        if not (site or self.meta.side):
            raise ConfigError(
                f"{self.meta.protocol} reads the EEG opposite the tested arm, which is not known.",
                remedy=to_name_the_arm(),
            )
        site = site or self._opposite_site()
        found = self._laplacians(()).get(find_electrode(self.eeg().info, site))
        if found is None:
            raise ConfigError(
                f"There is no Laplacian at {site}, as electrodes do not surround it.",
                remedy="Choose another site, or give the feature weights of your own.",
            )
        return found

    def sensorimotor_laplacians(self, both: bool) -> dict[str, dict[str, float]]:
        """Without the electrodes that are marked bad, or that the last seconds show to be."""
        device = self.eeg()
        recent = device.raw.take(
            max(device.raw.end - round(2 * device.info.rate), device.raw.first), device.raw.end
        )
        judged = assess_channels(recent, device.info, self.meta.mains_hz)
        laplacians = self._laplacians([c.name for c in judged if c.fault not in (None, "mains")])
        positions = template_positions(electrode_positions(device.info))
        chosen: list[str] = []
        for centre in ("C3", "C4") if both or not self.meta.side else (self._opposite_site(),):
            away_m = {s: np.linalg.norm(positions[s] - site_position(centre)) for s in laplacians}
            nearest = sorted(away_m, key=away_m.__getitem__)[:_MOST_SITES]
            chosen += [site for site in nearest if away_m[site] <= _SENSORIMOTOR_M]
        if not chosen:
            raise ConfigError(
                "No working electrode near C3 or C4 is surrounded by others, so there is no "
                "Laplacian to give feedback from.",
                remedy="Use a cap of 32 electrodes or more, and fix those that cortirig check "
                "lists.",
            )
        return {site: laplacians[site] for site in chosen}

    def _opposite_site(self) -> str:
        return "C3" if self.meta.side == "right" else "C4"

    def _laplacians(self, faulty: Collection[str]) -> dict[str, dict[str, float]]:
        device = self.eeg()
        bad = {*faulty, *self.meta.bad_channels.get(device.name, ())}
        positions = template_positions(electrode_positions(device.info))
        names = [name for name in positions if name not in bad]
        if len(names) < 4:
            return {}
        kept, weights = hjorth_laplacian(np.array([positions[name] for name in names]))
        return {
            names[row]: {names[column]: float(own[column]) for column in np.flatnonzero(own)}
            for row, own in zip(kept, weights, strict=True)
        }


def choose_muscle(name: str, muscles: Mapping[str, Muscle], side: str | None, user: str) -> Muscle:
    """The one named, or else the first of the tested arm."""
    if name in muscles:
        return muscles[name]
    if name and muscles:
        raise ConfigError(f"{user}: the rig has no muscle {name}.", remedy=suggest(name, muscles))
    if tested := [muscle for muscle in muscles.values() if muscle.arm in ("tested", side)]:
        return tested[0]
    raise ConfigError(
        f"{user} needs the EMG of a muscle of the tested arm, and the rig has none.",
        remedy="Add a [muscles.NAME] table to the rig file"
        + (f". {to_name_the_arm()}" if muscles and not side else "."),
    )
