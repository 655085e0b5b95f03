"""From a lab's old files, or a BIDS data set, to a group result with one command."""

import json
from types import SimpleNamespace

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

import cortirig
from analysis.run import run_method
from analysis.steps.intervals import events_named
from analysis.study.sessions import survey
from rig.body.signals import Muscle
from rig.formats import open_any
from support.coupled import RATE_HZ, coupled_signals
from support.recordings import analyse, reasons, stream, write_recording
from support.reviewing import mark, write_session
from support.studies import draw_nothing
from support.vendor_files import write_bdf, write_brainvision, write_table

DELAYS_MS = {"C1": 24, "C2": 30, "P1": 70, "P2": 78}
TABLE = "id,group,side\nC1,control,right\nC2,control,R\nP1,stroke,right\nP2,stroke,right\n"


def signals_of(delay_ms, seconds=30):
    return coupled_signals(seconds, delay_ms=delay_ms, seed=delay_ms, cap=["C3", "C4"])


def bdf(path, signals=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    counts = {
        name: np.rint(32e6 * v).astype(np.int32)
        for name, v in (signals or signals_of(1, 2)).items()
    }
    return write_bdf(path, counts, int(RATE_HZ))


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    draw_nothing(monkeypatch)


def study(run_cli, folder, *options):
    run = run_cli("study", folder, "--jobs", 1, "--set", "surrogates=200", "--json", *options)
    assert run.exit_code == 0, run.stderr
    measures = pd.read_csv(folder / "results" / "measures.csv")
    delays = measures.query("measure == 'delay_ms' and region == 'contralateral'")
    return json.loads(run.stdout), dict(zip(delays["participant"], delays["value"], strict=True))


def test_a_folder_of_vendors_files_gives_the_planted_group_difference(run_cli, tmp_path):
    (tmp_path / "participants.csv").write_text(TABLE, encoding="utf-8")
    for person in ("C1", "C2", "P1"):
        bdf(tmp_path / "2019" / f"{person}_hold.bdf", signals_of(DELAYS_MS[person]))
    (tmp_path / "p2").mkdir()
    signals = signals_of(DELAYS_MS["P2"])
    values_uv = 1e6 * np.column_stack(list(signals.values()))
    header = write_brainvision(tmp_path / "p2" / "x.vhdr", list(signals), values_uv, RATE_HZ)
    bdf(tmp_path / "pilot.bdf")

    results, delays = study(run_cli, tmp_path, "--method", "mplv")
    assert delays == pytest.approx(DELAYS_MS, abs=6)
    assert results["analyses"]["mplv"]["findings"][0]["shown"]
    assert [problem["file"] for problem in results["problems"]] == ["pilot.bdf"]

    mark(header, "bad_channel,C4")
    results, _ = study(run_cli, tmp_path, "--method", "mplv")
    assert (results["analysed"], results["unchanged"]) == (1, 3)
    own = tmp_path / "results" / "sessions" / "p2" / "x.vhdr" / "mplv" / "results.json"
    assert json.loads(own.read_text(encoding="utf-8"))["marks"][0]["name"] == "C4"


def test_tasks_visits_and_devices_are_told_apart(tmp_path):
    table = (
        "id,group,visit,fugl_meyer,emg\nP1,stroke,post,40,A;B\nP1,stroke,pre,20,\nP2,stroke,,,\n"
    )
    (tmp_path / "participants.csv").write_text(table, encoding="utf-8")
    for name in ("P1_pre_hold_eeg", "P1_pre_rest", "P1_post_hold"):
        bdf(tmp_path / f"{name}.bdf")
    write_table(tmp_path / "P1_pre_hold_emg.csv", {"EMG": np.arange(3000.0) % 7}, 1000)
    found = survey(tmp_path, "mplv")
    assert {
        s.name: (s.visit, s.protocol, s.fugl_meyer, s.beside, s.emg) for s in found.sessions
    } == {
        "P1_pre_hold_eeg.bdf": (1, "hold", 20, (tmp_path / "P1_pre_hold_emg.csv",), ()),
        "P1_pre_rest.bdf": (1, "rest", 20, (), ()),
        "P1_post_hold.bdf": (2, "hold", 40, (), ("A", "B")),
    }
    assert {
        "The visits are numbered as follows: pre is 1, post is 2.",
        "No file was found for P2.",
    } <= {*found.warnings}
    assert [s.name for s in survey(tmp_path, "mplv", ["REST"]).sessions] == ["P1_pre_rest.bdf"]


def test_another_programs_bids_data_set_is_read_with_its_sidecars(run_cli, tmp_path):
    for person, delay_ms in DELAYS_MS.items():
        signals = signals_of(delay_ms)
        info = mne.create_info(["C3", "C4", "X1"], RATE_HZ, ["eeg", "eeg", "emg"])
        info["bads"], info["line_freq"] = ["C4"], 60
        raw = mne.io.RawArray(np.array(list(signals.values())), info, verbose="error")
        raw.set_annotations(mne.Annotations([2, 16, 4.2], [0, 0, 0.5], ["go", "go", "BAD_move"]))
        path = mne_bids.BIDSPath(person, "01", "grip", root=tmp_path, datatype="eeg")
        mne_bids.write_raw_bids(
            raw, path, allow_preload=True, format="BrainVision", verbose="error"
        )
    table = (
        TABLE.replace("id,", "participant_id,").replace("\nC", "\nsub-C").replace("\nP", "\nsub-P")
    )
    (tmp_path / "participants.tsv").write_text(table.replace(",", "\t"), encoding="utf-8")
    scores = tmp_path / "sub-P1" / "sub-P1_sessions.tsv"
    scores.write_text("session_id\tFMA_UE\nses-01\t31\n", encoding="utf-8")
    bdf(tmp_path / "sourcedata" / "sub-P1" / "sub-P1_task-grip_eeg.bdf")

    results, delays = study(run_cli, tmp_path, "--method", "mplv", "--event", "go")
    assert delays == pytest.approx({f"sub-{p}": ms for p, ms in DELAYS_MS.items()}, abs=6)
    assert not results["problems"]
    assert [s.fugl_meyer for s in survey(tmp_path, "mplv").sessions] == [None, None, 31, None]
    own = next((tmp_path / "results").rglob("*_eeg.vhdr/mplv/results.json"))
    rejected = json.loads(own.read_text(encoding="utf-8"))["rejected"]
    assert [each["name"] for each in rejected] == ["C4", "event at 2.00 s, 4.00 s"]
    with open_any(next(tmp_path.glob("sub-C1/**/*.vhdr"))) as recording:
        assert recording.meta.mains_hz == 60
        assert recording.events["name"].tolist() == ["go", "BAD_move", "go"]


def test_our_own_export_analyses_as_the_recording_does(tmp_path):
    path = write_session(tmp_path / "s.h5", protocol="abduction-hold", participant="P1")
    mark(path, "bad_stretch,,4.5,5.5", "bad_trial,4", "bad_channel,Cz")
    (header,) = cortirig.export(path, "bids", tmp_path / "bids").written.values()
    (session,) = survey(tmp_path / "bids", None).sessions
    assert (session.methods, session.side, session.protocol) == (
        ("mplv",),
        "right",
        "abduction-hold",
    )

    before = analyse(path, "mplv", {"surrogates": 200})
    with open_any(header) as recording:
        after = run_method(recording, "mplv", settings={"surrogates": 200})
        assert recording.signals["torque"].channels == ["abduction"]
    assert reasons(after).keys() == reasons(before).keys()
    assert after.values["contralateral"]["coherence"] == pytest.approx(
        before.values["contralateral"]["coherence"], rel=1e-3
    )


@pytest.mark.parametrize(
    "arms",
    [
        {"P1_hold_L.bdf": "left", "P1_hold_R.bdf": "right", "P1_R03.bdf": "left"},
        {"P1_R.bdf": "left"},
        {"P1/paretic/a.bdf": "left", "P1/non-paretic/a.bdf": "right", "P2_unaffected.bdf": None},
        {"left/P1.bdf": "left", "right/P1.bdf": "right", "right/P2.bdf": "right"},
    ],
    ids=["letters", "R alone", "paretic", "folders"],
)
def test_the_other_arm_is_not_taken_for_the_tables(tmp_path, arms):
    table = "id,side,lesion_side\nP1,left,right\nP2,left,\n"
    (tmp_path / "participants.csv").write_text(table, encoding="utf-8")
    for name in arms:
        bdf(tmp_path / name)
    found = survey(tmp_path, "mplv")
    assert {s.name: s.side for s in found.sessions} | {p.file: None for p in found.problems} == arms


def test_a_correction_wins_over_a_files_name(run_cli, tmp_path):
    (tmp_path / "participants.csv").write_text(TABLE, encoding="utf-8")
    bdf(tmp_path / "P1_visit1_right.bdf")
    wrong = bdf(tmp_path / "P1_visit3_right.bdf", signals_of(2, 2))
    changes = ("--participant", "P2", "--side", "left", "--visit", 2, "--reason", "Misnamed")
    assert run_cli("correct", wrong, *changes).exit_code == 0
    found = survey(tmp_path, "mplv")
    assert [(s.participant, s.visit, s.side) for s in found.sessions] == [
        ("P1", 1, "right"),
        ("P2", 2, "left"),
    ]


def test_muscles_are_paired_and_halves_are_analysed_apart(run_cli, tmp_path):
    (tmp_path / "participants.csv").write_text(TABLE, encoding="utf-8")
    trials = [{"start": 1.0 + 4 * n, "stop": 5.0 + 4 * n} for n in range(8)]
    muscles = [Muscle(name=name, stream="emg", channels=(name,)) for name in ("a", "b")]
    for seed, (person, share) in enumerate(zip(DELAYS_MS, (0.3, 0.7, 1.2, 3), strict=True)):
        common, *own = np.random.default_rng(seed).normal(0, 1e-4, (3, 34 * 250))
        emg = stream({"a": own[0] + share * common, "b": own[1] + share * common}, 250.0)
        meta = {"participant": person, "muscles": muscles, "side": "right", "mains_hz": 50.0}
        write_recording(tmp_path / f"{person}.h5", {"emg": emg}, trials, **meta)
    options = ("--pair", "a", "b", "--split-half", "--set", "rectify=false", "--jobs", 1)
    done = run_cli("study", tmp_path, *options)
    assert done.exit_code == 0, done.stderr
    loaded = cortirig.load_study(tmp_path)
    peaks = loaded.measures.query("measure == 'peak_coherence'")
    assert set(peaks["muscle"]) == {"a + b"} and peaks["value"].is_monotonic_increasing
    means = loaded.curves.query("10 < frequency_hz < 40").groupby("participant")["value"].mean()
    assert means["P2"] == pytest.approx(0.81, abs=0.03)  # (9 / (9 + 1))²
    stamp = json.loads(next(tmp_path.rglob("P2/coherence/halved.json")).read_text("utf-8"))
    halves = [row for row in stamp["found"]["values"] if row[2] == "peak_coherence"]
    assert [row[:2] for row in halves[-4:]] == [[2, 0], [2, 1], [4, 0], [4, 1]]
    assert len({row[-1] for row in halves}) == len(halves)


def test_a_folder_that_may_name_the_other_arm_gives_a_warning(tmp_path):
    (tmp_path / "participants.csv").write_text("id,side\nP1,left\n", encoding="utf-8")
    bdf(tmp_path / "right" / "P1.bdf")
    assert "right/P1.bdf is taken as of the left arm" in survey(tmp_path, "mplv").warnings[0]


def test_bids_events_of_one_type_are_told_apart_by_their_values(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}", encoding="utf-8")
    path = bdf(tmp_path / "sub-1" / "eeg" / "sub-1_task-a_eeg.bdf")
    path.with_name("sub-1_task-a_events.tsv").write_text(
        "onset\ttrial_type\tvalue\n0.5\tcue\tleft\n1\tcue\tright\n1.5\tpress\t7\n", encoding="utf-8"
    )
    with open_any(path) as recording:
        request = SimpleNamespace(recording=recording)
        times_s = {x: events_named(request, x)["time"].tolist() for x in ("left", "cue", "7")}
    assert times_s == {"left": [0.5], "cue": [0.5, 1], "7": [1.5]}


@pytest.mark.parametrize(
    ("labels", "in_table", "scores"),
    [
        (("pre", "post"), (1, 2), [20, 30]),
        (("T0", "T1"), (1, 2, 3), [20, 30]),
        (("T0", "T1"), (0, 1), [20, 30]),
        (("V2", "V3"), (1, 2, 3), [30, 40]),
        (("pre", "followup"), (1, 2, 3), [None, None]),
    ],
)
def test_a_file_gets_the_score_of_its_own_visit(tmp_path, labels, in_table, scores):
    rows = "".join(f"P1,{visit},{20 + 10 * n}\n" for n, visit in enumerate(in_table))
    (tmp_path / "participants.csv").write_text(f"id,visit,fugl_meyer\n{rows}", encoding="utf-8")
    for label in labels:
        bdf(tmp_path / f"P1_{label}.bdf")
    found = {session.name: session.fugl_meyer for session in survey(tmp_path, "mplv").sessions}
    assert [found[f"P1_{label}.bdf"] for label in labels] == scores
