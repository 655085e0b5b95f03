"""A participant as awkward as a real one: weak coupling from displaced dipoles, feedback, motor
units, cross-talk, a heart, pops and knocks. Behaviour is that of the tidy participant."""

from dataclasses import replace
from typing import Any

import numpy as np

from mocks.participant import scalp
from mocks.participant.body import CONTRALATERAL, GAMMA, Body
from mocks.participant.interference import Interference
from mocks.participant.light import Light
from mocks.participant.motor_units import HALF_POTENTIAL_S, MotorUnits
from mocks.participant.noise import GRID_HZ, Noise, bell, generator
from mocks.participant.person import POOL_OF, POOLS, Person
from mocks.participant.plan import MotorPlan
from mocks.participant.sampler import DeviceSampler, Resample
from mocks.participant.wiring import Wiring
from rig.body.electrodes import HEAD_CENTRE_M, HEAD_RADIUS_M

_UNCOUPLED = 0.15
_DEPTH_SCALE = (0.55, 1.35)
_SOURCE_RADIUS_M = 0.07
_CROSS_TALK = (0.06, 0.2)  # between pools, and within one
_KNOCK_V, _POP_V = 60e-6, 250e-6


class RealisticBody(Body):
    def __init__(
        self, person: Person, plan: MotorPlan, key: tuple[object, ...], start: float
    ) -> None:
        random = generator(*key[:2], "realistic")  # the same person on either arm, at any visit
        scale = float(np.exp(random.uniform(*np.log(_DEPTH_SCALE))))
        scale *= random.random() >= _UNCOUPLED
        person = replace(
            person,
            coupling=scale * person.coupling,
            ipsilateral_coupling=scale * person.ipsilateral_coupling,
            gamma_coupling=scale * person.gamma_coupling,
        )
        super().__init__(person, plan, key, start)
        stroke = person.profile == "stroke"
        self.shift_m = random.uniform(0.01, 0.03) if stroke else random.uniform(0, 0.008)
        self.tilt = random.uniform(0, np.pi / 2)
        self._bearing = random.uniform(0, np.pi / 2) if stroke else random.uniform(0, 2 * np.pi)
        self.feedback = random.uniform(0, 0.5) * bool(person.coupling[0])
        self.feedback_s = random.uniform(0.02, 0.035)
        self.heart_v = random.uniform((3e-6, 10e-6), (15e-6, 80e-6))
        """Its R wave at the scalp's rim and in a shoulder muscle."""
        self.interference = Interference(key)
        self._spinal = Noise((*key, "spinal"), [bell(person.beta_hz, 16)] * len(POOLS))

    def drive(self, first: int, times: np.ndarray) -> np.ndarray:
        """Early by half an action potential, so that the potentials' centres keep the delay."""
        first += round(HALF_POTENTIAL_S * GRID_HZ)
        spinal = self._spinal.take(first, len(times)) * self._coupling * 0.5
        return super().drive(first, times) + spinal[:, POOL_OF]

    def afferent(self, first: int, count: int, activation: np.ndarray) -> np.ndarray:
        """What comes back to the cortex of each pool's drive, at its size beside the source's."""
        round_trip_s = self.person.delay_s + self.feedback_s
        echo = self._rhythms.delayed(first, count, round_trip_s)[:, CONTRALATERAL]
        echo += 0.5 * self._spinal.delayed(first, count, self.feedback_s)
        return self.feedback * echo * self.engaged(activation)

    def lead_fields(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sources × electrodes with the beta sources as dipoles, and the same for `afferent`."""
        person = self.person
        rays = (scalp.beta_places(person) - HEAD_CENTRE_M) / HEAD_RADIUS_M
        medial = np.sign(-rays[0, 0]) * np.cos(self._bearing)
        rays[CONTRALATERAL] += self._along(rays[CONTRALATERAL], (medial, np.sin(self._bearing), 0))
        behind = rays[CONTRALATERAL] + (0, -0.015 / HEAD_RADIUS_M, 0)
        rays = _unit(np.vstack([rays, behind]))
        # A source in the wall of the central sulcus points forwards instead of outwards.
        forwards = _unit(np.cross(rays, np.cross((0, 1, 0), rays)))
        dipoles = _sphere_field(
            rays, np.cos(self.tilt) * rays + np.sin(self.tilt) * forwards, points
        )
        dipoles *= np.tile(scalp.BETA_V, 3)[:, None]
        field = scalp.lead_field(person, points)
        field[:GAMMA] = dipoles[:GAMMA]
        field[CONTRALATERAL.stop - 1] += scalp.recruited_field(person, points)
        return field, dipoles[GAMMA:].astype(np.float32)

    def truth(self) -> dict[str, Any]:
        return {
            "source_shift_mm": 1000 * self.shift_m,
            "source_tilt_deg": float(np.degrees(self.tilt)),
            "feedback_gain": self.feedback,
            "feedback_delay_ms": 1000 * self.feedback_s if self.feedback else None,
            "heart_in_emg_uv": float(1e6 * self.heart_v[1]),
        }

    def events_until(self, now: float) -> dict[str, list[float]]:
        return {
            kind: (self.start + self.interference.events(kind, 0, now - self.start)[:, 0]).tolist()
            for kind in ("knocks", "pops")
        }

    def _along(self, rays: np.ndarray, heading: tuple[float, float, float]) -> np.ndarray:
        return _unit(np.cross(rays, np.cross(heading, rays))) * self.shift_m / HEAD_RADIUS_M


class RealisticSampler(DeviceSampler):
    _body: RealisticBody

    def __init__(
        self, body: RealisticBody, wiring: Wiring, device: str, mains_hz: float, light: Light
    ) -> None:
        super().__init__(body, wiring, device, mains_hz, light)
        random = generator(*body.key, device, "realistic")
        self._heart = np.zeros((2, self._width), np.float32)
        self._knock = np.zeros(self._width, np.float32)
        if wiring.scalp:
            points = scalp.place_electrodes(wiring.info, wiring.scalp)
            self._field, self._afferent_field = body.lead_fields(points)
            axis = _unit(np.array([-0.8, -0.4, -0.45]))
            across = (points - HEAD_CENTRE_M) @ axis / HEAD_RADIUS_M
            self._heart[0, self._scalp] = body.heart_v[0] * across
            self._knock[self._scalp] = random.normal(0, _KNOCK_V, len(points))
        if wiring.leads:
            pairs, self._pair_of = np.unique(
                [one.pair for one in wiring.leads], return_inverse=True
            )
            self._leaders = np.unique(self._pair_of, return_index=True)[1]
            self._units = [
                MotorUnits((*body.key, device, pair), wiring.info.rate) for pair in pairs
            ]
            weights = np.array([lead.weight for lead in wiring.leads])
            pools = np.array(POOL_OF)[self._muscles]
            # The heart is strongest near the trunk.
            self._heart[1, self._emg] = (
                body.heart_v[1] * weights * np.array([1, 0.4, 0.4, 0.1])[pools]
            )
            self._knock[self._emg] = (
                2 * weights * random.normal(0, _KNOCK_V, len(pairs))[self._pair_of]
            )
            tested = np.array([lead.tested for lead in wiring.leads])
            mixing = np.where(pools[self._leaders, None] == pools, *_CROSS_TALK[::-1]) * tested
            mixing[self._pair_of, np.arange(len(pools))] = 1
            self._mixing = mixing * weights
            self._full_v = (self._tested_v / weights)[self._leaders]

    def _cortex(self, first: int, grid: np.ndarray, activation: np.ndarray) -> np.ndarray:
        body = self._body
        echo = body.afferent(first, len(grid), activation) @ self._afferent_field
        pops = _POP_V * body.interference.pops(grid - body.start, echo.shape[1])
        return super()._cortex(first, grid, activation) + echo + pops

    def _interference(self, grid: np.ndarray) -> np.ndarray:
        times, events = grid - self._body.start, self._body.interference
        return events.heart(times) @ self._heart + np.outer(events.knocks(times), self._knock)

    def _muscle_activity(
        self, first: int, grid: np.ndarray, activation: np.ndarray, noise: np.ndarray, at: Resample
    ) -> np.ndarray:
        muscles = self._muscles[self._leaders]
        drive = at(self._body.drive(first, grid)[:, muscles])
        trains = np.column_stack(
            [units(own) for units, own in zip(self._units, drive.T, strict=True)]
        )
        rows = np.ones((len(grid), 1), np.float32)  # what is steady comes as a single row
        active = at(rows * activation[:, muscles] * self._full_v) * trains
        return at(rows * self._floor_v(grid)) * noise + active @ self._mixing


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _sphere_field(rays: np.ndarray, moments: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Dipoles × electrodes in MNE's four-shell sphere; a radial one gives 1 straight above it."""
    import mne

    sensors = HEAD_RADIUS_M * _unit(np.vstack([points - HEAD_CENTRE_M, rays[0]]))
    names = [str(number) for number in range(len(sensors))]
    ones = np.ones(len(rays) + 1)
    with mne.use_log_level("error"):
        info = mne.create_info(names, GRID_HZ, "eeg")
        places = dict(zip(names, sensors, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        positions = _SOURCE_RADIUS_M * np.vstack([rays, rays[0]])
        dipoles = mne.Dipole(ones.cumsum(), positions, ones, np.vstack([moments, rays[0]]), ones)
        sphere = mne.make_sphere_model((0, 0, 0), HEAD_RADIUS_M)
        field = mne.make_forward_dipole(dipoles, sphere, info)[0]["sol"]["data"].T
    return field[:-1, :-1] / field[-1, -1]
