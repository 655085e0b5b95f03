"""The Analyzer: conditions, measures, fingerprints, and what a notebook sees."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import cortirig
from analysis.measures import Measure
from analysis.methods import load_method, share_settings
from analysis.preview import preview
from analysis.report.drawer import Drawer
from analysis.report.highlights import highlights
from analysis.report.style import render_svg
from analysis.steps import blocks
from cortirig import Analyzer, CortirigError, load_result
from cortirig.visit_page.results import expected_methods
from rig.body.signals import Muscle
from rig.recording.paths import marks_path
from support.coupled import RATE_HZ, coupled_signals
from support.recordings import stream, write_recording

CAP = ["Fz", "C3", "Cz", "C4", "Pz"]
QUICK = {"surrogates": 99, "bootstraps": 40}
TRIALS = [("40%", 1, 13), ("5%", 15, 27), ("40%", 29, 41), ("40%", 43, 49)]
STORED = Path(__file__).parents[1] / "stored"


def write_levels(path, change=lambda signals: None, trials=TRIALS, events=None, **meta):
    """The muscle follows C3 after 40 ms, but only in the trials at 40 %."""
    signals = coupled_signals(52, cap=CAP)
    weak = slice(int(14 * RATE_HZ), int(28 * RATE_HZ))
    signals["EMG"][weak] = coupled_signals(52, cap=CAP, depth=0)["EMG"][weak]
    signals["EMG2"] = coupled_signals(52, cap=CAP, seed=1)["EMG"]
    change(signals)
    muscles = [
        Muscle(name="middle_deltoid", stream="eeg", channels=("EMG",)),
        Muscle(name="biceps", stream="eeg", channels=("EMG2",)),
    ]
    rows = [{"condition": name, "start": 1.0 * a, "stop": 1.0 * b} for name, a, b in trials]
    meta = {"muscles": muscles, "side": "right", "mains_hz": 50.0} | meta
    return write_recording(path, {"eeg": stream(signals, RATE_HZ)}, rows, events, **meta)


@pytest.fixture(scope="module")
def levels(tmp_path_factory):
    return write_levels(tmp_path_factory.mktemp("levels") / "levels.h5")


@pytest.fixture(scope="module")
def result(levels):
    with Analyzer(levels) as analyzer:
        return analyzer.compute("mplv", **QUICK)


def rows_of(result, measure, **where):
    table = result.measures.query("measure == @measure")
    for column, value in where.items():
        table = table[table[column] == value]
    return table.set_index("condition")


def test_each_condition_is_measured_from_equal_counts_and_the_pool_says_what_it_is(levels, result):
    delays = rows_of(result, "delay_ms", region="contralateral")
    assert delays["epochs"].to_dict() == {"pooled": 42, "5%": 12, "40%": 12}
    assert delays.at["40%", "value"] == pytest.approx(40, abs=10)
    assert "chance" in delays.at["5%", "why_missing"] and set(delays["muscle"]) == {
        "middle_deltoid"
    }
    assert delays.at["pooled", "value"] == result.values["contralateral"]["delay_ms"]
    assert "pools the conditions 5% and 40%" in result.verdict
    assert "would have shown a pooled phase locking of" in result.conditions[0].verdict

    with Analyzer(levels, condition="40%") as analyzer:
        alone = analyzer.compute("mplv", max_epochs=12, **QUICK)
        assert analyzer.count_epochs("mplv") == {"": 30}
    assert rows_of(alone, "delay_ms", region="contralateral").equals(delays.loc[["40%"]])
    with Analyzer(levels) as analyzer:
        assert analyzer.count_epochs("coupling") == {"": 42, "5%": 12, "40%": 30}
        assert analyzer.count_epochs("mplv", split_half="even") == {"": 12, "40%": 12}
    with pytest.raises(CortirigError, match=r"no condition 4%.*40%"):
        Analyzer(levels, condition="4%")


def test_a_condition_with_too_few_epochs_is_named_and_costs_the_others_nothing(tmp_path):
    path = write_levels(tmp_path / "a.h5", trials=[*TRIALS[:3], ("70%", 43, 46)])
    with Analyzer(path) as analyzer:
        result = analyzer.compute("mplv", **QUICK)
    locking = rows_of(result, "coherence", region="contralateral")
    assert locking["epochs"].to_dict() == {"pooled": 39, "5%": 12, "40%": 12, "70%": 0}
    assert "Too few epochs: 3" in locking.at["70%", "why_missing"]
    assert any("70% could not be analysed" in text for text in result.warnings)


def test_a_threshold_and_a_p_value_come_from_one_test(result):
    for table, statistic in (
        (result.measures, "statistic"),
        (result.tables["summary"], "tested_value"),
    ):
        tested = table.dropna(subset="threshold")
        assert list(tested[statistic] > tested["threshold"]) == list(tested["p_value"] <= 0.05)
    own = result.values["contralateral"]["pooled"]["threshold"]
    assert result.tables["summary"]["threshold"][0] == own


def test_a_saved_result_loads_whole_and_shows_itself_briefly(result, tmp_path):
    loaded = load_result(result.save(tmp_path / "out"))
    assert loaded.measured == result.measured and loaded.conditions == result.conditions
    assert (loaded.fingerprint, loaded.verdict) == (result.fingerprint, result.verdict)
    assert loaded.words.not_measured == result.words.not_measured
    assert (
        loaded.values["contralateral"]["coherence"] == result.values["contralateral"]["coherence"]
    )
    pd.testing.assert_series_equal(loaded.curves[-1].to_series(), result.curves[-1].to_series())
    stored = pd.read_csv(tmp_path / "out/tables/measures.csv")
    assert [Measure.from_row(row) for row in stored.to_dict("records")] == result.measured
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert re.search(r"side by side.*>5%<.*>40%<.*>Pooled<", page, re.DOTALL)
    assert len(repr(result)) < 600 and "<img" in loaded._repr_html_() and loaded.plot().axes
    assert "Delay, contralateral, middle deltoid, 40%" in [one.label for one in highlights(loaded)]
    with pytest.raises(CortirigError, match="overwrite"):
        result.save(tmp_path / "out")
    assert load_result(loaded.save(tmp_path / "copy")).measured == result.measured

    (tmp_path / "copy/curves.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(CortirigError, match="damaged"):
        load_result(tmp_path / "copy")


@pytest.mark.parametrize("name", ["results_v1", "results_with_measures"])
def test_results_of_every_release_give_measures(name):
    result = load_result(STORED / name)
    stored = json.loads((STORED / name / "results.json").read_bytes())
    delays = result.measures.query("measure == 'delay_ms'").set_index("region")
    assert delays.at["contralateral", "value"] == stored["contralateral"]["delay_ms"]
    assert delays.at["ipsilateral", "why_missing"] == "the locking is no stronger than chance"
    assert (result.fingerprint is None) == (not result.curves) == (name == "results_v1")


def test_the_fingerprint_follows_the_content_and_never_the_time_or_place(levels, result, tmp_path):
    def state(path, method="mplv", **settings):
        with Analyzer(path) as analyzer:
            return analyzer.fingerprint(method, **QUICK | settings), analyzer.is_current(result)

    copy, same = Path(shutil.copy(levels, tmp_path / "b.h5")), (result.fingerprint, True)
    assert state(copy) == same and state(copy, seed=1)[0] != same[0]
    for name, text in (
        ("b.h5.marks.csv", "mark,name,start_s,stop_s,onset_s,note\nbad_trial,trial 2,,,,\n"),
        ("study.toml", '[[steps]]\nprotocol = "rest"\n[analysis.mplv]\nepoch_s = 0.5\n'),
    ):
        (tmp_path / name).write_text(text, "utf-8")
        assert not set(state(copy)) & set(same)
        (tmp_path / name).unlink()
        assert state(copy) == same
    before = copy.stat()
    write_levels(copy, lambda signals: signals["Cz"].put(9, 0))
    os.utime(copy, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert not set(state(copy)) & set(same)
    assert result.provenance["versions"]["cortirig"] == cortirig.__version__ != "0.1.0"


def test_a_labs_method_keeps_its_names_and_its_helper_is_in_the_fingerprint(
    levels, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "lab_gain.py").write_text("GAIN = 2\n", "utf-8")
    (own := tmp_path / "mep.py").write_text(
        "from lab_gain import GAIN\nfrom analysis.result import MethodResult\n"
        "def run(request):\n"
        "    values = {'source': 'M1', 'measures': [1], 'gain': GAIN}\n"
        "    return MethodResult('Own', 'Done.', None, 1, values, '')\n",
        "utf-8",
    )
    content = cortirig.analyze(levels, tmp_path / "out", own, report=False)
    assert (content["measures"], content["own_values"]) == ([1], {"source": "M1"})
    assert not list((tmp_path / "out").glob("**/*.[sh][vt]*"))
    loaded = load_result(tmp_path / "out")
    assert loaded.values["source"] == "M1" and loaded.values["measures"] == [1]
    # It never asks for trials, so it must not be said to have measured each condition.
    assert [(one.name, one.value, one.condition) for one in loaded.measured] == [("gain", 2, "")]
    with (
        Analyzer(levels, condition="5%") as analyzer,
        pytest.raises(CortirigError, match="Leave out"),
    ):
        analyzer.compute(own)
    with Analyzer(levels) as analyzer:
        assert analyzer.fingerprint(own) == loaded.fingerprint
        (tmp_path / "lab_gain.py").write_text("GAIN = 3\n", "utf-8")
        assert analyzer.fingerprint(own) != loaded.fingerprint


def test_epochs_are_the_recorded_samples_and_give_the_coherence_of_the_method(levels):
    with Analyzer(levels, emg="middle_deltoid") as analyzer:
        plain = analyzer.epochs(
            2.0, reference="recorded", filter_hz=(None, None), as_published=True
        )
        epochs = analyzer.epochs(1.0, filter_hz=(None, None), rectify=True)
        found = analyzer.compute("coherence", emg_highpass_hz=10).values["pairs"][0]
        first = analyzer.recording.streams["eeg"].read(500, 1500, ["C3"])[:, 0]
        assert "levels.h5" in repr(analyzer.recording) and "40%" in analyzer._repr_html_()
    np.testing.assert_array_equal(plain.data[0, plain.names.index("C3")], first)
    as_mne = epochs.to_mne()
    assert as_mne.get_channel_types()[-1] == "emg" and len(as_mne["condition == '5%'"]) == 12
    c3, emg = (as_mne.get_data(name).ravel() for name in ("C3", "middle_deltoid"))
    _, expected = signal.coherence(c3, emg, RATE_HZ, nperseg=500, noverlap=0)
    np.testing.assert_allclose(found["coherence"][1:], expected[1:], atol=1e-9)
    assert epochs.to_data_frame()["C3"].to_numpy().tolist() == c3.tolist()
    assert "42 of 1 s" in repr(epochs) and "rectified" in epochs._repr_html_()
    with pytest.raises(CortirigError, match="closed"):
        analyzer.epochs()


def test_all_methods_share_one_reading_and_their_order_changes_nothing(tmp_path, monkeypatch):
    def add_line(signals):
        for values in signals.values():
            values += 3e-5 * np.sin(2 * np.pi * 23.3 * np.arange(len(values)) / RATE_HZ)

    path, unpacked, unpack = write_levels(tmp_path / "a.h5", add_line), [], blocks._unpack
    monkeypatch.setattr(blocks, "_unpack", lambda *args: unpacked.append(args[1:]) or unpack(*args))
    with Analyzer(path, condition="40%", jobs=2) as analyzer:
        analyzer.compute("mplv", **QUICK)
        second = analyzer.compute("coherence")
    assert sum(stop - start for start, stop in unpacked) == 52 * RATE_HZ
    with Analyzer(path, condition="40%", jobs=1) as analyzer:
        alone = analyzer.compute("coherence")
    assert second.values["cleaning"]["removed"] == ["lines"]
    np.testing.assert_equal(second.values, alone.values)


def test_the_good_trials_of_a_partly_bad_muscle_are_used(tmp_path):
    def come_off(signals):
        signals["EMG"][int(0.5 * RATE_HZ) : int(28 * RATE_HZ)] = 0

    holds = [("hold", start, stop) for _, start, stop in TRIALS]
    with Analyzer(write_levels(tmp_path / "a.h5", come_off, holds)) as analyzer:
        result = analyzer.compute("mplv", **QUICK)
        others = analyzer.compute("coherence")
        shown = preview(analyzer, load_method("mplv"))
    assert result.epochs_used == 18 and result.values["contralateral"]["significant"]
    assert re.search(r"middle deltoid is flat for about 2\d of 42 s", result.warnings[0])
    assert [one.rejection for one in shown.rejected] == result.rejections
    assert set(others.measures["muscle"]) == {"biceps"} and others.epochs_used == 42
    assert "--emg middle_deltoid analyses its good part" in others.warnings[0]


def test_the_tasks_own_muscle_is_analysed_and_the_time_around_a_stimulus_is_not(tmp_path):
    def stimulate(signals):
        for values in signals.values():
            values[int(5.5 * RATE_HZ)] = 0.5

    events, holds = [{"time": 5.5, "name": "TMS"}], [("hold", 1, 27)]
    with_pulse, without = (
        Analyzer(
            write_levels(tmp_path / name, change, holds, events, settings={"muscle": "biceps"})
        )
        for name, change in (("a.h5", stimulate), ("b.h5", lambda signals: None))
    )
    with with_pulse, without:
        result, expected = (one.compute("mplv", **QUICK) for one in (with_pulse, without))
    assert result.values["muscle"] == "biceps" and "around each stimulus" in result.methods
    assert {one.reason for one in result.rejections} == {"is close to a stimulus"}
    assert result.measured == expected.measured


def test_a_settings_old_name_still_reaches_its_method_and_no_other():
    methods = [load_method("multitaper"), load_method("coupling")]
    shares = share_settings(methods, {"window_s": "1.024"})
    assert shares == {"multitaper": {"window_s": "1.024"}, "coupling": {}}
    stored = methods[0].parse(shares["multitaper"]).stored()
    assert stored["epoch_s"] == stored["window_s"] == 1.024
    assert share_settings(methods, {"window_s": "-1,4"})["multitaper"] == {}


def test_a_second_process_draws_the_same_figure_and_leaves_this_one_what_it_cannot(
    result, monkeypatch
):
    draw = result.plots[0].draw
    expected = render_svg(draw)
    with Drawer(in_parallel=True) as drawer:
        monkeypatch.setattr("analysis.report.style.render_svg", lambda draw: b"here")
        assert drawer.begin(draw)() == expected and drawer.begin(lambda: draw())() == b"here"
        drawer._process.kill()
        assert drawer.begin(result.plots[1].draw)() == b"here"


def test_numbers_alone_need_no_matplotlib(levels, tmp_path):
    script = (
        "import sys, cortirig; "
        "cortirig.analyze(*sys.argv[1:], 'coherence', condition='5%', report=False); "
        "sys.exit('matplotlib.figure' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, levels, tmp_path], check=True)


def test_a_protocol_that_names_no_analysis_still_has_results_for_the_visits_page(tmp_path):
    path = write_levels(tmp_path / "a.h5", trials=[("rest", 1, 50)], protocol="rest")
    with cortirig.open_recording(path) as recording:
        assert expected_methods(recording) == ["resting"]


@pytest.mark.parametrize(("method", "settings"), [("mplv", QUICK), ("coherence", {})])
def test_an_electrode_that_was_off_for_a_while_is_named_and_can_be_rescued(
    tmp_path, method, settings
):
    def comes_off(signals):
        signals["C3"][int(32 * RATE_HZ) :] = 0

    path = write_levels(tmp_path / "off.h5", comes_off, trials=[("hold", 1, 51)])
    with Analyzer(path) as analyzer:
        result = analyzer.compute(method, **settings)
    assert not result.significant
    assert "C3 could not be tested" in result.verdict
    assert re.search(r"C3 is flat for about [34]\d % of the time", " ".join(result.warnings))
    marks_path(path).write_text("mark,name,start_s,stop_s\nbad_stretch,,32,52\n", encoding="utf-8")
    with Analyzer(path) as analyzer:
        assert analyzer.compute(method, **settings).significant


@pytest.mark.parametrize("option", [{"delay": 10}, {"condition": 0.1}, {"condition": ["5%"]}])
def test_an_option_of_the_wrong_type_is_explained(levels, option):
    with pytest.raises(CortirigError, match="Give"):
        Analyzer(levels, **option)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a screen")
def test_a_recording_plots_itself_without_a_screen(levels, tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    with Analyzer(levels) as analyzer:
        analyzer.recording.plot(show=False).savefig(tmp_path / "samples.png")
    assert (tmp_path / "samples.png").stat().st_size > 10_000
