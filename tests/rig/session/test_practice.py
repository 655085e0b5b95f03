from mocks.runtime import VirtualRuntime
from rig.cues.config import DisplayConfig
from rig.cues.display import Pointer
from rig.cues.values import EffortBars, Reach, TorqueBar
from rig.session.observer import Observer
from rig.session.practice import Practice
from support.sessions import SHORT


def practise(protocol, settings, height_m):
    """`height_m(cue)` is where the pointer goes, or None if it stays. Returns what was reported."""
    runtime, outcomes, told = VirtualRuntime({}), [], []

    class Hand(Observer):
        def cue(self, cue):
            if (y_m := height_m(cue)) is not None:
                runtime.display._post(Pointer(0.0, y_m))

        def trial(self, trial):
            outcomes.extend([trial.outcome] * (trial.stop is not None))

        def message(self, text):
            told.append(text)

    Practice(protocol, DisplayConfig(), settings, [Hand()], runtime).run()
    return outcomes, told


def test_the_mouse_stands_in_for_the_load_cell_wherever_it_comes_to_rest():
    rests_m = iter([0.0, -0.06, 0.04, 0.0])
    lying_m, pushing = 0.0, True

    def height_m(cue):
        nonlocal lying_m, pushing
        pushed, pushing = pushing, isinstance(cue, TorqueBar)
        lying_m = next(rests_m, 0.0) if pushed and not pushing else lying_m
        return lying_m + 0.1 * (pushed and pushing)

    assert practise("abduction-hold", SHORT, height_m)[0] == ["completed"] * 3


def test_a_reach_fits_on_a_laptop_wherever_the_mouse_first_lay():
    def height_m(cue):
        return (0.07 if cue.go else -0.07) if isinstance(cue, Reach) else 0.09

    outcomes, told = practise("reach", {"trials": 2, "rest_s": 1, "instructions_s": 0}, height_m)
    assert outcomes == ["completed"] * 2
    assert told == ["The mouse moves the cursor."]


def test_the_mouse_stands_in_for_any_effort_and_for_two_at_once():
    was_asked = False

    def height_m(cue):
        nonlocal was_asked
        is_pushing, was_asked = was_asked, isinstance(cue, EffortBars)
        return 0.1 * (is_pushing and was_asked)

    settings = SHORT | {"effort": "grip,pinch", "trials": 1}
    assert practise("force-hold", settings, height_m)[0] == ["completed"]
