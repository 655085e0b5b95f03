"""A result as people are told it: the same in a report, a terminal and the console."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from analysis.result import Answer, MethodResult

_ANSWERS: dict[Answer, tuple[str, str]] = {
    "found": ("Above chance.", "pass"),
    "cautioned": ("Above chance, but it may have another cause.", "warn"),
    "not-found": ("Not above chance.", ""),
    "unanswered": ("These data cannot tell.", "warn"),
    "untested": ("Not tested against chance.", "warn"),
    "measured": ("Measured. There is nothing to test against chance.", ""),
}


@dataclass(frozen=True)
class InWords:
    """`in_words` of results.json."""

    title: str
    answer: Answer
    finding: str
    """The verdict without its cautions."""
    warnings: list[str]
    not_measured: list[str]
    figures: dict[str, str]
    """Captions by file, the main figure first."""

    @classmethod
    def of(cls, result: MethodResult, figures: Mapping[str, str]) -> InWords:
        answer: Answer = "found" if result.significant else "not-found"
        if result.significant is None:
            answer = "untested"
        answer = result.answer or answer
        if answer == "found" and result.cautions:
            answer = "cautioned"
        warnings, absent = list[str](), list[str]()
        for warning in result.warnings:
            wording = result.wordings.get(warning)
            told = absent if wording and wording.is_absence else warnings
            told.append(wording.text if wording else warning)
        finding = result.finding or result.verdict
        return cls(
            result.title, answer, finding, warnings, list(dict.fromkeys(absent)), {**figures}
        )

    @classmethod
    def read(cls, results: dict[str, Any]) -> InWords:
        return cls(**results["in_words"])

    @property
    def lead(self) -> str:
        """Colour alone is lost in print, in the console and on colour-blind readers."""
        return _ANSWERS[self.answer][0]

    @property
    def tone(self) -> str:
        """The class of its box."""
        return _ANSWERS[self.answer][1]
