"""A visit's MEP latencies beside its coherence delays. They are different quantities."""

from collections.abc import Sequence
from typing import NamedTuple

from analysis.analysed import AnalysisResult
from analysis.measures import Measure
from analysis.report.highlights import value_text
from analysis.report.words import muscle_text, muscle_title
from cortirig.visit_page.sessions import ShownSession

_NOT_CROSSED = ("ipsilateral", "left_hemisphere", "right_hemisphere")
"""Regions whose delay is not known to be that of the pathway which the stimulus tests."""


class StepMeasure(NamedTuple):
    step: str
    result: AnalysisResult
    measure: Measure

    @property
    def text(self) -> str:
        value = value_text(self.result, self.measure) or f"None, because {self.measure.why_missing}"
        caution = ", with a caution" * bool(self.result.cautions and self.measure.value)
        return f"{value}{caution}"

    @property
    def source(self) -> str:
        names = [self.step, self.result.method, self.measure.condition]
        return ", ".join(dict.fromkeys(filter(None, names)))


class Conduction(NamedTuple):
    muscle: str
    latencies: list[StepMeasure]
    delays: list[StepMeasure]
    caution: str


def conduction_rows(sessions: Sequence[ShownSession]) -> list[Conduction]:
    """One for each muscle that was stimulated, if the visit also looked for a coherence delay."""
    found = [
        StepMeasure(session.stage.step.name, result, measure)
        for session in sessions
        if not session.is_practice
        for result in session.analyses
        for measure in result.measured
        if measure.is_whole and measure.region not in _NOT_CROSSED
    ]
    latencies = [
        one for one in found if (one.result.method, one.measure.name) == ("mep", "latency_ms")
    ]
    delays = [one for one in found if one.measure.name == "delay_ms"]
    rows = []
    for muscle in dict.fromkeys(one.measure.muscle for one in latencies if delays):
        own = [
            [one for one in each if one.measure.muscle == muscle] for each in (latencies, delays)
        ]
        rows.append(Conduction(muscle_title(muscle), own[0], own[1], _caution(muscle, *own)))
    return rows


def _caution(muscle: str, latencies: list[StepMeasure], delays: list[StepMeasure]) -> str:
    """Nothing travels down the pathway faster than the response to a stimulus."""
    latencies_ms = [one.measure.value for one in latencies if one.measure.value is not None]
    longest_ms = [
        one.measure.interval[1] if one.measure.interval else one.measure.value
        for one in delays
        if one.measure.value is not None
    ]
    if not (latencies_ms and longest_ms) or min(longest_ms) >= min(latencies_ms):
        return ""
    return (
        f"A coherence delay of {muscle_text(muscle)} is shorter than its MEP latency, so it cannot "
        "be the time of descending conduction alone. Feedback from the muscle, or a device's own "
        "latency, may have shifted it."
    )
