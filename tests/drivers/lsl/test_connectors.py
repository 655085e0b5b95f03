"""What the vendors' own connectors send, live and in LabRecorder's files."""

import numpy as np
import pylsl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.lsl.companion import MarkerPlacer, find_companion
from drivers.lsl.continuity import CounterWatch, StampWatch
from drivers.lsl.description import LslOptions, describe
from rig import open_recording
from rig.dsp.contact import highest_offset_v, status_column
from rig.formats.importing import import_files
from rig.streams import Discontinuity
from support.vendor_files import write_xdf

C3 = ("C3", "EEG", "microvolts")


def layout(*channels, dtype="float32", maker=""):
    info = pylsl.StreamInfo("x", "EEG", len(channels), 500, dtype, "s")
    entries = info.desc().append_child("channels")
    for channel in channels:
        entry = entries.append_child("channel")
        for key, text in zip(("label", "type", "unit", "scalingfactor"), channel, strict=False):
            entry.append_child_value(key, text)
    info.desc().append_child("acquisition").append_child_value("manufacturer", maker)
    described, *notices = describe(info, dtype, LslOptions())
    assert not any(notice.text for notice in notices)
    return described


@pytest.mark.parametrize(
    ("channels", "trigger", "mask"),
    [
        ([("Markers", "Markers", ""), ("SampleCounter", "SampleCounter", "")], "Markers", 255),
        ([("STATUS", "-", "-"), ("TRIGGERS", "-", "-")], "TRIGGERS", 255),
        ([("Digital IOs", "AUX", "code")], "Digital IOs", 255),
        ([("triggerStream", "AUX", "code")], "triggerStream", 255),
        ([("DeviceTrigger", "Trigger", "integer")], "DeviceTrigger", 1),
        (
            [(n, "Trigger", "integer") for n in ("DeviceTrigger", "STETriggerIn")],
            "STETriggerIn",
            255,
        ),
    ],
)
def test_each_connectors_trigger_channel_is_found(channels, trigger, mask):
    info = layout(C3, *channels)
    assert (info.names[info.trigger_column], info.trigger_mask) == (trigger, mask)


def test_a_brainamps_factor_scales_its_counts_but_not_its_microvolts():
    (raw,) = layout(("C3", "EEG", "INT_16", "0.100000"), dtype="int16").channels
    assert (raw.unit, raw.scale, raw.limits) == ("V", pytest.approx(1e-7), (-32768, 32767))
    assert layout((*C3, "0.100000")).channels[0].scale == 1e-6


def test_tmsis_unit_and_muscles_named_in_full_are_known():
    info = layout(("C3", "EEG", "µVolt"), ("BIP 01", "-", "uVolt"), ("Biceps", "EEG", "µVolt"))
    assert [(channel.unit, channel.scale) for channel in info.channels] == [("V", 1e-6)] * 3
    assert [channel.kind for channel in info.channels] == ["eeg", "misc", "emg"]


def test_biosemis_connector_is_known_for_an_activetwo():
    info = layout(("Trig1", "Trigger", "microvolts"), C3, maker="BioSemi")
    assert (status_column(info), highest_offset_v(info.channels[1])) == (0, 0.04)


@pytest.mark.parametrize(
    ("samples", "markers"),
    [
        ("actiCHamp-17", "actiCHampMarkers-17"),
        ("LiveAmpSN-054", "LiveAmpSN-054-STETriggerIn"),
        ("LiveAmpSN-099", "LiveAmpSN-099-DeviceTrigger"),
        ("BrainAmpSeries-Dev_1", "BrainAmpSeries-Dev_1-Markers"),
        ("eegoSports 12", "eegoSports-12_markersMarkers"),
        ("g.USBamp-1", "gHIamp-1Markers"),
        ("actiCHamp-1", None),
    ],
)
def test_an_amplifiers_marker_stream_is_told_from_the_others(samples, markers):
    names = ["LiveAmpSN-054-DeviceTrigger", "LiveAmpSN-054-STESync", "actiCHampMarkers-18", "Cues"]
    present = [pylsl.StreamInfo(n, "Markers", 1, 0, "string", n) for n in [*names, markers or "x"]]
    found = find_companion(pylsl.StreamInfo(samples, "EEG", 8, 500, "float32", "s"), present)
    assert (found and found.name()) == markers


@given(st.integers(0, 50), st.integers(-2, 2))
def test_markers_fall_on_their_samples_however_chunks_jitter_and_whichever_comes_first(seed, lead):
    late = np.random.default_rng(seed).exponential(0.01, 30).clip(0, 0.05).repeat(10)
    stamps, placer, found = 99 + np.arange(300) / 500 + late, MarkerPlacer(500, True), []
    # The lines of 3 switch one sample apart, both ways.
    changes = {31: "128", 36: "0", 100: "1", 101: "3", 105: "2", 106: "0", 209: "5", 214: "0"}
    changes |= {210: "5", 240: "7", 275: "7"}  # A repeat at a new chunk, and two pulses with no 0.
    changes = dict(sorted(changes.items()))
    for first in range(0, 300, 10):
        come = [(stamps[n], text) for n, text in changes.items() if n // 10 == first // 10 + lead]
        placed = placer.place(come, stamps[first : first + 10])
        found += [(first + marker.offset, marker.code) for marker in placed]
    assert found == [(31, 128), (100, 3), (209, 5), (240, 7), (275, 7)]
    assert placer.notice is None


def pulses_through(placer, stamp_of, returns_to_zero, chunk=16):
    """Twelve pulses of 8 samples at 256 Hz, whose level is sent again in each new chunk."""
    onsets = 100 + 77 * np.arange(12)
    line = np.isin(np.arange(1104), onsets[:, None] + np.arange(8)) * 5
    late = np.random.default_rng(1).exponential(0.002, len(line)).repeat(chunk)[: len(line)]
    stamps, found = 99 + np.arange(len(line)) / 256 + late, []
    for first in range(0, len(line), chunk):
        changes = first + np.flatnonzero(np.diff(line[first : first + chunk], prepend=0))
        ends_here = first and line[first - 1] and not line[first]
        sent = [*[first] * bool(ends_here), *changes]
        end = first + chunk - 1
        come = [
            (stamp_of(stamps, n, end), str(line[n])) for n in sent if line[n] or returns_to_zero
        ]
        placed = placer.place(come, stamps[first : first + chunk])
        found += [(first + marker.offset, marker.code) for marker in placed]
    assert [code for _, code in found] == [5] * 12
    return np.array([sample for sample, _ in found]) - onsets


@pytest.mark.parametrize("stray", [2.0**64 / 256, -1e9, np.nan])
def test_markers_with_impossible_timestamps_keep_their_codes_and_say_how_far_off_they_are(stray):
    placer = MarkerPlacer(256, True)
    errors = pulses_through(placer, lambda stamps, n, end: stamps[n] + stray * (n != end), True)
    assert np.abs(errors).max() <= 8 and "about 62 ms" in placer.notice.text


@pytest.mark.parametrize("known_by_name", [True, False])
def test_markers_stamped_with_their_chunks_end_go_to_its_middle_once(known_by_name):
    placer = MarkerPlacer(256, True, known_by_name)
    errors = pulses_through(placer, lambda stamps, n, end: stamps[end], False)
    assert np.abs(errors[0 if known_by_name else 6 :]).max() <= 8
    assert "about 31 ms" in placer.notice.text


@pytest.mark.parametrize("stray", [5.0, -700.0, np.nan])
def test_one_stray_timestamp_is_no_gap_but_a_lasting_jump_is(stray):
    stamps = np.arange(100) / 500
    stamps[40] += stray
    stamps[70:] += 1
    assert [at for at, _ in StampWatch(500, 0.25).breaks(stamps)] == [70]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        (np.r_[0:40, 90:150], [(40, 50)]),
        (20 * np.r_[0:45, 48:100], [(45, 3)]),
        (np.r_[500:540, 3:60], [(40, None)]),
        (np.arange(200, 300) % 256, [(70, "stamps")]),
        (np.r_[0:50, 150:200] + 2**24 - 20, [(50, pytest.approx(100, abs=2))]),
        (np.zeros(100), [(70, "stamps")]),
    ],
    ids=["loss", "decimated", "restart", "narrow", "beyond float32", "no counter"],
)
def test_a_counter_shows_losses_to_the_sample_and_overrules_late_stamps(counts, expected):
    watch, found = CounterWatch("counter"), []
    for first in range(0, len(counts), 10):
        jump = [(0, Discontinuity("late", "stamps"))] * (first == 70)
        breaks = watch.breaks(counts[first : first + 10].astype("f4"), jump)
        found += [(first + at, gap.missing) for at, gap in breaks]
    assert found == expected


def test_labrecorders_file_gives_the_same_triggers_and_losses(tmp_path):
    counts, random = np.r_[0:400, 405:1000], np.random.default_rng(0)
    stamps = 50 + counts / 500 + random.exponential(0.004, 100)[counts // 10]
    changes = np.full(len(counts), -1.0)
    changes[[100, 105, 700, 705]] = 3, 0, 128, 0
    rows = np.column_stack([random.normal(0, 10, len(counts)), changes, counts])
    labels = ["C3", "triggerStream", "SampleCounter"]
    write_xdf(tmp_path / "a.xdf", ("amp", "EEG", 500, labels, stamps, rows))
    with open_recording(import_files([tmp_path / "a.xdf"], tmp_path / "a.h5")) as recording:
        stream = recording.reference
        assert recording.events[["sample", "code"]].values.tolist() == [[100, 3], [700, 128]]
        assert [(gap.sample, gap.missing) for gap in stream.timing.gaps] == [(400, 5)]
        assert np.ptp(stream.times[:] - counts / 500) < 0.002
