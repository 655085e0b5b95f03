from pathlib import Path

import pytest

from rig.errors import ConfigError
from rig.study.plan import parse_plan

QUESTION = '[[questions]]\nmeasure = "mplv.delay_ms"\n'


def plan_of(text):
    return parse_plan("format = 1\n" + text, Path("study.toml"))


def test_a_plan_may_have_questions_and_no_steps():
    plan = plan_of(
        f'retest = [1, 2]\n{QUESTION}where = {{ Region = "contralateral", visit = [1, 3] }}\n'
        'between = "Group"\nwithin = "visit"\ncovariates = "Days since stroke"\n'
        'contrast = { group = ["sham", "real"] }\n'
    )
    (question,) = plan.questions
    assert plan.retest == (1, 2)
    assert question.where == {"region": ("contralateral",), "visit": (1, 3)}
    assert question.columns == ["group", "visit", "days_since_stroke"]
    assert question.contrast == {"group": ("sham", "real")}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[questions]\nmeasure = "arat"\n', r"line 2: write \[\[questions\]\]"),
        (QUESTION + "retest = [1, 2]\n", "line 4.*top of the file"),
        (QUESTION + 'betwen = "group"\n', "line 4.*between"),
        (QUESTION + 'between = "age"\ncovariates = ["Age"]\n', "uses age twice"),
        (QUESTION + 'between = "group"\ncontrast = { visit = [1, 2] }\n', "neither"),
        (QUESTION + 'within = "visit"\ncontrast = { visit = [1, "1"] }\n', "with itself"),
        ('[[questions]]\nwithin = "visit"\n', "measure is missing"),
        ("retest = [1, 1]\n", "two or more different visits"),
        ('retest = [1, 2]\n[[steps]]\nprotocol = "mvt"\n', "there is no visit 2"),
    ],
)
def test_mistakes_are_named_with_their_line(text, words):
    with pytest.raises(ConfigError, match=words):
        plan_of(text)
