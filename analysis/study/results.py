"""Everything that a study has found, before any of it is written."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from analysis.methods import Method
from analysis.report.words import list_text
from analysis.study.average_figures import add_averages
from analysis.study.design import Entry, Key, Sample, people_of
from analysis.study.people import People
from analysis.study.presets import nuisances_of, preset_of
from analysis.study.questions.declared import DeclaredQuestion, answer_questions, columns_used
from analysis.study.questions.selection import unlike_bases
from analysis.study.reliability import add_split_halves, retest_rows, score_retest_rows
from analysis.study.section import Section
from analysis.study.sessions import CALIBRATION, StudyContents, is_further
from analysis.study.table import COLUMNS, score_rows, with_columns
from rig.errors import CortirigError
from rig.study.plan import StudyPlan
from rig.words import listed


@dataclass(frozen=True)
class Choices:
    """What the command line chose, apart from the methods' settings."""

    visit: int | None = None
    unblind: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass
class StudyResults:
    name: str
    sections: list[Section]
    found: StudyContents
    people: People
    plan: StudyPlan
    choices: Choices
    questions: list[DeclaredQuestion] = field(default_factory=list)
    reliability: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        name: str,
        samples: Sequence[Sample],
        methods: Mapping[str, Method],
        found: StudyContents,
        plan: StudyPlan | None,
        choices: Choices,
    ) -> StudyResults:
        plan, people = plan or StudyPlan(), People.of(found)
        samples = sorted(samples, key=lambda s: (is_further(s.method), _is_calibration(s)))
        for sample in samples:
            _add_scores(sample, people)
        sections = [describe(each, methods[each.method], plan, choices.visit) for each in samples]
        self = cls(name, sections, found, people, plan, choices)
        self.questions = answer_questions(
            plan, self._rows(), people, nuisances_of, choices.visit, choices.unblind
        )
        found.warnings += [each.warning for each in self.questions if each.warning]
        # Calibrations were read in case a question is about them.
        self.sections = [
            each
            for each in sections
            if not _is_calibration(each.sample) or self._asked_keys(each) or len(sections) == 1
        ]
        for section in self.sections:
            add_averages(section)
            if plan.retest:
                self.reliability += retest_rows(section, self._main_keys(section))
        if plan.retest and (scores := self.scores()) is not None:
            numbered = scores.assign(visit=scores["visit"].map(people.visit_numbers()))
            asked = (each.answer.selection.quantity for each in self.questions if each.is_score)
            labels = {score.name: score.label for score in asked}
            self.reliability += score_retest_rows(numbered, labels, plan.retest)
        if plan.retest and not self.reliability:
            visits = list_text(plan.retest)
            found.warnings.append(f"There is no reliability yet: no group has had visits {visits}.")
        return self

    def add_split_halves(self, halve: Callable[[Sequence[Entry]], Mapping[Entry, dict]]) -> None:
        compared = [e for s in self.sections for own in s.compared.values() for e in own]
        halves = halve(compared)
        for section in self.sections:
            one_muscle = preset_of(section.sample.method).one_muscle
            add_split_halves(section, halves, self._main_keys(section), one_muscle)

    @property
    def columns(self) -> list[str]:
        """Those that the questions use, unless they would tell a hidden allocation."""
        scores = [score.measure for section in self.sections for score in section.scores[1:]]
        used = dict.fromkeys([*columns_used(self.plan.questions, self.people), *scores])
        return [name for name in used if self.choices.unblind or not self.people.is_hidden(name)]

    def measures(self) -> pd.DataFrame:
        """measures.csv."""
        added = [name for name in self.columns if name not in COLUMNS]
        scores = [each.answer.selection.quantity.name for each in self.questions if each.is_score]
        scores += [score.measure for section in self.sections for score in section.scores[1:]]
        table = self._rows()
        # Behaviour is measured in every task, and the first stands for the person.
        compared = table[(table["compared"] == "yes") & table["method"].map(is_further)]
        again = compared.duplicated(["participant", "method", "measure", "region", "muscle"])
        table.loc[again.index[again], "compared"] = "no"
        added += ["fugl_meyer"] * any(
            "fugl_meyer" in q.answer.question.columns for q in self.questions
        )
        for name in added:
            table = with_columns(table, self.people, [name], name if name in scores else None)
        return table[list(dict.fromkeys([*COLUMNS, *added]))]

    def scores(self) -> pd.DataFrame | None:
        """The measures from the participants table, also of visits without a recording."""
        tables = []
        for name in dict.fromkeys(
            q.answer.selection.quantity.name for q in self.questions if q.is_score
        ):
            others = [column for column in self.columns if column != name]
            rows = score_rows(self.people, name, others, None).assign(measure=name)
            tables.append(rows[["participant", "group", "visit", "measure", "value", *others]])
        return pd.concat(tables) if tables else None

    def _rows(self) -> pd.DataFrame:
        return pd.concat([section.rows for section in self.sections], ignore_index=True)

    def _main_keys(self, section: Section) -> list[Key]:
        return list(dict.fromkeys([*self._asked_keys(section), *section.main_keys]))

    def _asked_keys(self, section: Section) -> list[Key]:
        tables, own = (
            (each.answer.selection.rows for each in self.questions),
            section.sample.entries,
        )
        return [r.key for t in tables if "key" in t for r in t.itertuples() if r.entry in own]


def _add_scores(sample: Sample, people: People) -> None:
    word, entries = preset_of(sample.method).score_word, sample.entries
    places = [e.session.place for e in entries]
    # One score copied to several visits would pass for a patient who did not recover.
    is_once = len({(e.session.participant, e.session.visit) for e in entries}) == len(
        people_of(entries)
    )
    for name in (name for name in people.columns if word in name.split("_")):
        with suppress(CortirigError):  # of a column of notes
            for entry, cell in zip(entries, people.values(name, places, is_once), strict=True):
                is_own = is_once or entry.session.place[1] is not None
                if isinstance(cell, float) and is_own:
                    entry.more_scores[name] = cell


def _is_calibration(sample: Sample) -> bool:
    return all(entry.session.protocol == CALIBRATION for entry in sample.entries)


def describe(sample: Sample, method: Method, plan: StudyPlan, visit: int | None) -> Section:
    """A sample's exploratory tests and figures, and its paper's finding."""
    preset, declaration = preset_of(sample.method), method.declaration
    title = preset.title or declaration.title
    section = Section.of(sample, title, declaration, visit, preset.latest_visit)
    section.steps, section.retest = [step.name for step in plan.steps], plan.retest
    if sample.groups():
        preset.describe(section)
        section.control_false_discoveries()
    section.warnings += [*_of_sessions(section), *_of_measures(section), *_of_groups(section)]
    return section


def _of_sessions(section: Section) -> list[str]:
    sample, found = section.sample, []
    for entry in sample.entries:
        if entry.left_out:
            found.append(f"{entry.session.name} is in no test, because {entry.left_out}.")
    for fact in sample.counted[0].facts if sample.counted else ():
        counts = Counter(str(entry.facts[fact]) for entry in sample.counted)
        if len(counts) > 1:
            kinds = list_text(f"{kind} ({count})" for kind, count in counts.most_common())
            name = fact.replace("_", " ")
            found.append(f"The sessions differ in {name}, which can look like an effect: {kinds}.")
    has_regions = any(key.region for entry in sample.counted for key in entry.measures)
    unknown = [entry.session.name for entry in sample.counted if entry.session.side is None]
    if unknown and (has_regions or any(entry.curves for entry in sample.counted)):
        found.append(
            f"The tested arm of {listed(unknown)} is unknown, so their hemispheres are in no "
            "comparison. Give the participants table a column called side."
        )
    return found


def _of_measures(section: Section) -> list[str]:
    """Which measures cannot be compared as they are."""
    unequal: dict[str, list[int]] = {}
    unlike: dict[str, list[str]] = {}
    main = [entry for entry in section.sample.counted if entry.is_main]
    for key in section.keys(*section.quantities):
        label = section.quantity(key).label
        if len(counts := section.counts(key)) > 1:
            unequal.setdefault(label, []).extend(counts)
        bases = pd.Series([e.measures[key].basis for e in main if e.value(key) is not None])
        if bases.nunique() > 1:
            unlike.setdefault(unlike_bases(bases), []).append(label)
    found = [
        f"These were not measured alike, and are not compared: {'; '.join(dict.fromkeys(labels))}. "
        f"Of the sessions, there are {bases}."
        for bases, labels in unlike.items()
    ]
    if counts := [count for own in unequal.values() for count in own]:
        found.append(
            f"These depend on the number of epochs, which is unequal for them ({min(counts)} to "
            f"{max(counts)}), so a difference may come from that alone: {'; '.join(unequal)}."
        )
    return found


def _of_groups(section: Section) -> list[str]:
    groups, found = section.sample.groups(), []
    visits = {entry.session.visit for own in section.compared.values() for entry in own}
    if len(visits) > 1 and not section.followed():
        found.append(
            f"Everybody has one session, but they are of visits {list_text(sorted(visits))}, which "
            "the comparisons of groups mix."
        )
    for name, entries in groups.items():
        people = people_of(entries)
        if section.sample.pairs() and (absent := people - people_of(section.compared[name])):
            found.append(
                f"Of {name}, {list_text(sorted(absent))} had no session at the visit where groups "
                "are compared. Choose another with --visit."
            )
        paretic = people_of(e for e in section.sample.counted if e.session.arm == "paretic")
        if entries[0].on_lesion_side and (only := people - paretic):
            found.append(
                f"In {list_text(sorted(only))} the tested arm is on the lesion's side, so those "
                f"sessions form their own group ({name}). If that is a mistake, correct "
                "lesion_side in the participants table."
            )
    return found
