"""From a plan's question to its answer, on sessions whose values are given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.multitest import multipletests

from analysis.measures import Measure
from analysis.study.design import Key
from rig.errors import CortirigError
from support.studies import entry, studied

DELAY, LOCKING = Key("delay_ms", "contralateral"), Key("coherence", "contralateral")
ASKED = '[[questions]]\nmeasure = "mplv.delay_ms"\nwhere = { region = "contralateral" }\n'
BY_GROUP, BY_VISIT = 'between = "group"\n', 'within = "visit"\n'


def noise(*shape):
    return np.random.default_rng(1).normal(0, 3, shape) + 10 * np.sin(np.arange(shape[0]))[:, None]


def trial(values, **facts):
    """The first half of the rows are the group control, and the columns are visits."""
    return [
        entry(
            f"P{n}", "control" if n < len(values) / 2 else "robot", {DELAY: value}, visit, **facts
        )
        for n, row in enumerate(values)
        for visit, value in enumerate(row, start=1)
    ]


def answers(*arguments, **options):
    return [each.to_json() for each in studied(*arguments, **options).questions]


def test_a_trial_is_answered_by_its_interaction_and_everybody_is_accounted_for(tmp_path):
    values = 60 + noise(8, 3)
    values[4:, 2] -= 15
    entries = [e for e in trial(values, lesion_side="left") if e.session.name != "P1/right2.h5"]
    table = "id,group\n" + "".join(f"P{n},{'control' if n < 4 else 'robot'}\n" for n in range(9))
    study = studied(tmp_path, entries, ASKED + BY_GROUP + BY_VISIT, table)
    answer, change = study.questions[0].to_json(), values[:, 2] - values[:, 0]
    assert answer["estimate"] == pytest.approx(change[4:].mean() - change[:4].mean())
    assert answer["estimate_ci"][0] < -15 < answer["estimate_ci"][1] < 0
    assert "from visit 1 to visit 3 in group robot, minus that in group control" in answer["text"]
    assert [effect["term"] for effect in answer["effects"]] == ["group", "visit", "group:visit"]
    assert answer["participants"] == [f"P{n}" for n in range(8)]
    assert answer["excluded"] == [{"participant": "P8", "reason": "there is no recording"}]
    assert [(each["participant"], each["level"]) for each in answer["incomplete"]] == [("P1", "2")]
    (finding,) = study.sections[0].findings
    assert (finding.applies, finding.shown) == (False, None)


def test_a_rise_and_fall_is_no_change_from_first_to_last(tmp_path):
    values = 60 + noise(8, 3) + [0, 30, 0]
    first, middle = answers(
        tmp_path, trial(values), (ASKED + BY_VISIT) * 2 + "contrast = { visit = [2, 1] }\n"
    )
    assert first["p_value"] > 0.05 > 1e-6 > first["effects"][0]["p_value"]
    assert "is compatible with the data" in first["text"] and first["shown"] is False
    assert middle["estimate"] == pytest.approx((values[:, 0] - values[:, 1]).mean())
    corrected = multipletests([first["p_value"], middle["p_value"]], method="holm")[1]
    assert [first["p_adjusted"], middle["p_adjusted"]] == pytest.approx(corrected)


def test_steps_go_in_the_plans_order_and_one_of_them_is_compared(tmp_path):
    values = 60 + noise(6, 2) + [0, 8]
    entries = [
        entry(f"P{n}", "stroke", {DELAY: value}, step=step, name=f"{n}{step}")
        for n, row in enumerate(values)
        for step, value in zip(("before", "after"), row, strict=True)
    ]
    steps = "".join(f'[[steps]]\nprotocol = "x"\nname = "{name}"\n' for name in ("before", "after"))
    study = studied(tmp_path, entries, steps + ASKED + 'within = "step"\n')
    answer, expected = study.questions[0].to_json(), stats.ttest_rel(values[:, 1], values[:, 0])
    assert answer["contrast"] == "step after minus step before"
    assert answer["estimate_ci"] == pytest.approx(expected.confidence_interval(), rel=1e-5)
    assert study.measures().query("compared == 'yes'")["step"].tolist() == ["before"] * 6


def test_arms_are_compared_by_the_lesion_whichever_side_it_is_on(tmp_path):
    values = 30 + noise(6, 2) + [0, 40]
    entries = [
        entry(f"P{n}", "stroke", {DELAY: row[int(side != lesion)]}, side=side, lesion_side=lesion)
        for n, (row, lesion) in enumerate(zip(values, ["left", "right"] * 3, strict=True))
        for side in ("left", "right")
    ]
    study = studied(tmp_path, entries, ASKED + 'within = "side"\n')
    answer, change = study.questions[0].to_json(), np.diff(values).mean()
    assert answer["contrast"] == "the paretic arm minus the non-paretic arm"
    (explored,) = (test for test in study.sections[0].tests if test.family == "Between arms")
    assert [answer["estimate"], explored.result.estimate] == pytest.approx([change, change])
    assert study.measures().query("compared == 'yes'")["arm"].tolist() == ["paretic"] * 6


def test_conditions_are_compared_and_otherwise_said_to_be_pooled(tmp_path):
    values, entries = 40 + noise(6, 3), []
    for n, row in enumerate(values):
        own = {DELAY._replace(condition=name): row[at] for at, name in enumerate(("10%", "5%"))}
        whole = Measure("delay_ms", row[2], region="contralateral", condition="pooled")
        entries.append(entry(f"P{n}", "ab"[n % 2], own | {DELAY: whole}))
    study = studied(tmp_path, entries, ASKED + 'within = "condition"\n' + ASKED + BY_GROUP)
    within, between = (each.to_json() for each in study.questions)
    assert within["estimate"] == pytest.approx((values[:, 0] - values[:, 1]).mean())
    assert between["estimate"] == pytest.approx(values[1::2, 2].mean() - values[::2, 2].mean())
    assert "all conditions pooled" in between["text"]
    assert study.measures().query("compared == 'yes'")["condition"].tolist() == ["pooled"] * 6


def test_any_column_serves_and_reaches_the_table(tmp_path):
    rows = pd.DataFrame({"arat": [10, 25, 31, 40, 44, 52, 57], "age": [70, 51, 66, 48, 59, 75, 0]})
    rows["value"] = 90 - rows["arat"] + noise(7, 1)[:, 0]
    table = "ID;ARAT;Age (years);Name\n"
    table += "".join(f"P{r.Index};{r.arat},0;{r.age or ''};x\n" for r in rows.itertuples())
    entries = [entry(f"P{n}", None, {DELAY: value}) for n, value in enumerate(rows["value"])]
    study = studied(
        tmp_path, entries, ASKED + 'between = "ARAT"\ncovariates = ["age_years"]', table
    )
    answer, expected = study.questions[0].to_json(), ols("value ~ arat + age", rows[:6]).fit()
    assert answer["estimate_ci"] == pytest.approx(list(expected.conf_int().loc["arat"]))
    assert answer["excluded"] == [{"participant": "P6", "reason": "age_years is not known"}]
    assert study.measures()["arat"].tolist() == rows["arat"].tolist()
    assert "name" not in study.measures()


def test_a_score_is_a_measure_without_any_recording_and_is_never_copied(tmp_path):
    table = (
        "id,visit,FMA\nA,pre,20\nA,post,29\nB,post,41\nB,pre,30\nC,pre,10\nC,post,17\nD,pre,50\n"
    )
    plan = '[[questions]]\nmeasure = "FMA"\n' + BY_VISIT
    (answer,) = answers(tmp_path, [entry("A", None, {DELAY: 1})], plan, table + "D,post,\n")
    assert answer["contrast"] == "visit post minus visit pre"
    assert answer["estimate"] == pytest.approx(9, abs=0.3)
    assert [(each["participant"], each["level"]) for each in answer["incomplete"]] == [
        ("D", "post")
    ]


def test_a_crossover_allows_for_the_period(tmp_path):
    real = np.array([[0, 1]] * 5 + [[1, 0]] * 3)
    values = 50 + noise(8, 2) + [0, 20] + 6 * real
    cells = [(f"P{n}", v + 1, ["a", "b"][real[n, v]]) for n in range(8) for v in range(2)]
    table = "id,visit,treatment\n" + "".join("{},{},{}\n".format(*cell) for cell in cells)
    asked = ASKED + 'within = "treatment"\n'
    plain, adjusted = answers(tmp_path, trial(values), asked * 2 + 'covariates = ["visit"]', table)
    rows = pd.DataFrame(cells, columns=["id", "visit", "treatment"]).assign(value=values.ravel())
    expected = ols("value ~ id + visit + treatment", rows).fit()
    assert adjusted["p_value"] == pytest.approx(expected.pvalues["treatment[T.b]"], rel=1e-4)
    assert 'add "visit" to covariates' in plain["cautions"][-1] and not adjusted["cautions"]


def test_a_hidden_allocation_is_in_no_answer_and_no_table_until_unblinding(tmp_path):
    def study(**choices):
        entries = [
            entry(
                f"P{n}",
                None,
                {DELAY: value},
                settings={"dose": 4 + 4 * (n % 2)},
                hidden_settings=("dose",),
            )
            for n, value in enumerate([30, 50, 32, 51, 29, 55])
        ]
        return studied(tmp_path, entries, ASKED + 'between = "dose"\n', **choices)

    blind, unblind = study(), study(unblind=True)
    assert "--unblind" in blind.questions[0].text and "dose" not in blind.measures()
    assert blind.questions[0].to_json()["means"] == []
    assert unblind.questions[0].to_json()["contrast"] == "dose 8 minus dose 4"
    assert unblind.measures()["dose"].tolist() == [4, 8] * 3


def test_the_example_of_a_trial_answers_both_its_questions(tmp_path):
    example = Path(__file__).parents[3] / "examples" / "trial"
    plan, table = (
        (example / name).read_text("utf-8") for name in ("study.toml", "participants.csv")
    )
    rows = pd.read_csv(example / "participants.csv", encoding="utf-8")
    rows[["group", "lesion_side"]] = rows.groupby("id")[["group", "lesion_side"]].ffill()
    rows["peak"] = 0.1 + noise(len(rows), 1)[:, 0] / 200
    peak = Key("peak_coherence", "contralateral")
    entries = [
        entry(r.id, r.group, {peak: r.peak}, r.visit)
        for r in rows.dropna(subset="arat").itertuples()
    ]
    found = answers(tmp_path, entries, plan.replace("format = 1", ""), table, "coherence")
    for answer, column in zip(found, ("arat", "peak"), strict=True):
        means = rows.pivot_table(column, "group", "visit")
        change = means[3] - means[1]
        assert answer["estimate"] == pytest.approx(change["robot"] - change["usual care"])
        assert [each["participant"] for each in answer["incomplete"]] == ["P04"]


def measured(**fields):
    """Two groups of three, each with its own value of these fields."""
    return [
        entry(
            f"P{n}",
            "ab"[n // 3],
            {LOCKING: Measure("coherence", n**2, **{k: own[n // 3] for k, own in fields.items()})},
        )
        for n in range(6)
    ]


LOCKED = '[[questions]]\nmeasure = "mplv.coherence"\n' + BY_GROUP


@pytest.mark.parametrize(
    ("entries", "plan", "words"),
    [
        (trial(noise(4, 2)), ASKED + BY_GROUP, "which visit is meant.*where = { visit = 2 }"),
        (trial(noise(4, 1)), ASKED + BY_VISIT, "only one visit"),
        (trial(noise(4, 2))[:-2], ASKED + BY_GROUP + BY_VISIT, "Only one person in group robot"),
        (trial(noise(4, 1)), ASKED.replace("contralateral", "contralatral"), "Did you mean contra"),
        (
            trial(noise(4, 1)),
            ASKED.replace("mplv.delay_ms", "erd.mu_hz"),
            "No session was analysed",
        ),
        (measured(epochs=(40, 80)), LOCKED, "based on 40 and 80"),
        (measured(epochs=(9, 9), basis=("2 s", "3 s")), LOCKED, "not measured alike: 3 with 2 s"),
    ],
)
def test_what_is_ambiguous_or_unfair_gets_a_reason_and_no_number(tmp_path, entries, plan, words):
    study = studied(tmp_path, entries, plan)
    answer = study.questions[0].to_json()
    assert answer["estimate"] is answer["p_value"] is answer["estimate_ci"] is None
    assert pd.Series([answer["text"], *study.found.warnings]).str.contains(words).all()


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (ASKED.replace("mplv", "mpvl"), "line 3.*Did you mean mplv"),
        (ASKED.replace("delay_ms", "delay"), "Did you mean delay_ms"),
        (ASKED + 'covariates = ["agee"]', "line 5.*Did you mean age"),
        (ASKED + 'covariates = ["age"]', "P2, column age"),
        ('[[questions]]\nmeasure = "sex"', "does not hold numbers"),
    ],
)
def test_a_misspelling_is_refused_before_anything_is_analysed(tmp_path, plan, words):
    with pytest.raises(CortirigError, match=words):
        studied(tmp_path, trial(noise(4, 1)), plan, "id,age,sex\nP0,50,f\nP1,60,m\nP2,7o,m\n")


def test_a_number_that_only_a_later_step_marks_is_compared_at_that_step(tmp_path):
    entries = []
    for n, seconds in enumerate([90, 80, 100, 40, 55, 45]):
        group, cv = "ab"[n // 3], {Key("force_cv"): 0.02 + n**2 / 1000}
        entries.append(entry(f"P{n}", group, cv, step="before", name=f"{n}a"))
        entries.append(entry(f"P{n}", group, cv | {Key("endurance_s"): seconds}, step="long"))
    plan = '[[questions]]\nmeasure = "behaviour.endurance_s"\n' + BY_GROUP
    study = studied(tmp_path, entries, plan, method="behaviour")
    compared = study.measures().query("compared == 'yes'").groupby(["measure", "step"]).size()
    assert compared.to_dict() == {("endurance_s", "long"): 6, ("force_cv", "before"): 6}
    assert study.questions[0].to_json()["estimate"] == pytest.approx(-130 / 3)


def test_the_tables_site_and_condition_are_not_those_of_the_measures(tmp_path):
    values = 60 + noise(6, 2)
    entries = [
        entry(
            f"P{n}",
            "control",
            {DELAY: Measure("delay_ms", value, f"C{3 + n % 2}", "contralateral")},
            visit,
        )
        for n, row in enumerate(values)
        for visit, value in enumerate(row, start=1)
    ]
    table = "id,visit,group,site,region,condition\n" + "".join(
        f"P{n},{v + 1},control,{'AB'[n // 3]},{'XY'[n // 3]},{('sham', 'real')[(n + v) % 2]}\n"
        for n in range(6)
        for v in (0, 1)
    )
    at_first = ASKED.replace(" }", ", visit = 1 }")
    crossed = 'within = "condition"\ncontrast = { condition = ["sham", "real"] }\n'
    plan = f'{at_first}between = "site"\n{ASKED}{crossed}' + at_first.replace(
        " }", ', site = "B" }'
    )
    study = studied(tmp_path, entries, f'{plan}{at_first}between = "region"\n', table)
    sites, crossover, one_site, regions = (each.to_json() for each in study.questions)
    assert regions["estimate"] == pytest.approx(sites["estimate"])
    assert sites["estimate"] == pytest.approx(values[3:, 0].mean() - values[:3, 0].mean())
    assert sites["contrast"] == "site b minus site a"
    changes = (values[:, 1] - values[:, 0]) * np.tile([1, -1], 3)
    assert crossover["estimate"] == pytest.approx(changes.mean())
    assert [mean["within"] for mean in crossover["means"]] == ["sham", "real"]
    assert one_site["participants"] == ["P3", "P4", "P5"]
    measures = study.measures()
    assert (set(measures["site"]), set(measures["listed_site"])) == ({"C3", "C4"}, {"a", "b"})


def test_an_answer_names_the_visits_that_it_is_limited_to_and_who_missed_them(tmp_path):
    entries = [
        e for e in trial(60 + noise(6, 4)) if e.session.participant != "P0" or e.session.visit == 1
    ]
    (answer,) = answers(tmp_path, entries, ASKED.replace(" }", ", visit = [2, 3, 4] }") + BY_VISIT)
    assert "(contralateral, visit 2 or 3 or 4)" in answer["text"]
    assert answer["excluded"][0]["reason"] == "there is no value at visit 2 or 3 or 4"


@pytest.mark.parametrize(("last", "words"), [("N", " N (95 % CI"), ("Nm", "different units")])
def test_a_maximum_has_the_unit_of_its_sensor(tmp_path, last, words):
    entries = [
        entry(f"P{n}", "control", {Key("mvt"): Measure("mvt", 100.0 + n * n, unit=unit)})
        for n, unit in enumerate(["N", "N", last])
    ]
    plan = '[[questions]]\nmeasure = "behaviour.mvt"\n'
    assert words in answers(tmp_path, entries, plan, method="behaviour")[0]["text"]
