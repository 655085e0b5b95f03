import pytest

from rig.config.load import load_rig
from rig.config.template import rig_text
from rig.errors import ConfigError, CortirigError, RecordingError
from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.session.plan import plan_session


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text(), encoding="utf-8")
    return load_rig(tmp_path)


def calibrate(lab, mvt_nm, side="right", participant="P01", **changes):
    plan = plan_session("mvt", lab, participant, side=side)
    result = mvt_nm and {"mvt_nm": {"shoulder_abduction": mvt_nm}}
    with RecordingWriter(
        plan.path, Meta(**{**plan.meta.model_dump(), "result": result, **changes})
    ):
        return plan.path


def mvt_of(plan):
    return plan.meta.calibration["mvt_nm"]["shoulder_abduction"]


def test_a_session_takes_the_latest_calibration_of_its_arm(lab):
    calibrate(lab, 30)
    calibrate(lab, 35)
    calibrate(lab, None)
    calibrate(lab, 99, emulated=True)
    calibrate(lab, 20, "left")
    assert mvt_of(plan_session("abduction-hold", lab, "P01", side="right")) == 35
    assert mvt_of(plan_session("abduction-hold", lab, "P01", side="left")) == 20


def test_a_damaged_calibration_stops_a_session_only_if_it_is_the_latest(lab):
    calibrate(lab, 30).write_bytes(b"damaged")
    latest = calibrate(lab, 35)
    assert mvt_of(plan_session("abduction-hold", lab, "P01", side="right")) == 35
    latest.write_bytes(b"damaged")
    with pytest.raises(RecordingError, match="calibrate again"):
        plan_session("abduction-hold", lab, "P01", side="right")


def test_without_a_calibration_the_command_for_one_is_named(lab):
    calibrate(lab, 30, "left")
    with pytest.raises(ConfigError, match=r"First run: cortirig mvt .* --side right"):
        plan_session("abduction-hold", lab, "P01", side="right")


@pytest.mark.parametrize(
    "edit", [("lever_arm_m = 0.25", "lever_arm_m = 0.3"), ("0.0001192", "0.0002")]
)
def test_a_calibration_made_under_another_torque_setup_is_refused(lab, edit):
    calibrate(lab, 30)
    lab.path.write_text(lab.text.replace(*edit), encoding="utf-8")
    with pytest.raises(ConfigError, match="target would be wrong"):
        plan_session("abduction-hold", load_rig(lab.path), "P01")


def test_an_old_calibration_and_an_unfinished_recording_are_pointed_out(lab):
    path = calibrate(lab, 30, started="2020-01-02T10:00:00+00:00")
    path.with_name("reach_left_20200102-100000.h5.journal").touch()
    warnings = plan_session("abduction-hold", lab, "P01").warnings
    assert "cortirig recover" in warnings[0] and "2020-01-02" in warnings[1]


def test_the_arm_comes_from_the_participants_table_and_is_never_guessed(lab):
    plan = plan_session("mvt", lab, "P07")
    assert plan.meta.side is None and "arm of P07 is not known" in plan.warnings[0]
    (lab.folder / "participants.csv").write_text("ID;Side;Lesion side\nP07;L;R\n", encoding="utf-8")
    meta = plan_session("mvt", lab, "p07").meta
    assert (meta.participant, meta.side, meta.lesion_side) == ("P07", "left", "right")


def test_a_calibration_that_names_no_arm_serves_only_where_there_is_no_better(lab):
    unnamed = calibrate(lab, 30, None)
    plan = plan_session("abduction-hold", lab, "P01")
    assert (plan.meta.side, mvt_of(plan)) == (None, 30)
    assert "names no arm" in plan_session("abduction-hold", lab, "P01", side="left").warnings[0]
    calibrate(lab, 20, "left")
    unnamed.rename(unnamed.with_name("mvt_arm_29990101-000000.h5"))
    assert mvt_of(plan_session("abduction-hold", lab, "P01", side="left")) == 20


def test_a_six_axis_cell_needs_the_arm(tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text("abduction-self-initiated"), encoding="utf-8")
    with pytest.raises(CortirigError, match="Give --side"):
        plan_session("mvt", load_rig(tmp_path), "P01")


def test_with_both_arms_calibrated_the_arm_must_be_named(lab):
    calibrate(lab, 30, "left")
    assert plan_session("abduction-hold", lab, "P01").meta.side == "left"
    calibrate(lab, 30, "right")
    with pytest.raises(ConfigError, match="Give --side"):
        plan_session("abduction-hold", lab, "P01")


@pytest.mark.parametrize("participant", ["../../x", "a/b", "CON", "C:\\x", "..", "007"])
def test_an_id_stays_text_in_paths(lab, participant):
    plan = plan_session("mvt", lab, participant, side="left")
    assert plan.path.resolve().parent.parent == lab.data_folder.resolve()
    assert plan.meta.participant == participant


def test_resuming_nothing_says_so(lab):
    with pytest.raises(RecordingError, match="no abduction-hold session"):
        plan_session("abduction-hold", lab, "P01", resume=True)
