from mocks.runtime import VirtualRuntime
from rig.config.display import DisplayConfig
from rig.cues.display import Pointer
from rig.cues.values import TorqueBar
from rig.session.observer import Observer
from rig.session.practice import Practice
from support.sessions import SHORT


def test_the_mouse_stands_in_for_the_load_cell():
    runtime, outcomes = VirtualRuntime({}), []

    class Hand(Observer):
        def cue(self, cue):
            runtime.display._post(Pointer(0.0, 0.1 if isinstance(cue, TorqueBar) else 0.0))

        def trial(self, trial):
            outcomes.extend([trial.outcome] * (trial.stop is not None))

    Practice("abduction-hold", DisplayConfig(), SHORT, [Hand()], runtime).run()
    assert outcomes == ["completed"] * 3
