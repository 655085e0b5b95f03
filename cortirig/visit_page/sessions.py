"""What a visit's page knows of one recording."""

from dataclasses import dataclass, field
from pathlib import Path

from analysis import analyze
from analysis.analysed import AnalysisResult
from analysis.methods import BUILT_IN
from analysis.report.words import list_text
from analysis.run import PartlyAnalysedError
from cortirig.visit_page.results import current_analyses, expected_methods, results_folder
from rig.advice import to_recover
from rig.errors import CortirigError
from rig.quality import Quality, assess
from rig.recording.reader import open_recording
from rig.study.records import Record
from rig.study.visits import Stage
from rig.system.progress import Progress

_FAILED = "The analysis could not be completed."


@dataclass
class ShownSession:
    stage: Stage
    quality: Quality | None = None
    behaviour: dict[str, str] = field(default_factory=dict)
    """By label."""
    analyses: list[AnalysisResult] = field(default_factory=list)
    problem: str = ""
    """Why results are lacking."""

    @property
    def is_practice(self) -> bool:
        record = self.stage.record
        return record.meta.step.practice if record and record.meta.step else False

    @property
    def warnings(self) -> list[str]:
        """Each once, since most concern the recording and come with every method."""
        if self.stage.record and not self.analyses:
            return list(dict.fromkeys(self.stage.record.meta.warnings))
        return list(dict.fromkeys(text for one in self.analyses for text in one.words.warnings))


def read_session(stage: Stage, analyse: bool, progress: Progress) -> ShownSession:
    """Never raises for one recording's sake."""
    session, record = ShownSession(stage), stage.record
    if record is None:
        return session
    if not record.is_finished:
        remedy = to_recover(record.path)
        session.problem = record.problem or remedy * (record.state == "cut_off")
        return session
    try:
        with open_recording(record.path) as recording:
            session.quality, answers = assess(recording), recording.responses
            expected = expected_methods(recording)
    except (CortirigError, OSError) as error:
        session.problem = str(error)
        return session

    if record.protocol == "mvt":
        calibration = record.calibration
        for direction, value in calibration.mvt.items():
            doubt = "" if calibration.converged.get(direction, True) else " (efforts disagreed)"
            strength = f"{value:.1f} {calibration.unit(direction)}{doubt}"
            session.behaviour[f"Strength, {direction.replace('_', ' ')}"] = strength
    elif session.quality.attempts and record.protocol != "rest":
        session.behaviour["Valid trials"] = session.quality.trials_text
    for question, own in answers[answers["question"] != ""].groupby("question", sort=False):
        if len(values := own["value"].dropna()):
            label = str(question).removeprefix("rate_").replace("_", " ")
            session.behaviour[f"Last rating: {label}"] = f"{values.iloc[-1]:g}"
    if not session.is_practice:
        _add_analyses(session, record, expected, analyse, progress)
    return session


def _add_analyses(
    session: ShownSession, record: Record, expected: list[str], analyse: bool, progress: Progress
) -> None:
    top, named = results_folder(record.path), record.meta.analyses

    def lacking() -> list[str]:
        session.analyses = current_analyses(record.path)
        made = {analysis.method for analysis in session.analyses}
        earlier = [path.parent.name for path in sorted(top.glob("*/report.html"))]
        wanted = [*expected, *(name for name in earlier if BUILT_IN.get(name) == "further")]
        return [method for method in dict.fromkeys(wanted) if method not in made]

    def attempt(folder: Path, method: str | None = None) -> None:
        try:
            analyze(record.path, folder, method, overwrite=True, progress=progress)
        except Exception as error:  # The page of the other recordings is still wanted.
            reasons = error.failures if isinstance(error, PartlyAnalysedError) else [str(error)]
            which = f"{method}: " if method else ""
            session.problem = f"{session.problem or _FAILED} {which}{' '.join(reasons)}"

    methods = lacking()
    if analyse and named and methods and not session.analyses:
        attempt(top)
    elif analyse:
        for method in methods:
            attempt(top if method in named[:1] else top / method, method)
    if (methods := lacking()) and not session.problem:
        session.problem = f"There are no current results of {list_text(methods)}."
