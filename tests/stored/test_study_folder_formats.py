"""A study's folder as earlier versions left it. Never write these samples anew."""

import json
import os
import shutil
from pathlib import Path

import pytest

from rig.config.load import load_rig
from rig.errors import RecordingError
from rig.recording.meta import Labels
from rig.session.plan import plan_session
from rig.study.catalogue import Catalogue
from rig.study.copies import make_copies
from rig.verify import verify
from support.vendor_pairs import head, write_vhdr

HERE = Path(__file__).parent


@pytest.fixture
def study(tmp_path):
    return Path(shutil.copytree(HERE / "study_v1", tmp_path / "study"))


def assert_holds(new, old, but=()):
    """Every key of the old JSON is still there, with its value. Wording may differ."""
    if isinstance(old, dict):
        for key, value in old.items():
            if key in but:
                assert type(new[key]) is type(value), key
            else:
                assert_holds(new[key], value, but)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, but)
    else:
        assert new == (pytest.approx(old) if isinstance(old, float) else old)


def reorder_the_plan(study):
    plan = study / "study.toml"
    plan.write_text(plan.read_text("utf-8").replace("[1, 2]", "[2, 1]"), "utf-8")


def trial_s(study, who, visit):
    return plan_session("rest", load_rig(study), who, visit=visit).meta.settings["trial_s"]


def test_an_enrolment_of_version_1_takes_its_values_from_the_recordings(study):
    reorder_the_plan(study)
    assert trial_s(study, "7", 2) == 2
    assert json.loads((study / "enrolment.json").read_bytes())["format_version"] == 2


def test_an_enrolment_of_version_2_needs_no_recording(study):
    shutil.rmtree(study / "data")
    shutil.copytree(HERE / "enrolment_v2", study, dirs_exist_ok=True)
    reorder_the_plan(study)
    assert trial_s(study, "007", 2) == 2


def test_corrections_of_version_1_apply_and_the_recording_keeps_its_allocation(study):
    shutil.copytree(HERE / "corrections_v1", study / "data" / "007", dirs_exist_ok=True)
    (record,) = Catalogue.of_folder(study).of("P02")
    assert (record.side, record.meta.corrections[0].reason) == ("right", "Chose the wrong row")
    assert record.recorded_as == Labels(participant="007", side="left", visit=1)
    assert trial_s(study, "P02", 2) == 2


def test_a_ledger_of_version_1_still_exposes_a_damaged_original(study, tmp_path):
    data, drive = study / "data", tmp_path / "drive"
    drive.mkdir()
    (entry,) = json.loads((data / ".copies.json").read_bytes())["copies"].values()
    path = data / "007" / "rest.h5"
    path.write_bytes(path.read_bytes().replace(b'"007"', b'"008"'))
    os.utime(path, ns=(entry["modified_ns"], entry["modified_ns"]))
    # Not every file system keeps nanoseconds.
    text = (data / ".copies.json").read_text("utf-8")
    text = text.replace(str(entry["modified_ns"]), str(path.stat().st_mtime_ns))
    (data / ".copies.json").write_text(text, "utf-8")
    with pytest.raises(RecordingError, match="original has been damaged"):
        make_copies(data, drive)


def test_a_status_of_version_1_is_still_what_status_prints(study, run_cli):
    old = json.loads((study / "status.json").read_bytes())
    new = json.loads(run_cli("status", study, "--json").stdout)
    assert_holds(new, old, but=("file", "started", "warnings"))


def test_a_verification_summary_of_version_1_is_still_what_verify_writes(tmp_path, monkeypatch):
    monkeypatch.setattr("rig.verify.page._draw", lambda *_: "")
    whole, old = head(20), json.loads((HERE / "verification_v1/ours.verify.json").read_bytes())
    ours = whole.without(6000, 6500).write(tmp_path / "ours.h5")
    new = json.loads(verify(ours, write_vhdr(tmp_path, whole)).summary_path.read_bytes())
    assert_holds(new, old, but=("text", "verdict", "software_version", "system"))
