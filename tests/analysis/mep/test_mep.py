from functools import partial

import numpy as np
import pytest
from scipy.io import loadmat

import cortirig
from analysis.request import AnalysisError
from support.evoked import RATE, artefact, hum, stimulated, wave
from support.recordings import analyse, reasons, stream, write_recording

TIMES = 2.5 + 1.507 * np.arange(8)


@pytest.fixture
def mep(tmp_path):
    def run(signals, markers=TIMES, settings=None, name="TMS", **options):
        signals = signals if isinstance(signals, dict) else {"EMG": signals}
        events = [{"time": time_s, "name": name} for time_s in markers]
        path = write_recording(tmp_path / "s.h5", {"amp": stream(signals, RATE)}, events=events)
        return analyse(path, "mep", settings, **options)

    return run


def measure(result, name, muscle="EMG", condition=("", "pooled")):
    rows = (one for one in result.measured if (one.name, one.muscle) == (name, muscle))
    return next(one for one in rows if one.condition in condition)


def kinds(result):
    return [caution.kind for caution in result.cautions]


def test_each_muscle_gets_its_own_answer_despite_hum(mep):
    mains_v = hum(np.arange(len(stimulated(TIMES))) / RATE, 50.0)
    signals = {
        "EMG": stimulated(TIMES, artefact, wave),
        "EMG2": stimulated(TIMES, artefact, seed=1),
    }
    result = mep({name: emg_v + mains_v for name, emg_v in signals.items()})
    amplitude, latency = measure(result, "amplitude_uv"), measure(result, "latency_ms")
    assert result.significant and amplitude.test.significant and not result.cautions
    assert amplitude.value == pytest.approx(1000, rel=0.02)
    assert amplitude.interval[0] <= amplitude.value <= amplitude.interval[1]
    assert latency.value == pytest.approx(22, abs=0.6)
    assert measure(result, "amplitude_uv", "EMG2").test.p_value > 0.5
    assert measure(result, "latency_ms", "EMG2").why_missing == "no response was found"


@pytest.mark.parametrize("offsets_s", [[-0.0105], [0.015], [-0.0105, 0.0], [-0.048]])
def test_wrong_and_doubled_markers_are_corrected_by_the_artefact(mep, offsets_s):
    markers = np.sort(np.add.outer(TIMES, offsets_s).ravel())
    result = mep(stimulated(TIMES, artefact, wave), markers)
    assert result.epochs_used == 8 and kinds(result) == ["stimulus-artefact"]
    assert measure(result, "latency_ms").value == pytest.approx(22, abs=0.6)


def test_a_channels_latency_is_applied(mep):
    result = mep(stimulated(TIMES + 0.048, artefact, wave), delay="EMG=48")
    assert measure(result, "latency_ms").value == pytest.approx(22, abs=0.6)
    assert not result.cautions


def test_a_missing_artefact_is_only_a_caution(mep):
    result = mep(stimulated(TIMES, wave))
    assert result.significant and kinds(result) == ["stimulus-artefact"]
    result = mep(stimulated(np.delete(TIMES, 2), artefact, wave))
    assert "stimulus 3)" in result.cautions[0].text


def test_a_brief_response_is_not_erased_as_an_artefact(mep):
    result = mep(stimulated(TIMES, partial(wave, lasts_s=0.003)))
    assert result.significant and kinds(result) == ["stimulus-artefact"]


def test_a_response_after_the_window_is_pointed_out(mep):
    result = mep(stimulated(TIMES, artefact, partial(wave, latency_s=0.064)))
    assert not result.significant and kinds(result) == ["late-response"]


def test_a_dead_channel_is_not_called_unresponsive(mep):
    emg_v = stimulated(TIMES, artefact, wave)
    result = mep({"EMG": emg_v, "EMG2": np.zeros_like(emg_v)})
    assert reasons(result)["EMG2"] == "has no usable sweep"
    assert {one.muscle for one in result.measured} == {"EMG"}
    with pytest.raises(AnalysisError, match="8 × EMG is flat"):
        mep(np.zeros_like(emg_v))


def test_clipped_responses_give_a_latency_but_no_amplitude(mep):
    result = mep(stimulated(TIMES, artefact, partial(wave, amplitude_v=8e-3)).clip(-2e-3, 2e-3))
    assert measure(result, "amplitude_uv").why_missing == "most responses are clipped"
    assert result.significant and measure(result, "latency_ms").value == pytest.approx(22, abs=0.6)


def test_a_file_that_does_not_name_its_stimuli_asks_for_the_event(mep):
    with pytest.raises(AnalysisError, match=r"--event.*S  1"):
        mep(stimulated(TIMES, wave), name="Stimulus/S  1")


def test_intensities_are_conditions_and_give_a_threshold_and_a_curve(mep, tmp_path):
    intensities = np.tile([35, 40, 45, 50, 55, 60, 65], 5)
    times_s = 1 + np.arange(35.0)
    emg_v = stimulated(times_s, artefact)
    for time_s, intensity in zip(times_s, intensities, strict=True):
        size_v = 2e-3 / (1 + np.exp((48 - intensity) / 1.5))
        emg_v += wave(np.arange(len(emg_v)) / RATE - time_s, amplitude_v=size_v)
    result = mep(emg_v, times_s, {"intensities": intensities.tolist()})
    assert measure(result, "amplitude_uv").condition == "pooled"
    assert measure(result, "amplitude_uv", condition=["65 %MSO"]).value == pytest.approx(2000, 0.02)
    assert measure(result, "threshold").value == 45
    assert measure(result, "midpoint").value == pytest.approx(48, abs=0.5)
    with cortirig.Analyzer(tmp_path / "s.h5", condition="50 %MSO") as analyzer:
        half = analyzer.compute("mep", intensities=intensities.tolist(), split_half="even")
    assert half.tables["sweeps"]["stimulus"].tolist() == [11, 25]
    with pytest.raises(AnalysisError, match="has 2 values, but the file has 35"):
        mep(emg_v, times_s, {"intensities": [40, 50]})


def test_a_real_spike2_file_with_a_burst_in_its_silent_period(shared_data, tmp_path):
    file = shared_data / "mep" / "silent_period.smr"
    with cortirig.Analyzer(file, emg="Chan1", event="trigger") as analyzer:
        result = analyzer.compute("mep")
    amplitudes_uv = result.tables["sweeps"]["amplitude_uv"]
    assert (amplitudes_uv.min(), amplitudes_uv.max()) == pytest.approx((660, 1960), rel=0.03)
    assert measure(result, "silent_period_ms", "Chan1").value == pytest.approx(215, abs=12)
    assert result.significant and kinds(result) == ["background"]
    result.save(tmp_path)
    assert (tmp_path / "figures" / "silent_period.svg").exists()


def test_real_sweeps_that_were_joined_end_to_end_keep_their_markers(shared_data, tmp_path):
    sweeps_v = loadmat(shared_data / "mep" / "ID01.mat")["meps"].T / 1e6
    events = [{"time": (150 + 451 * n) / 3000, "name": "TMS"} for n in range(len(sweeps_v))]
    streams = {"amp": stream({"EMG": sweeps_v.ravel()}, 3000.0)}
    result = analyse(write_recording(tmp_path / "s.h5", streams, events=events), "mep")
    assert measure(result, "response_share").value == 1
    assert measure(result, "amplitude_uv").value == pytest.approx(963.2, rel=0.02)
    assert measure(result, "latency_ms").value == pytest.approx(24.42, abs=1)


def test_an_exported_files_notes_give_the_intensity_and_are_no_stimuli(tmp_path):
    notes = ("Comment/operator/intensity: 7,5", "Comment/session/The output tms is ARMED.")
    events = [{"time": 0.5, "name": name} for name in notes]
    events += [{"time": time_s, "name": "tms"} for time_s in TIMES]
    streams = {"amp": stream({"EMG": stimulated(TIMES, artefact, wave)}, RATE)}
    result = analyse(write_recording(tmp_path / "s.h5", streams, events=events), "mep")
    assert (result.epochs_used, measure(result, "intensity").value) == (8, 7.5)
