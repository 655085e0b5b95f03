"""Two systems with their own clocks record one made-up session, whose true times are known."""

import numpy as np
import pytest

import rig
from rig.alignment import CannotAlignError
from rig.errors import ConfigError
from rig.formats import import_files, open_any
from rig.recording.marks_file import EyeMark, read_marks, write_marks
from support.vendor_files import CMS_IN_RANGE, write_bdf, write_table

EEG_S = np.arange(120 * 1024) / 1024
EMG_S = 7.3217 + np.arange(100 * 1000) / 1000 * (1 + 150e-6)


def levels(times_s, seed=1, regular=False):
    random = np.random.default_rng(seed)
    pulses_s = 0.5 + np.cumsum(np.full(150, 1.0) if regular else random.uniform(0.5, 1.5, 150))
    codes = np.ones(150, int) if regular else random.integers(1, 6, 150)
    last = np.searchsorted(pulses_s, times_s, side="right") - 1
    return np.where((last >= 0) & (times_s - pulses_s[last] < 0.01), codes[last], 0)


def angle_deg(times_s):
    random = np.random.default_rng(2)
    reaches = zip(np.cumsum(random.uniform(3, 8, 22)), random.uniform(0.2, 0.6, 22), strict=True)
    return sum(40 * np.exp(-(((times_s - at) / width) ** 2)) for at, width in reaches)


def eeg_file(folder, times_s=EEG_S, triggers=levels, pause=None):
    status = CMS_IN_RANGE | triggers(times_s)
    if pause:
        status[pause : pause + 50] |= 1 << 16
    signals = {"C3": np.arange(len(times_s)) % 640, "Erg1": angle_deg(times_s) * 1000}
    return write_bdf(folder / "eeg.bdf", signals, 1024, status)


def emg_file(folder, times_s=EMG_S, triggers=levels):
    signals = {"biceps": np.arange(len(times_s)) % 640}
    return write_bdf(folder / "emg.bdf", signals, 1000, CMS_IN_RANGE | triggers(times_s))


def imported(folder, *files, **options):
    return rig.open_recording(import_files(files, folder / "out.h5", **options))


@pytest.mark.parametrize("wiring", [levels, lambda times_s: levels(times_s) & 1])
def test_shared_triggers_put_a_drifting_file_on_the_eeg_clock(tmp_path, wiring):
    with imported(tmp_path, emg_file(tmp_path, triggers=wiring), eeg_file(tmp_path)) as recording:
        emg, events = recording.streams["emg"], recording.events
        assert (recording.reference.name, emg.timing.method) == ("eeg", "ttl")
        assert np.array_equal(recording.reference.times[:], EEG_S)
        assert np.abs(emg.times[:] - EMG_S).max() < 0.0005
        own = events[events["stream"] == "emg"]
        assert np.abs(own["time"] - EMG_S[own["sample"]]).max() < 0.0005
        assert not recording.meta.warnings


def test_pulses_on_an_analog_input_serve_too(tmp_path):
    times_s = EMG_S[:30000]
    table = write_table(tmp_path / "daq.csv", {"TTL (V)": 5.0 * (levels(times_s) > 0)}, 1000)
    with imported(tmp_path, eeg_file(tmp_path), table) as recording:
        assert np.abs(recording.streams["daq"].times[:] - times_s).max() < 0.0005


@pytest.mark.parametrize(("name", "shared"), [("Erg1", []), ("elbow", ["elbow=erg1"])])
def test_a_shared_channel_aligns_a_file_without_triggers(tmp_path, name, shared):
    times_s = EMG_S[::5]
    table = write_table(tmp_path / "arm.csv", {f"{name} (deg)": 90 - angle_deg(times_s)}, 200)
    with imported(tmp_path, eeg_file(tmp_path), table, shared_channels=shared) as recording:
        arm = recording.streams["arm"]
        assert arm.timing.method == "shared_channel"
        assert np.abs(arm.times[:] - times_s).max() < 0.0005


def test_a_pause_in_the_eeg_gets_its_length_from_the_other_file(tmp_path):
    times_s = EEG_S + 4.25 * (EEG_S >= 50)
    files = eeg_file(tmp_path, times_s, pause=50 * 1024), emg_file(tmp_path)
    with imported(tmp_path, *files) as recording:
        assert np.abs(recording.streams["eeg"].times[:] - times_s).max() < 0.0005
        assert np.abs(recording.streams["emg"].times[:] - EMG_S).max() < 0.0005
        assert not recording.streams["emg"].timing.gaps


def test_a_silent_loss_becomes_a_gap_with_a_warning(tmp_path):
    times_s = EMG_S + 0.04 * (EMG_S > 60)
    with imported(tmp_path, eeg_file(tmp_path), emg_file(tmp_path, times_s)) as recording:
        emg = recording.streams["emg"]
        assert [gap.missing for gap in emg.timing.gaps] == [40]
        assert np.abs(emg.times[:] - times_s)[np.abs(times_s - 60) > 1.5].max() < 0.0005
        assert "missing somewhere between" in recording.meta.warnings[0]


@pytest.mark.parametrize(
    ("in_eeg", "in_emg", "reason"),
    [
        (levels, lambda t: levels(t, seed=5), "no pattern in common"),
        (*[lambda t: levels(t, regular=True)] * 2, "too regular"),
        (levels, lambda t: 0 * levels(t), "emg.bdf has no triggers"),
    ],
)
def test_files_that_cannot_be_matched_are_refused(tmp_path, in_eeg, in_emg, reason):
    files = eeg_file(tmp_path, triggers=in_eeg), emg_file(tmp_path, triggers=in_emg)
    with pytest.raises(CannotAlignError, match=rf"emg.bdf cannot be aligned with eeg.*{reason}"):
        imported(tmp_path, *files)
    assert not list(tmp_path.glob("out.*"))


def test_a_shared_channel_must_be_in_two_files(tmp_path):
    with pytest.raises(ConfigError, match=r"only eeg\.bdf has it"):
        imported(tmp_path, eeg_file(tmp_path), emg_file(tmp_path), shared_channels=["Erg1"])


def test_a_real_recording_in_two_formats_lines_up(shared_data, tmp_path):
    files = shared_data / "bdf/example_data.bdf", shared_data / "brainvision/example_data.vhdr"
    with imported(tmp_path, *files) as recording:
        first, second = recording.streams.values()
        assert second.timing.pulses_matched == 80
        assert np.abs(first.times[:] - second.times[:]).max() < 1e-6
        assert len(recording.to_mne().annotations) == 83


@pytest.mark.parametrize("pause_s", [27.3, 30, 3600])
def test_even_trains_at_the_two_ends_give_the_offset_and_the_drift(tmp_path, pause_s):
    pulses_s = 10 + np.r_[np.arange(5), np.arange(5) + 4 + pause_s / 2] * 2
    eeg_s = np.arange(round(pause_s + 40) * 200) / 200
    emg_s = 3.2 + eeg_s * (1 + 80e-6)

    def train(times_s):
        return np.isin(np.arange(len(times_s)), np.searchsorted(times_s, pulses_s)).astype(int)

    signal = np.arange(len(eeg_s)) % 640
    eeg = write_bdf(tmp_path / "eeg.bdf", {"C3": signal}, 200, train(eeg_s))
    emg = write_bdf(tmp_path / "emg.bdf", {"biceps": signal}, 200, train(emg_s))
    with imported(tmp_path, eeg, emg) as recording:
        assert np.abs(recording.streams["emg"].times[:] - emg_s).max() < 1.5 / 200


@pytest.mark.parametrize("offset", ["emg.csv=7.25", {"emg": 7.25}, "eeg.bdf=-7,25"])
def test_a_single_start_trigger_needs_an_offset_and_leaves_the_drift_open(tmp_path, offset):
    eeg = eeg_file(tmp_path, EEG_S[:20480], lambda s: ((s >= 7.2501) & (s < 7.3)).astype(int))
    emg = write_table(tmp_path / "emg.csv", {"EMG (mV)": np.sin(np.arange(10001))}, 1000)
    with pytest.raises(CannotAlignError, match=r"--offset emg.csv=SECONDS \(7.250"):
        imported(tmp_path, eeg, emg)
    with pytest.raises(ConfigError, match="do not overlap in time"):
        imported(tmp_path, eeg, emg, offset="emg.csv=7250")
    with imported(tmp_path, eeg, emg, offset=offset) as recording:
        stream = recording.streams["emg"]
        assert stream.times_of([0, 10000]) == pytest.approx([7.25, 17.25])
        assert stream.timing.uncertainty_s == pytest.approx(0.002)
        assert "is unknown. At 100 ppm it would be 1 ms off" in recording.meta.warnings[0]


def test_the_marks_of_each_file_move_to_the_common_clock(tmp_path):
    eeg, emg = eeg_file(tmp_path), emg_file(tmp_path)
    write_marks(eeg, [EyeMark("bad_channel", "C3")])
    write_marks(emg, [EyeMark("bad_stretch", "biceps", 80.0, 90.0)])
    with open_any(eeg, beside=[emg]) as recording:
        assert recording.meta.bad_channels == {"eeg": ["C3"]}
        in_study = recording.eye_marks
    out = import_files([eeg, emg], tmp_path / "out.h5")
    for channel, stretch in (in_study, read_marks(out)):
        assert (channel.name, stretch.name) == ("C3", "biceps")
        assert [stretch.start_s, stretch.stop_s] == pytest.approx(EMG_S[[80000, 90000]], abs=0.001)

    write_marks(out, [EyeMark("bad_channel", "biceps")])
    with imported(tmp_path, eeg, emg, overwrite=True) as recording:
        assert "marks were not copied" in recording.meta.warnings[0]
    assert [mark.name for mark in read_marks(out)] == ["biceps"]
