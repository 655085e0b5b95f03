"""Find delays in one device's samples."""

from dataclasses import dataclass

import numpy as np

from rig.alignment import CannotAlignError, match_pulses
from rig.dsp.filters import moving_mean
from rig.preflight.listener import ReceivedBlocks

_BASELINE_S = 0.05
_STEP_OVER_NOISE = 8
_FEWEST = 5


@dataclass(frozen=True)
class Delay:
    """What is late, and by how much."""

    device: str
    path: str
    """trigger: from sending a code to the promptest arrival of its sample. input: of an analog
    channel behind the trigger input. screen: of the light behind a trigger sent at the flip.
    sound: of a tone behind a trigger sent at its stored onset."""
    channel: str
    count: int
    delay_ms: float
    """The mean, which is finer than a sample."""
    jitter_ms: float
    """The standard deviation, rounding to samples included."""


class UnmeasurableError(Exception):
    pass


class TimedSamples:
    """One device's samples, tied to the times at which the pulses were sent."""

    def __init__(self, device: str, heard: ReceivedBlocks, pulses: np.ndarray) -> None:
        if heard.gaps or not heard.blocks:
            raise UnmeasurableError(
                "its samples were interrupted. Run cortirig check, and try again."
            )
        self.device, self.info, self._blocks = device, heard.blocks[0].info, heard.blocks
        first, rate = heard.blocks[0].first, self.info.rate
        # A line rose, on average, half a sample before the first sample that shows it.
        edges = np.array([edge.sample - first - 0.5 for edge in heard.edges if edge.is_sync])
        try:
            match = match_pulses(pulses, edges / rate, tolerance_s=0.005 + 1 / rate)
        except CannotAlignError as refusal:
            raise UnmeasurableError(
                f"its sync pulses do not match those sent ({refusal}). Run cortirig check."
            ) from None
        self.edges, self._sent = edges[match.b_index], pulses[match.a_index]
        self._line = np.polynomial.Polynomial.fit(self.edges, self._sent, 1).convert()
        counts, self._arrived = heard.arrivals.T
        self._last_samples = counts - first - 1

    def trigger_delay(self) -> Delay:
        lateness = self._arrived - self._line(self._last_samples)
        scatter = self._sent - self._line(self.edges)
        delay_ms, jitter_ms = float(lateness.min() * 1e3), float(scatter.std() * 1e3)
        return Delay(self.device, "trigger", "", len(self.edges), delay_ms, jitter_ms)

    def samples_at(self, host_times: np.ndarray) -> np.ndarray:
        """Where a trigger sent at each of these times would rise."""
        start, period = self._line.coef
        return (host_times - start) / period

    def step_delay(
        self,
        path: str,
        column: int,
        causes: np.ndarray,
        window_s: tuple[float, float],
        cycle: int = 0,
    ) -> Delay | None:
        """From each cause, a fractional sample, to the channel's step; None if few have one.

        With `cycle`, the step is one in the size of a tone with that many samples to a cycle.
        """
        values = np.concatenate([block.raw[:, column] for block in self._blocks]).astype(float)
        rate = self.info.rate
        if cycle:
            swing = values - moving_mean(values, cycle)
            values = np.sqrt(np.abs(moving_mean(swing**2, cycle)))
        steps = np.array([_step_after(values, cause, rate, window_s) for cause in causes])
        late_ms = (steps - causes)[np.isfinite(steps)] / rate * 1e3
        if len(late_ms) < max(_FEWEST, 0.8 * len(causes)):
            return None
        name, mean, spread = self.info.names[column], late_ms.mean(), late_ms.std()
        return Delay(self.device, path, name, len(late_ms), float(mean), float(spread))


def _step_after(
    values: np.ndarray, cause: float, rate: float, window_s: tuple[float, float]
) -> float:
    """Where the signal first gets half-way to its extreme, up or down; NaN if it has no step."""
    start, stop = (round(cause + seconds * rate) for seconds in window_s)
    quiet = start - max(round(_BASELINE_S * rate), 4)
    if quiet < 0 or stop > len(values):
        return np.nan
    baseline = values[quiet:start]
    change = np.abs(values[start - 1 : stop] - baseline.mean())
    half = change.max() / 2
    if not change.max() > _STEP_OVER_NOISE * baseline.std() or change[0] >= half:
        return np.nan
    above = int(np.argmax(change >= half))
    return start - 1 + above - (change[above] - half) / (change[above] - change[above - 1])
