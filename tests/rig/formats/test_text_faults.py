"""Text recordings with faulty rows, doubtful times and headers of their own."""

import numpy as np
import pytest
from scipy import signal

from rig.errors import RecordingError
from rig.formats import MissingOption
from support.imported import Imported

EMG = np.random.default_rng(1).normal(0, 0.1, 600).round(4)
TIMED = [f"{k / 500:.3f},{x},{-x}" for k, x in enumerate(EMG)]


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "a.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return Imported(tmp_path / "a.txt", **options)

    return read


@pytest.mark.parametrize(
    "row",
    ["0.600,1", "0.600,1,2,3", "0.600,#REF!,1", "overrun", "x.600,1,1", "0,1,1", "99,1,1", ",1,1"],
)
def test_one_faulty_row_moves_no_other_sample(read, row):
    found = read("time (s),a (mV),b (mV)", *TIMED[:300], row, *TIMED[301:])
    assert "row 302" in found.warnings
    assert (found.rates["a"], found.times["a"][-1]) == (500, pytest.approx(1.198))
    assert found.values["a"][-299:] == pytest.approx(EMG[-299:] / 1000)


def test_a_faulty_first_row_is_not_taken_for_the_names(read):
    found = read("time (s),a (mV),b (mV)", "#DIV/0!,1,1", *TIMED[1:])
    assert "row 2, column 1" in found.warnings
    assert found.times["a"] == pytest.approx(np.arange(600) / 500)


def test_a_faulty_row_without_times_keeps_its_place(read):
    rows = [row.partition(",")[2] for row in TIMED]
    found = read("a (mV),b (mV)", *rows[:300], "1", *rows[301:], rate=500)
    assert np.flatnonzero(np.isnan(found.values["a"])).tolist() == [300]
    assert len(found.values["a"]) == 600


def test_many_faulty_rows_are_refused(read):
    rows = [row + "x" * (k % 50 == 49) for k, row in enumerate(TIMED)]
    with pytest.raises(RecordingError, match=r"row 51, column 3.*11 more faults.*--partial"):
        read("time (s),a (mV),b (mV)", *rows)


@pytest.mark.parametrize("rate", [100, 1000, 2048, 1925.926])
def test_times_that_may_be_minutes_are_not_taken_for_seconds(read, rate):
    rows = ["Time,a (mV)", *(f"{k / rate / 60:.10f},{x}" for k, x in enumerate(EMG))]
    with pytest.raises(MissingOption, match="Time could be in seconds, ms or minutes"):
        read(*rows)
    assert read(*rows, rate=rate).rates["a"] == pytest.approx(rate)


def test_decimal_commas_before_a_comma_and_a_space(read):
    rows = [row.replace(",", ", ").replace(".", ",") for row in TIMED]
    found = read("time (s), a (mV), b (mV)", *rows)
    assert found.values["b"] == pytest.approx(-EMG / 1000)
    with pytest.raises(RecordingError, match="decimal commas"):
        read(
            "%OpenBCI Raw EEG Data", "%Sample Rate = 250 Hz", *(f"{k},1,50,2,25" for k in range(99))
        )


def test_a_slower_sensor_at_the_end_of_some_rows(read):
    rows = [row + ",0.5" * (k % 5 == 2) for k, row in enumerate(TIMED)]
    found = read(*rows, unit="mV")
    assert found.rates == {"channel_2": 500, "channel_3": 500, "channel_4": 100}


def test_units_above_the_names(read):
    found = read("[s],[mV],[N]", "Time,Arm,Grip", *TIMED)
    assert found.channels == {"Arm": ("misc", "V"), "Grip": ("force", "N")}


def test_a_markers_name_above_its_axes(read):
    found = read("Time,Wrist,,", "s,mm,mm,mm", ",X,Y,Z", *(f"{row},1.5" for row in TIMED))
    assert found.rates == {"Wrist X": 500, "Wrist Y": 500, "Wrist Z": 500}


def test_qualisys_markers_with_an_event_and_a_hidden_frame(read):
    head = ["NO_OF_FRAMES\t600", "FREQUENCY\t100", "EVENT\tgo\t101\t1.0", "MARKER_NAMES\tWrist"]
    found = read(*head, "0\t0\t0", *(f"{x}\t1.5\t{-x}" for x in EMG[1:]))
    assert (found.values["Wrist Y"][1], found.events) == (0.0015, [(1.0, "go")])
    assert "Wrist is at 0, 0, 0 in 1 frames" in found.warnings


def test_qualisys_analog_with_sample_numbers_and_times(read):
    head = ["NO_OF_SAMPLES\t600", "TOT_NO_OF_CHAN\t2", "FREQUENCY\t500", "CHANNEL_NAMES\tFDI\tAPB"]
    rows = [f"{k + 1},{row}".replace(",", "\t") for k, row in enumerate(TIMED)]
    found = read(*head, "SAMPLE\tTIME\tFDI\tAPB", *rows, unit="mV")
    assert (found.rates["APB"], found.channels["APB"]) == (500, ("emg", "V"))
    assert found.values["APB"] == pytest.approx(-EMG / 1000)
    with pytest.raises(RecordingError, match="truncated"):
        read(*head, *rows[:300], unit="mV")


def test_spike2s_text_export_with_a_pause_and_markers(read):
    values = list(map(str, EMG))
    found = read(
        *['"SUMMARY"', '"2"\t"Waveform"\t"APB"\t"mV"\t3000\t3012.048\t1\t0', ""],
        *['"CHANNEL"\t"2"', '"Waveform"', '"No comment"', '"APB"', "", '"mV"\t3000'],
        *['"START"\t0.00000\t0.00033', *values[:200], '"GAP"\t1.00000\t0.00033', *values[200:], ""],
        *['"CHANNEL"\t"3"', '"Evt+"', '""', '"Stim"', "", "0.05000", ""],
        *['"CHANNEL"\t"32"', '"Marker"', '""', '"DigMark"', "", '1.10000\t"A???"\t65\t0\t0\t0'],
    )
    assert (found.rates, found.segments) == ({"APB": 3012.048}, [(0, 200), (200, 600)])
    assert found.values["APB"] == pytest.approx(EMG / 1000)
    assert found.events == [(0.05, "Stim"), (1.1, "DigMark/65")]


def timed_rows(values, step):
    return ["Time,Biceps (mV)", *(f"{k * step:.10f},{x:.5f}" for k, x in enumerate(values))]


def band_noise(band_hz, rate):
    noise = np.random.default_rng(2).normal(size=4000)
    return signal.sosfilt(signal.butter(2, band_hz, "band", fs=rate, output="sos"), noise)


@pytest.mark.parametrize("rate", [6000, 12000, 30000])
def test_a_raw_emg_shows_that_times_are_seconds(read, rate):
    found = read(*timed_rows(band_noise((20, 300), rate), 1 / rate))
    assert found.rates == {"Biceps": rate}
    assert f"If it is in minutes, import with --rate {rate // 60}" in found.warnings


@pytest.mark.parametrize(
    "values",
    [
        band_noise((20, 200), 500),
        np.abs(band_noise((0.5, 3), 500)),
        np.sin(np.arange(4000) / 500 * 2 * np.pi * 5),
        np.cumsum(band_noise((0.01, 200), 500)) - np.cumsum(band_noise((0.01, 200), 500)).mean(),
    ],
    ids=["raw", "envelope", "rhythm", "drift"],
)
def test_a_muscle_timed_in_minutes_is_still_asked_about(read, values):
    with pytest.raises(MissingOption, match="seconds it gives 30000 Hz, and in minutes 500 Hz"):
        read(*timed_rows(values, 1 / 500 / 60))
