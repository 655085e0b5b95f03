import numpy as np
import pytest

import analysis
import rig
from rig.errors import ConfigError, RecordingError
from rig.recording.finish import recover
from support.sessions import SHORT, Operator, copy_journal_to, hold, hold_rig

SHUFFLED = """
from protocols.abduction_hold import AbductionHold

class Shuffled(AbductionHold):
    def plan(self):
        return self.random.permutation(list("abcdefgh"))[: self.settings.trials].tolist()
"""


@pytest.mark.parametrize("recovered_first", [False, True])
def test_a_killed_session_goes_on_at_its_trial_and_is_one_recording(tmp_path, recovered_first):
    protocol, cut = tmp_path / "shuffled.py", tmp_path / "cut.h5"
    protocol.write_text(SHUFFLED, encoding="utf-8")
    whole, _ = hold(
        tmp_path / "whole.h5", [], [Operator({13: copy_journal_to(cut)})], None, protocol
    )
    if recovered_first:
        recover(cut)
    outcome, _ = hold(cut, protocol=protocol, resume=True, settings={}, calibration=None)
    with rig.open_recording(whole.path) as original, rig.open_recording(cut) as resumed:
        trials = resumed.trials
        assert list(trials.outcome) == ["completed", "interrupted", "completed", "completed"]
        assert list(trials.condition[trials.valid]) == list(original.trials.condition)
        assert resumed.meta.calibration == original.meta.calibration
        assert [part["ending"] for part in resumed.meta.parts] == ["interrupted", "completed"]
        eeg = resumed.streams["eeg"]
        (gap,) = eeg.timing.gaps
        np.testing.assert_array_equal(
            eeg.raw[: gap.sample], original.streams["eeg"].raw[: gap.sample]
        )
        assert (np.diff(eeg.times[:]) > 0).all()
        events = resumed.events
        sent, got = (events[events.stream == name] for name in ("protocol", "eeg"))
        np.testing.assert_allclose(sent.time, got.time, atol=0.001)
    assert outcome.quality.trials_valid == 3 and outcome.quality.usable
    results = analysis.analyze(cut, tmp_path / "out", "coherence")
    assert (
        results["epochs_used"]
        == analysis.analyze(whole.path, tmp_path / "w", "coherence")["epochs_used"]
    )


def test_three_parts_keep_the_gaps_markers_and_notes_of_the_earlier_ones(tmp_path):
    path, markers = tmp_path / "s.h5", hold_rig("brainproducts")
    hold(path, ["unplug:eeg@9+1"], [Operator({13: "stop"})], markers)
    hold(path, [], [Operator({9: "stop"})], markers, resume=True, settings={})
    outcome, _ = hold(path, rig=markers, resume=True, settings={})
    eeg = outcome.quality.streams[0]
    assert [gap.reason for gap in eeg.gaps][1:] == ["the session was resumed"] * 2
    assert eeg.triggers_sent == eeg.triggers_received >= 9
    assert (outcome.meta.ending, outcome.quality.trials_valid) == ("completed", 3)


def test_a_resume_refuses_what_would_change_the_session(tmp_path):
    path = tmp_path / "s.h5"
    hold(path, observers=[Operator({1: "stop"})])
    before = path.read_bytes()
    with pytest.raises(ConfigError, match="began with hold_s=2"):
        hold(path, resume=True, settings={**SHORT, "hold_s": 5})
    with pytest.raises(ConfigError, match="began with hold_s=2"):
        hold(path, resume=True, settings={"target_mvt": 0.1, "hold_s": 5})
    with pytest.raises(RecordingError, match="no abduction-hold session of P02"):
        hold(path, resume=True, participant="P02")
    assert path.read_bytes() == before
    hold(path, resume=True)
    with pytest.raises(RecordingError, match="it is complete"):
        hold(path, resume=True)
