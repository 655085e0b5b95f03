"""Formats that come through a library, written by hand or by that format's own writer."""

import struct
import sys
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import savemat

from rig.errors import RecordingError
from rig.formats import MissingOption, import_files, is_vendor_recording, open_any
from support.vendor_files import write_brainvision

VALUES = np.random.default_rng(1).integers(-99, 99, (500, 2)).astype(float)


def check(path, events, gap=None, factor=1e-6, **options):
    """The file holds VALUES at 250 Hz, perhaps with sample 200 at the time `gap`."""
    assert is_vendor_recording(path)
    with open_any(path, **options) as recording:
        stream = recording.reference
        assert stream.rate == 250
        assert stream.data[:][:, :2] == pytest.approx(VALUES * factor, rel=1e-5, abs=1e-9)
        assert stream.segments == ([(0, 200), (200, 500)] if gap else [(0, 500)])
        assert stream.times[200] == pytest.approx(gap or 0.8, abs=1e-4)
        found = recording.events.set_index("name")["time"].to_dict()
        assert found == pytest.approx(events, abs=1e-4)


def refused(path, message):
    with pytest.raises(RecordingError, match=message) as error, open_any(path):
        pass
    assert "damaged" not in str(error.value)
    assert "Error" not in str(error.value)


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    return path


def records(names, *rows):
    return np.array(list(rows), dtype=[(name, "O") for name in names.split()])


def eeglab(path, **changes):
    fields = {
        "data": VALUES.T,
        "nbchan": 2.0,
        "pnts": 500.0,
        "trials": 1.0,
        "srate": 250.0,
        "xmin": 0.0,
        "xmax": 1.996,
        "chanlocs": records("labels", ("C3",), ("C4",)),
        "event": records("type latency duration", ("boundary", 200.5, 50.0), (5.0, 301.0, 0.0)),
    }
    savemat(path, {"EEG": fields | changes}, appendmat=False)
    return path


def test_eeglab_with_a_cut_and_its_samples_inside_or_beside_it(tmp_path):
    check(eeglab(tmp_path / "a.set"), {"5": 1.4}, gap=1.0)
    path = eeglab(tmp_path / "b.set", data="b.fdt")
    refused(path, "b.fdt is missing")
    VALUES.astype("<f4").tofile(tmp_path / "b.fdt")
    check(path, {"5": 1.4}, gap=1.0)
    cut(tmp_path / "b.fdt")
    refused(path, "b.fdt is truncated")
    refused(eeglab(tmp_path / "c.set", trials=4.0), "4 epochs")


def test_real_eeglab_and_gdf_files(shared_data):
    with open_any(shared_data / "exports/test_raw_2021.set") as recording:
        stream = recording.reference
        assert (stream.data.shape, stream.rate, len(recording.events)) == ((1281, 3), 128, 6)
        assert stream.data[0, 0] == pytest.approx(-1.509065e-05)
    with open_any(shared_data / "exports/test_1ch.gdf") as recording:
        stream = recording.reference
        assert (stream.info.names, stream.rate, len(stream)) == (["ECG"], 150, 4500)
        assert stream.data[0, 0] == pytest.approx(-9.672e-06)


def test_gdf_in_millivolts(tmp_path):
    header = bytearray(768)
    header[:8] = b"GDF 1.25"
    header[8:88] = b"X X".ljust(80)
    header[168:184] = b"2024020109300000"
    struct.pack_into("<q", header, 184, 768)
    struct.pack_into("<qIII", header, 236, 2, 1, 1, 2)
    header[256:288] = b"C3".ljust(16) + b"C4".ljust(16)
    header[448:464] = b"mV".ljust(8) * 2
    struct.pack_into("<4d4q", header, 464, *[-1, -1, 1, 1], *[-1000, -1000, 1000, 1000])
    struct.pack_into("<4I", header, 688, 250, 250, 3, 3)
    samples = VALUES.reshape(2, 250, 2).transpose(0, 2, 1).astype("<i2").tobytes()
    events = struct.pack("<BBBBIIH", 1, 250, 0, 0, 1, 101, 769)
    (tmp_path / "a.gdf").write_bytes(header + samples + events)
    check(tmp_path / "a.gdf", {"769": 0.4})
    refused(cut(tmp_path / "a.gdf"), "truncated")


def test_ant_neuro_with_a_pause(tmp_path):
    pyeep = pytest.importorskip("antio.libeep.pyeep")
    channels = pyeep.create_channel_info()
    for name in ("1Z", "2Z"):
        pyeep.add_channel(channels, name, "ref", "uV")
    handle = pyeep.write_cnt(str(tmp_path / "a.cnt"), 250, channels, 0)
    pyeep.add_samples(handle, VALUES.ravel().tolist(), 2)
    pyeep.close(handle)
    (tmp_path / "a.seg").write_text("NumberSegments= 2\n45518.5 0.25 300\n", encoding="ascii")
    check(tmp_path / "a.cnt", {}, gap=0.8)
    refused(cut(tmp_path / "a.cnt"), "truncated")


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_egi_with_a_pause(tmp_path, capsys):
    mffpy = pytest.importorskip("mffpy")
    writer, samples = mffpy.Writer(str(tmp_path / "a.mff")), mffpy.bin_writer.BinWriter(250)
    writer.addxml("fileInfo", recordTime=datetime(2024, 2, 1, 9, 30, 0, 1000, UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    values = np.resize(VALUES.T, (33, 500)).astype("f4")
    samples.add_block(values[:, :200])
    samples.add_block(values[:, 200:], offset_us=1_000_000)
    writer.addbin(samples)
    writer.write()
    capsys.readouterr()
    check(tmp_path / "a.mff", {}, gap=1.8)
    assert capsys.readouterr().out == ""


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_c3d_events_count_from_the_first_frame_that_is_left(tmp_path):
    import ezc3d

    c3d = ezc3d.c3d()
    for group, rate, labels, unit in (("POINT", 50, ["wrist"], "mm"), ("ANALOG", 250, "ab", "mV")):
        c3d["parameters"][group]["RATE"]["value"] = [rate]
        c3d["parameters"][group]["LABELS"]["value"] = list(labels)
        c3d["parameters"][group]["UNITS"]["value"] = [unit] * len(labels)
    c3d["header"]["points"]["first_frame"] = 100
    c3d["data"]["points"], c3d["data"]["analogs"] = np.ones((4, 1, 100)), VALUES.T[None]
    c3d.add_event([0, 2.5], context="Left", label="Reach")
    c3d.write(str(tmp_path / "a.c3d"))
    check(tmp_path / "a.c3d", {"Left/Reach": 0.5}, factor=1e-3)
    refused(cut(tmp_path / "a.c3d"), "truncated")


def test_acqknowledge_with_an_appended_segment(tmp_path):
    pytest.importorskip("bioread")
    data = struct.pack("<hIihhhd", 0, 30, 1894, 2, 0, 0, 4.0).ljust(1894, b"\0")
    for number, name in enumerate((b"Biceps", b"Triceps")):
        data += struct.pack("<ih40s22x20sidd4x", 112, number, name, b"mV", 500, 0.001, 0)
    data += struct.pack("<6h", 4, 0, 2, 2, 2, 2) + VALUES.astype("<i2").tobytes()
    data += struct.pack("<ii", 22, 1) + struct.pack("<i3h10s", 200, 0, 0, 10, b"Segment 2")
    (tmp_path / "a.acq").write_bytes(data)
    check(tmp_path / "a.acq", {"Segment 2": 0.8}, gap=0.8)
    refused(cut(tmp_path / "a.acq"), "truncated")


def test_spike2_of_64_bits(tmp_path):
    sonpy = pytest.importorskip("sonpy")
    son = sonpy.SonFile(str(tmp_path / "a.smrx"), 32)
    son.SetTimeBase(1e-3)
    for number in range(2):
        son.SetWaveChannel(number, 4, sonpy.DataType.Adc)
        son.SetChannelUnits(number, "uV")
        son.SetChannelScale(number, 6553.6)
        son.WriteInts(number, VALUES[:200, number].astype(int).tolist(), 0)
        son.WriteInts(number, VALUES[200:, number].astype(int).tolist(), 3000)
    son.SetEventChannel(2, 10, sonpy.DataType.EventRise)
    son.WriteEvents(2, [2000])
    son.SetMarkerChannel(3, 10)
    son.WriteMarkers(3, [sonpy.DigMark(100, 7)])
    son.SetEventChannel(4, 10, sonpy.DataType.EventBoth)
    son.SetInitialLevel(4, False)
    son.WriteEvents(4, [300, 400])
    son.SetTextMarkChannel(5, 10, 20)
    note = sonpy.TextMarker("slip")
    note.Tick = 500
    son.WriteTextMarks(5, [note])
    for number, title in enumerate(["Flex", "Ext", "Trig", "DigMark", "Gate", "Memo"]):
        son.SetChannelTitle(number, title)
    del son
    events = {"Trig": 2, "DigMark/7": 0.1, "Gate": 0.3, "Gate/fall": 0.4, "Memo/slip": 0.5}
    check(tmp_path / "a.smrx", events, gap=3.0)


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = [*items]
    return array


def test_fieldtrip_continuous_and_in_trials(tmp_path):
    times, labels = np.arange(500) / 250, cells("C3", "C4")
    data = {"label": labels, "trial": cells(VALUES.T), "time": cells(times), "fsample": 250.0}
    event = records("type value sample", ("Stimulus", "S  1", 101.0), ("STATUS", 4.0, 201.0))
    savemat(tmp_path / "a.mat", {"data": data | {"cfg": {"previous": {"event": event}}}})
    with pytest.raises(MissingOption, match="--unit"):
        import_files([tmp_path / "a.mat"], tmp_path / "a.h5")
    check(tmp_path / "a.mat", {"Stimulus/S  1": 0.4, "STATUS/4": 0.8}, unit="uV")
    data |= {
        "trial": np.array([VALUES.T[:, :200], VALUES.T[:, 200:], None], object)[:2],
        "time": cells(times[:200] - 0.2, times[:300] - 0.2),
        "sampleinfo": [[1, 200], [1001, 1300]],
        "trialinfo": [[3], [4]],
        "hdr": {"label": labels, "chanunit": cells("uV", "uV")},
    }
    savemat(tmp_path / "b.mat", {"data": data})
    check(tmp_path / "b.mat", {"3": 0.2, "4": 4.2}, gap=4.0)


def test_spike2s_matlab_export(tmp_path):
    times = np.arange(500) / 250 + (np.arange(500) >= 200)
    wave = {"interval": 0.004, "scale": 0.5, "offset": 0.0, "units": "uV", "times": times}
    savemat(
        tmp_path / "a.mat",
        {
            "a_Ch1": wave | {"title": "Flex", "values": VALUES[:, 0]},
            "a_Ch2": wave | {"title": "Ext", "values": (2 * VALUES[:, 1]).astype("i2")},
            "a_Ch32": {"title": "DigMark", "times": 0.5, "codes": np.array([[7, 0, 0, 0]], "u1")},
        },
    )
    check(tmp_path / "a.mat", {"DigMark/7": 0.5}, gap=1.8)


def test_labcharts_matlab_exports(tmp_path):
    titles = ["Biceps ", "Triceps"]
    savemat(
        tmp_path / "a.mat",
        {
            "data": np.r_[VALUES[:200].T.ravel(), VALUES[200:].T.ravel() / 1000],
            "datastart": [[1, 401], [201, 701]],
            "dataend": [[200, 700], [400, 1000]],
            "titles": titles,
            "samplerate": np.full((2, 2), 250),
            "tickrate": [1000, 1000],
            "unittext": ["uV", "mV"],
            "unittextmap": [[1, 2], [1, 2]],
            "blocktimes": [738000, 738000 + 60 / 86400],
            "com": [[-1, 2, 500, 1, 1]],
            "comtext": "go",
        },
    )
    check(tmp_path / "a.mat", {"go": 60.5}, gap=60.0)
    savemat(
        tmp_path / "b.mat",
        {
            "data_block1": VALUES.T,
            "ticktimes_block1": np.arange(500) / 250,
            "titles_block1": titles,
            "units_block1": ["uV", "uV"],
        },
    )
    check(tmp_path / "b.mat", {})


def test_brainvision_text_with_a_channel_in_each_line(tmp_path):
    markers = [("Stimulus", "S  1", 100)]
    path = write_brainvision(tmp_path / "a.vhdr", ["C3", "C4"], VALUES, 250, markers, in_rows=True)
    check(path, {"Stimulus/S  1": 0.4})


def test_refusals_name_the_cause_in_plain_words(tmp_path, monkeypatch):
    savemat(tmp_path / "a.mat", {"emg": VALUES})
    refused(tmp_path / "a.mat", r"variables \(emg\) are neither")
    for name in ("b.set", "b.mat", "b.xdf", "b.c3d", "b.gdf", "b.acq", "b.smr", "b.smrx"):
        (tmp_path / name).write_bytes(b"Some other program's file. " * 99)
        refused(tmp_path / name, name)
    monkeypatch.setitem(sys.modules, "bioread", None)
    refused(tmp_path / "b.acq", r"library bioread.*\[formats\]")
