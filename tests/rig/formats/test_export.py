import json
import os
import re
import shutil
import subprocess
import sysconfig
from datetime import timedelta

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from rig.errors import CortirigError
from rig.formats import open_any
from rig.formats.exporting import export
from rig.recording.meta import Labels
from rig.study.correcting import correct
from support import two_devices as session
from support.platforms import not_under_wine
from support.recordings import stream, write_recording

KINDS = {
    "C3": ("eeg", "V"),
    "C4": ("eeg", "V"),
    "EXG1": ("emg", "V"),
    "Status": ("trigger", ""),
    "force": ("force", "N"),
    "elbow": ("angle", "deg"),
    "torque_shoulder_abduction": ("torque", "Nm"),
}
FIRST_RUN = "sub-P01/ses-1/eeg/sub-P01_ses-1_task-abductionHold_acq-right_run-1"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "participants.csv").write_text(
        "id,name,group,lesion_side,visit,fugl_meyer\nP-01,Ødegård,=stroke,L,1,21\nP-01,,,,2,34\n",
        encoding="utf-8",
    )
    session.write_session(folder / "data/P-01/hold_right_20250304-102030.h5")
    later = {"visit": 2, "started": "2025-04-15T10:20:30+01:00"}
    session.write_session(folder / "data/P-01/hold_right_20250415-102030.h5", **later)
    emg_only = {"emg": stream({"-EMG,\n1": np.arange(500.0)}, 500, {"-EMG,\n1": "emg"})}
    write_recording(folder / "data/other/emg.h5", emg_only, participant="../Zoë")
    return folder


@pytest.fixture(scope="module")
def first(study):
    return study / "data/P-01/hold_right_20250304-102030.h5"


@pytest.fixture(scope="module")
def bids(study, tmp_path_factory):
    root = tmp_path_factory.mktemp("bids")
    assert not export(study, "bids", root).failed
    return root


def check_values(raw):
    times_s = session.EEG_S
    assert raw.info["sfreq"] == 512
    for name, expected, tolerance in [
        ("C3", np.arange(5120) % 100 * 1e-6, 1e-11),
        ("EXG1", session.emg_v(times_s), 1e-8),
        ("elbow", session.angle_deg(times_s), 1e-4),
        ("torque_shoulder_abduction", 0.25 * session.force_n(times_s), 1e-5),
    ]:
        assert np.abs(raw.get_data([name])[0] - expected).max() < tolerance


def samples_of(raw):
    return {a["description"]: round(a["onset"] * 512) for a in raw.annotations}


def test_fif_reads_back_in_mne(first, tmp_path):
    export(first, "fif", tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "a_raw.fif", verbose="error")
    check_values(raw)
    assert raw.get_channel_types() == ["eeg", "eeg", "emg", "stim", "misc", "misc", "misc"]
    assert raw.info["chs"][-1]["unit"] != mne.io.constants.FIFF.FIFF_UNIT_V
    assert samples_of(raw).items() >= {"hold": 512, "completed": 3072, "BAD_gap": 2047}.items()


def test_brainvision_reads_back_in_mne(first, tmp_path):
    export(first, "brainvision", tmp_path / "a.vhdr")
    raw = mne.io.read_raw_brainvision(tmp_path / "a.vhdr", verbose="error")
    check_values(raw)
    assert "torque_shoulder_abduction,,1,Nm" in (tmp_path / "a.vhdr").read_text("utf-8")
    expected = {"Stimulus/S  2": 512, "Stimulus/S  3": 3072, "New Segment/": 2048}
    assert samples_of(raw).items() >= expected.items()
    assert len(raw.annotations) == 9


@pytest.mark.parametrize("to", ["fif", "brainvision"])
def test_kinds_units_events_and_the_gap_come_back_on_import(first, tmp_path, to):
    with open_any(export(first, to, tmp_path).written[first]) as recording:
        back, events = recording.reference, recording.events
        assert {c.name: (c.kind, c.unit) for c in back.info.channels} == KINDS
        assert back.times[:] == pytest.approx(session.EEG_S, abs=1e-5)
        coded = events.loc[events["code"] > 0, ["sample", "code", "name"]].to_numpy().tolist()
        assert coded == [[512, 2, "hold"], [1536, 5, "onset"], [3072, 3, "completed"]]
        assert len(recording.to_mne().annotations) == 9


def test_a_truncated_fif_file_is_refused(first, tmp_path):
    path = export(first, "fif", tmp_path).written[first]
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(CortirigError, match="truncated"), open_any(path):
        pass


@not_under_wine("Deno, on which the validator runs, does not start")
def test_the_validator_finds_no_errors(bids):
    validator = shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))
    run = subprocess.run(
        [validator, bids, "--format", "json"],
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"},
    )
    report = json.loads(run.stdout)
    assert [i for i in report["issues"]["issues"] if i["severity"] == "error"] == []
    assert sorted(report["summary"]["subjects"]) == ["P01", "Zoe"]


def read_table(path):
    return pd.read_csv(path, sep="\t", keep_default_na=False, dtype=str, encoding="utf-8-sig")


def test_bids_reads_back_in_mne_bids(bids):
    path = mne_bids.get_bids_path_from_fname(bids / f"{FIRST_RUN}_eeg.vhdr")
    raw = mne_bids.read_raw_bids(path, verbose="error")
    check_values(raw)
    assert raw.get_channel_types() == ["eeg", "eeg", "emg", "stim", "misc", "misc", "misc"]
    assert (raw.info["bads"], raw.info["line_freq"]) == (["C4"], 50)
    assert raw.get_montage().get_positions()["ch_pos"]["C3"][0] < -0.05
    assert samples_of(raw).items() >= {"hold": 512, "completed": 3072, "BAD_gap": 2047}.items()
    units = read_table(bids / f"{FIRST_RUN}_channels.tsv")["units"].tolist()
    assert units == ["µV", "µV", "µV", "n/a", "N", "deg", "Nm"]
    events = read_table(bids / f"{FIRST_RUN}_events.tsv").set_index("trial_type")
    assert (events.at["hold", "value"], events.at["trial/hold", "hold_time"]) == ("2", "5.0")


def test_the_participants_table_goes_along_and_text_stays_text(bids):
    people = read_table(bids / "participants.tsv").set_index("participant_id")
    assert people.loc["sub-P01", ["group", "lesion_side"]].tolist() == ["'=stroke", "left"]
    assert read_table(bids / "sub-P01/sub-P01_sessions.tsv")["fugl_meyer"].tolist() == ["21", "34"]
    (channels,) = bids.glob("sub-Zoe/*/eeg/*_channels.tsv")
    assert read_table(channels)[["name", "type"]].to_numpy().tolist() == [["'-EMG, 1", "EMG"]]
    for path in bids.rglob("*.tsv"):
        assert not re.search(r'(?m)(^|\t)["=@+]', path.read_text("utf-8"))


def test_another_recording_is_a_new_run_and_the_same_one_needs_overwrite(first, tmp_path):
    other = write_recording(
        tmp_path / "b.h5",
        {"eeg": stream({"C3": np.ones(99)}, 500)},
        participant="p-01",
        protocol="abduction-hold",
        side="right",
    )
    root = tmp_path / "bids"
    export(first, "bids", root)
    assert "sub-P01_ses-1" in (name := export(other, "bids", root).written[other].name)
    assert "run-2" in name
    with pytest.raises(CortirigError, match="--overwrite"):
        export(first, "bids", root)
    assert "run-1" in export(first, "bids", root, overwrite=True).written[first].name
    with pytest.raises(CortirigError, match="would both be sub-P01"):
        export(other, "bids", root, participant="P_01")


def test_two_caps_in_one_visit_keep_their_own_positions(first, tmp_path):
    cap = {"eeg": stream({"C3": np.ones(99), "D19": np.ones(99)}, 500, montage="biosemi128")}
    other = write_recording(tmp_path / "b.h5", cap, participant="P-01", side="right")
    headers = [export(path, "bids", tmp_path / "bids").written[path] for path in (first, other)]
    raws = (
        mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(header), verbose="error")
        for header in headers
    )
    site, pin = (raw.get_montage().get_positions()["ch_pos"]["C3"] for raw in raws)
    assert site[0] < 0 < pin[0]


@pytest.mark.parametrize("to", ["bids", "brainvision", "fif"])
def test_anonymizing_shifts_all_dates_alike_and_drops_notes(study, tmp_path, to):
    exported = export(study, to, tmp_path / "out", anonymize=True).written
    written = [exported[source] for source in sorted(exported, key=lambda s: s.parent.name)]
    assert all(path.resolve().is_relative_to(tmp_path / "out") for path in written)
    raws = [mne.io.read_raw(path, verbose="error") for path in written[:2]]
    dates = [raw.info["meas_date"] for raw in raws]
    assert dates[1].year < 1925
    assert dates[1] - dates[0] == timedelta(days=42)
    assert len(raws[0].annotations) == 7
    for path in filter(lambda path: path.is_file(), (tmp_path / "out").rglob("*")):
        assert not re.search(rb"2025-?0[34]|deg\S+rd|tired", path.name.encode() + path.read_bytes())


def test_a_study_carries_on_past_a_broken_file_and_lists_it(run_cli, first, tmp_path):
    shutil.copyfile(first, tmp_path / "good.h5")
    (tmp_path / "broken.h5").write_bytes(first.read_bytes()[:3000])
    (tmp_path / "cut.h5.journal").touch()
    result = run_cli("export", tmp_path, "--to", "fif", "--out", tmp_path / "out")
    assert result.exit_code == 1
    assert all(part in result.stderr for part in ("2 of 3", "broken.h5", "cortirig recover"))
    assert [path.name for path in (tmp_path / "out/P-01").iterdir()] == ["good_raw.fif"]


@pytest.mark.parametrize(
    ("to", "out", "message"),
    [
        ("bid", "x", "Did you mean bids?"),
        ("fif", "a.vhdr", "ending in .fif"),
        ("fif", "a.fif", "--overwrite"),
    ],
)
def test_a_wrong_request_is_explained(run_cli, first, tmp_path, to, out, message):
    (tmp_path / "a.fif").write_bytes(b"mine")
    assert message in run_cli("export", first, "--to", to, "--out", tmp_path / out).stderr
    assert (tmp_path / "a.fif").read_bytes() == b"mine"


def test_what_one_rate_cannot_hold_is_said(tmp_path):
    streams = {
        "eeg": stream({"C3": np.ones(500)}, 250),
        "emg": stream({"EMG": np.ones(9000)}, 1000),
    }
    slower, shorter = export(write_recording(tmp_path / "a.h5", streams), "fif", tmp_path).warnings
    assert "from 1000 to 250 Hz" in slower
    assert "7 s of emg are left out" in shorter


def small(path, value=1.0, name="C3", **meta):
    return write_recording(path, {"eeg": stream({name: np.full(99, value)}, 500)}, **meta)


@pytest.mark.parametrize("to", ["bids", "brainvision"])
def test_a_correction_replaces_what_was_exported_and_rehearsals_stay_out(tmp_path, to):
    study, out = tmp_path / "study", tmp_path / "out"
    path = small(study / "data/P10/a.h5", participant="P10", side="left", visit=1)
    small(study / "data/P10/rehearsal.h5", 2.0, participant="P10", emulated=True)
    (study / "participants.csv").write_text("id,group\nP01,stroke\nP10,control\n", "utf-8")
    assert export(study, to, out).warnings == [
        "Rehearsals and simulations were left out: rehearsal.h5."
    ]
    correct(path, Labels(participant="P01"), "Wrong row")
    assert "before it was corrected" in export(study, to, out).failed[path]
    header = export(study, to, out, overwrite=True).written[path]
    assert list(out.rglob("*.vhdr")) == [header] and "P01" in str(header)
    for file in (file for file in out.rglob("*") if file.is_file()):
        assert "P10" not in str(file.relative_to(out)) and b"P10" not in file.read_bytes()


def test_a_person_stays_one_subject_when_the_table_drops_zeros(tmp_path):
    for number, who in enumerate(["007", "7"]):
        (tmp_path / "participants.csv").write_text(f"id\n{who}\n", "utf-8")
        path = small(tmp_path / f"data/007/{number}.h5", number, participant=who, visit=number)
        export(path, "bids", tmp_path / "bids")
    assert [folder.name for folder in tmp_path.glob("bids/sub-*")] == ["sub-007"]


def test_an_export_that_is_interrupted_leaves_no_run(tmp_path, monkeypatch):
    path, root, moved = small(tmp_path / "a.h5", participant="P01"), tmp_path / "bids", []

    def interrupt(draft, target):
        moved.append(draft.replace(target))
        if len(moved) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("rig.formats.writers.bids_runs.replace_durably", interrupt)
        export(path, "bids", root)
    assert not list(root.rglob("*run-*"))
    assert "run-1" in export(path, "bids", root).written[path].name


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({}, {"trials", "sounds"}),
        ({"unblind": True}, {"trials", "sounds", "sham", "sham_from"}),
        ({"unblind": True, "anonymize": True}, {"trials", "sham"}),
    ],
)
def test_a_sidecar_hides_the_allocation_and_paths(tmp_path, options, shown):
    settings = {"trials": 3, "sham": True, "sham_from": "C:\\data\\P02", "sounds": ["ding.wav"]}
    path = small(tmp_path / "a.h5", settings=settings, hidden_settings=["sham"])
    header = export(path, "bids", tmp_path / "bids", **options).written[path]
    assert set(json.loads(header.with_suffix(".json").read_bytes())["CortirigSettings"]) == shown


@pytest.mark.parametrize(
    ("name", "spelled"), [("Deltoïde", "Deltoide"), ("Große µ", "Grosse u"), ("肌", "u808c")]
)
def test_fif_gets_names_in_ascii_and_the_others_keep_them(tmp_path, name, spelled):
    streams = {"eeg": stream({name: np.ones(99)}, 500, {name: "force"})}
    path = write_recording(
        tmp_path / "a.h5", streams, [{"start": 0, "stop": 0.1, "condition": name}]
    )
    for to, expected in [("fif", spelled), ("bids", name)]:
        result = export(path, to, tmp_path / to)
        assert mne.io.read_raw(result.written[path], verbose="error").ch_names == [expected]
        assert bool(result.warnings) == (to == "fif")
