import mne
import numpy as np
import pytest

import rig
from rig.alignment.timing import Gap, Timing
from support import two_devices as session
from support.recordings import stream, write_recording


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    with rig.open_recording(session.write_session(tmp_path_factory.mktemp("a") / "a.h5")) as opened:
        return opened.to_mne()


def test_channels_have_types_positions_and_marks(raw):
    assert dict(zip(raw.ch_names, raw.get_channel_types(), strict=True)) == {
        "C3": "eeg",
        "C4": "eeg",
        "EXG1": "emg",
        "Status": "stim",
        "force": "misc",
        "elbow": "misc",
        "torque_shoulder_abduction": "misc",
    }
    positions = raw.get_montage().get_positions()["ch_pos"]
    assert positions["C3"][0] < -0.05 < 0.05 < positions["C4"][0]
    assert (raw.info["bads"], raw.info["line_freq"]) == (["C4"], 50)
    assert raw.info["meas_date"].isoformat() == "2025-03-04T09:20:30+00:00"


def test_the_eeg_is_untouched_and_the_rest_is_put_on_its_samples(raw):
    assert raw.info["sfreq"] == 512
    assert np.array_equal(raw.get_data("C3")[0], np.arange(5120) % 100 * 1e-6)
    torque_nm = raw.get_data("torque_shoulder_abduction")[0]
    assert np.abs(torque_nm - 0.25 * session.force_n(session.EEG_S)).max() < 1e-5


def test_each_trigger_is_annotated_once_with_trials_and_gaps(raw):
    found = [(round(a["onset"] * 512), a["description"][:14]) for a in raw.annotations]
    assert found == [
        (256, "BAD_trial/left"),
        (512, "hold"),
        (1280, "operator/note:"),
        (1408, "operator/bad_c"),
        (1536, "onset"),
        (2047, "BAD_gap"),
        (2048, "EDGE boundary"),
        (2304, "trial/hold"),
        (3072, "completed"),
    ]
    assert raw.annotations[7]["extras"]["hold_time"] == 5.0


def test_the_stim_channel_holds_neither_sync_pulses_nor_unwired_lines(raw):
    assert mne.find_events(raw, verbose="error").tolist() == [[512, 0, 2], [3072, 0, 3]]


def test_a_faster_stream_is_not_aliased_and_its_gap_is_marked(tmp_path):
    times_s = np.r_[np.arange(8000), np.arange(10000, 16000)] / 4000
    knots = np.array([(at, times_s[at]) for at in (0, 7999, 8000, 13999)])
    emg = {"EMG": np.sin(2 * np.pi * 40 * times_s) + np.sin(2 * np.pi * 480 * times_s)}
    streams = {
        "eeg": stream({"C3": np.zeros(2000)}, 500),
        "emg": stream(emg, 4000, timing=Timing(knots, "ttl", (Gap(8000, "lost"),))),
    }
    with rig.open_recording(write_recording(tmp_path / "a.h5", streams)) as recording:
        raw = recording.to_mne()
    error = raw.get_data("EMG")[0] - np.sin(2 * np.pi * 40 * raw.times)
    assert np.abs(error[50:950]).max() < 0.005
    (gap,) = raw.annotations
    assert (gap["description"], gap["onset"], gap["duration"]) == ("BAD_gap/emg", 2.0, 0.5)
