"""What a paper adds to the general stage: its finding, its own tests and its figures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from analysis.report.words import list_text
from analysis.study.design import Entry, Key, are_healthy, are_patients, usual_visits
from analysis.study.explore import compare_all
from analysis.study.questions.answer import ALPHA, Answer
from analysis.study.questions.cautions import NUISANCES, Nuisance, cautions_of
from analysis.study.questions.wording import answer_text
from analysis.study.section import GroupFinding, Section
from analysis.study.sessions import StudyContents


@dataclass(frozen=True)
class Preset:
    title: str = ""
    """By default the method's."""
    describe: Callable[[Section], None] = compare_all
    """Adds the tests, figures and finding."""
    latest_visit: bool = False
    """Whether groups are compared at their last visit, instead of their first."""
    one_muscle: bool = False
    """Whether the method analyses one muscle, whose name may differ from person to person."""
    score_word: str = ""
    """Columns of the participants table with this word are scores, beside Fugl-Meyer's."""
    nuisances: dict[str, Collection[Nuisance]] = field(default_factory=dict)
    """For the measures that only some can move."""
    complete: Callable[[dict[str, Any]], dict[str, Any]] = dict
    """Adds the settings that make sessions comparable, where the lab has not chosen them."""
    regroup: Callable[[Sequence[Entry], bool, StudyContents], None] | None = None
    """Divides the table's groups further, given whether the study is unblinded."""


@dataclass(frozen=True)
class Claim:
    """A paper's finding, as a question that is asked where a study has the paper's design."""

    text: str
    sign: int
    """The direction that the paper found: from healthy people, or from the first visit."""
    nuisances: Collection[Nuisance] = tuple(NUISANCES)

    def against_controls(
        self, section: Section, key: Key, covariates: Sequence[str] = (), welch: bool = False
    ) -> None:
        groups = section.sample.groups()
        for pair in section.sample.pairs():
            entries = [entry for name in pair for entry in section.compared[name]]
            terms: dict[str, Any] = {"between": "group", "contrast": {"group": pair}}
            answer = section.ask(key, entries, welch, **terms)
            if covariates:
                adjusted = section.ask(key, entries, covariates=covariates, **terms)
                answer = adjusted if adjusted and adjusted.contrast else answer
            if answer is None:
                continue
            visits = [{entry.session.visit for entry in section.compared[name]} for name in pair]
            where = ""
            if section.followed() and all(len(own) == 1 for own in visits):
                at = (f"{name} at visit {min(own)}" for name, own in zip(pair, visits, strict=True))
                where = f" This compares {list_text(at)}."
                answer.selection.rows = answer.selection.rows.drop(columns=["visit", "step"])
            fits = are_healthy(groups[pair[0]]) and are_patients(groups[pair[1]])
            self._conclude(section, answer, fits, where, "compared patients with healthy people")

    def over_visits(self, section: Section, key: Key) -> None:
        for entries in section.followed().values():
            if len(visits := usual_visits(entries)) < 2:
                continue
            own, ends = [e for e in entries if e.session.visit in visits], (visits[0], visits[-1])
            only = {"group": entries[0].group}
            if answer := section.ask(
                key, own, within="visit", where=only, contrast={"visit": ends}
            ):
                fits = are_patients(entries) and not set(ends) <= set(section.retest)
                people = set(answer.participants)
                absent = sorted({entry.session.participant for entry in entries} - people)
                where = f" Without a value: {list_text(absent)}." if absent and people else ""
                self._conclude(section, answer, fits, where, "followed patients as they recovered")

    def _conclude(
        self, section: Section, answer: Answer, fits: bool, more: str, design: str
    ) -> None:
        contrast, text, shown = answer.contrast, answer_text(answer), None
        if not fits:
            text += f" This is not a test of the paper's finding: the paper {design}."
        elif contrast:
            differs = contrast.p_value <= ALPHA
            shown = differs and contrast.estimate * self.sign > 0
            text += f" This is {'as in' if shown else 'opposite to'} the paper." * differs
        cautions = cautions_of(answer, self.nuisances)
        finding = GroupFinding(
            self.text,
            shown,
            contrast.p_value if contrast else None,
            text + more + "".join(f" Caution: {caution}" for caution in cautions),
            cautions,
            applies=fits,
            estimate=contrast.estimate if contrast else None,
            estimate_ci=contrast.interval() if contrast else None,
        )
        section.findings.append(finding)
