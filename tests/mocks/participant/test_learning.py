import numpy as np

from mocks.participant.arm import Arm
from mocks.participant.learning import Learner
from mocks.participant.person import draw_person
from mocks.participant.plan import MotorPlan
from rig.cues.values import Feedback


def train(seed, is_real):
    """The ERD of each of 40 trials, under a noisy bar that shows it or something like it."""
    random, plan = np.random.default_rng(seed), MotorPlan()
    person = draw_person("control", 1, "right", 1)
    learner, erds = Learner(Arm(person, plan, random)), []
    for trial in range(40):
        learner.attempt(10.0 * trial, holding=False)
        erds.append(person.erd * plan.desynchronisation.at(10.0 * trial + 2)[0])
        bar = (erds[-1] if is_real else person.erd) + random.normal(0, 0.15)
        learner.watch(Feedback("imagine", bar, 0.5, 0.0, (0.0, 0.1)))
        learner.conclude()
    return np.array(erds) / person.erd


def test_it_learns_from_a_bar_that_follows_it_and_not_from_one_that_does_not():
    real, sham = (
        np.mean([train(s, is_real)[-10:] for s in range(12)]) for is_real in (True, False)
    )
    assert real > 1.2 and abs(sham - 1) < 0.07
