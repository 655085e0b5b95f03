"""One method's part of the study: its exploratory tests, and the finding of its paper."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from analysis import stats
from analysis.declaration import Declaration, Quantity
from analysis.report.words import muscle_text
from analysis.result import Plot
from analysis.stats.result import describe
from analysis.study.design import Entry, Key, Sample, compared_entries, is_repeated
from analysis.study.questions.answer import Answer, ask
from analysis.study.questions.selection import unlike_bases
from analysis.study.questions.wording import column_text
from analysis.study.table import measure_rows, rows_of
from rig.study.questions import Question
from rig.words import listed

FUGL_MEYER = Key("fugl_meyer")


@dataclass
class ExploratoryTest:
    family: str
    """Its table in the report, over which the false discovery rate is controlled."""
    key: Key
    comparison: str
    result: stats.StatResult | None
    reason: str = ""
    """Why there is no result."""
    follow_up: bool = False
    pools_visits: bool = False
    """Whether it treats a participant's visits as independent, as a paper did."""
    unequal_counts: bool = False
    """Whether its measure depends on the number of epochs, and that differs between sessions."""
    q_value: float | None = None


@dataclass(frozen=True)
class GroupFinding:
    """The one test, fixed in advance, of what the method's paper found."""

    claim: str
    shown: bool | None
    p_value: float | None
    text: str
    cautions: list[str] = field(default_factory=list)
    """What else could explain the difference. They end `text` too."""
    applies: bool = True
    """Whether the study has the paper's design. If not, this is an exploratory comparison."""
    estimate: float | None = None
    estimate_ci: tuple[float, float] | None = None


@dataclass
class Section:
    sample: Sample
    title: str
    declaration: Declaration
    compared: dict[str, list[Entry]]
    """Each group at the visit where groups are compared."""
    steps: Sequence[str] = ()
    retest: Collection[int] = ()
    main_keys: list[Key] = field(default_factory=list)
    """The measures that are followed over visits, steps, conditions and arms."""
    tests: list[ExploratoryTest] = field(default_factory=list)
    findings: list[GroupFinding] = field(default_factory=list)
    tables: dict[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    """Heading and table, by file name. One without a heading is saved, but not shown."""
    plots: list[Plot] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, sample: Sample, title: str, declaration: Declaration, visit: int | None, latest: bool
    ) -> Section:
        return cls(sample, title, declaration, compared_entries(sample, visit, latest))

    @property
    def heading(self) -> str:
        """With the protocol, where the method has a section for each."""
        return self.title + self.sample.name.removeprefix(self.sample.method).replace("_", ": ", 1)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """Its part of measures.csv."""
        declared = {each.name: each for each in self.declaration.quantities}
        whole = {
            key for entry in self.sample.counted for key in entry.measures if not key.condition
        }
        compared = {key: set(chain(*self.compared_for(key).values())) for key in whole}
        return measure_rows(self.sample, declared, compared)

    @cached_property
    def quantities(self) -> Mapping[str, Quantity]:
        """Those of its measures, in the order in which the method declares them."""
        present = {each.name: each for each in self.rows["quantity"]}
        return {**{each.name: each for each in self.declaration.quantities}, **present}

    def quantity(self, key: Key) -> Quantity:
        if key.measure in self.quantities:
            return self.quantities[key.measure]
        words = column_text(key.measure)
        return Quantity(key.measure, words[:1].upper() + words[1:])

    @property
    def scores(self) -> list[Key]:
        more = dict.fromkeys(name for entry in self.sample.entries for name in entry.more_scores)
        return [FUGL_MEYER, *map(Key, more)]

    def label(self, key: Key) -> str:
        parts = (self.quantity(key).heading, key.region, muscle_text(key.muscle), key.condition)
        return ", ".join(filter(None, parts))

    def keys(self, *measures: str) -> list[Key]:
        """Those of these measures that any whole session has, by region and muscle."""
        present = dict.fromkeys(key for entry in self.sample.counted for key in entry.measures)
        whole = [key for key in present if not key.condition]
        return [key for measure in measures for key in whole if key.measure == measure]

    def by_group(self, key: Key, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        compared = self.compared_for(key)
        return {name: values(compared[name], key) for name in names or compared}

    def compared_for(self, key: Key) -> dict[str, list[Entry]]:
        """`compared`; or for a measure that only a later step has, that step of the same visits."""
        having = [entry for entry in self.sample.counted if key in entry.measures]
        if not having or any(entry.is_main for entry in having):
            return self.compared
        order = [*self.steps, *sorted(entry.session.step for entry in having)]
        step = min((entry.session.step for entry in having), key=order.index)
        later = {entry.visit_key: entry for entry in having if entry.session.step == step}
        return {
            name: [later.get(e.visit_key, e) for e in own] for name, own in self.compared.items()
        }

    def followed(self) -> dict[str, list[Entry]]:
        """The groups in which somebody came more than once."""
        return {name: own for name, own in self.sample.groups().items() if is_repeated(own)}

    def scored(self, score: Key = FUGL_MEYER) -> dict[str, list[Entry]]:
        """The groups in which a clinical score varies."""
        return {
            name: entries
            for name, entries in self.sample.groups().items()
            if len({entry.value(score) for entry in entries} - {None}) > 1
        }

    def counts(self, key: Key) -> list[int]:
        """The numbers of epochs behind a measure that depends on them."""
        if not self.quantity(key).depends_on_epochs:
            return []
        own = (entry.measures.get(key) for entry in self.sample.counted)
        return sorted({each.epochs or 0 for each in own if each and each.value is not None})

    def add(
        self,
        family: str,
        key: Key,
        comparison: str,
        run: Callable[[], stats.StatResult],
        **more: Any,
    ) -> ExploratoryTest:
        """A test on plain values. It is not made if they were not measured alike."""
        own = (e.measures.get(key) for e in self.sample.counted if e.is_main)
        bases = pd.Series([each.basis for each in own if each and each.value is not None])
        try:
            if bases.nunique() > 1:
                raise stats.CannotTestError(f"They were not measured alike: {unlike_bases(bases)}")
            test = ExploratoryTest(family, key, comparison, run(), **more)
        except stats.CannotTestError as error:
            test = ExploratoryTest(family, key, comparison, None, error.cause.rstrip("."), **more)
        test.unequal_counts = len(self.counts(key)) > 1
        self.tests.append(test)
        return test

    def between(
        self,
        family: str,
        key: Key,
        test: Callable[..., stats.StatResult] = stats.student_t,
        covariate: Key | None = None,
    ) -> None:
        """Each pair of groups, at one visit."""
        for pair in self.sample.pairs():
            given = [self.by_group(each, pair) for each in (key, covariate) if each]
            self.add(family, key, f"{pair[1]} vs {pair[0]}", partial(test, *given))

    def ask(
        self, key: Key, entries: Sequence[Entry], welch: bool = False, **terms: Any
    ) -> Answer | None:
        """Put a question to these sessions. `terms` are the fields of a `Question`."""
        keys = {key}
        if terms.get("within") == "condition":
            keys = {k for e in entries for k in e.measures if k._replace(condition="") == key}
        rows = rows_of(self.rows, entries, keys)
        if rows.empty:
            return None
        return ask(Question(measure=key.measure, **terms), rows, {"step": self.steps}, welch)

    def add_answer(self, family: str, key: Key, comparison: str, answer: Answer | None) -> None:
        """As an exploratory test."""
        if answer is None:
            return
        contrast, selection = answer.contrast, answer.selection
        if contrast is None or answer.model is None:
            self.tests.append(
                ExploratoryTest(family, key, comparison, None, answer.reason.rstrip("."))
            )
            return
        cells = {
            ", ".join(cell): own["value"].to_numpy() for cell, own in selection.cells().items()
        }
        everybody = sorted(set(selection.offered["participant"]))
        excluded, incomplete = selection.absences(everybody, lambda *_: "")
        notes = answer.model.warnings
        if excluded:
            notes.append(f"Without a value: {listed([e.participant for e in excluded], 20)}.")
        if names := list(dict.fromkeys(each.participant for each in incomplete)):
            notes.append(f"In the model with some values missing: {listed(names, 20)}.")
        result = stats.StatResult(
            "mixed",
            "t",
            contrast.statistic,
            contrast.p_value,
            describe(cells),
            df=(contrast.df,),
            estimate=contrast.estimate,
            estimate_ci=contrast.interval(),
            warnings=notes,
        )
        is_unequal = selection.quantity.depends_on_epochs and selection.rows["epochs"].nunique() > 1
        self.tests.append(
            ExploratoryTest(family, key, comparison, result, unequal_counts=is_unequal)
        )

    def control_false_discoveries(self) -> None:
        for family in {test.family for test in self.tests if not test.follow_up}:
            tested = [(t, t.result) for t in self.tests if t.family == family and t.result]
            q_values = stats.benjamini_hochberg([result.p_value for _, result in tested])
            for (test, _), q_value in zip(tested, q_values, strict=True):
                test.q_value = float(q_value)


def values(entries: Sequence[Entry], key: Key) -> np.ndarray:
    """NaN where a session has none."""
    return np.array([entry.value(key) for entry in entries], dtype=float)


def by_visit(entries: Sequence[Entry], key: Key) -> pd.DataFrame:
    """Participants by visits."""
    rows = [(entry.session.participant, entry.session.visit) for entry in entries]
    long = pd.DataFrame(rows, columns=["participant", "visit"]).assign(value=values(entries, key))
    return long.pivot(index="participant", columns="visit", values="value")
