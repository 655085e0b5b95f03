import json

import numpy as np
import pybv
import pytest

from rig import open_recording
from rig.alignment.timing import Timing
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.errors import ConfigError
from rig.formats.importing import import_files
from rig.recording.latency import on_time
from rig.streams import Channel, StreamInfo
from support.coupled import RATE_HZ, coupled_signals
from support.recordings import analyse, reasons, stream, write_recording
from support.two_devices import EEG_S, RATE, emg_v, force_n, write_session

CAP = ["C3", "C4", "Cz"]
QUICK = {"surrogates": 39, "bootstraps": 40, "reference": "recorded"}


def late_emg():
    """20 ms from the brain, and 48 ms in the equipment."""
    return coupled_signals(40, delay_ms=68, cap=CAP)


def mplv(path, **options):
    result = analyse(path, "mplv", QUICK, side="right", **options)
    warned = "device-delay" in [caution.kind for caution in result.cautions]
    return result.values["contralateral"]["delay_ms"], warned, result.methods


@pytest.mark.parametrize(
    ("method", "delay_s", "typed", "warned"),
    [
        ("ttl", None, None, True),
        ("ttl", None, "EMG=0", False),
        ("ttl", None, "C3=0", True),
        ("ttl", 0.0, None, False),
        ("reference", None, None, False),
    ],
)
def test_a_delay_across_devices_is_cautioned_until_a_latency_is_known(
    tmp_path, method, delay_s, typed, warned
):
    signals = late_emg()
    emg = {"EMG": signals.pop("EMG")}
    eeg_clock = Timing.regular(len(emg["EMG"]), RATE_HZ, method="reference")
    streams = {
        "eeg": stream(signals, RATE_HZ, timing=eeg_clock),
        "emg": stream(emg, RATE_HZ, timing=Timing(eeg_clock.knots, method, delay_s=delay_s)),
    }
    found = mplv(write_recording(tmp_path / "a.h5", streams), delay=typed)
    assert found[:2] == (pytest.approx(68, abs=6), warned)


def test_an_imported_latency_is_stored_applied_stated_and_can_be_replaced(tmp_path):
    signals = late_emg()
    data, names = np.array(list(signals.values())), list(signals)
    pybv.write_brainvision(
        data=data, sfreq=RATE_HZ, ch_names=names, fname_base="a", folder_out=tmp_path
    )
    path = import_files([tmp_path / "a.vhdr"], tmp_path / "a.h5", delay=["emg=48 ms"])
    with open_recording(path) as recording:
        assert json.dumps(recording.meta.delays_ms) == '{"a": {"EMG": 48.0}}'
        np.testing.assert_allclose(recording.reference.data[:, 3], data[3], atol=1e-9)
    delay_ms, warned, methods = mplv(path)
    assert (delay_ms, warned) == (pytest.approx(20, abs=6), False)
    assert "48 ms was taken out of EMG before the analysis (24 samples at 500 Hz)" in methods
    assert mplv(path, delay={"EMG": 18})[0] == pytest.approx(delay_ms + 30, abs=2)


@pytest.mark.parametrize("samples", [32, -16])
def test_late_channels_move_back_and_never_across_a_gap(tmp_path, samples):
    delays = {"eeg": {"EXG1": 1000 * samples / RATE}, "sensor": {"force": 50.0}}
    with open_recording(write_session(tmp_path / "a.h5", delays_ms=delays)) as recording:
        view = on_time(on_time(recording))
        eeg, torque = view.streams["eeg"], view.signals["torque"]
        assert [stop - first for first, stop in eeg.segments] == [
            2048 - abs(samples),
            3072 - abs(samples),
        ]
        for first, stop in eeg.segments:
            expected = emg_v(EEG_S[first:stop] + samples / RATE)
            np.testing.assert_allclose(eeg.data[first:stop, 2], expected, atol=1e-8)
        np.testing.assert_array_equal(eeg.data[:, 0], recording.reference.data[:, 0])
        expected = force_n(torque.times[:99] + 0.05) / 4
        np.testing.assert_allclose(torque.data[:99, 0], expected, atol=0.01)
        exported = recording.to_mne().get_data("EXG1")[0]
        np.testing.assert_array_equal(exported, eeg.data[:, 2])


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("EXG1", "CHANNEL=MS"),
        ("EXG1=nan", "CHANNEL=MS"),
        ("EXG1=48000", "at most 1000"),
        ("EXG1=48,C3=2", "Repeat --delay"),
        ("EXG2=48", "EXG1"),
        (["eeg=1", "eeg/C3=2"], "both 1 and 2"),
    ],
)
def test_a_mistyped_latency_is_refused(tmp_path, typed, words):
    path = write_session(tmp_path / "a.h5")
    with open_recording(path) as recording, pytest.raises(ConfigError, match=words):
        on_time(recording, typed)


def test_a_rig_file_gives_latencies_by_muscle_or_channel_but_not_two_for_one():
    text = rig_text().replace("[muscles.middle_deltoid]", "[muscles.middle_deltoid]\ndelay_ms = 48")
    rig = parse_rig(text + "[devices.eeg.channels.EXG5]\ndelay_ms = 96\n")
    assert rig.channel_delays_ms() == {"eeg": {"EXG1": 48, "EXG2": 48, "EXG5": 96}}
    with pytest.raises(ConfigError, match="Keep one"):
        parse_rig(text + "[devices.eeg.channels.exg1]\ndelay_ms = 40\n")


def test_epochs_with_cms_out_of_range_are_left_out_and_poor_contacts_named(tmp_path):
    signals = late_emg()
    signals["C3"] += 0.2
    signals["C4"] += 0.03
    status = np.full(len(signals["EMG"]), 0x98FF00)
    status[5200:5300] &= ~(1 << 20)
    channels = [
        Channel(name, "emg" if name == "EMG" else "eeg", "V", 1e-6 / 32, limits=(-(2**23), 2**23))
        for name in signals
    ]
    info = StreamInfo((*channels, Channel("Status", "trigger")), RATE_HZ, "int32")
    raw = np.column_stack([*(np.rint(32e6 * volts) for volts in signals.values()), status])
    result = analyse(write_recording(tmp_path / "a.h5", {"eeg": (info, raw, None)}), "coherence")
    assert set(reasons(result).values()) == {"the amplifier's CMS was out of range"}
    assert len(result.rejections) <= 2
    assert any("poor contact: C3 (+200 mV)." in text for text in result.warnings)


def test_a_latency_for_one_electrode_of_a_pair_is_refused(tmp_path):
    signals = coupled_signals(8, delay_ms=20, cap=CAP)
    signals["EMG2"] = -signals["EMG"]
    path = write_recording(tmp_path / "a.h5", {"eeg": stream(signals, RATE_HZ)})
    with pytest.raises(ConfigError, match="--delay EMG,EMG2=48"):
        analyse(path, "coherence", {"reference": "recorded"}, emg=["EMG,EMG2"], delay="EMG=48")
