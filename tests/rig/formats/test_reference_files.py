"""Other people's files give the values that MNE, Neo and pyxdf measured on them."""

import numpy as np
import pytest
from scipy import signal

import rig
from rig.formats import import_files, open_any

MK2 = "bdf/MK2_speedmode{}_CMS_not_in_range_battery_charged.bdf"
BV_EVENTS = "486:Stimulus/S253|496:Stimulus/S255|1769:{0}254|1779:Stimulus/S255|3252:{0}254"

# File: channels, first and last label, rate, samples, first value in volts, events, first five.
HEADERS = {
    "erd/S001R03.edf":
        (64, "Fc5.", "Iz..", 160, 20000, -5.7e-05, 30, "0:T0|672:T2|1328:T0|2000:T1|2656:T0"),
    "bdf/example_data.bdf":
        (5, "EXG1", "Status", 2048, 118784, -4.3141780e-02, 80,
         "1372:20|1577:22|2411:200|4860:1|6372:57"),
    "bdf/test.bdf": (73, "Fp1", "Status", 2048, 2048, 1.4660582e-02, 1, "589:128"),
    MK2.format(0): (2, "1-C1", "Status", 2048, 6144, -5.1562497e-07, 2, "224:254|226:255"),
    MK2.format(6): (2, "HF", "Status", 8192, 57344, -2.5920210e-01, 2, "3254:254|3262:255"),
    "bdf/Newtest17-256.bdf":
        (17, "A1", "Status", 256, 15360, -5.2660941e-04, 80,
         "212:254|414:255|586:254|822:255|988:254"),
    "brainvision/example_data.vhdr":
        (5, "EXG1", "Status", 2048, 118784, -4.3141777e-02, 83,
         "0:Comment/CMS in range|0:Comment/ActiveTwo MK2|0:Comment/Speed Mode 4"
         "|1372:Stimulus/S 20|1577:Stimulus/S 22"),
    "brainvision/test.vhdr":
        (32, "FP1", "ReRef", 1000, 7900, -2.35e-05, 13, BV_EVENTS.format("Event/")),
    "brainvision/testv2.vhdr":
        (32, "FP1", "ReRef", 1000, 7900, -2.35e-05, 12, BV_EVENTS.format("Stimulus/S")),
    "brainvision/test_units.vhdr":
        (32, "FP1", "ReRef", 1000, 7900, -2.35e-05, 13, BV_EVENTS.format("Event/")),
    "brainvision/test_old_layout_latin1_software_filter.vhdr":
        (29, "F7", "HEOGre", 250, 251, 5.2200001e-06, 1, "1:New Segment/"),
    "brainvision/Analyzer_nV_Export.vhdr":
        (32, "FC4", "P3", 500, 2, -9.5985400e-06, 1, "0:Trigger/Trigger#2"),
    "cnt/scan41_short.cnt":
        (128, "1", "120", 400, 3070, 7.4188232e-05, 6, "333:7|1010:7|1664:109|2324:7|2984:109"),
    "curry/Float.cdt":
        (32, "FP1", "VEOG", 250, 3750, 2.1820068e-06, 14, "148:2|465:2|747:2|1006:2|1338:2"),
    "edf/test.edf":
        (139, "A1", "Status", 512, 3072, -1.5e-05, 5,
         "0:start|69:type A|200:type A|1024:type B|1280:type A"),
    "edf/test_utf8_annotations.edf":
        (11, "squarewave", "sine 50 Hz", 200, 2000, 9.9992370e-05, 2, "0:RECORD START|400:仰卧"),
}  # fmt: skip


@pytest.mark.parametrize("name", HEADERS)
def test_layout_first_value_and_events(shared_data, name):
    *layout, first_v, count, first_events = HEADERS[name]
    with open_any(shared_data / name) as recording:
        (stream,) = recording.streams.values()
        labels = [channel.label or channel.name for channel in stream.info.channels]
        assert [len(labels), labels[0], labels[-1], stream.rate, len(stream)] == layout
        assert stream.data[0, 0] == pytest.approx(first_v, rel=1e-7, abs=0)
        # MNE, which counted them, has none beyond the end or from the Status of an EDF file.
        events = recording.events.query("sample >= 0" if name.endswith(".vhdr") else "time >= 0")
        if name == "edf/test.edf":
            assert events.query("source == 'Status'")["code"].tolist()[:3] == [4352, 4096, 4100]
            events = events.query("source != 'Status'")
        assert len(events) == count
        assert "|".join(f"{e.sample}:{e.name}" for e in events[:5].itertuples()) == first_events


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("bdf/example_data.bdf", 0x980000),
        ("bdf/test.bdf", 0x980000),
        (MK2.format(0), 0x8100FF),
        (MK2.format(6), 0x8DFCFF),
        ("bdf/Newtest17-256.bdf", 0x1D00FF),
    ],
)
def test_the_whole_status_word_is_kept(shared_data, name, word):
    with open_any(shared_data / name) as recording:
        assert recording.reference.raw[0, -1] == word
        assert ("CMS was out of range" in str(recording.meta.warnings)) == ("CMS" in name)


def test_a_mask_keeps_the_lines_that_idle_high(shared_data, tmp_path):
    out = import_files([shared_data / MK2.format(6)], tmp_path / "all.h5", trigger_mask=0xFFFF)
    with rig.open_recording(out) as recording:
        assert recording.events["code"].tolist() == [64766, 64767]


def test_one_recording_reads_alike_in_other_formats_and_units(shared_data):
    def volts(name):
        with open_any(shared_data / name) as recording:
            return recording.reference.data[:, :4]

    assert (
        np.abs(volts("bdf/example_data.bdf") - volts("brainvision/example_data.vhdr")).max() < 1e-8
    )
    np.testing.assert_allclose(volts("brainvision/test_units.vhdr"), volts("brainvision/test.vhdr"))


def channel(recording, name):
    stream = next(stream for stream in recording.streams.values() if name in stream.channels)
    return stream.read(0, len(stream), [name])[:, 0], stream.rate


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "coherence/tremor_postural.smr",
            {
                "Flex": (5000, 306579, -8.64664e-07),
                "Ext": (5000, 306579, 1.79036e-08),
                "Accel": (500, 30658, 1.89148),
            },
        ),
        (
            "emg_force/biomech0deg.smr",
            {
                "prox_EMG": (5000, 562321, 2.39054e-06),
                "dist_EMG": (5000, 562321, 2.74658e-06),
                "k_angle": (200, 22493, 97.625),
                "k_torque": (200, 22493, -0.107117),
            },
        ),
        (
            "emg_force/tremor_mvc_flex.smr",
            {"Flex": (5000, 234941, 1.25122e-05), "Ext": (5000, 234941, 1.37329e-09)},
        ),
        (
            "edf/test_uneven_samp.edf",
            {"3Hz +5/-5 V": (100, 11000, 0), "0.2Hz Blk 1/0uV": (12.8, 1408, 1e-6)},
        ),
    ],
)
def test_each_channel_keeps_its_own_rate(shared_data, name, expected):
    with open_any(shared_data / name) as recording:
        for label, wanted in expected.items():
            values, rate = channel(recording, label)
            assert (rate, len(values), values[0]) == pytest.approx(wanted, rel=5e-6, abs=1e-18)


def test_tremor_coherence_and_the_implausible_scale(shared_data):
    with open_any(shared_data / "coherence/tremor_postural.smr") as recording:
        flex, ext = (channel(recording, name)[0] for name in ("Flex", "Ext"))
        assert "Ext is implausibly small" in str(recording.meta.warnings)
    rectified = (np.abs(emg - emg.mean()) for emg in (flex, ext))
    _, coherence = signal.coherence(*rectified, fs=5000, nperseg=5000, noverlap=0)
    assert coherence[[6, 32]] == pytest.approx([0.8311, 0.2679], abs=5e-5)


def test_spike2_torque_angle_and_events(shared_data):
    with open_any(shared_data / "emg_force/biomech0deg.smr") as recording:
        (torque, _), (angle, _) = channel(recording, "k_torque"), channel(recording, "k_angle")
        times = recording.events["time"].tolist()
    assert times == pytest.approx([81.8905, 81.8925, 81.8945, 81.8965, 81.8985], abs=5e-5)
    found = torque.min(), torque.argmin() / 200, np.median(torque[:400])
    assert found == pytest.approx((-3.0794, 4.770, -0.1111), abs=5e-5)
    assert (angle.min(), angle.max()) == pytest.approx((3.46, 98.28), abs=0.005)


def test_spike2_maximal_flexion(shared_data):
    with open_any(shared_data / "emg_force/tremor_mvc_flex.smr") as recording:
        flex, _ = channel(recording, "Flex")
    energy = np.r_[0, np.cumsum((flex - flex.mean()) ** 2)]
    rms = np.sqrt((energy[2500:] - energy[:-2500]) / 2500)
    assert (rms.max(), rms.argmax() / 5000) == pytest.approx((0.0003441, 4.23), rel=2e-3)


def test_labview_force_and_emg(shared_data):
    with open_any(shared_data / "emg_force/mvc.lvm") as recording:
        rate, values = recording.reference.rate, recording.reference.data[:]
    force = values[:, 0]
    assert (rate, values.shape, values[0].tolist()) == (2000, (14000, 2), [0.009243, 0.006021])
    assert (force.max(), force.argmax() / rate) == (0.856255, 1.509)
    assert np.median(force[:200]) == pytest.approx(0.0054, abs=5e-5)


def test_a_loggers_text_file(shared_data):
    with open_any(shared_data / "emg_force/5Nsen.txt") as recording:
        stream = recording.reference
        values = stream.data[:] * [1e3, 1e3, 1e3, 1e3, 1]
        assert [c.kind for c in stream.info.channels] == ["emg"] * 4 + ["angle"]
        assert (stream.rate, len(stream)) == (1000, 13480)
    assert values[0] == pytest.approx([0.0007, -0.0015, -0.0008, 0.003, 64.1])
    assert (values[:, 4].min(), values[:, 4].max()) == (0.9, 70.6)
    rms = np.sqrt(np.mean(values[:, :4] ** 2, axis=0))
    assert rms == pytest.approx([0.0225, 0.0207, 0.0273, 0.0063], abs=5e-5)


def test_mu_desynchronisation_at_c3(shared_data):
    with open_any(shared_data / "erd/S001R03.edf") as recording:
        eeg = recording.reference.read(0, 20000, ["C3", "FC3", "C5", "C1", "CP3"])
        events = recording.events
    c3 = eeg[:, 0] - eeg[:, 1:].mean(axis=1)
    power = {
        name: np.mean(
            [signal.welch(c3[at + 160 : at + 640], nperseg=160)[1][8:14] for at in starts]
        )
        for name, starts in events.groupby("name")["sample"]
    }
    erd = [100 * (power[name] / power["T0"] - 1) for name in ("T1", "T2")]
    assert erd == pytest.approx([-37.6, -56.3], abs=0.05)


@pytest.mark.parametrize(
    ("name", "shape", "first", "span_s", "events", "event_span_s"),
    [
        ("clock_resets", (27815, 8), 0.1418079, (810.0298, 1383.1843), 175, (812.9279, 1380.8195)),
        ("empty_streams", (10, 1), 0, (91725.2139, 91734.2139), 1, (91725.0140, 91725.0140)),
        ("minimal", (9, 3), 192, (5.0, 5.8), 9, (5.1, 5.9)),
    ],
)
def test_xdf_streams_and_markers(shared_data, name, shape, first, span_s, events, event_span_s):
    with open_any(shared_data / "xdf" / f"{name}.xdf") as recording:
        (stream,) = recording.streams.values()
        assert (stream.data.shape, len(recording.events)) == (shape, events)
        assert stream.data[0, 0] == pytest.approx(first)
        assert stream.times[[0, -1]] == pytest.approx(span_s, abs=1e-4)
        assert recording.events["time"].iloc[[0, -1]].tolist() == pytest.approx(
            event_span_s, abs=1e-4
        )
        assert [gap.sample for gap in stream.timing.gaps] == [12876] * (name == "clock_resets")
