"""What must hold for every protocol, whatever the participant and the operator do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rig.cues.config import DisplayConfig
from rig.cues.scene import Scene
from rig.cues.texts import TEXTS
from rig.cues.values import Tone
from support.bench import Bench, hand, obedient, resting, torque

SHORT = {
    "mvt": {"effort_s": 2, "max_efforts": 3, "decision_s": 5, "relax_timeout_s": 3},
    "abduction-hold": {"trials": 3, "hold_s": 2, "relax_timeout_s": 3, "rise_timeout_s": 4},
    "abduction-self-initiated": {
        "trials": 3,
        "training_trials": 1,
        "block_trials": 2,
        "break_s": 4,
        "still_s": (1, 2),
        "late_s": 1,
        "relax_timeout_s": 3,
        "hold_s": 1,
    },
    "force-hold": {
        "trials": 2,
        "targets_mvt": (0.2, 0.3),
        "hold_s": 2,
        "relax_timeout_s": 3,
        "rise_timeout_s": 4,
    },
    "reach": {
        "trials": 3,
        "block_trials": 2,
        "break_s": 4,
        "return_timeout_s": 3,
        "onset_timeout_s": 4,
    },
    "wrist-cued": {"trials": 2, "cue_s": 2},
    "wrist-self-paced": {"trials": 2, "cue_s": 2},
}
COMMANDS = ["pause", "continue", "discard", "skip", "accept", "fault"]


def never_reaches(bench):
    effort = 0.3 if bench.protocol.name != "mvt" else 0.3 + 0.3 * (len(bench.trials) % 2)
    return {name: effort * np.array(value) for name, value in obedient(bench).items()}


def never_relaxes(bench):
    sway = np.sin(3 * bench.now)
    return {**torque(8 + 3 * sway), **hand(0.05 + 0.03 * sway)}


def never_lets_go(bench):
    return {**torque(8), **hand(0.14)} if bench.trials else {}


def erratic(bench):
    random = np.random.default_rng(round(bench.now * 100))
    values = {**torque(random.normal(0, 20)), **hand(random.normal(0, 0.1))}
    return {**values, "clipped": random.random() < 0.2}


def unreadable(bench):
    return {**torque(np.nan), **hand(np.inf)}


def short_bench(name, person, seed=0):
    return Bench(name, person, 0.25, 20, seed, instructions_s=1, rest_s=2, **SHORT[name])


@pytest.mark.parametrize("name", SHORT)
@pytest.mark.parametrize(
    "person", [resting, never_reaches, never_relaxes, never_lets_go, erratic, unreadable]
)
def test_no_participant_can_hang_a_protocol(name, person):
    bench = short_bench(name, person).run(limit_s=200)
    ends_well = name.startswith("wrist") or (name, person) in {
        ("reach", never_reaches),  # Timed-out reaches count.
        ("mvt", never_reaches),  # The best three are accepted.
    }
    assert bench.protocol.ending == ("completed" if ends_well else "gave_up")
    assert all(trial.stop is not None for trial in bench.trials)
    scene = Scene(DisplayConfig())
    for cue in bench.shown:
        assert getattr(cue, "text", "rest") in TEXTS
        assert isinstance(cue, Tone) or scene.shapes(cue)


steps = st.lists(
    st.tuples(
        st.sampled_from([obedient] * 4 + [resting, never_relaxes, erratic, unreadable]),
        st.integers(0, 40),
        st.sampled_from(COMMANDS),
    ),
    min_size=4,
    max_size=12,
)


@pytest.mark.parametrize("name", SHORT)
@settings(max_examples=20)
@given(steps=steps, stops=st.booleans(), seed=st.integers(0, 9))
def test_random_signals_and_commands_keep_the_machine_and_the_trials_sound(
    name, steps, stops, seed
):
    bench = short_bench(name, obedient, seed)
    protocol = bench.protocol
    for person, ticks, command in steps:
        bench.person = person
        bench.wait(ticks * bench.step_s)
        if command != "fault":
            bench.command(command)
        elif not protocol.finished:
            protocol.spoil(bench.now - 2, bench.now)
            bench.command("pause")
    bench.person = obedient
    bench.command("stop" if stops else "continue")
    bench.run(limit_s=bench.now + 200)

    machine = protocol.build_machine()
    for (origin, _), (target, event) in zip(bench.states, bench.states[1:], strict=False):
        assert machine.get_transitions(event, origin, target)
    trials = bench.trials
    assert trials == protocol.book.attempts
    assert [trial.attempt for trial in trials] == list(range(1, len(trials) + 1))
    edges = [time for trial in trials for time in (trial.start, trial.stop)]
    assert edges == sorted(edges)
    for time, _ in bench.triggers:
        assert any(trial.start <= time <= trial.stop for trial in trials)
    numbers = sorted(trial.number for trial in trials if trial.valid)
    assert len(numbers) == len(set(numbers))
    if protocol.ending == "completed" and name == "mvt":
        assert protocol.result()
    elif protocol.ending == "completed":
        assert numbers == list(range(1, len(protocol.book.plan) + 1))
    else:
        assert protocol.ending in ("stopped", "gave_up")
