from collections import Counter
from itertools import pairwise

import pytest

from rig.config.template import STUDIES
from rig.errors import ConfigError
from rig.protocol.loading import load_protocol
from rig.study.allocation import Enrolled, Lot, lot_of
from rig.study.plan import load_plan
from rig.study.plan_template import plan_text

PLAN = """format = 1
visits = 2

[[steps]]
protocol = "mvt"
settings = { directions = "all" }

[[steps]]
protocol = "abduction-self-initiated"
practice = true
settings = { trials = 30, rest_s = 4.5, still_s = [4.5, 7], hold_s = 1.5 }

[analysis.mplv]
band_hz = [12.5, 30]
"""


def plan_of(folder, text, encoding="utf-8"):
    (folder / "study.toml").write_bytes(text.encode(encoding))
    return load_plan(folder)


def test_a_folder_without_a_plan_has_none(tmp_path):
    assert load_plan(tmp_path) is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_letter_case_and_decimal_commas_do_not_matter(tmp_path, encoding):
    typed = PLAN.upper().replace(".5", ",5").replace("[[STEPS]]", "[[Steps]]  # für alle", 1)
    plan = plan_of(tmp_path, typed.replace("\n", "\r\n").replace('"MVT"', "“MVT”"), encoding)
    assert [step.name for step in plan.steps] == ["mvt", "abduction-self-initiated-practice"]
    assert plan.steps[1].settings == {
        "trials": 30,
        "rest_s": 4.5,
        "still_s": [4.5, 7],
        "hold_s": 1.5,
    }
    assert plan.analysis == {"mplv": {"band_hz": [12.5, 30]}}


@pytest.mark.parametrize(
    ("right", "wrong", "line", "words"),
    [
        ("visits = 2", "visits = 0", 2, "visits = 0 is not allowed"),
        ("visits = 2", "vists = 2", 2, "Did you mean visits"),
        ("visits = 2", "visits 2", 2, "key = value"),
        ('"mvt"', '"mtv"', 5, "There is no protocol mtv"),
        ('protocol = "mvt"', "", 4, "protocol is missing"),
        ("practice = true", "practise = true", 10, "Did you mean practice"),
        ("practice = true", "visits = [1, 3]", 10, "there is no visit 3"),
        ("practice = true", 'name = "MVT"', 10, "an earlier step is called mvt"),
        ("practice = true", 'counterbalance = "a"', 10, "no other step"),
        ("practice = true", "allocate = { late_s = [1, -1] }", 10, "late_s = -1"),
        ("practice = true", "allocate = { trials = [1, 2] }", 10, "in settings too"),
        ("practice = true", "allocate = { late_s = [1,5, 2] }", 10, "semicolons"),
        ("practice = true", "visits = 2", 10, r"write \[2\]"),
        ("practice = true", "seed = 2", 10, "above the first step"),
        ("practice = true", "trials = 2", 10, "go in settings"),
        ("practice = true", 'protocol = "rest"', 10, "given twice"),
        ("hold_s = 1.5 }", "hold_s = 1.5, }", 11, "only between"),
        ("rest_s = 4.5", "rest_s = 4.5, rest-s = 3", 11, "given twice"),
        ('"mvt"', '"mvt"\nvisits = [2]', 9, "needs an MVT"),
        ("trials = 30", "trails = 30", 11, "Did you mean trials"),
        ("trials = 30", "trials = 30, Trials = 3", 11, "given twice"),
        ("rest_s = 4.5", "rest_s = 1,200", 11, "thousands"),
        ("[4.5, 7]", "[7, 4.5]", 11, "shortest,longest"),
        (
            'settings = { directions = "all" }',
            "[steps.settings]\nrest_s = 1\neffort_s = 99",
            8,
            "99",
        ),
    ],
)
def test_a_wrong_plan_is_refused_with_its_line(tmp_path, right, wrong, line, words):
    with pytest.raises(ConfigError, match=rf"(?s)study\.toml.* line {line}\b.*{words}"):
        plan_of(tmp_path, PLAN.replace(right, wrong))


@pytest.mark.parametrize(
    ("typed", "values"),
    [("1,5, 2,5", (1.5, 2.5)), ("1,5; 2", (1.5, 2)), ("1,5", (1, 5)), ("1.5, 2, 3", (1.5, 2, 3))],
)
def test_allocated_values_may_have_decimal_commas(tmp_path, typed, values):
    for line in (f"allocate = {{ late_s = [{typed}] }}", f"Allocate.late_s = [{typed}]"):
        plan = plan_of(tmp_path, PLAN.replace("practice = true", line))
        assert plan.steps[1].allocate == {"late_s": values}


def test_a_step_that_could_come_before_its_mvt_is_refused(tmp_path):
    mvt, hold = (f'[[steps]]\nprotocol = "{name}"\n' for name in ("mvt", "abduction-hold"))
    label = 'counterbalance = "a"\n'
    for wrong in (hold + mvt, mvt + label + hold + label):
        with pytest.raises(ConfigError, match="abduction-hold needs an MVT"):
            plan_of(tmp_path, wrong)
    for right in (hold, mvt + hold + mvt, f"visits = 2\n{hold}visits = [2]\n{mvt}"):
        assert plan_of(tmp_path, right)


def test_an_emptied_plan_is_not_taken_for_none(tmp_path):
    with pytest.raises(ConfigError, match="is empty"):
        plan_of(tmp_path, "")


def test_a_newer_format_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="Upgrade"):
        plan_of(tmp_path, "format = 2\nnew_thing = 1")


def test_reading_a_plan_runs_no_file_of_the_lab_unless_asked(tmp_path):
    (tmp_path / "own.py").write_text("1 / 0", encoding="utf-8")
    assert plan_of(tmp_path, '[[steps]]\nprotocol = "own.py"').steps[0].name == "own"
    with pytest.raises(ConfigError, match=r"line 2: own\.py, line 1: ZeroDivisionError"):
        load_plan(tmp_path, own_files=True)


@pytest.mark.parametrize("protocol", STUDIES)
def test_the_plan_that_init_writes_is_the_papers(tmp_path, protocol):
    steps = plan_of(tmp_path, plan_text(protocol)).steps
    assert (steps[0].name, steps[-1].name) == ("rest", protocol)
    cls = load_protocol(protocol).cls
    if protocol == "mep":  # It follows no paper, and at rest it needs no MVT.
        return
    if not protocol.startswith("force-"):  # These follow no paper, and name the rig's effort.
        assert cls.Settings.parse(steps[-1].settings, "") == cls.Settings.parse({}, "")
    assert not cls.needs_mvt or steps[1].name == "mvt"


def tasks(count):
    step = '[[steps]]\nprotocol = "wrist-cued"\ncounterbalance = "tasks"\n'
    return 'seed = 7\n[[steps]]\nprotocol = "rest"\n' + step * count


@pytest.mark.parametrize(("count", "people"), [(2, 2), (3, 6), (4, 4)])
def test_each_step_takes_each_place_and_follows_each_other_equally_often(tmp_path, count, people):
    plan = plan_of(tmp_path, tasks(count))
    orders = [[step.name for step in Lot(plan, None, at).steps(1)] for at in range(people)]
    assert {order.pop(0) for order in orders} == {"rest"}
    places = Counter(pair for order in orders for pair in enumerate(order))
    neighbours = Counter(pair for order in orders for pair in pairwise(order))
    assert (len(places), len(neighbours)) == (count**2, count * (count - 1))
    assert set(places.values()) == set(neighbours.values()) == {people // count}


def test_allocation_is_balanced_in_each_group_seeded_and_never_changes(tmp_path):
    text = 'seed = 7\n[[steps]]\nprotocol = "rest"\nallocate = { trials = [1, 2] }'
    plan = plan_of(tmp_path, text)

    def allocated(who, group, rehearsal=False):
        lot = lot_of(plan, Enrolled(participant=who, group=group, rehearsal=rehearsal), enrol=True)
        return lot.allocated(plan.steps[0])["trials"]

    given = {"stroke": [], "control": []}
    for number in range(24):
        group = "control" if number % 3 == 1 else "stroke"
        allocated(f"R{number}", group, rehearsal=True)
        given[group].append(allocated(f"P{number}", group))
    for values in given.values():
        assert all(sum(values[at : at + 4]) == 6 for at in range(0, len(values), 4))
    assert allocated("p2", "regrouped") == given["stroke"][1]
    other = plan_of(tmp_path, text.replace("7", "8"))
    draws = [Lot(other, "stroke", at).allocated(other.steps[0])["trials"] for at in range(16)]
    assert draws != given["stroke"]
    with pytest.raises(ConfigError, match=r"line 1: another seed.*seed = 7"):
        lot_of(other, Enrolled(participant="P0", group="stroke", rehearsal=False))
