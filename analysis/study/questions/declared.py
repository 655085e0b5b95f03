"""The plan's questions: checked before any analysis, then answered and corrected together."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.declaration import Quantity
from analysis.methods import load_method, method_names
from analysis.stats import CannotTestError
from analysis.stats.columns import label
from analysis.study.people import LISTED, People
from analysis.study.questions import wording
from analysis.study.questions.answer import ALPHA, Answer, ask, changes_by_group
from analysis.study.questions.cautions import Nuisance, cautions_of
from analysis.study.questions.selection import DESIGN, Selection
from analysis.study.sessions import CALIBRATION, is_further
from analysis.study.table import COLUMNS, score_rows, with_columns
from rig.errors import ConfigError, CortirigError, suggest
from rig.study.plan import PLAN_NAME, StudyPlan, as_name, parse_plan
from rig.study.questions import Question
from rig.tables import column_key

_OF_SESSIONS = [name for name in COLUMNS if name != "fugl_meyer"]


@dataclass
class DeclaredQuestion:
    """A question of the plan, with its answer."""

    number: int
    question: Question
    """As the plan has it."""
    answer: Answer
    count: int
    """How many questions the plan has."""
    is_prior: bool | None
    """Whether the first recording's plan had it. None if no recording holds a plan."""
    p_adjusted: float | None = None

    @property
    def is_score(self) -> bool:
        """Whether its measure is a column of the participants table."""
        rows = self.answer.selection.offered
        return len(rows) > 0 and "method" not in rows

    @property
    def shown(self) -> bool | None:
        return None if self.p_adjusted is None else self.p_adjusted <= ALPHA

    @property
    def warning(self) -> str:
        reason = self.answer.reason
        return reason and f"Question {self.number} has no answer. {reason}"

    @property
    def text(self) -> str:
        return wording.answer_text(self.answer, self.p_adjusted, self.count)

    def to_json(self) -> dict[str, Any]:
        answer, contrast, model = self.answer, self.answer.contrast, self.answer.model
        selection = answer.selection
        return {
            "number": self.number,
            **self.question.model_dump(mode="json", exclude={"contrast"}),
            "text": self.text + "".join(f" Caution: {each}" for each in answer.cautions),
            "contrast": contrast and wording.contrast_text(selection),
            "levels": {name: list(pair) for name, pair in selection.pairs.items()},
            "estimate": contrast and contrast.estimate,
            "estimate_ci": contrast and list(contrast.interval()),
            "unit": wording.unit_text(selection),
            "standard_error": contrast and contrast.standard_error,
            "statistic": contrast and contrast.statistic,
            "df": contrast and contrast.df,
            "p_value": contrast and contrast.p_value,
            "p_adjusted": self.p_adjusted,
            "shown": self.shown,
            "why_missing": answer.reason or None,
            "model": contrast and wording.model_text(answer),
            "singular": model and model.fit.is_singular,
            "effects": [asdict(e) | {"df": list(e.df)} for e in model.effects()] if model else [],
            "means": self.means(),
            "changes": [
                {"level": level, "estimate": own.estimate, "estimate_ci": list(own.interval())}
                for level, own in changes_by_group(answer).items()
            ],
            "cautions": answer.cautions,
            "declared_before_recording": self.is_prior,
            "participants": answer.participants,
            "excluded": [
                {"participant": e.participant, "reason": e.reason} for e in answer.excluded
            ],
            "incomplete": [asdict(each) for each in answer.incomplete],
        }

    def means(self) -> list[dict[str, Any]]:
        """The model's estimate for each combination of levels."""
        model, rows, question = self.answer.model, self.answer.selection.rows, self.answer.question
        if model is None or not self.answer.selection.pairs:
            return []
        found = []
        for cell in product(model.between_levels or [None], model.within_levels or [None]):
            own = rows
            for name, level in zip((question.between, question.within), cell, strict=True):
                own = own if level is None else own[own[name] == level]
            with suppress(CannotTestError):  # of a combination that nobody has
                mean = model.mean(*cell)
                found.append(
                    {"between": cell[0], "within": cell[1], "n": own["participant"].nunique()}
                    | {"estimate": mean.estimate, "estimate_ci": list(mean.interval())}
                )
        return found


def method_of(question: Question) -> str | None:
    """None for a column of the participants table."""
    method, dot, _ = question.measure.partition(".")
    return as_name(method) if dot else None


def check_questions(plan: StudyPlan, people: People, own_methods: Collection[str]) -> None:
    """Refuse a misspelt name now, and not after an hour of analysis."""
    files = [as_name(path.stem) for p in ("*.py", "*/*.py") for path in plan.path.parent.glob(p)]
    allocated = [name for step in plan.steps for name in step.allocate]
    for place, question in enumerate(plan.questions):
        method, where = method_of(question), plan.where("questions", place, "measure")
        of_table = [*people.headers, *people.columns, *people.settings, *allocated]
        if method in method_names() and method not in own_methods:
            _check_measure(question, where)
        elif _score_of(question, people):
            if not all(
                isinstance(cell, float)
                for cell in people.typed(_score_of(question, people)).dropna()
            ):
                raise ConfigError(f"{where}: the column {question.measure} does not hold numbers.")
        elif method not in (*files, *own_methods):
            raise ConfigError(
                f"{where}: {question.measure} is neither METHOD.MEASURE nor a column of "
                f"{people.table_name}.",
                remedy=suggest(method, method_names())
                if method
                else suggest(question.measure, people.headers),
            )
        known = [*of_table, *([] if _score_of(question, people) else _OF_SESSIONS), "participant"]
        roles = {"between": [question.between], "within": [question.within]}
        for role, names in (
            roles | {"covariates": question.covariates, "where": question.where}
        ).items():
            for name in (name for name in names if name):
                if name not in known or (name in ("participant", "value") and role != "where"):
                    raise ConfigError(
                        f"{plan.where('questions', place, role)}: there is no column {name} for "
                        f"{question.measure}.",
                        remedy=f"{suggest(name, dict.fromkeys(known))} Or add it to the table.",
                    )
        for name in columns_used([question], people):
            people.values(name, [])  # which refuses a column of numbers with a word in it


def _check_measure(question: Question, where: str) -> None:
    method = str(method_of(question))
    names = [each.name for each in load_method(method).declaration.quantities]
    name = question.measure.partition(".")[2]
    # The methods that run by default also give the numbers that a protocol marks.
    if names and name.lower() not in map(str.lower, names) and not is_further(method):
        raise ConfigError(f"{where}: {method} has no measure {name}.", remedy=suggest(name, names))


def columns_used(questions: Sequence[Question], people: People) -> list[str]:
    """The columns of the participants table, and the settings, that these questions name."""
    names = []
    for question in questions:
        own = _with_own_names(question, people)
        named = (*own.columns, *own.where)
        names += [name for name in (_score_of(question, people), *named) if name]
    return [name for name in dict.fromkeys(names) if name not in _OF_SESSIONS]


def answer_questions(
    plan: StudyPlan,
    table: pd.DataFrame,
    people: People,
    nuisances_of: Callable[[str, str], Collection[Nuisance]],
    visit: int | None,
    unblind: bool,
) -> list[DeclaredQuestion]:
    """`table` has the rows of every method, and `visit` is what --visit gave."""
    first = _first_questions(people)
    found = []
    for number, question in enumerate(plan.questions, start=1):
        method = method_of(question) or ""
        answer = _answer(question, plan, table, people, visit, unblind)
        if answer.contrast:
            answer.cautions = cautions_of(
                answer, nuisances_of(method, answer.selection.quantity.name)
            )
            answer.cautions += _interim(answer, plan)
        if len(answer.selection.offered):

            def why(person: str, visit: int | None, method: str = method) -> str:
                if method and not _score_of(question, people):  # noqa: B023
                    return people.why_absent(person, method, visit)
                return f"{people.table_name} has no row for it"

            answer.excluded, answer.incomplete = answer.selection.absences(people.ids, why)
        is_prior = None if first is None else _essence(question) in first
        found.append(DeclaredQuestion(number, question, answer, len(plan.questions), is_prior))
    _correct(found)
    return found


def _answer(
    question: Question,
    plan: StudyPlan,
    table: pd.DataFrame,
    people: People,
    visit: int | None,
    unblind: bool,
) -> Answer:
    names, score = columns_used([question], people), _score_of(question, people)
    question = _with_own_names(question, people, by_number=not score)
    is_of_one_visit = question.within in (None, "arm", "dominance", *DESIGN)
    if visit and is_of_one_visit and "visit" not in (*question.columns, *question.where):
        question = question.model_copy(update={"where": question.where | {"visit": (visit,)}})

    def unanswered(reason: str) -> Answer:
        quantity = Quantity(question.measure, question.measure)
        return Answer(Selection(question, table[:0], quantity), reason=reason)

    if not unblind and (hidden := [name for name in names if people.is_hidden(name)]):
        return unanswered(
            f"The plan hides who was allocated which {hidden[0]}. Once the study is over, add "
            "--unblind."
        )
    if score:
        rows = score_rows(people, score, [*question.columns, *question.where], question.within)
        if rows.empty:
            return unanswered(f"There is nobody in {people.table_name}.")
        if score != "fugl_meyer":  # named as the lab spells it
            rows["quantity"] = Quantity(
                score, question.measure.replace("_", " "), is_behaviour=True
            )
        counts = rows.groupby("participant")["value"].transform("count")
        if not question.within and counts.max() == 1:  # it was measured only once
            rows = rows[
                rows["value"].notna() | ~(counts.astype(bool) | rows.duplicated("participant"))
            ]
        return ask(question, rows, {"visit": people.visit_order()})
    method, name = str(method_of(question)), question.measure.partition(".")[2]
    of_method = table[table["method"] == method]
    rows = of_method[of_method["measure"].str.lower() == name.lower()]
    if of_method.empty:
        own_file = "" if method in method_names() else " Give its file with --method."
        return unanswered(f"No session was analysed with {method} in this run.{own_file}")
    if rows.empty:
        return unanswered(f"No session has it. {suggest(name, of_method['measure'].unique())}")
    if not {"protocol", "step"} & {*question.where, *question.contrast}:
        rows = _of_the_task(rows, by_design=bool({"visit", "step"} & set(question.columns)))
    rows = with_columns(rows.assign(group=rows["listed_group"]), people, names, question.within)
    return ask(question, rows, {"step": [step.name for step in plan.steps]})


def _of_the_task(rows: pd.DataFrame, by_design: bool) -> pd.DataFrame:
    """Without the steps that never have this measure, nor calibrations if a task has it.

    A step that may be a level of the design stays if its protocol has the measure.
    """
    name = "protocol" if by_design else "step"
    giving = rows[rows["value"].notna()]
    tasks = giving[giving["protocol"] != CALIBRATION]
    steps = set((tasks if len(tasks) else giving)[name].fillna(""))
    return rows[rows[name].fillna("").isin(steps)] if steps else rows


def _score_of(question: Question, people: People) -> str:
    """The column of the participants table that is the measure, if it is one."""
    name = _own_name(column_key(question.measure), people)
    return name if name in people.columns and method_of(question) not in method_names() else ""


def _own_name(name: str, people: People) -> str:
    return name if name in COLUMNS else people.headers.get(name, name)


def _with_own_names(question: Question, people: People, by_number: bool = False) -> Question:
    """The table may call a column FMA, and a visit "post"; the study has its own names for them.

    It may also have a column `site` or `condition`, while measures.csv has others of those names.
    """
    numbers = {label(s.row.visit): s.visit for s in people.sessions if s.row and s.row.visit}
    numbers = {word: n for word, n in numbers.items() if by_number and not str(word).isdecimal()}

    def own(name: str, levels: tuple = ()) -> str:
        if name not in COLUMNS or not people.has_extra(name):
            return _own_name(name, people)
        typed, is_meant = people.typed(name), True
        if levels:
            is_meant = bool({*map(label, levels)} & {*typed.dropna().map(label)})
        elif name == question.within:
            is_meant = typed.groupby([row.id for row in people.rows]).nunique().max() > 1
        return LISTED + name if is_meant else name

    def numbered(name: str, levels: tuple) -> tuple:
        is_visit = _own_name(name, people) == "visit"
        return tuple(numbers.get(label(level), level) if is_visit else level for level in levels)

    return question.model_copy(
        update={
            "between": question.between and own(question.between),
            "within": question.within and own(question.within),
            "covariates": tuple(map(own, question.covariates)),
            "where": {own(n, each): numbered(n, each) for n, each in question.where.items()},
            "contrast": {own(n): numbered(n, each) for n, each in question.contrast.items()},
        }
    )


def _interim(answer: Answer, plan: StudyPlan) -> list[str]:
    last = answer.selection.pairs.get("visit", ("", ""))[1]
    is_open = "visit" not in (*answer.question.where, *answer.question.contrast)
    steps = set(answer.selection.rows.get("step", ()))
    planned = [max(s.visits or [plan.visits]) for s in plan.steps if s.name in steps]
    if not (is_open and last.isdecimal() and int(last) < max(planned, default=0)):
        return []
    return [f"This is an interim answer: nobody has a value at visit {max(planned)} yet."]


def _correct(declared: Sequence[DeclaredQuestion]) -> None:
    """Holm's correction. A question without an answer still counts, as it may get one later."""
    answered = [(each.answer.contrast.p_value, each) for each in declared if each.answer.contrast]
    largest = 0.0
    for rank, (p_value, each) in enumerate(sorted(answered, key=lambda pair: pair[0])):
        largest = max(largest, min(1.0, (len(declared) - rank) * p_value))
        each.p_adjusted = largest


def _essence(question: Question) -> Question:
    return question.model_copy(update={"name": ""})


def _first_questions(people: People) -> list[Question] | None:
    """Those in the plan that the study's first recording holds."""
    planned = [session for session in people.sessions if session.plan_text]
    if planned:
        with suppress(CortirigError):
            text = min(planned, key=lambda session: session.started).plan_text
            first = parse_plan(text, Path(PLAN_NAME), check_steps=False)
            return [_essence(question) for question in first.questions]
    return None
