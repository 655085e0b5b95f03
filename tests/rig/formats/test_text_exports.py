"""Each program's text export, written from its layout, is read with no options."""

import json

import numpy as np
import pytest

from rig.errors import CortirigError
from rig.formats import is_vendor_recording, open_any
from support.imported import Imported

EMG = np.random.default_rng(1).normal(0, 0.1, 2000).round(5)
SLOW = (50 - np.abs(np.arange(200) - 150) / 4).round(2)


def rows(*columns, separator=","):
    """Columns of any lengths side by side."""
    return "".join(
        separator.join(str(column[i]) if i < len(column) else "" for column in columns) + "\n"
        for i in range(max(map(len, columns)))
    )


def times(count, rate, form=".7g"):
    return [format(i / rate, form) for i in range(count)]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "trial.txt").write_text(text, encoding="utf-8")
        return Imported(tmp_path / "trial.txt", **options)

    return read


LABELS = (
    "Label: Biceps: EMG 1 Sampling frequency: 1.259259e+003 Number of points: 2000 start: "
    "0.000000e+000 Unit: V Domain Unit: s\nLabel: Biceps: ACC.X 1 Sampling frequency: "
    "1.481481e+002 Number of points: 200 start: 0.000000e+000 Unit: g Domain Unit: s\n\n"
)
FAST_S, SLOW_S, VOLTS = times(2000, 17 / 0.0135), times(200, 2 / 0.0135), (EMG / 1e3).round(8)
TWO_CLOCKS = 'X[s],"Biceps: EMG 1",X[s],"Biceps: ACC.X 1"\n'
DISCOVER = (
    "Application:, Trigno Discover (1.7.0)\nDate/Time:, 4/12/2024 5:23:09 PM\n"
    "Collection Length (seconds):, 1.35\nBiceps (54717)\nsensor mode: 65\n"
)
DELSYS = {
    "EMGworks": LABELS + TWO_CLOCKS + rows(FAST_S, VOLTS, SLOW_S, SLOW),
    "no header": TWO_CLOCKS + rows(FAST_S, VOLTS, SLOW_S, SLOW),
    "short rows": TWO_CLOCKS + rows(FAST_S, VOLTS, SLOW_S, SLOW).replace(",,", ""),
    "zeros": TWO_CLOCKS + rows(FAST_S, VOLTS, SLOW_S, SLOW).replace(",,", ",0,0"),
    "one clock": LABELS + 'X[s],"Biceps: EMG 1","Biceps: ACC.X 1"\n' + rows(FAST_S, VOLTS, SLOW),
    "Discover 1.4": DISCOVER + "EMG 1 (1259Hz), ACC X (148Hz), \n" + rows(EMG, SLOW, []),
    "Discover": DISCOVER
    + "EMG 1 (mV), ACC X (G)\n1259.2593 Hz, 148.1481 Hz\n"
    + rows(EMG, SLOW, separator=", "),
    "Discover with times": DISCOVER
    + "EMG 1 Time Series (s), EMG 1 (mV), ACC X Time Series (s), ACC X (G)\n"
    + ", 1259.2593 Hz, , 148.1481 Hz\n, 0.000794 s, , 0.00675 s, , Type, Name, Label, Time (s)\n"
    + rows(FAST_S, EMG, SLOW_S, SLOW, [], ["General"] * 2, ["E1", "E2"], ["go"] * 2, [0.25, 1]),
}


@pytest.mark.parametrize("form", DELSYS)
def test_delsys_channels_keep_their_own_rates(read, form):
    file = read(DELSYS[form])
    (emg, acc), rates = file.channels, list(file.rates.values())
    assert (emg, list(file.channels.values())) == ("Biceps: EMG 1", [("emg", "V"), ("misc", "g")])
    assert rates == pytest.approx([1259.259, 148.148], abs=0.002)
    assert file.values[emg] == pytest.approx(EMG / 1e3)
    assert (file.values[acc].tolist(), file.warnings) == (SLOW.tolist(), "")
    assert file.events == ([(0.25, "go"), (1, "go")] if "with times" in form else [])


@pytest.mark.parametrize("form", ["EMGworks", "Discover"])
def test_a_delsys_export_that_lost_its_end_is_refused(read, form):
    with pytest.raises(CortirigError, match=r"truncated.*--partial"):
        read("".join(DELSYS[form].splitlines(keepends=True)[:1000]))


def labchart_block(day, unit, values, comments=(), clock=True):
    cells = [values, [x if i % 4 == 0 else "NaN" for i, x in enumerate(SLOW)]]
    body = rows(*[times(200, 1000)] * clock, *cells, separator="\t").split("\n")
    for row, comment in comments:
        body[row] += f"\t{comment} "
    return (
        f"Interval=\t0.001 s\nExcelDateTime=\t{day:.12e}\t01/01/20\nTimeFormat=\tStartOfBlock\n"
        f"DateFormat=\t\nChannelTitle=\tBiceps\tGrip\nRange=\t2.000 {unit}\t10.000 V\n"
        "UnitName=\t*\tN\n" + "\n".join(body)
    )


@pytest.mark.parametrize("clock", [True, False])
def test_labchart_blocks_keep_their_pauses_units_and_comments(read, clock):
    file = read(
        labchart_block(43831, "mV", EMG[:200], [(5, "#* go"), (6, "#* go #2 slip")], clock)
        + labchart_block(43831 + 864 / 86400, "µV", EMG[200:400] * 1e3, [(100, "#* 7")], clock)
    )
    assert file.channels == {"Biceps": ("emg", "V"), "Grip": ("force", "N")}
    assert file.rates == {"Biceps": 1000, "Grip": 250}
    assert file.values["Biceps"] == pytest.approx(EMG[:400] / 1e3)
    assert file.times["Biceps"][199:201] == pytest.approx([0.199, 864], abs=1e-5)
    assert [name for _, name in file.events] == ["go", "go", "slip", "7"]
    assert [at for at, _ in file.events] == pytest.approx([0.005, 0.006, 0.006, 864.1], abs=1e-5)


def test_every_table_of_a_vicon_export_is_on_one_clock(read):
    index = np.arange(2000)
    file = read(
        "Events\n100\nSubject,Context,Name,Time (s),Description\nS,Left,Reach,2.5,\n\n"
        "Devices\n1000\n,,Plate - Force,Delsys EMG - Voltage\nFrame,Sub Frame,Fz,1\n,,N,V\n"
        + rows(101 + index // 10, index % 10, EMG, VOLTS)
        + "\nTrajectories\n100\n,,S:WRIST,,\nFrame,Sub Frame,X,Y\n,,mm,mm\n"
        + rows(101 + index[:200], [0] * 200, SLOW, ["", "", *SLOW[2:]])
    )
    assert list(file.channels) == ["Fz", "Delsys EMG - Voltage 1", "S:WRIST X", "S:WRIST Y"]
    assert [kind for kind, _ in file.channels.values()] == ["force", "emg", "position", "position"]
    assert (file.peak_s("S:WRIST Y"), file.events) == (1.5, [(1.5, "Left/Reach")])


MARKS = [3 * (i == 750) for i in range(2000)]
NORAXON = {
    "MR3": '"type";"name";"time_units";"begin_time";"frequency";"count"\n'
    '"record";"a";"s";"0,00000";"1500,0";"2000"\n\n"time";"Activity";"Marker";"LT BICEPS (uV)"\n'
    + rows(times(2000, 1500, ".5f"), [], MARKS, EMG * 1e3, separator=";").replace(".", ","),
    "one signal": "type,name,time_units,begin_time,frequency,count,units\n"
    "signal,LT BICEPS,s,0.00000,1500,2000,uV\n\ntime,value\n"
    + rows(times(2000, 1500, ".5f"), EMG * 1e3),
    "XP": 'Name\ttrial\nFrequency\t1500\nDate\t1/2/2012\n\nTime,ms\t"LT BICEPS,uV"\tMarkers\n'
    + rows(times(2000, 1.5, ".2f"), EMG * 1e3, MARKS, separator="\t"),
}


@pytest.mark.parametrize("form", NORAXON)
def test_noraxon(read, form):
    file = read(NORAXON[form])
    assert (file.rates["LT BICEPS"], file.warnings) == (1500, "")
    assert file.values["LT BICEPS"] == pytest.approx(EMG / 1e3)
    assert file.events == ([] if form == "one signal" else [(0.5, "3")])


@pytest.mark.parametrize(("unit", "per_s"), [("min", 1 / 60), ("milliSec", 1000), ("", 0)])
def test_acqknowledge_counts_are_no_sample_and_give_each_rate(read, unit, per_s):
    lead, clock = ("\t", [times(2000, 2000 / per_s, ".6g")]) if unit else ("", [])
    file = read(
        "a.acq\n0.5 msec/sample\n2 channels\nBiceps\nmV\nGrip\nkg\n"
        f"{unit}{lead}CH1\tCH4\t\n{lead}2000\t125\t\n"
        + rows(*clock, EMG, SLOW[:125], [], separator="\t")
    )
    assert (file.rates, file.warnings) == ({"Biceps": 2000, "Grip": 125}, "")
    assert file.values["Biceps"] == pytest.approx(EMG / 1e3)


def test_opensignals_counts_become_volts_and_its_counter_shows_losses(read):
    device = {
        "device": "bitalino_rev",
        "sensor": ["EMGBITREV"],
        "sampling rate": 1000,
        "column": ["nSeq", "I1", "A1"],
        "resolution": [4, 1, 10],
    }
    index = np.delete(np.arange(200), [50, 51, 52])
    file = read(
        f"# OpenSignals Text File Format\n# {json.dumps({'00': device})}\n# EndOfHeader\n"
        + rows(index % 16, (index // 10 == 10) * 1, 512 + index % 2 * 256, [], separator="\t")
    )
    assert file.values["A1"][:2] == pytest.approx([0, 3.3 / 4 / 1009])
    assert file.times["A1"] == pytest.approx(index / 1000)
    assert (file.channels["A1"], file.events) == (("emg", "V"), [(0.1, "1")])


def test_openbci_keeps_its_stated_rate_over_stamps_that_come_in_bursts(read):
    index = np.delete(np.arange(2004), [700, 701, 702, 703])
    stamps = 1.6e9 + (index // 120 + 1) * 120 / 250.4
    file = read(
        "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n"
        "Sample Index, EXG Channel 0, Timestamp, Marker Channel, Timestamp (Formatted)\n"
        + rows(index % 256.0, EMG * 100, stamps, MARKS, ["12:00:53.329"] * 2000, separator=", ")
    )
    assert file.channels["EXG Channel 0"] == ("eeg", "V")
    assert file.times["EXG Channel 0"] == pytest.approx(index / 250)
    assert file.events == [(754 / 250, "3")]


def test_biodex_sets_in_foot_pounds(read):
    table = "\n  TIME  TORQUE  POS (ANAT)\n  mSec  FT-LBS  Degrees\n"
    table += rows(np.arange(200) * 10, SLOW, -SLOW, separator="    ")
    file = read(f"S01, \n26/04/2013 10:39:56\nSet #1\n{table}\nSet #2\n{table}")
    assert file.channels == {"TORQUE": ("torque", "Nm"), "POS (ANAT)": ("angle", "deg")}
    assert file.values["TORQUE"] == pytest.approx(np.tile(SLOW, 2) * 1.355818)
    assert file.events == [(0, "Set #1"), (2, "Set #2")]
    assert "does not give the length" in file.warnings


def test_labview_segments_and_rates(read):
    segment = (
        "Channels\t2\t\nY_Unit_Label\tVolts\t\tN\nDelta_X\t0.001\t\t0.01\n***End_of_Header***\n"
    )
    segment += "X_Value\tEMG\tX_Value\tGrip\tComment\n"
    fast_s, slow_s = times(2000, 1000, ".6f"), times(200, 100, ".6f")
    file = read(
        f"LabVIEW Measurement\t\n***End_of_Header***\n\n{segment}"
        + rows(fast_s[:1000], VOLTS[:1000], slow_s, SLOW, separator="\t")
        + f"\n{segment}"
        + rows(fast_s[1000:], VOLTS[1000:], [], [], ["tired"], separator="\t")
    )
    assert (file.rates, file.peak_s("Grip")) == ({"EMG": 1000, "Grip": 100}, 1.5)
    assert (file.values["EMG"].tolist(), file.events) == (VOLTS.tolist(), [(1, "tired")])


def of_day(seconds):
    return [f"{s // 3600 % 24:02.0f}:{s // 60 % 60:02.0f}:{s % 60:06.3f}" for s in seconds]


UNKNOWN = {
    "own clocks": "Time (s),EMG (mV),Time (ms),Force (N)\n"
    + rows(times(2000, 1000), EMG, np.arange(200) * 10, SLOW),
    "clocks after": "EMG (mV),t1,Force (N),t2\n"
    + rows(EMG, times(2000, 1000), SLOW, times(200, 100)),
    "blanks between": "Aika [min],EMG (mV),Force (N)\n"
    + rows(times(2000, 60000), EMG, [x for value in SLOW for x in (value, *[""] * 9)]),
    "rates in a row": "EMG,Force\nmV,N\n1 kHz,100 Hz\n" + rows(EMG, SLOW),
}


@pytest.mark.parametrize("form", UNKNOWN)
def test_two_rates_in_an_unknown_layout(read, form):
    file = read(UNKNOWN[form])
    assert (file.rates, file.peak_s("Force")) == ({"EMG": 1000, "Force": 100}, 1.5)


@pytest.mark.parametrize(
    "text",
    [
        "when,EMG (mV)\n" + rows(of_day(86399 + np.arange(2000) / 1000), EMG),
        "stamp_us,EMG (mV)\n" + rows(1_700_000_000_000_000 + np.arange(2000) * 1000, EMG),
        "x,k,EMG (mV)\n" + rows(times(2000, 1000), np.arange(2000) % 256, EMG),
        "fs = 1.0e+003\nk,EMG (mV)\n2000,2000\n" + rows(np.arange(2000) % 16, EMG),
        "Gain,1000\nSampling interval: 1 ms\ntime,EMG (mV)\n,2000\n" + rows(range(2000), EMG),
    ],
    ids=["time of day", "epoch", "unnamed", "counts", "interval"],
)
def test_no_time_or_counter_is_a_signal_and_no_heading_a_sample(read, text):
    file = read(text)
    assert [name for name, (kind, _) in file.channels.items() if kind != "counter"] == ["EMG"]
    assert file.rates["EMG"] == 1000
    assert file.values["EMG"] == pytest.approx(EMG / 1e3)


PLAIN = "time (s),EMG (mV)\n" + rows(times(2000, 1000), EMG)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PLAIN, {"rate": 2000}, "--rate 2000 contradicts.*1000 Hz"),
        ("Sampling rate: 2000 Hz\n" + PLAIN, {}, "states 2000 Hz, but .* shows 1000 Hz"),
        (PLAIN + "\nTrial 2\n" + PLAIN, {}, r"row 2003 \('Trial 2'\).*second table"),
        ("t,EMG (mV),F (N)\n" + rows(times(2000, 1000), EMG, SLOW), {}, "F ends at row 201"),
        (rows(np.arange(2000) / 2, EMG), {}, "times in channel_1; signals in channel_2.*--rate"),
    ],
    ids=["option", "header", "second table", "short column", "bare"],
)
def test_what_could_be_misread_is_refused_with_the_cause(read, text, options, message):
    with pytest.raises(CortirigError, match=message):
        read(text, **options)


def test_single_lost_rows_do_not_lower_the_rate(read):
    index = np.sort(np.random.default_rng(2).permutation(2060)[:2000])
    file = read("time,EMG (mV)\n" + rows(index / 1000, EMG))
    assert file.times["EMG"] == pytest.approx((index - index[0]) / 1000)
    file = read("time,EMG (mV)\n" + rows(times(2000, 960, ".3f"), EMG))
    assert file.rates["EMG"] == 960
    assert "could also be 1000 Hz, with some rows missing" in file.warnings


@pytest.mark.parametrize("rate", [960, 1259.26, 2000, 2222.2])
def test_rounded_times_give_the_rate_and_only_the_true_gap(tmp_path, rate):
    index = np.delete(np.arange(6400), range(3500, 3900))
    text = "time,EMG (mV)\n" + rows([f"{i / rate:.3f}" for i in index], np.resize(EMG, 6000))
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with open_any(tmp_path / "a.csv") as recording:
        assert recording.reference.segments == [(0, 3500), (3500, 6000)]
        assert recording.reference.times[:] == pytest.approx(index / rate, abs=5e-4)


def test_a_steady_movement_is_no_clock(read):
    file = read("time,angle\n" + rows(times(200, 100), np.arange(200) * 0.6), unit="deg")
    assert file.channels == {"angle": ("angle", "deg")}


def test_a_table_gives_the_same_in_small_pieces_kept_on_disk(read, monkeypatch):
    monkeypatch.setattr("rig.tables.text._PIECE_BYTES", 700)
    monkeypatch.setattr("rig.formats.readers.text.lines._IN_MEMORY_BYTES", 5000)
    monkeypatch.setattr("rig.formats.readers.text.timing._PIECE", 500)
    index = np.delete(np.arange(2100), [*range(500, 560), *range(1300, 1340)])
    notes = ["rest" if i == 1800 else "" for i in index]
    file = read("time (s),EMG (mV),note\n" + rows(index / 1000, EMG, notes))
    assert file.times["EMG"] == pytest.approx(index / 1000)
    assert (file.values["EMG"], file.events) == (pytest.approx(EMG / 1e3), [(1.8, "rest")])


def test_only_tables_of_samples_count_as_recordings(tmp_path):
    people = "id,age,score\n" + rows([f"P{n}" for n in range(40)], range(40), range(40))
    for name, text in {"a.csv": PLAIN, "b.csv": DELSYS["Discover"], "people.csv": people}.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert sorted(p.stem for p in tmp_path.iterdir() if is_vendor_recording(p)) == ["a", "b"]


def test_real_exports(shared_data):
    delsys = Imported(shared_data / "exports/truncated_trigno_sample.csv")
    assert sorted(delsys.rates.values()) == [148.1481] * 12 + [1259.259] * 2
    assert delsys.values["Mini sensor 10: EMG 10"][-1] == 0.0002955825
    assert delsys.times["Mini sensor 10: EMG 10"][-1] == pytest.approx(1.999588)
    labchart = Imported(shared_data / "exports/labchart_file.example.txt")
    assert (len(labchart.values["PushSWE"]), labchart.values["PushSWE"][0]) == (36000, 3.202508)
    assert [name for _, name in labchart.events].count("EXPI") == 153
    vicon = Imported(shared_data / "exports/analogs.csv")
    assert list(vicon.rates.values()) == [2000] * 38
    assert next(iter(vicon.values.values()))[0] == -0.0220516


NORAXON_4 = (
    '"type";"begin_time";"frequency";"count"\n"record";"0,00000";"2000.4";"2000"\n\n'
    '"time";"Activity";"Marker";"BICEPS BR. LT (uV)";"Receiver.Sync (On)"\n'
) + rows(
    times(2000, 2000.3556, ".5f"),
    ['"Activity"'],
    [{200: '"3"', 400: '"2"', 1600: '"go"'}.get(i, "") for i in range(2000)],
    (EMG * 1e3).round(2),
    [int(1000 <= i < 1100) for i in range(2000)],
    separator=";",
).replace(".", ",")


def test_noraxon_markers_may_be_numbers_and_words_and_its_sync_input_gives_events(read):
    file = read(NORAXON_4)
    assert (file.rates["BICEPS BR. LT"], file.warnings) == (pytest.approx(2000.3556, abs=0.002), "")
    assert file.values["BICEPS BR. LT"] == pytest.approx(EMG / 1e3)
    assert sorted((round(at, 2), name) for at, name in file.events) == [
        (0, "Activity"),
        (0.1, "3"),
        (0.2, "2"),
        (0.5, "1"),
        (0.8, "go"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        NORAXON_4.replace(";", ","),
        DELSYS["Discover"].replace(".", ","),
        "time_ms,emg_mV\n" + rows(range(2000), EMG).replace(".", ","),
    ],
    ids=["Noraxon", "Discover", "plain"],
)
def test_decimal_commas_between_commas_are_refused(read, text):
    with pytest.raises(CortirigError, match="commas both separate the cells and mark the decimals"):
        read(text, unit="mV")


@pytest.mark.parametrize("clock", [[], [times(2000, 1000)]], ids=["no times", "times"])
def test_r_row_numbers_do_not_shift_the_names(read, clock):
    header = '"time" ' * len(clock) + '"emg_mV" "force_N"\n'
    numbers = [f'"{n + 1}"' for n in range(2000)]
    file = read(header + rows(numbers, *clock, EMG, EMG + 20, separator=" "), rate=1000)
    assert file.values["emg"] == pytest.approx(EMG / 1e3)
    assert file.values["force"] == pytest.approx(EMG + 20)


def test_times_under_the_name_of_a_signal_are_refused(read):
    with pytest.raises(CortirigError, match="rises like a time, not like emg"):
        read("emg_mV,force_N\n" + rows(times(2000, 1000), EMG, EMG), rate=1000, unit="N")


@pytest.mark.parametrize("rate", ["2 000 Hz", "2'000", "2\u202f000.0 Hz"])
def test_a_stated_rate_may_have_its_thousands_set_apart(read, rate):
    assert read(f"Sampling rate: {rate}\nemg (mV)\n" + rows(EMG)).rates == {"emg": 2000}


@pytest.mark.parametrize("header", ["时间（毫秒）,emg（mV）", "시간(㎳),emg(㎷)"])
def test_east_asian_units(read, header):
    file = read(f"{header}\n" + rows(times(2000, 2), EMG))
    assert (file.rates, file.warnings) == ({"emg": 2000}, "")
    assert file.values["emg"] == pytest.approx(EMG / 1e3)


@pytest.mark.parametrize("counts", [" 2000 2000", " 2000 samples 2000 samples"])
def test_acqknowledge_with_spaces(read, counts):
    header = "a.acq\n0.5 msec/sample\n2 channels\nBiceps\nmV\nGrip\nkg\nsec CH1 CH4\n"
    file = read(f"{header}{counts}\n" + rows(times(2000, 2000), EMG, EMG, separator=" "))
    assert file.values["Biceps"] == pytest.approx(EMG / 1e3)
