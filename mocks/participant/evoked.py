"""How the participant's muscles answer a magnetic stimulus over the tested arm's motor cortex."""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mocks.participant.noise import generator
from mocks.participant.person import MUSCLES, Person
from mocks.participant.plan import MotorPlan
from mocks.participant.wiring import Wiring

_LASTS_S = 0.4
_LATENCY_MS = {"deltoid": 12.0, "biceps": 14.0, "triceps": 15.0, "brachioradialis": 17.0}
_DISTAL_LATENCY_MS = 20.0
_WAVE_S = 0.012
_THRESHOLD_V = 50e-6
_WITHOUT_RESPONSE = 0.25
"""The share of patients whose pathway does not answer at any intensity."""
_SCATTER = 0.35
"""Of the amplitude's logarithm, from one stimulus to the next."""
_ARTEFACT_V, _ARTEFACT_S = 1.5e-3, 0.0006
_SCALP_ARTEFACT_V = 5e-3


@dataclass(frozen=True)
class Pathway:
    """Intensities are in per cent of the stimulator's maximum."""

    responds: bool
    threshold: float
    """At rest, half of the responses exceed 50 µV here."""
    largest_v: float
    extra_latency_ms: float
    silent_s: float

    def amplitude_v(self, intensity: float, activation: float = 0.0) -> float:
        """The median, peak to peak. A contraction lowers the threshold."""
        threshold = self.threshold * (1 - min(activation, 0.2))
        odds = (self.largest_v / _THRESHOLD_V - 1) * np.exp(-(intensity / threshold - 1) / 0.06)
        return float(self.responds * self.largest_v / (1 + odds))

    def latency_ms(self, muscle: int) -> float:
        known = (ms for name, ms in _LATENCY_MS.items() if name in MUSCLES[muscle])
        return next(known, _DISTAL_LATENCY_MS) + self.extra_latency_ms


def draw_pathway(person: Person, seed: int) -> Pathway:
    """After a stroke the threshold is higher, and responses are smaller and later."""
    random = generator(seed, person.profile, "pathway")
    draws, chance = random.standard_normal(4).clip(-2, 2), random.random()
    lost = 1 - person.fugl_meyer / 66
    is_patient = person.profile == "stroke"
    return Pathway(
        responds=person.profile == "control" or bool(is_patient and chance > _WITHOUT_RESPONSE),
        threshold=float(42 + 4 * draws[0] + is_patient * (4 + 6 * lost)),
        largest_v=float(2e-3 * np.exp(0.25 * draws[1] - is_patient * (0.5 + lost))),
        extra_latency_ms=float(draws[2] + is_patient * (2.5 + 3 * lost)),
        silent_s=float(0.14 + 0.015 * draws[3] + is_patient * 0.06),
    )


class _Stimulus(NamedTuple):
    time: float
    amplitudes_v: np.ndarray
    """For each of MUSCLES."""


class Responses:
    """The stimuli so far, and what they add to each device's samples."""

    def __init__(self, person: Person, plan: MotorPlan, key: tuple[Any, ...]) -> None:
        self.pathway = draw_pathway(person, key[0])
        self._plan, self._random = plan, generator(*key, "responses")
        self._stimuli: deque[_Stimulus] = deque(maxlen=2000)

    def stimulate(self, time: float, intensity: float) -> None:
        medians_v = [self.pathway.amplitude_v(intensity, a) for a in self._plan.activation.at(time)]
        scatter = np.exp(self._random.normal(0, _SCATTER, len(medians_v)))
        self._stimuli.append(_Stimulus(time, scatter * medians_v))

    def add_to(
        self, wiring: Wiring, delays_s: dict[int, float], times: np.ndarray, readings: np.ndarray
    ) -> None:
        """Change `readings` (samples × channels) in place. `delays_s` is by column."""
        for stimulus in reversed(self._stimuli):
            if stimulus.time < times[0] - _LASTS_S - max(delays_s.values(), default=0):
                break
            if stimulus.time > times[-1]:
                continue
            sizes_v = _SCALP_ARTEFACT_V * np.cos(wiring.scalp) * wiring.gain[wiring.scalp]
            readings[:, wiring.scalp] += np.outer(_artefact(times - stimulus.time), sizes_v)
            for lead in wiring.leads:
                after_s = times - stimulus.time - delays_s.get(lead.column, 0.0)
                added_v = _ARTEFACT_V * _artefact(after_s)
                if lead.tested and self.pathway.responds:
                    after_s -= self.pathway.latency_ms(lead.muscle) / 1000
                    added_v += stimulus.amplitudes_v[lead.muscle] * _wave(after_s)
                    self._silence(stimulus, lead.muscle, after_s, readings[:, lead.column])
                readings[:, lead.column] += added_v * lead.weight * wiring.gain[lead.column]

    @property
    def times(self) -> list[float]:
        return [stimulus.time for stimulus in self._stimuli]

    def truth(self) -> dict[str, Any] | None:
        """What was planted; None for someone without a response."""
        pathway = self.pathway
        latencies = {name: pathway.latency_ms(row) for row, name in enumerate(MUSCLES)}
        planted = {
            "threshold": pathway.threshold,
            "largest_uv": 1e6 * pathway.largest_v,
            "latency_ms": latencies,
            "silent_period_ms": {k: ms + 1000 * pathway.silent_s for k, ms in latencies.items()},
        }
        return planted if pathway.responds else None

    def _silence(
        self, stimulus: _Stimulus, muscle: int, after_s: np.ndarray, readings: np.ndarray
    ) -> None:
        """A contracting muscle pauses from the response's onset."""
        is_active = self._plan.activation.at(stimulus.time)[muscle] > 0.03
        if is_active and stimulus.amplitudes_v[muscle] > _THRESHOLD_V:
            readings[(after_s >= 0) & (after_s < self.pathway.silent_s)] *= 0.05


def _artefact(after_s: np.ndarray) -> np.ndarray:
    return (after_s >= 0) * np.exp(-np.maximum(after_s, 0) / _ARTEFACT_S)


def _wave(after_s: np.ndarray) -> np.ndarray:
    """Two phases, 1 peak to peak."""
    inside = (after_s >= 0) & (after_s < _WAVE_S)
    return -0.5 * inside * np.sin(2 * np.pi * after_s / _WAVE_S)
