"""Nobody changes between real feedback and sham unnoticed. `trials` stands for `sham` here."""

import pytest

from rig.config.load import load_rig
from rig.config.template import rig_text
from rig.errors import ConfigError
from rig.recording.meta import Labels
from rig.recording.writer import RecordingWriter
from rig.session.plan import plan_session
from rig.study import days
from rig.study.allocation import AllocationError
from rig.study.correcting import correct

STEP = '[[steps]]\nprotocol = "rest"\nallocate = { trials = [1, 2] }\n'
CROSSOVER = f"{STEP}visits = [1]\n{STEP.replace('1, 2', '2, 1')}visits = [2, 3]\n"


class Study:
    def __init__(self, folder):
        (folder / "rig.toml").write_text(rig_text(), encoding="utf-8")
        self.folder, self.rig, self.paths = folder, load_rig(folder), {}
        self.enrolment = folder / "enrolment.json"
        self.write_plan(STEP)

    def write_plan(self, steps):
        (self.folder / "study.toml").write_text(f"visits = 3\nseed = 3\n{steps}", encoding="utf-8")

    def sit(self, who, visit=1, as_released=False, **options):
        """Returns the value that the session ran with."""
        self.plan = plan = plan_session("rest", self.rig, who, side="left", visit=visit, **options)
        plan.meta.started, plan.meta.ending = days.now().isoformat(), "completed"
        if as_released:
            plan.meta.step.enrolment = None
        with RecordingWriter(plan.path, plan.meta):
            self.paths[who, visit] = plan.path
        return plan.meta.settings["trials"]

    def two_unlike(self):
        given = {self.sit(who): who for who in ("A", "B", "C")}
        return given[1], given[2]


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


def test_a_reordered_list_changes_nobody_and_keeps_the_block_balanced(study):
    first = [study.sit(who) for who in "AB"]
    study.write_plan(STEP.replace("1, 2", "2, 1"))
    assert sorted([*first, *map(study.sit, "CD")]) == [1, 1, 2, 2]
    assert [study.sit(who, 2) for who in "AB"] == first
    assert "keeps the earlier allocation" in " ".join(study.plan.warnings)


@pytest.mark.parametrize("as_released", [False, True])
def test_a_lost_enrolment_is_rebuilt_from_the_recordings(study, as_released):
    study.write_plan(CROSSOVER)
    first = {who: study.sit(who, as_released=as_released) for who in "ABC"}
    study.enrolment.unlink()
    assert {who: 3 - study.sit(who, 2) for who in "CBA"} == first
    assert sorted([*first.values(), study.sit("D")]) == [1, 1, 2, 2]


def test_a_renamed_step_keeps_its_allocation(study):
    first = study.sit("A")
    study.write_plan(STEP.replace("1, 2", "2, 1") + 'name = "other"')
    assert study.sit("A", 2) == first


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (STEP.replace("1, 2", "3, 4"), "no longer offers"),
        (STEP.replace("allocate = { trials = [1, 2] }", ""), "no longer allocates trials"),
        ("", "no study.toml with steps"),
    ],
)
def test_a_plan_that_cannot_give_the_allocation_is_refused(study, steps, words):
    study.sit("A")
    study.write_plan(steps)
    with pytest.raises(ConfigError, match=words):
        study.sit("A", 2)


def test_a_second_visit_on_a_computer_that_knows_nothing_is_refused(study):
    with pytest.raises(AllocationError, match="has no allocation"):
        study.sit("A", 2)
    assert not study.enrolment.exists()


def test_an_enrolment_that_contradicts_the_recordings_needs_a_reason_once(study):
    one, two = study.two_unlike()
    text = study.enrolment.read_text("utf-8").replace(f'"{one}"', '"swap"')
    text = text.replace(f'"{two}"', f'"{one}"').replace('"swap"', f'"{two}"')
    study.enrolment.write_text(text, "utf-8")
    with pytest.raises(AllocationError, match="contradicts"):
        study.sit(one, 2)
    assert study.sit(one, 2, reason="Checked the notes") == 1 and study.plan.meta.step.departures
    assert study.sit(one, 3) == 1 and not study.plan.meta.step.departures


def test_an_allocation_follows_the_person_through_a_correction(study):
    one, two = study.two_unlike()
    correct(study.paths[one, 1], Labels(participant=two), "Swapped")
    with pytest.raises(AllocationError, match="contradicts"):
        study.sit(two, 2)
    correct(study.paths[two, 1], Labels(participant="New"), "Swapped")
    assert (study.sit(two, 2), study.sit("New", 2)) == (1, 2)


def test_a_value_that_was_set_by_hand_contradicts_nothing(study):
    first = study.sit("A")
    study.sit("A", 2, settings={"trials": 3 - first})
    assert study.sit("A", 3) == first
