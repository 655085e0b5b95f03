"""The results that lie beside a recording, and whether they are still true of it."""

from contextlib import suppress
from pathlib import Path

from analysis.analysed import AnalysisResult, load_result
from analysis.analyzer import Analyzer
from rig.errors import CortirigError


def results_folder(recording: Path) -> Path:
    return recording.with_suffix(".results")


def current_analyses(recording: Path) -> list[AnalysisResult]:
    """The main one first. Those of other samples, marks, planned settings or code are void."""
    top, found = results_folder(recording), []
    reports = [*top.glob("report.html"), *sorted(top.glob("*/report.html"))]
    with suppress(CortirigError, OSError), Analyzer(recording) as analyzer:
        for report in reports:
            with suppress(CortirigError):
                if analyzer.is_current(result := load_result(report.parent)):
                    found.append(result)
    return found
