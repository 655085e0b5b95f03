from dataclasses import replace

import numpy as np
import pytest
from scipy import signal as dsp

from rig import open_recording
from rig.body.signals import SignalSpec
from rig.dsp.artefacts import DROPOUT, RAILED, find_faults
from rig.dsp.contact import cms_out_of_range, status_column
from rig.dsp.quality import assess_channels
from rig.dsp.signal_map import SignalMap
from rig.formats.importing import import_files
from rig.streams import Channel, StreamInfo

RATE = 2000
TIMES = np.arange(2 * RATE) / RATE
# As recordings of the first release describe an ActiveTwo input.
ACTIVETWO = Channel("C3", "eeg", "V", 1e-6 / 32, limits=(-(2**23), 2**23 - 1))
UNBOUNDED = Channel("biceps", "emg", "V")


def noise(seed=0, band=(20, 450)):
    white = np.random.default_rng(seed).normal(size=len(TIMES))
    shaped = dsp.sosfilt(dsp.butter(2, band, "band", fs=RATE, output="sos"), white)
    return shaped / shaped.std()


def verdicts(raw, channel):
    """Of the live checks, and of the analyses."""
    (quality,) = assess_channels(raw[:, None], StreamInfo((channel,), RATE, "float64"), 50)
    values = raw[None] * channel.scale + channel.offset
    return quality.fault, {fault.reason for fault in find_faults(values, RATE, [channel])}


@pytest.mark.parametrize("counts", [-8_301_000, -8_294_400, 8_301_000])
@pytest.mark.parametrize("limits", [ACTIVETWO.limits, None])
def test_an_activetwo_input_without_electrode_is_railed_in_any_format(counts, limits):
    raw = np.rint(counts + 32 * noise())
    assert verdicts(raw, replace(ACTIVETWO, limits=limits)) == ("railed", {RAILED})


@pytest.mark.parametrize(("millivolts", "fault"), [(35, None), (-45, "offset"), (200, "offset")])
def test_an_activetwo_contact_is_judged_by_its_offset(millivolts, fault):
    assert verdicts(np.rint(32_000 * millivolts + 320 * noise()), ACTIVETWO) == (fault, set())
    other = verdicts(millivolts / 1000 + 1e-5 * noise(), replace(UNBOUNDED, kind="eeg"))
    assert other[0] == ("offset" if millivolts == 200 else None)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rail", ["both", "top", "analog"])
def test_clipping_is_found_where_no_range_is_stated(seed, rail):
    volts = 1e-3 * noise(seed).clip(-np.inf if rail == "top" else -1.8, 1.8)
    if rail == "analog":
        volts += 1e-6 * noise(seed + 9)
    assert verdicts(volts, UNBOUNDED) == ("railed", {RAILED})


@pytest.mark.parametrize("seed", range(20))
def test_sound_signals_are_never_taken_for_clipped(seed):
    hum = np.sin(2 * np.pi * 50 * TIMES + seed)
    sound = [
        np.rint(3 * noise(seed)),
        np.rint(8 * noise(seed, (0.5, 30)) + noise(seed + 1) / 2),
        np.abs(np.rint(40 * noise(seed))),
        np.rint(100 * np.sin(2 * np.pi * 3.1 * TIMES + seed) + noise(seed) / 2),
        3000 * hum + 5 * noise(seed),
        5 * noise(seed) + 9000 * (TIMES > 1),
        np.repeat(noise(seed)[::13], 13)[: len(TIMES)],
    ]
    faults = find_faults(1e-6 * np.array(sound), RATE, [UNBOUNDED] * len(sound))
    assert faults == []


def test_a_sensor_resting_at_the_end_of_its_travel_is_not_railed():
    degrees = np.rint(100 * np.sin(2 * np.pi * TIMES)).clip(-90, 90)
    assert verdicts(degrees, Channel("elbow", "angle", "deg"))[0] is None


def test_a_live_sensor_clips_at_a_converters_last_count_or_an_activetwos_real_rail():
    spec = SignalSpec(stream="s", channels=("f",), matrix=((1.0,),), components=("t",), unit="Nm")

    def clipped(counts, limits=None):
        info = StreamInfo((Channel("f", "force", "N", 0.01, limits=limits),), RATE, "float32")
        return SignalMap(spec, info).clipped(np.array(counts, "f4")[:, None])

    assert clipped([32000, 32767, 32767, 32767]) and clipped([-(2**23)] * 3)
    assert not clipped([32766, 32767, 32767, 32767, 32768])
    assert clipped([-8_301_000], ACTIVETWO.limits) and not clipped([-8_000_000], ACTIVETWO.limits)


def test_one_lost_radio_packet_is_found_to_the_sample():
    volts = 2e-5 * noise()
    volts[1000:1027] = volts[1040:1067] = 0
    faults = find_faults(volts[None], RATE, [UNBOUNDED])
    assert [(f.first, f.stop, f.reason) for f in faults] == [
        (1000, 1027, DROPOUT),
        (1040, 1067, DROPOUT),
    ]
    assert verdicts(volts, UNBOUNDED)[0] == "dropouts"


def test_a_coarse_converters_zeros_at_rest_are_no_dropouts():
    counts = np.rint(noise() * np.where(TIMES % 0.5 < 0.25, 0.25, 50))
    assert DROPOUT not in verdicts(1e-6 * counts, UNBOUNDED)[1]


def test_real_files_show_their_empty_inputs_and_their_cms(shared_data, tmp_path):
    import_files([shared_data / "bdf" / "test.bdf"], tmp_path / "a.h5")
    with open_recording(tmp_path / "a.h5") as recording:
        stream = recording.reference
        faults = find_faults(stream.data[:, :-1].T, stream.rate, stream.info.channels[:-1])
        assert not cms_out_of_range(stream.raw[:, status_column(stream.info)]).any()
        assert [stream.channels[fault.row] for fault in faults] == ["EXG1", "EXG5", "EXG8"]
    name = "MK2_speedmode6_CMS_not_in_range_battery_charged.bdf"
    import_files([shared_data / "bdf" / name], tmp_path / "b.h5")
    with open_recording(tmp_path / "b.h5") as recording:
        stream = recording.reference
        assert cms_out_of_range(stream.raw[:, status_column(stream.info)]).all()


@pytest.mark.parametrize("kind", ["emg", "eeg", "misc"])
@pytest.mark.parametrize(("first", "stop"), [(1000, 1800), (0, 900), (700, 4000)])
@pytest.mark.parametrize("rail_v", [8.2e-3, -3e-3])
def test_an_amplifier_that_sticks_with_a_little_noise_is_railed(kind, first, stop, rail_v):
    volts = 1e-5 * noise()
    volts[first:stop] = rail_v + 1e-6 * noise(1)[first:stop]
    (fault,) = find_faults(volts[None], RATE, [replace(UNBOUNDED, kind=kind)])
    assert (fault.first, fault.stop, fault.reason) == (first, stop, RAILED)


def test_a_muscle_that_is_stuck_throughout_is_railed():
    assert verdicts(1e-6 * np.rint(8222 + noise() / 1.5), UNBOUNDED)[1] == {RAILED}


def test_large_responses_slow_waves_and_offsets_are_not_stuck():
    response = 5000 * np.exp(-(((TIMES - 1) / 0.004) ** 2))
    sound = [
        3 * noise() + response,
        3 * noise() + 20_000 - response,
        3000 * np.sin(2 * np.pi * 0.4 * TIMES) + noise(),
        20_000 - 3000 * np.exp(-np.abs(TIMES - 1) / 0.2) + 3 * noise(),
    ]
    assert find_faults(1e-6 * np.array(sound), RATE, [UNBOUNDED] * 4) == []


def test_real_saturation_is_found_and_sound_muscles_have_none(shared_data):
    people = np.load(shared_data / "people" / "leg_press.npz")
    found = {
        name: find_faults(1e-6 * people[name][:1, 100:], 1000, [UNBOUNDED], 0.75)
        for name in ("p20", "p13", "p7")
    }
    assert found["p13"] == found["p7"] == []
    railed = np.zeros(people["p20"].shape[1] - 100, bool)
    for fault in found["p20"]:
        railed[fault.first : fault.stop] = True
    assert railed[np.abs(people["p20"][0, 100:]) > 8000].all()
    assert railed.sum() < 5000
