"""From the plan to what can be measured: cortical sources, drive to the muscles, mechanics."""

import numpy as np

from mocks.participant.arm import ELBOW_DEG_PER_M
from mocks.participant.artefacts import Artefacts
from mocks.participant.noise import GRID_HZ, Noise, bell, frequencies, generator
from mocks.participant.person import BETA_WIDTH_HZ, GAMMA_WIDTH_HZ, POOL_OF, POOLS, Person
from mocks.participant.plan import MotorPlan

# Columns of `Body.sources`. The first three groups are also the columns of the drive.
CONTRALATERAL = slice(0, len(POOLS))
IPSILATERAL = slice(len(POOLS), 2 * len(POOLS))
GAMMA, MU, OTHER_MU, ALPHA, OTHER_ALPHA, POTENTIAL, BLINK = range(
    2 * len(POOLS), 2 * len(POOLS) + 7
)
SOURCES = BLINK + 1

MECHANICS = {
    "torque": slice(0, 4),
    "angle": slice(4, 5),
    "position": slice(5, 7),
    "force": slice(7, 9),
}
"""Columns of `Body.mechanics`. One more follows for each of `MotorPlan.efforts`."""
MECHANICS_WIDTH = 9
RESTING_ELBOW_DEG = 90.0

_POOL_OF = np.array(POOL_OF)
_POOL_LEADERS = np.array([POOL_OF.index(pool) for pool in range(len(POOLS))])
_ENGAGED_ACTIVATION = 0.12
"""From here on a pool's beta source is at full amplitude."""
_RESTING_BETA = 0.4
# The arm's weight on the sensor, which is why protocols tare; and the sway of a limb at rest.
_AT_REST = np.array([-0.6, 0.2, -0.1, -0.3, RESTING_ELBOW_DEG, 0, 0, 0, 0], np.float32)
_SWAY = np.array([*[0.004] * 4, 0.04, 1e-4, 1e-4, 0.05, 0.05], np.float32)
_EFFORT_AT_REST, _EFFORT_SWAY = 0.4, 0.004
_UNSTEADIER_WHEN_TIRED = 3.0
OTHER_ARM_DELAY_S = 0.03


class Body:
    """Every method takes a stretch of the grid, as its first index and its true times."""

    def __init__(
        self, person: Person, plan: MotorPlan, key: tuple[object, ...], start: float
    ) -> None:
        self.person = person
        self.plan = plan
        self.key = key
        self.start = start
        self.sampled_until = start
        self.artefacts = Artefacts(plan, generator(*key, "artefacts"), start)
        hz = frequencies()
        beta = bell(person.beta_hz, BETA_WIDTH_HZ) * hz**12 / (hz**12 + 13.0**12)
        spectra = [beta] * GAMMA + [bell(person.gamma_hz, GAMMA_WIDTH_HZ)]
        spectra += [bell(person.mu_hz, 1.5)] * 2 + [bell(person.alpha_hz, 1.5)] * 2
        self._rhythms = Noise((*key, "rhythms"), spectra)
        # Slow wander, and a little physiological tremor.
        wander = bell(0, 3) + 0.01 * bell(9, 3)
        self._wander = Noise((*key, "wander"), [wander] * (MECHANICS_WIDTH + 1))
        self._effort_wander = [Noise((*key, name), [wander] * 2) for name in plan.efforts]
        self._coupling = person.coupling.astype(np.float32)
        self._ipsilateral_coupling = person.ipsilateral_coupling.astype(np.float32)

    def grid(self, first: int, count: int) -> np.ndarray:
        times = self.start + np.arange(first, first + count) / GRID_HZ
        self.sampled_until = max(self.sampled_until, times[-1])
        return times

    def sources(self, first: int, times: np.ndarray, activation: np.ndarray) -> np.ndarray:
        """Cortical and ocular sources, each about 1 at its usual size."""
        plan, person = self.plan, self.person
        sources = np.empty((len(times), SOURCES), np.float32)
        sources[:, :POTENTIAL] = self._rhythms.take(first, len(times))
        if person.profile == "null":
            sources[:, :GAMMA] *= _RESTING_BETA
        else:
            lost = person.erd * plan.desynchronisation(times)
            resting = _RESTING_BETA * (1 - 0.4 * lost)
            beta = resting + (1 - resting) * self.engaged(activation)
            sources[:, CONTRALATERAL] *= beta
            if (other := plan.other_activation(times)).any():
                beta = np.maximum(beta, resting + (1 - resting) * self.engaged(other))
            sources[:, IPSILATERAL] *= beta
            sources[:, MU : OTHER_MU + 1] *= np.sqrt(1 - lost * np.array([1, 0.5], np.float32))
        sources[:, POTENTIAL, None] = plan.potential(times)
        sources[:, BLINK, None] = plan.blink(times)
        return sources

    def engaged(self, activation: np.ndarray) -> np.ndarray:
        """Per pool, from 0 at rest to 1."""
        leading = activation[:, _POOL_LEADERS]
        leading[:, -1] = activation[:, _POOL_OF[-1] == _POOL_OF].max(axis=1)
        return np.minimum(leading / _ENGAGED_ACTIVATION, 1)

    def other_drive(self, first: int, count: int) -> np.ndarray:
        """As `drive`, for the other arm. Its own hemisphere drives it, as in a healthy person."""
        rhythms = self._rhythms.delayed(first, count, OTHER_ARM_DELAY_S)[:, IPSILATERAL]
        return rhythms[:, _POOL_OF] * self._coupling[0]

    def drive(self, first: int, times: np.ndarray) -> np.ndarray:
        """The cortical rhythms as they arrive at each muscle, in depths of modulation."""
        person = self.person
        direct = self._rhythms.delayed(first, len(times), person.delay_s)
        indirect = self._rhythms.delayed(first, len(times), person.ipsilateral_delay_s)
        drive = direct[:, CONTRALATERAL] * self._coupling
        drive += indirect[:, IPSILATERAL] * self._ipsilateral_coupling
        reaching = self.plan.reaching(times)
        if reaching.any():
            drive *= 1 - reaching * (0.45 if person.profile == "stroke" else 0.15)
            drive += reaching * person.gamma_coupling * direct[:, GAMMA, None]
        return drive[:, _POOL_OF] * (1 + self.plan.extra_drive(times))

    def mechanics(self, first: int, times: np.ndarray) -> np.ndarray:
        plan = self.plan
        wander = self._wander.take(first, len(times))
        values = wander[:, :-1] * _SWAY + _AT_REST
        unsteadiness = self.person.unsteadiness * (
            1 + _UNSTEADIER_WHEN_TIRED * plan.tiredness(times)
        )
        steadiness = 1 + unsteadiness * wander[:, -1:]
        values[:, MECHANICS["torque"]] += plan.torque(times) * steadiness
        hand_m = plan.hand(times)
        values[:, MECHANICS["angle"]] += ELBOW_DEG_PER_M * hand_m[:, 1:]
        values[:, MECHANICS["position"]] += hand_m + plan.bow(times)
        values[:, MECHANICS["force"]] += plan.force(times)
        columns = [values]
        for track, noise in zip(plan.efforts.values(), self._effort_wander, strict=True):
            own = noise.take(first, len(times))
            resting = _EFFORT_AT_REST + _EFFORT_SWAY * own[:, :1]
            columns.append(resting + track(times) * (1 + unsteadiness * own[:, 1:]))
        return np.hstack(columns) if plan.efforts else values
