"""The results that lie beside a recording, and whether they are still true of it."""

from contextlib import suppress
from pathlib import Path

from analysis.analysed import AnalysisResult, load_result
from analysis.analyzer import Analyzer
from analysis.methods import stand_ins
from rig.errors import CortirigError
from rig.recording.reader import Recording


def results_folder(recording: Path) -> Path:
    return recording.with_suffix(".results")


def expected_methods(recording: Recording) -> list[str]:
    """Those that its protocol names, or else the general ones that suit it. An MVT needs none."""
    if recording.meta.protocol == "mvt":
        return []
    return recording.meta.analyses or [method.name for method in stand_ins(recording)]


def current_analyses(recording: Path) -> list[AnalysisResult]:
    """The main one first. Those of other samples, marks, planned settings or code are void."""
    top, found = results_folder(recording), dict[str, AnalysisResult]()
    reports = [*top.glob("report.html"), *sorted(top.glob("*/report.html"))]
    with suppress(CortirigError, OSError), Analyzer(recording) as analyzer:
        for report in reports:
            with suppress(CortirigError):
                if analyzer.is_current(result := load_result(report.parent)):
                    found.setdefault(result.method, result)
    return list(found.values())
