"""The console's child process. It reads a job from standard input, and calls the session API.

A session reports through its `Bridge`. Any other job prints a line of JSON for each report.
"""

import sys
import traceback
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

from cortirig.console.job import Job, warnings_of
from cortirig.console.messages import (
    Analysed,
    Checked,
    Ending,
    Failed,
    Message,
    Saved,
    Working,
    Written,
)
from cortirig.console.wire import encode
from rig.advice import advise_for_console
from rig.errors import CortirigError
from rig.system.progress import Progress

if TYPE_CHECKING:
    from cortirig.console.bridge import Bridge
    from rig.config.model import Rig
    from rig.session.engine import Outcome

_PATIENCE_S = 60.0


def main() -> None:
    advise_for_console()
    job = Job.model_validate_json(sys.stdin.buffer.read())
    if job.kind in ("session", "monitor"):
        _serve_session(job)
        return

    def say(message: Message) -> None:
        print("\n" + encode(message), flush=True)

    work = {
        "check": _check,
        "recover": _recover,
        "analyze": _analyze,
        "visit": _visit,
        "study": _study,
    }
    say(_attempt(lambda: work[job.kind](job, _progress_to(say))))


def _serve_session(job: Job) -> None:
    from cortirig.console.bridge import Bridge

    with Bridge(job) as bridge:
        # Nobody would know of a session whose console died as it started it.
        if not bridge.watched.wait(_PATIENCE_S):
            return
        work = _run if job.kind == "session" else _monitor
        bridge.post(_attempt(lambda: work(job, bridge)))


def _run(job: Job, bridge: "Bridge") -> Ending:
    from cortirig.console.training import equipment
    from rig.session.engine import Session

    with equipment(job) as (rig, runtime):
        plan = job.plan(rig)
        for warning in warnings_of(plan):
            bridge.message(f"Warning: {warning}")
        for trial in plan.earlier.trials():
            bridge.trial(trial)
        return _outcome(Session(plan, [bridge], runtime).run(_progress_to(bridge.post)))


def _monitor(job: Job, bridge: "Bridge") -> Ending:
    from cortirig.console.bridge import GONE
    from cortirig.console.training import equipment
    from rig.acquisition.devices import Acquisition
    from rig.cues.values import cue_from_json
    from rig.session.mirror import CueMirror, emulator_port
    from rig.session.monitor import Monitor

    stops: list[object] = []
    bridge.attached(stops.append)
    with equipment(job) as (rig, runtime), Acquisition(_fitted(job, rig), runtime) as acquisition:
        monitor = Monitor(rig, job.side, acquisition, bridge)
        while not stops and bridge.problem() != GONE:
            monitor.step()
            if bridge.asked:
                cue = cue_from_json(bridge.asked.popleft().values)
                if port := emulator_port(rig):
                    with closing(CueMirror(rig, port)) as mirror:
                        mirror.cue(cue)
    return Checked([])


def _fitted(job: Job, rig: "Rig") -> "Rig":
    from rig.study.catalogue import Catalogue
    from rig.study.measurements import fitted, read_measurements

    if not job.participant:
        return rig
    home = Catalogue.of_rig(rig).home(job.participant)
    return fitted(rig, home, read_measurements(rig, home, job.side, job.is_rehearsal(rig)))


def _check(job: Job, progress: Progress) -> Ending:
    from cortirig.console.training import equipment
    from rig.preflight import run_checks

    with equipment(job) as (rig, runtime):
        return Checked(run_checks(_fitted(job, rig), runtime, progress=progress))


def _recover(job: Job, progress: Progress) -> Ending:
    """Of one that is finished already, only its outcome."""
    from rig.recording.finish import recover
    from rig.recording.paths import journal_path
    from rig.session.engine import outcome_of

    assert job.recording
    is_cut_off = journal_path(job.recording).exists()
    return _outcome(outcome_of(recover(job.recording, progress) if is_cut_off else job.recording))


def _analyze(job: Job, progress: Progress) -> Ending:
    from analysis import analyze
    from cortirig.visit_page.results import current_analyses, expected_methods, results_folder
    from rig.recording.reader import open_recording

    assert job.recording
    out, method = results_folder(job.recording), None
    with open_recording(job.recording) as recording:
        if not recording.meta.analyses and (general := expected_methods(recording)):
            out, method = out / general[0], general[0]
    for made in current_analyses(job.recording):
        if made.folder == out:
            return Analysed(made.verdict, out)
    results = analyze(job.recording, out, method, overwrite=True, progress=progress)
    return Analysed(results["verdict"], out)


def _visit(job: Job, progress: Progress) -> Ending:
    """Of the visit that the recording belongs to, which need not be today's."""
    from cortirig.visit_page.page import write_visit_page
    from rig.config.load import load_rig
    from rig.study.catalogue import Catalogue
    from rig.study.plan import load_plan
    from rig.study.visits import Course

    assert job.recording
    rig = load_rig(job.rig)
    study = Catalogue.of_rig(rig)
    own = study.record(job.recording)
    course = Course(load_plan(rig.folder), study, own.participant, own.side, own.rehearsal)
    for visit in course.visits:
        if any(record.path.resolve() == own.path.resolve() for record in visit.records):
            return Written(write_visit_page(study, course, visit.number, progress=progress))
    raise CortirigError(
        f"{own.path} belongs to no visit.", remedy=f"Move it to {study.home(own.participant)}."
    )


def _study(job: Job, progress: Progress) -> Ending:
    from analysis.study import analyze_study

    # One process, so that cancelling it leaves none behind to slow a session down.
    results = analyze_study(job.rig.parent, jobs=1, progress=progress)
    count = results["analysed"] + results["unchanged"]
    verdict = f"Analysed: {count}. Left out: {len(results['problems'])}."
    return Analysed(verdict, job.rig.parent / "results")


def _outcome(outcome: "Outcome") -> Ending:
    return Saved(outcome.path, outcome.meta, outcome.quality.status, outcome.quality.verdict)


def _attempt(work: Callable[[], Ending]) -> Ending:
    try:
        return work()
    except CortirigError as error:
        return Failed(str(error))
    except Exception as error:
        traceback.print_exc()
        return Failed(f"It failed unexpectedly ({type(error).__name__}: {error}).")


def _progress_to(say: Callable[[Message], None]) -> Progress:
    last = None

    def progress(stage: str, fraction: float) -> None:
        nonlocal last
        if (now := Working(stage, round(100 * fraction))) != last:
            say(last := now)

    return progress


if __name__ == "__main__":
    main()
