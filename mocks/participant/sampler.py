"""One device's view of the participant, at that device's own sample times."""

import math
from collections.abc import Callable

import numpy as np

from mocks.participant import scalp
from mocks.participant.body import MECHANICS, Body
from mocks.participant.light import Light
from mocks.participant.noise import GRID_HZ, Noise, frequencies, generator
from mocks.participant.wiring import Wiring, joint_angles_deg

Resample = Callable[[np.ndarray], np.ndarray]
"""From the grid to the device's sample times."""

_LINEAR_SHARE = 0.65
"""The drive's own trace in the EMG, relative to its depth of modulation."""
_RESTING_EMG_V = 3e-6
_LONGEST_BATCH = 8192
# White noise (RMS) by calibrated unit; a voltage that is no biopotential is a DAQ's.
_SENSOR_NOISE = {"V": 1e-4, "N": 0.01, "Nm": 0.003, "deg": 0.01, "m": 2e-5}
_AMPLIFIER_NOISE_V = 0.7e-6


class DeviceSampler:
    def __init__(
        self, body: Body, wiring: Wiring, device: str, mains_hz: float, light: Light
    ) -> None:
        self._body, self._wiring, self._light = body, wiring, light
        self._mains_hz = mains_hz
        self.unconnected = wiring.unconnected
        info, key = wiring.info, (*body.key, device)
        self._random = generator(*key)
        self._width = len(info.channels)
        self._mechanics = wiring.mechanics.astype(np.float32) if wiring.mechanics.any() else None
        self._emg = _index([lead.column for lead in wiring.leads])
        self._scalp = _index(wiring.scalp)
        if wiring.scalp:
            points = scalp.place_electrodes(info, wiring.scalp)
            self._field = scalp.lead_field(body.person, points)
            self._jaw_field = scalp.jaw_field(points)
            self._background = scalp.background((*key, "background"), points)
            self._jaw = Noise((*key, "jaw"), [_emg_spectrum(info.rate)] * 2)
        if wiring.leads:
            self._prepare_emg(key)

        electrodes = wiring.scalp + [lead.column for lead in wiring.leads]
        noise = np.array([_SENSOR_NOISE.get(channel.unit, 0.5) for channel in info.channels])
        noise[[c.unit == "V" for c in info.channels] if wiring.scalp else electrodes] = (
            _AMPLIFIER_NOISE_V
        )
        noise[electrodes] = _AMPLIFIER_NOISE_V
        silent = [channel.kind in ("trigger", "counter") for channel in info.channels]
        noise[silent] = 0
        self._noise = (noise * math.sqrt(12)).astype(np.float32)
        # Each input picks up mains with its own size and phase.
        hum = np.zeros((2, self._width))
        exposed = electrodes + [c for c in wiring.unconnected if info.channels[c].unit == "V"]
        hum[:, exposed] = self._random.normal([[3e-6], [0.0]], 1e-6, (2, len(exposed)))
        self._hum = hum.astype(np.float32) if exposed else None
        self._gain = wiring.gain
        self._offset = wiring.offset + wiring.gain * (wiring.baseline - self._noise / 2)
        self._calibrated = bool((wiring.gain != 1).any() or wiring.offset.any())
        self._limits = self._reading_limits()

    def __call__(self, first: int, times: np.ndarray) -> np.ndarray:
        if not len(times):
            return np.empty((0, self._width))
        if len(times) > _LONGEST_BATCH:
            starts = range(0, len(times), _LONGEST_BATCH)
            return np.concatenate([self(first + i, times[i : i + _LONGEST_BATCH]) for i in starts])
        readings = self._values(first, times)
        if self._calibrated:  # In double precision: counts may have 24 bits.
            readings = readings * self._gain + self._offset
        else:
            readings += self._offset.astype(np.float32)
        for column, low, high in self._limits:
            readings[:, column] = np.minimum(np.maximum(readings[:, column], low), high)
        self.refresh(times, readings)
        return readings

    def refresh(self, times: np.ndarray, readings: np.ndarray) -> None:
        """Bring up to date what follows a cue faster than samples are made ahead."""
        for column in self._wiring.photodiodes:
            bright = 2e-3 if self._wiring.scalp else 1.0
            level = 0.05 + self._light.levels(times) + self._random.normal(0, 0.004, len(times))
            readings[:, column] = bright * level

    def _values(self, first: int, times: np.ndarray) -> np.ndarray:
        body, wiring = self._body, self._wiring
        position = (times - body.start) * GRID_HZ
        grid_first = math.floor(position[0])
        position -= grid_first
        below = position.astype(np.intp)
        fraction = (position - below).astype(np.float32)[:, None]
        grid = body.grid(grid_first, int(below[-1]) + 2)

        def resampled(slow: np.ndarray) -> np.ndarray:
            values = (slow[1:] - slow[:-1]).take(below, axis=0)
            values *= fraction
            values += slow.take(below, axis=0)
            return values

        slow = np.zeros((len(grid), self._width), np.float32)
        if self._mechanics is not None or wiring.linkage:
            mechanics = body.mechanics(grid_first, grid)
            if self._mechanics is not None:
                slow = mechanics @ self._mechanics
            if wiring.linkage:
                columns, links_m = wiring.linkage
                slow[:, columns] = joint_angles_deg(mechanics[:, MECHANICS["position"]], links_m)
        if wiring.scalp or wiring.leads:
            activation = body.plan.activation(grid)
        if wiring.scalp:
            body.artefacts.cover(grid[0], grid[-1])
            eeg = self._cortex(grid_first, grid, activation)
            slow[:, self._scalp] = eeg + self._background.take(grid_first, len(grid))
        if wiring.scalp or wiring.leads:
            slow += self._interference(grid)

        values = resampled(slow)
        white = self._random.random(values.shape, np.float32)
        white *= self._noise
        values += white
        if self._hum is not None:
            phase = 2 * np.pi * self._mains_hz * times[:, None] + (0, np.pi / 2)
            values += np.sin(phase).astype(np.float32) @ self._hum
        if wiring.leads:
            carrier = self._carrier.take(first, len(times))
            values[:, self._emg] += self._muscle_activity(
                grid_first, grid, activation, carrier, resampled
            )
        if wiring.scalp and (clench := body.plan.clench(times)).any():
            values[:, self._scalp] += (clench * self._jaw.take(first, len(times))) @ self._jaw_field
        return values

    def _prepare_emg(self, key: tuple[object, ...]) -> None:
        leads = self._wiring.leads
        pairs = sorted({lead.pair for lead in leads})
        seen_by = np.array([[lead.pair == pair for lead in leads] for pair in pairs])
        spectra = [_emg_spectrum(self._wiring.info.rate)] * len(pairs)
        self._carrier = Noise((*key, "emg"), spectra, seen_by)
        self._muscles = np.array([lead.muscle for lead in leads])
        weights = np.array([lead.weight for lead in leads], np.float32)
        full_v = (self._body.person.emg_max_v[self._muscles] * weights).astype(np.float32)
        self._tested_v = full_v * np.array([lead.tested for lead in leads])
        self._other_v = full_v - self._tested_v
        self._resting_v = _RESTING_EMG_V * weights

    def _cortex(self, first: int, grid: np.ndarray, activation: np.ndarray) -> np.ndarray:
        return self._body.sources(first, grid, activation) @ self._field

    def _interference(self, grid: np.ndarray) -> np.ndarray | float:
        """What reaches electrodes from outside the brain and the arm."""
        return 0.0

    def _floor_v(self, grid: np.ndarray) -> np.ndarray:
        """Each lead's activity that is not the tested arm's effort."""
        body = self._body
        floor_v = self._resting_v + body.plan.other_arm(grid) * self._other_v
        if (activation := body.plan.other_activation(grid)).any():
            drive = body.other_drive(round((grid[0] - body.start) * GRID_HZ), len(grid))
            driven = activation * np.maximum(1 + drive, 0)
            return floor_v + driven[:, self._muscles] * self._other_v
        return floor_v

    def _muscle_activity(
        self, first: int, grid: np.ndarray, activation: np.ndarray, noise: np.ndarray, at: Resample
    ) -> np.ndarray:
        """Broadband noise under an envelope, and the drive's linear trace."""
        size_v = activation[:, self._muscles] * self._tested_v
        drive = self._body.drive(first, grid)[:, self._muscles]
        envelope = self._floor_v(grid) + size_v * np.maximum(1 + drive, 0)
        return at(envelope) * noise + at(_LINEAR_SHARE * size_v * drive)

    def _reading_limits(self) -> list[tuple[int, float, float]]:
        """Where sensors clip. An amplifier's own range is its emulator's business."""
        wiring, limits = self._wiring, []
        for column in np.flatnonzero(wiring.mechanics.any(axis=0)):
            channel = wiring.info.channels[column]
            if channel.limits:
                values = np.array(channel.limits) * channel.scale + channel.offset
                low, high = sorted(values * wiring.gain[column] + wiring.offset[column])
                limits.append((int(column), low, high))
        return limits


def _emg_spectrum(rate: float) -> np.ndarray:
    """Surface EMG: most of its power between 30 and 200 Hz."""
    squared = frequencies(rate) ** 2
    shape = squared / ((squared + 60**2) * (squared + 140**2) ** 2)
    return shape * squared / (squared + 12**2) / (1 + (squared / 450**2) ** 2)


def _index(columns: list[int]) -> slice | np.ndarray:
    """Neighbouring columns as a slice, which is much faster."""
    if columns and columns == list(range(columns[0], columns[-1] + 1)):
        return slice(columns[0], columns[-1] + 1)
    return np.array(columns, dtype=np.intp)
