"""A plan, its enrolment and measurements as first stored. Never write them anew."""

import json
from collections import defaultdict
from pathlib import Path

import cortirig
from analysis.planned import checked_plan
from analysis.study.design import Key
from analysis.study.manuscript.record import freeze
from rig.config.load import load_rig
from rig.study.allocation import Enrolled, lot_of
from rig.study.measurements import read_measurements
from support.studies import entry, studied

V1 = Path(__file__).parent / "v1"


def test_a_plan_gives_everybody_the_order_and_allocation_that_they_began_with():
    plan = checked_plan(V1 / "study")
    assert plan.steps[2].settings == {"trials": 30, "rest_s": 45.5}
    begun = {"P01": ("rest", 8), "P02": ("hold", 4), "P03": ("hold", 4), "P04": ("rest", 8)}
    for who, expected in begun.items():
        lot = lot_of(plan, Enrolled(participant=who, group="stroke", rehearsal=False))
        assert (lot.steps(2)[0].name, lot.allocated(plan.steps[1])["trials"]) == expected


def test_measurements_are_read_for_their_own_arm():
    rig, home = load_rig(V1 / "rig.toml"), V1 / "study" / "data" / "P01"
    found = [read_measurements(rig, home, side).lever_arm_m for side in ("left", "right")]
    assert found == [0.27, None]


def test_the_results_of_the_second_release_load():
    study = cortirig.load_study(V1.with_name("study_results_v1"))
    delay = study.measures.query("measure == 'delay_ms' and region == 'contralateral'")
    assert delay["participant"].tolist() == ["007"] and abs(delay["value"].item() - 32) < 5
    assert study.questions.empty


def test_a_frozen_record_keeps_its_first_keys(tmp_path):
    stored = json.loads((V1.with_name("study_results_v1") / "record.json").read_text("utf-8"))
    study = studied(tmp_path, [entry("P1", None, {Key("delay_ms"): 30})], "")
    name = freeze(study, defaultdict(list), {}, tmp_path)
    assert stored.keys() <= json.loads((tmp_path / name / "record.json").read_text("utf-8")).keys()
