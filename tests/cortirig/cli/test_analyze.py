import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pybv
import pytest

import analysis
from rig.errors import CortirigError
from support.coupled import RATE_HZ, coupled_signals
from support.recordings import stream, write_recording


def results_in(folder):
    return json.loads((folder / "results.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return write_recording(
        tmp_path_factory.mktemp("analyze") / "session.h5",
        {"eeg": stream(coupled_signals(20, cap=["C3", "C4"]), RATE_HZ)},
        side="right",
        participant="<script>P1",
        analyses=["mplv", "coherence"],
        warnings=["The MVT is from another day."],
    )


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes most of the time, and one test of it is enough."""
    monkeypatch.setattr("analysis.report.style.render_svg", lambda draw: b"<svg/>")


def write_bdf(path, signals):
    """One-second records of 24-bit samples, at 1/32 µV a step."""
    seconds, count = int(len(signals["C3"]) / RATE_HZ), len(signals)

    def fields(*entries):
        return "".join(str(text).ljust(width) for text, width in entries)

    header = fields(
        ("BIOSEMI", 7),
        ("", 160),
        ("01.01.2410.00.00", 16),
        (256 * (count + 1), 8),
        ("24BIT", 44),
        (seconds, 8),
        (1, 8),
        (count, 4),
        *((name, 16) for name in signals),
    )
    for entry in (
        ("", 80),
        ("uV", 8),
        (-262144, 8),
        (262143, 8),
        (-8388608, 8),
        (8388607, 8),
        ("", 80),
        (int(RATE_HZ), 8),
        ("", 32),
    ):
        header += fields(entry) * count
    steps = (np.array(list(signals.values())) * 32e6).reshape(count, seconds, -1).swapaxes(0, 1)
    samples = np.ascontiguousarray(steps, "<i4").view("u1").reshape(-1, 4)[:, :3]
    path.write_bytes(b"\xff" + header.encode("ascii") + samples.tobytes())


def write_brainvision(path, signals):
    pybv.write_brainvision(
        data=np.array(list(signals.values())),
        sfreq=RATE_HZ,
        ch_names=list(signals),
        fname_base=path.stem,
        folder_out=path.parent,
    )


@pytest.mark.parametrize("options", [(), ("--method", "coherence", "--pair", "Flex", "Ext")])
def test_real_tremor_is_coherent_at_6_hz(run_cli, shared_data, tmp_path, undrawn, options):
    file = shared_data / "coherence" / "tremor_postural.smr"
    assert "0.831 at 6 Hz" in run_cli("analyze", file, "--out", tmp_path, *options).stdout
    [pair] = results_in(tmp_path)["pairs"]
    assert (pair["a"], pair["b"], pair["segments"]) == ("Flex", "Ext", 61)
    assert pair["limit"] == pytest.approx(0.0487, abs=5e-5)
    spectrum = dict(zip(pair["frequencies_hz"], pair["coherence"], strict=True))
    assert (spectrum[6], spectrum[32]) == pytest.approx((0.8311, 0.2679), abs=5e-5)


@pytest.mark.parametrize(("name", "write"), [("a.bdf", write_bdf), ("a.vhdr", write_brainvision)])
def test_mplv_runs_on_a_vendors_file_without_events(run_cli, tmp_path, undrawn, name, write):
    signals = coupled_signals(41, "C4", delay_ms=60)
    emg, shared = signals.pop("EMG"), 0.02 + 50 * signals["Oz"]
    write(tmp_path / name, signals | {"EXG1": shared + emg / 2, "EXG2": shared - emg / 2})
    done = run_cli(
        "analyze",
        tmp_path / name,
        "--out",
        tmp_path / "out",
        "--method",
        "mplv",
        "--json",
        "--emg",
        "EXG1,EXG2",
        "--side",
        "left",
        "--set",
        "surrogates=199",
    )
    results = json.loads(done.stdout)
    assert results == results_in(tmp_path / "out")
    assert (results["epochs_used"], results["source"]["file"]) == (40, name)
    assert results["contralateral"]["channel"] == "C4"
    assert results["contralateral"]["delay_ms"] == pytest.approx(60, abs=5)


def test_every_method_of_the_protocol_writes_an_offline_report(run_cli, session, tmp_path):
    done = run_cli(
        "analyze", session, "--out", tmp_path, "--set", "surrogates=199", "--set", "alpha=0.01"
    )
    assert done.exit_code == 0
    assert "another day" in done.stderr
    first, second = results_in(tmp_path), results_in(tmp_path / "coherence")
    assert (first["method"], second["method"]) == ("mplv", "coherence")
    assert first["settings"]["alpha"] == second["settings"]["alpha"] == 0.01
    third = results_in(tmp_path / "coupling")
    assert first["further"] == {"coherence": second["verdict"], "coupling": third["verdict"]}
    for folder, results in ((tmp_path, first), (tmp_path / "coherence", second)):
        page = (folder / "report.html").read_text(encoding="utf-8")
        assert results["verdict"].replace("<", "&lt;") in page
        assert "α = 0.01" in page
        assert "<script" not in page
        figures = [name for name in results["files"] if name.endswith(".svg")]
        assert re.findall(r'src="(\w+)', page) == ["data"] * len(figures) != []
        assert all(
            ElementTree.parse(folder / name).getroot().tag.endswith("svg") for name in figures
        )
    curve = pd.read_csv(tmp_path / "tables" / "delay_curve.csv")
    assert curve["mplv"].max() == pytest.approx(first["contralateral"]["coherence"])


def test_coupling_runs_unasked_but_fails_only_a_command_that_names_it(session, tmp_path, undrawn):
    analysis.analyze(session, tmp_path, settings={"surrogates": 19})
    assert results_in(tmp_path / "coupling")["method"] == "coupling"
    too_short = {"surrogates": 19, "segment_s": 0.25}
    results = analysis.analyze(session, tmp_path, settings=too_short, overwrite=True)
    assert list(results["further"]) == ["coherence"]
    assert any("coupling was not run" in text for text in results["warnings"])
    assert not (tmp_path / "coupling" / "results.json").exists()
    with pytest.raises(CortirigError, match="segment_s"):
        analysis.analyze(session, tmp_path, settings={"coupling.segment_s": 0.25}, overwrite=True)


def test_results_are_replaced_only_on_request_and_leave_nothing_stale(session, tmp_path, undrawn):
    stages = {}
    analysis.analyze(session, tmp_path, "mplv", settings={"surrogates": 19})
    notes = tmp_path / "tables" / "notes.csv"
    notes.write_text("mine", encoding="utf-8")
    with pytest.raises(CortirigError, match="--overwrite"):
        analysis.analyze(session, tmp_path, "coherence")
    with pytest.raises(CortirigError, match="Too few"):
        analysis.analyze(session, tmp_path, "coherence", settings={"stop_s": 2}, overwrite=True)
    assert results_in(tmp_path)["method"] == "mplv"
    analysis.analyze(session, tmp_path, "coherence", overwrite=True, progress=stages.__setitem__)
    assert not (tmp_path / "figures" / "delay_curve.svg").exists()
    assert notes.exists()
    assert set(stages.values()) == {1.0}


def test_one_method_failing_keeps_the_others_results(run_cli, session, tmp_path, undrawn):
    done = run_cli("analyze", session, "--out", tmp_path, "--set", "stop_s=8")
    assert done.exit_code == 1
    assert "mplv: Too few epochs" in done.stderr
    assert results_in(tmp_path / "coherence")["epochs_used"] == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "mpvl"), "Did you mean mplv"),
        (("--set", "rectfy=false"), "Did you mean rectify"),
        (("--set", "band_hz=25,15"), "lower value first"),
        (("--set", "rectify"), "KEY=VALUE"),
        (("--emg", "EMG7"), "no channel EMG7"),
        (("--event", "go"), "has no events"),
        (("--method", "mplv", "--pair", "C3", "EMG"), "use --emg"),
    ],
)
def test_a_wrong_option_names_its_remedy_and_writes_nothing(
    run_cli, session, tmp_path, options, message
):
    done = run_cli("analyze", session, "--out", tmp_path / "out", *options)
    assert done.exit_code == 1
    assert message in done.stderr
    assert not (tmp_path / "out").exists()
