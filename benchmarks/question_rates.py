"""How often a study's question gives a false positive, and how often its interval holds the truth.

Each table has a random intercept for each person, and a correlation of 0.6 between a person's
values. The model and its contrast are those that `study` makes of the design's question. The last
design breaks the model's assumption on purpose, and has no target. The figures do not depend on the
computer's load.
"""

import argparse
from contextlib import suppress

import numpy as np
import pandas as pd

from analysis.declaration import Quantity
from analysis.stats import CannotTestError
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


def lay_out(design: str, people: int) -> pd.DataFrame:
    """Its column `null` has the means without an effect, and `value` those with `EFFECT`."""
    levels = DESIGNS[design][0]
    person, level = np.divmod(np.arange(people * levels), levels)
    is_second, is_last = person % 2 == 1, level == levels - 1
    columns: dict[str, object] = {"participant": [f"P{number}" for number in person]}
    null, affected = 0.0 * level, is_last
    if design == "two groups":
        columns["group"], affected = np.where(is_second, "b", "a"), is_second
    elif design == "crossover":
        null, affected = 0.5 * level, is_second != is_last
        columns |= {"treatment": np.where(affected, "b", "a"), "visit": level + 1}
    elif design == "before and after":
        columns["step"] = np.where(is_last, "after", "before")
    elif design == "both arms":
        columns["arm"] = np.where(is_last, "paretic", "non-paretic")
        columns["side"] = np.where(is_last == is_second, "left", "right")
    elif design == DRIFTING:
        columns["visit"], affected = level + 1, level / 2
    else:
        columns |= {"group": np.where(is_second, "b", "a"), "visit": level + 1}
        null, affected = 0.25 * level + 0.3 * is_second, is_second * level / 2
    columns |= {"left_out": None, "why_missing": None, "quantity": Quantity("value", "Value")}
    return pd.DataFrame(columns | {"null": null, "value": null + EFFECT * affected})


def noise(design: str, people: int, rng: np.random.Generator) -> np.ndarray:
    levels = range(DESIGNS[design][0])
    apart = np.abs(np.subtract.outer(levels, levels))
    covariance = CORRELATION ** (apart if design == DRIFTING else apart > 0)
    return (rng.normal(size=(people, len(levels))) @ np.linalg.cholesky(covariance).T).ravel()


def report(design: str, people: int, tables: int, seed: int) -> bool:
    question, layout = Question(measure="value", **DESIGNS[design][1]), lay_out(design, people)
    rng = np.random.default_rng([seed, list(DESIGNS).index(design), people])
    first = layout.assign(value=noise(design, people, rng))
    answer = ask(question, first, {"step": ["before", "after"]})
    pairs = [
        answer.selection.pairs.get(name)
        for name in (answer.question.between, answer.question.within)
    ]
    means = layout[["null", "value"]].to_numpy().T
    false, held, singular = [], [], []
    for _ in range(tables):
        values = means + [noise(design, people, rng) for _ in means]
        if "missing" in design:
            values[:, rng.permutation(len(layout))[: len(layout) // 5]] = np.nan
        with suppress(CannotTestError):
            null, planted = map(answer.model.refitted, values)
            p_value, (low, high) = (
                null.contrast(*pairs).p_value,
                planted.contrast(*pairs).interval(),
            )
            false.append(p_value <= 0.05)
            held.append(low <= EFFECT <= high)
            singular.append(null.fit.is_singular)
    rate, coverage = 100 * sum(false) / len(false), 100 * sum(held) / len(held)
    met = (
        FALSE_POSITIVES[0] <= rate <= FALSE_POSITIVES[1] and COVERAGE[0] <= coverage <= COVERAGE[1]
    )
    print(
        f"{design}, {people} people: false positives {rate:.1f} %, intervals hold the truth in "
        f"{coverage:.1f} %, no answer for {tables - len(held)} tables, {sum(singular)} singular: "
        f"{'no target' if design == DRIFTING else 'met' if met else 'missed'}",
        flush=True,
    )
    return met or design == DRIFTING


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=1000, help="with an effect, and without")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--design", action="append", choices=list(DESIGNS))
    arguments = parser.parse_args()
    designs = arguments.design or DESIGNS
    met = [report(d, n, arguments.tables, arguments.seed) for d in designs for n in (10, 30)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    raise SystemExit(main())
