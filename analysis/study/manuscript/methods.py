"""One Methods text for a whole study."""

from __future__ import annotations

import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from analysis.provenance import versions
from analysis.report.words import list_text
from analysis.stats.clusters import PERMUTATIONS
from analysis.study.questions import wording
from analysis.study.results import StudyResults
from analysis.study.section import Section
from rig.words import count_of

_NUMBER = re.compile(r"(?<![\w.,])(\d+(?:\.\d+)?)(?![\w]|[.,]\d)")
_SENTENCE_END = re.compile(r"(?<!\bal\.)(?<=\.) (?=[A-Z0-9])")
_NAMES = {"numpy": "NumPy", "scipy": "SciPy", "mne": "MNE-Python", "matplotlib": "Matplotlib"}


def study_versions() -> dict[str, str]:
    more = {name: version(name) for name in ("statsmodels", "matplotlib")}
    return versions() | more | {"python": platform.python_version()}


def methods_text(study: StudyResults, flow: Sequence[dict[str, Any]]) -> dict[str, str]:
    """Paragraphs, by heading."""
    found = {"Participants": _participants(study, flow)}
    for section in (section for section in study.sections if section.sample.counted):
        found[section.heading] = _analysis(section)
    own = study_versions()
    libraries = (
        f"{_NAMES.get(n, n)} {v}" for n, v in own.items() if n not in ("cortirig", "python")
    )
    found["Statistics"] = _statistics(study)
    found["Software"] = (
        f"The data were analysed with Cortirig {own['cortirig']} on Python {own['python']}, with "
        f"{list_text(libraries)}."
    )
    return found


def _participants(study: StudyResults, flow: Sequence[dict[str, Any]]) -> str:
    enrolled, recorded, analysed = (
        sum(row[stage] for row in flow) for stage in ("enrolled", "recorded", "analysed")
    )
    groups = list_text(f"{row['analysed']} in {row['group']}" for row in flow)
    text = f"Of {count_of(enrolled, 'participant')} enrolled, {recorded} were recorded, and "
    text += f"the recordings of {analysed} were analysed" + (
        f" ({groups})." if len(flow) > 1 else "."
    )
    if visits := flow[0]["by_visit"]:
        each = (f"{sum(row['by_visit'][v] for row in flow)} at visit {v}" for v in visits)
        text += f" There were recordings of {list_text(each)}."
    if departures := study.found.departures:
        text += f" {count_of(len(departures), 'departure')} from the plan occurred."
    return text


def _analysis(section: Section) -> str:
    sample = section.sample
    text = merged([entry.methods_text for entry in sample.counted])
    if sample.equal_count:
        text += (
            f" To make the {len(sample.counted)} sessions comparable, "
            f"the number of epochs for an estimate was set to {sample.equal_count} in all of them"
        )
        text += (
            f", and {sample.condition_count} in each condition." if sample.condition_count else "."
        )
    return text


def merged(texts: Sequence[str]) -> str:
    """One paragraph from the sessions' own. Numbers that differ become ranges, in brackets."""
    variants: dict[tuple[str, ...], list[list[str]]] = {}
    order: list[tuple[str, ...]] = []
    for text in texts:
        place = 0
        for sentence in dict.fromkeys(_SENTENCE_END.split(text.strip())):
            parts = _NUMBER.split(sentence)
            if (words := tuple(parts[::2])) not in variants:
                order.insert(place, words)
            place = order.index(words) + 1
            variants.setdefault(words, []).append(parts[1::2])
    sentences = []
    for words in order:
        found = variants[words]
        ends = [(min(own, key=float), max(own, key=float)) for own in zip(*found, strict=True)]
        numbers = [low if low == high else f"[{low} to {high}]" for low, high in ends]
        sentence = "".join(a + b for a, b in zip(words, [*numbers, ""], strict=True))
        if len(found) < len(texts):
            sentence = f"{sentence.rstrip('.')} [in {len(found)} of {len(texts)} sessions]."
        sentences.append(sentence)
    return " ".join(sentences)


def _statistics(study: StudyResults) -> str:
    parts, answered = [], [each for each in study.questions if each.answer.contrast]
    for each in answered:
        selection = each.answer.selection
        parts.append(
            f"Question {each.number} concerned {wording.subject_text(selection)}. Its model was "
            f"{wording.model_text(each.answer)}, and its contrast was "
            f"{wording.contrast_text(selection)} ({len(each.answer.participants)} participants)."
        )
    if unanswered := [each.number for each in study.questions if not each.answer.contrast]:
        parts.append(
            f"Question{'s' * (len(unanswered) > 1)} {list_text(unanswered)} could not be answered."
        )
    tests = [test.result.test for s in study.sections for test in s.tests if test.result]
    if "mixed" in tests or any(each.answer.question.within for each in answered):
        parts.append(
            "Linear mixed models had a random intercept for each participant, were fitted by "
            "restricted maximum likelihood to all available values, and were tested with "
            "Satterthwaite's degrees of freedom."
        )
    parts.append("Tests were two-sided at α = 0.05. Intervals are 95 %, and are not corrected.")
    if len(study.questions) > 1:
        parts.append(
            f"The p values of the {len(study.questions)} declared questions were corrected by "
            "Holm's method."
        )
    parts.append(
        f"{'All other' if study.questions else 'No question was declared, so the'} tests were "
        "exploratory, with the false discovery rate controlled within each family (Benjamini and "
        "Hochberg)."
    )
    if any(section.tables.get("clusters", ("",))[0] for section in study.sections):
        parts.append(
            "Curves and scalp maps were compared by cluster-based permutation tests (the sum of t "
            f"over neighbouring points with p < 0.05, and up to {PERMUTATIONS} permutations)."
        )
    if any(row["icc"] is not None for row in study.reliability):
        parts.append(
            f"Reliability between visits {list_text(study.plan.retest)} was the intraclass "
            "correlation for absolute agreement of single measures, ICC(A,1). The standard error "
            "of measurement was SD × √(1 − ICC), and the smallest detectable change was 1.96 × √2 "
            "times that."
        )
    return " ".join(parts)
