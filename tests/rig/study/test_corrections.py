"""Corrections beside a recording. `test_histories` takes them through every command."""

import shutil
from datetime import timedelta

import pytest

from rig import open_recording
from rig.config.load import load_rig
from rig.config.template import rig_text
from rig.errors import ConfigError, CortirigError, RecordingError
from rig.formats import open_any
from rig.recording.meta import Labels, Meta
from rig.recording.paths import corrections_path
from rig.recording.writer import RecordingWriter
from rig.session.plan import plan_session
from rig.study import days
from rig.study.catalogue import Catalogue
from rig.study.correcting import correct
from rig.study.identity import Identity, identity_of

TABLE = "id,group,side,lesion_side\nP01,stroke,right,left\nP02,control,right,\n"


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text(), encoding="utf-8")
    (tmp_path / "participants.csv").write_text(TABLE, encoding="utf-8")
    return load_rig(tmp_path)


def store(lab, name, meta=None, mvt_nm=None, **fields):
    usual = {"participant": "P01", "side": "right", "visit": 1, "lesion_side": "left", "seed": 5}
    usual |= {"protocol": "mvt" if mvt_nm else "rest", "started": days.now().isoformat()}
    usual |= {"result": mvt_nm and {"mvt_nm": {"shoulder_abduction": mvt_nm}}, "ending": "stopped"}
    meta = Meta(**(meta.model_dump(exclude_none=True) if meta else {}) | usual | fields)
    with RecordingWriter(lab.data_folder / name, meta, overwrite=True) as writer:
        return writer.path


def target(lab, who, **options):
    plan = plan_session("abduction-hold", lab, who, **options)
    return plan.meta.calibration["mvt_nm"]["shoulder_abduction"]


def test_an_mvt_goes_with_its_correction_and_the_wrong_target_is_pointed_out(lab):
    store(lab, "P01/old.h5", mvt_nm=10)
    mvt = store(lab, "P01/new.h5", mvt_nm=30)
    calibration = plan_session("abduction-hold", lab, "P01").meta.calibration
    hold = store(lab, "P01/hold.h5", protocol="abduction-hold", calibration=calibration)
    assert "hold.h5" in correct(mvt, Labels(participant="p02"), "Wrong row").warnings[-1]
    assert (target(lab, "P01"), target(lab, "P02")) == (10, 30)
    assert identity_of(mvt) == Identity("P02", "right", 1, None)
    assert "is of P02's right arm" in Catalogue.of_rig(lab).notices[0].text
    with pytest.raises(RecordingError, match="MVT of another person"):
        Catalogue.of_rig(lab).to_resume("P01", "abduction-hold", path=hold)

    correct(mvt, Labels(side="left"), "Wrong arm too")
    assert target(lab, "P02", side="left") == 30
    with pytest.raises(ConfigError, match="there is none"):
        target(lab, "P02")


def test_a_correction_holds_for_every_file_of_its_session_and_for_no_other(lab):
    path = store(lab, "P01/a.h5", emulated=True)
    twin = shutil.copy(path, path.with_name("a (1).h5"))
    correct(path, Labels(participant="P02", visit=2), "Wrong row")
    with open_recording(path) as recording:
        assert recording.meta.recorded_as == Labels(participant="P01", side="right", visit=1)
    renamed = path.rename(path.with_name("b.h5"))
    store(lab, "P01/a.h5", seed=6)
    assert [identity_of(one).participant for one in (renamed, twin, path)] == ["P02", "P02", "P01"]
    correct(path, Labels(visit=3), "Wrong visit")
    assert [identity_of(one).visit for one in (renamed, twin, path)] == [2, 2, 3]


def test_a_damaged_correction_is_never_passed_over(lab):
    mvt = store(lab, "P01/mvt.h5", mvt_nm=30)
    corrections_path(mvt).write_text("{", encoding="utf-8")
    for use in (lambda: target(lab, "P01"), lambda: open_any(mvt).__enter__()):
        with pytest.raises(RecordingError, match=r"corrections\.json is damaged"):
            use()
    with open_recording(mvt) as recording:
        assert "is damaged" in recording.meta.warnings[0]


@pytest.mark.parametrize(
    ("labels", "reason", "close", "words"),
    [
        ({}, "Why", False, "nothing to correct"),
        ({"participant": " "}, "Why", False, "not a participant's ID"),
        ({"visit": 2}, " \n", False, "reason is empty"),
        ({}, "Why", True, "complete already"),
    ],
)
def test_a_request_that_says_nothing_is_refused(lab, labels, reason, close, words):
    path = store(lab, "P01/a.h5", ending="completed")
    with pytest.raises(CortirigError, match=words):
        correct(path, Labels(**labels), reason, close=close)
    assert not corrections_path(path).exists()


def test_marks_that_were_left_behind_are_pointed_out(lab):
    path = store(lab, "P01/a.h5")
    path.with_name("old.h5.marks.csv").touch()
    assert "belongs to no recording" in Catalogue.of_rig(lab).notices[0].text


def test_a_new_mvt_is_in_force_though_the_clock_was_set_back(lab):
    store(lab, "P01/first.h5", mvt_nm=10, started=(days.now() + timedelta(days=400)).isoformat())
    for name, mvt_nm in [("second", 20), ("third", 30)]:
        plan = plan_session("mvt", lab, "P01")
        assert any("in the future" in text for text in plan.warnings) == (name == "second")
        store(lab, f"P01/{name}.h5", plan.meta, mvt_nm)
        assert target(lab, "P01") == mvt_nm
