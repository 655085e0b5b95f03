"""How often a study's question gives a false positive, and how often its interval holds the truth.

Each table has a random intercept for each person, and a correlation of 0.6 between a person's
values. It is answered as `study` answers a question. The last design breaks the model's assumption
on purpose, and has no target. The figures do not depend on the computer's load.
"""

import argparse

import numpy as np
import pandas as pd

from analysis.declaration import Quantity
from analysis.study.questions.answer import ask
from rig.study.questions import Question

CORRELATION, EFFECT = 0.6, 0.8
FALSE_POSITIVES, COVERAGE = (3, 7), (93, 97)
DRIFTING = "three visits that drift apart"
DESIGNS = {
    "two groups": (1, {"between": "group"}),
    "two treatments, three visits, a fifth missing": (3, {"between": "group", "within": "visit"}),
    "crossover": (2, {"within": "treatment", "covariates": ["visit"]}),
    "before and after": (2, {"within": "step"}),
    "both arms": (2, {"within": "side"}),
    DRIFTING: (3, {"within": "visit"}),
}


def simulate(design: str, people: int, effect: float, rng: np.random.Generator) -> pd.DataFrame:
    """The true value of the question's contrast is `effect`."""
    levels = DESIGNS[design][0]
    person, level = np.divmod(np.arange(people * levels), levels)
    is_second, is_last = person % 2 == 1, level == levels - 1
    apart = np.abs(np.subtract.outer(range(levels), range(levels)))
    covariance = CORRELATION ** (apart if design == DRIFTING else apart > 0)
    noise = rng.multivariate_normal(np.zeros(levels), covariance, people).ravel()
    columns: dict[str, object] = {"participant": [f"P{number}" for number in person]}
    if design == "two groups":
        columns |= {"group": np.where(is_second, "b", "a"), "value": effect * is_second}
    elif design == "crossover":
        is_treated = is_second != is_last
        columns |= {"treatment": np.where(is_treated, "b", "a"), "visit": level + 1}
        columns["value"] = effect * is_treated + 0.5 * level
    elif design == "before and after":
        columns |= {"step": np.where(is_last, "after", "before"), "value": effect * is_last}
    elif design == "both arms":
        columns |= {"arm": np.where(is_last, "paretic", "non-paretic"), "value": effect * is_last}
        columns["side"] = np.where(is_last == is_second, "left", "right")
    elif design == DRIFTING:
        columns |= {"visit": level + 1, "value": effect * level / 2}
    else:
        columns |= {"group": np.where(is_second, "b", "a"), "visit": level + 1}
        columns["value"] = (0.5 + effect * is_second) * level / 2 + 0.3 * is_second
    table = pd.DataFrame(columns | {"left_out": None, "why_missing": None})
    table = table.assign(value=table["value"] + noise, quantity=Quantity("value", "Value"))
    return table.sample(frac=0.8, random_state=rng) if "missing" in design else table


def report(design: str, people: int, tables: int, seed: int) -> bool:
    question = Question(measure="value", **DESIGNS[design][1])
    rng = np.random.default_rng([seed, list(DESIGNS).index(design), people])
    null, planted = (
        [
            ask(question, simulate(design, people, effect, rng), {"step": ["before", "after"]})
            for _ in range(tables)
        ]
        for effect in (0.0, EFFECT)
    )
    false = 100 * np.mean([each.contrast.p_value <= 0.05 for each in null if each.contrast])
    intervals = [each.contrast.interval() for each in planted if each.contrast]
    held = 100 * np.mean([low <= EFFECT <= high for low, high in intervals])
    refused = 100 * np.mean([each.contrast is None for each in (*null, *planted)])
    singular = 100 * np.mean([each.model.fit.is_singular for each in null if each.model])
    met = FALSE_POSITIVES[0] <= false <= FALSE_POSITIVES[1] and COVERAGE[0] <= held <= COVERAGE[1]
    print(
        f"{design}, {people} people: false positives {false:.1f} %, intervals hold the truth in "
        f"{held:.1f} %, no answer in {refused:.1f} %, singular in {singular:.1f} %: "
        f"{'no target' if design == DRIFTING else 'met' if met else 'missed'}",
        flush=True,
    )
    return met or design == DRIFTING


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=1000, help="with an effect, and without")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    met = [report(d, n, arguments.tables, arguments.seed) for d in DESIGNS for n in (10, 30)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
