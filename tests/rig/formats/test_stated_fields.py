"""A field that changes the meaning of the samples is honoured or refused, never skipped."""

import json
import shutil
import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from rig.errors import RecordingError
from rig.formats import MissingOption, import_files
from support.imported import Imported
from support.vendor_files import write_brainvision, write_edf

COUNTS = np.random.default_rng(1).integers(1, 99, (500, 2))


def edited(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    return path


def records(names, *rows):
    return np.array(list(rows), dtype=[(name, "O") for name in names.split()])


def cells(*items):
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


@pytest.fixture
def vhdr(tmp_path):
    return write_brainvision(tmp_path / "a.vhdr", ["C3", "C4"], COUNTS, 250)


@pytest.mark.parametrize(
    ("lines", "data"),
    [
        ("INT_16\nUseBigEndianOrder=YES", COUNTS.astype(">i2").tobytes()),
        ("INT_32\nUseBigEndianOrder = yes", COUNTS.astype(">i4").tobytes()),
        ("IEEE_FLOAT_32\nUseBigEndianOrder=YES", COUNTS.astype(">f4").tobytes()),
        ("IEEE_FLOAT_32\nUseBigEndianOrder=YES", COUNTS.astype("<f4").tobytes()),
        (
            "UINT_16\nDataOffset=4\nTrailerSize=8",
            b"head" + COUNTS.astype("<u2").tobytes() + b"trailing",
        ),
    ],
    ids=["16", "32", "big floats", "little floats", "offset"],
)
def test_brainvisions_binary_layout(vhdr, lines, data):
    vhdr.with_suffix(".eeg").write_bytes(data)
    found = Imported(edited(vhdr, b"IEEE_FLOAT_32", lines.encode()))
    assert found.values["C4"] == pytest.approx(COUNTS[:, 1] * 1e-6)


@pytest.mark.parametrize(("line", "factor"), [("C3,,0,5,mV", 5e-4), ("C3,,", 1e-6), ("C3", 1e-6)])
def test_brainvisions_resolution(vhdr, line, factor):
    found = Imported(edited(vhdr, "C3,,1,µV".encode(), line.encode()))
    assert found.values["C3"] == pytest.approx(COUNTS[:, 0] * factor)


def test_brainvisions_text_with_decimal_commas(vhdr):
    rows = "".join(f"{a},5 {b},25\n" for a, b in COUNTS)
    vhdr.with_suffix(".eeg").write_text("C3 C4\n" + rows, encoding="ascii")
    found = Imported(edited(vhdr, b"=BINARY", b"=ASCII\nDecimalSymbol=,\nSkipLines=1"))
    assert found.values["C4"] == pytest.approx((COUNTS[:, 1] + 0.25) * 1e-6)


def test_one_faulty_brainvision_marker_costs_no_other(vhdr):
    lines = [
        "Comment,a, b,26,1,0",
        "Stimulus,S  1,later,1,0",
        "Comment,c\\1d,51.5,1,0",
        "Scanner,on,101",
    ]
    with vhdr.with_suffix(".vmrk").open("a", encoding="utf-8") as markers:
        markers.writelines(f"Mk{k}={line}\n" for k, line in enumerate(lines, 1))
    found = Imported(vhdr)
    assert found.events == [(0.1, "Comment/a, b"), (0.202, "Comment/c,d"), (0.4, "Scanner/on")]
    assert "line 7 of a.vmrk" in found.warnings


def test_brainvision_markers_at_their_own_rate(tmp_path):
    path = write_brainvision(
        tmp_path / "a.vhdr", ["C3", "C4"], COUNTS, 250, [("Stimulus", "S  1", 1001)]
    )
    edited(path.with_suffix(".vmrk"), b"Codepage", b"SamplingInterval=1000\nCodepage")
    assert Imported(path).events == [(1.001, "Stimulus/S  1")]


def write_gdf(path, signals, events=b""):
    """Version 2.22, in one record of 2 s. Each signal is (name, type, bytes, samples)."""
    count, header = len(signals), bytearray(256 * (len(signals) + 1))
    header[:8] = b"GDF 2.22"
    struct.pack_into("<H", header, 184, count + 1)
    struct.pack_into("<qdH", header, 236, 1, 2.0, count)
    for k, (name, kind, _, samples) in enumerate(signals):
        fields = [(0, "16s", name), (102, "H", 4275), (216, "I", samples), (220, "I", kind)]
        fields += [
            (at, "d", value) for at, value in ((104, -999), (112, 999), (120, -999), (128, 999))
        ]
        for at, form, value in fields:
            struct.pack_into(
                f"<{form}", header, 256 + at * count + k * struct.calcsize(form), value
            )
    path.write_bytes(header + b"".join(signal[2] for signal in signals) + events)
    return path


def test_gdf_with_two_rates_and_24_bits_and_no_events(tmp_path):
    packed = b"".join(int(-x).to_bytes(3, "little", signed=True) for x in COUNTS[:, 0])
    signals = [
        (b"C3", 279, packed, 500),
        (b"EMG", 16, COUNTS[:100, 1].astype("<f4").tobytes(), 100),
    ]
    found = Imported(write_gdf(tmp_path / "a.gdf", signals))
    assert found.rates == {"C3": 250, "EMG": 50}
    assert found.values["C3"] == pytest.approx(COUNTS[:, 0] * -1e-6)
    assert found.values["EMG"] == pytest.approx(COUNTS[:100, 1] * 1e-6)


@pytest.mark.parametrize(("filler", "position"), [(np.nan, 301), (-999, 201), (None, 201)])
def test_a_gdf_break_is_a_gap_without_its_filler(tmp_path, filler, position):
    values = COUNTS[:, 0].astype("<f4")
    if filler is not None:
        values[200:300] = filler
    events = b"\x01\x02\0\0" + struct.pack("<f2I2H", 1000, 4 * position - 3, 1602, 0x7FFE, 769)
    found = Imported(write_gdf(tmp_path / "a.gdf", [(b"C3", 16, values.tobytes(), 500)], events))
    assert found.segments == [(0, 200), (200, 400 if filler else 500)]
    assert found.events == [(1.601, "769")]
    assert found.values["C3"][np.searchsorted(found.times["C3"], 1.599)] == pytest.approx(
        values[400] * 1e-6
    )


def test_edf_names_a_faulty_field_and_survives_a_faulty_annotation(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"C3": (COUNTS[:, 0], 1)}, 125)
    edited(path, b"+1\x14\x14" + bytes(9), b"+1\x14\x14\0+1,5\x14go\x14")
    edited(path, b"+2\x14\x14" + bytes(9), b"+2\x14\x14\0+2.x\x14no\x14")
    found = Imported(path)
    assert found.events == [(1.5, "go")]
    assert "record 3" in found.warnings
    assert Imported(edited(path, b"+3\x14\x14", b"+9\x14\x14")).segments == [(0, 375), (375, 500)]
    with pytest.raises(RecordingError, match="'-1OOO' as the physical minimum of C3"):
        Imported(edited(path, b"-1000", b"-1OOO"))


def test_currys_byte_order_is_refused_by_name(shared_data, tmp_path):
    for path in (shared_data / "curry").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    edited(tmp_path / "Float.cdt.dpo", b"INTEL", b"SUN")
    with pytest.raises(RecordingError, match="DataByteOrder = SUN"):
        Imported(tmp_path / "Float.cdt")


def write_set(path, chanlocs, events=()):
    fields = {"data": COUNTS.T * 1.0, "nbchan": 2, "pnts": 500, "trials": 1, "srate": 250}
    fields |= {"chanlocs": chanlocs, "event": records("type latency", *events)}
    savemat(path, {"EEG": fields}, appendmat=False)
    return path


def test_eeglabs_types_units_and_fractional_latencies(tmp_path):
    chanlocs = records("labels type unit", ("C3", "EMG", "mV"), ("Belt", "RESP", ""))
    events = [("lost", np.zeros((0, 0))), (7, 101.5), ("nan", np.nan)]
    found = Imported(write_set(tmp_path / "a.set", chanlocs, events))
    assert found.channels == {"C3": ("emg", "V"), "Belt": ("misc", "")}
    assert found.values["C3"] == pytest.approx(COUNTS[:, 0] * 1e-3)
    assert found.events == [(0.402, "7")]
    assert "no latency and were left out: number 1 (lost), 3 (nan)" in found.warnings
    assert "1 (lost)" in Imported(write_set(tmp_path / "b.set", chanlocs, events[:1])).warnings


def fieldtrip(**changes):
    data = {"label": cells("C3", "C4"), "trial": cells(COUNTS.T * 1.0)}
    return data | {"time": cells(np.arange(500) / 250)} | changes


@pytest.mark.parametrize("rate", [250, 1000])
def test_a_fieldtrip_rate_that_contradicts_its_times_is_asked_for(tmp_path, rate):
    savemat(tmp_path / "a.mat", {"data": fieldtrip(fsample=1000)})
    with pytest.raises(MissingOption, match="fsample of 1000 Hz, but its times show 250 Hz"):
        Imported(tmp_path / "a.mat", unit="uV")
    assert Imported(tmp_path / "a.mat", unit="uV", rate=rate).rates["C3"] == rate


def test_fieldtrip_inside_cells_and_structs(tmp_path):
    savemat(tmp_path / "a.mat", {"runs": {"first": fieldtrip()}})
    assert Imported(tmp_path / "a.mat", unit="uV").rates["C3"] == 250
    savemat(tmp_path / "a.mat", {"runs": cells(fieldtrip(), fieldtrip())})
    with pytest.raises(RecordingError, match=r"runs\{1\}, runs\{2\}. Save one"):
        Imported(tmp_path / "a.mat", unit="uV")
    savemat(tmp_path / "a.mat", {"data": fieldtrip(time=cells(np.r_[:250, 300:550] / 250))})
    with pytest.raises(RecordingError, match="trial 1 do not rise in even steps"):
        Imported(tmp_path / "a.mat", unit="uV")


@pytest.fixture
def bids(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}", encoding="utf-8")

    def sidecar(ending, *rows):
        text = "\n".join(row.replace("|", "\t") for row in rows)
        (tmp_path / f"sub-1_{ending}").write_text(text, encoding="utf-8")

    return sidecar


def test_channels_tsv_gives_types_and_the_units_that_the_file_lacks(tmp_path, bids):
    path = write_set(tmp_path / "sub-1_eeg.set", records("labels", ("Cz",), ("Hand",)))
    bids("channels.tsv", "name|type|units", "Cz|EEG|V", "Hand|MISC|N")
    found = Imported(path)
    assert found.channels == {"Cz": ("eeg", "V"), "Hand": ("force", "N")}
    assert found.values["Hand"] == pytest.approx(COUNTS[:, 1])
    assert found.values["Cz"] == pytest.approx(COUNTS[:, 0] * 1e-6)
    assert "far too large" in found.warnings
    evidence = found.meta.channel_evidence["sub-1_eeg"]
    assert (evidence["Cz"].kind, evidence["Hand"].unit) == ("sidecar", "sidecar")


def test_channels_tsv_names_channels_by_their_order_unless_the_order_differs(tmp_path, bids):
    path = write_brainvision(tmp_path / "sub-1_eeg.vhdr", ["C3", "2"], COUNTS, 250)
    bids("channels.tsv", "name|type|units|status", "C3|EEG|mV|good", "Arm|EMG|uV|bad")
    bids("eeg.json", json.dumps({"SamplingFrequency": 500}))
    found = Imported(path)
    assert (found.channels["Arm"], found.meta.bad_channels) == (
        ("emg", "V"),
        {"sub-1_eeg": ["Arm"]},
    )
    assert "different units for C3 (µV or mV)" in found.warnings
    assert "SamplingFrequency 500 Hz" in found.warnings
    bids("channels.tsv", "name|type|status", "Arm|EMG|bad", "C3|EEG|good")
    found = Imported(path)
    assert list(found.channels) == ["C3", "2"]
    assert "lists Arm (marked bad), which the file does not have" in found.warnings


def test_events_tsv_keeps_bad_intervals_and_survives_a_faulty_row(tmp_path, bids):
    path = write_brainvision(
        tmp_path / "sub-1_eeg.vhdr", ["C3", "C4"], COUNTS, 250, [("Bad Interval", "", 125)]
    )
    edited(path.with_suffix(".vmrk"), b"126,1,", b"126,100,")
    bids("events.tsv", "onset|duration|trial_type", "0,5|n/a|go", "soon|0|go", "n/a|0|go")
    found = Imported(path)
    assert found.events == [(0.5, "go"), (0.5, "Bad Interval/")]
    assert found.table["duration"].tolist() == [0, 0.4]
    assert "line 3 (onset 'soon'), line 4 (onset 'n/a')" in found.warnings


def test_a_row_of_events_tsv_replaces_only_its_own_marker(tmp_path, bids):
    markers = [("Comment", "slipped", 125), ("Stimulus", "S  4", 125)]
    path = write_brainvision(tmp_path / "sub-1_eeg.vhdr", ["C3", "C4"], COUNTS, 250, markers)
    bids("events.tsv", "onset|duration|trial_type|value", '0.5|0|"go|now"|4')
    assert Imported(path).events == [(0.5, "go\tnow"), (0.5, "Comment/slipped")]


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("a.dat", b"BCI2000V= 1.1 HeaderLen= 9", "BCI2000 file"),
        ("a.txt", b"\x01\x02\x00\x07" * 9, "binary file of another program"),
        ("a.eeg", b"EEG-1100C V01.00", "Nihon Kohden"),
        ("a.edf", b"GDF 2.10", "Rename it to end in .gdf"),
        ("a.set", b"version https://git-lfs.github.com", "git lfs pull"),
        ("a.poly5", b"POLY SAMPLE FILEversion 2.03", "TMSi"),
    ],
)
def test_another_programs_file_is_named(tmp_path, name, start, message):
    (tmp_path / name).write_bytes(start + bytes(range(256)))
    with pytest.raises(RecordingError, match=message):
        Imported(tmp_path / name)


def test_another_programs_hdf5_file_is_not_called_ours(tmp_path, vhdr):
    h5py.File(tmp_path / "a.nwb", "w").close()
    with pytest.raises(RecordingError, match="HDF5 file of another program"):
        import_files([tmp_path / "a.nwb"], tmp_path / "out.h5")
    with pytest.raises(RecordingError, match="needs no importing"):
        import_files([import_files([vhdr], tmp_path / "a.h5")], tmp_path / "out.h5")
