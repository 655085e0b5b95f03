"""An output's pulses and limits as version 1 stored them. Never write the file anew."""

from pathlib import Path

import pytest

import rig
from rig.quality import assess
from rig.recording.log import SessionLog
from rig.session.outputs import pulses_so_far

SAMPLE = Path(__file__).parent / "outputs_v1" / "pulses.h5"


def test_the_pulses_of_version_1_open_whole_and_count_towards_a_resumed_cap():
    with rig.open_recording(SAMPLE) as recording:
        pulses, (report, _) = recording.pulses, assess(recording).outputs
        assert pulses_so_far(SessionLog.of(recording), "tms") == 1
    assert pulses.reason.tolist() == ["disarmed", "interval", "", "interval"]
    assert pulses.iloc[2].tolist() == pytest.approx([2.919753, "tms", True, "", False, 3, 10.0])
    assert report.limits == "at most 3, at least 2 s apart"
