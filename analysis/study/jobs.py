"""One method on one session: what a worker does, and when it need not be done again."""

from __future__ import annotations

import hashlib
import json
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from analysis.methods import Method, load_method
from analysis.provenance import code_digest, digest_of, method_digest
from rig.errors import CortirigError
from rig.system.files import remove, write_text_durably

if TYPE_CHECKING:
    from analysis.analyzer import Analyzer

_STAMP_FORMAT = {"format": "cortirig-study-stamp", "format_version": 2}
_DRAWING = threading.Lock()  # Matplotlib's style is global, and a Dask worker may have threads

Task = Literal["counted", "analysed", "halved"]


@dataclass(frozen=True, kw_only=True)
class SessionJob:
    task: Task
    """Counting comes first. It finds the Analyzer's fingerprint, which the others rest on."""
    file: Path
    folder: Path
    method: str
    """Its name, or the path of a lab's file."""
    code: str
    options: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments of `Analyzer`."""
    settings: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    """Whose it is and of which visit, where the file alone does not say."""
    fingerprint: str = ""
    """What counting found."""
    only_if_suited: bool = False
    again: bool = False

    @property
    def stamp(self) -> Path:
        return self.folder / f"{self.task}.json"

    @property
    def key(self) -> str:
        return digest_of([self.fingerprint, self.settings, self.source])


@dataclass(frozen=True)
class JobOutcome:
    found: dict[str, Any] = field(default_factory=dict)
    """The epochs of the whole recording under "" and of each condition, or the split halves."""
    fingerprint: str = ""
    error: str | None = None
    is_suited: bool = True


class WrongWorkerError(CortirigError):
    """A worker cannot stand in for this computer."""


def code_of(method: Method) -> str:
    return digest_of([code_digest(), method_digest(method)])


def earlier_outcome(job: SessionJob, key: str) -> JobOutcome | None:
    """What an earlier run found, if nothing has changed and all that it wrote is still there."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stamp = json.loads(job.stamp.read_text(encoding="utf-8"))
        intact = all(_digest(job.folder / name) == each for name, each in stamp["files"].items())
        if intact and stamp["fingerprint"] == key and not job.again:
            return JobOutcome(dict(stamp["found"]), key)
    return None


def run_job(job: SessionJob) -> JobOutcome:
    """Never raises for one session's sake: the others must go on."""
    try:
        method = load_method(job.method)  # and with it the libraries whose threads are limited
        if job.code == code_of(method):
            return _analyse(job, method)
    except CortirigError as error:
        return JobOutcome(error=str(error))
    except OSError as error:
        return JobOutcome(error=f"{error}. Check that the file is whole and the disk is not full.")
    except Exception as error:
        return JobOutcome(
            error=f"The analysis failed unexpectedly ({type(error).__name__}: {error}). Run "
            "cortirig analyze on this file to see where."
        )
    raise WrongWorkerError(
        "A worker has other Cortirig code than this computer, so its results could differ. "
        "Install the same version on both, and start the workers again."
    )


def _analyse(job: SessionJob, method: Method) -> JobOutcome:
    from threadpoolctl import threadpool_limits

    from analysis.analyzer import Analyzer

    # Sums split over threads round differently, and results must not depend on where they ran.
    with (
        threadpool_limits(1),
        Analyzer(job.file, follow_plan=False, jobs=1, **job.options) as analyzer,
    ):
        if job.task == "counted":
            return _count(job, method, analyzer)
        remove(job.stamp)
        if job.task == "halved":
            from analysis.study.halves import analyse_halves

            found = analyse_halves(analyzer, method, job.settings, job.options)
            return _stamped(job, job.key, found)
        return _write(job, method, analyzer)


def _count(job: SessionJob, method: Method, analyzer: Analyzer) -> JobOutcome:
    declaration = method.declaration
    suits = declaration.suits
    if job.only_if_suited and not (suits and suits(analyzer.recording, analyzer.emg)):
        return JobOutcome(is_suited=False)
    fingerprint = analyzer.fingerprint(method, **job.settings)
    if not declaration.count_setting:
        return JobOutcome(fingerprint=fingerprint)
    return earlier_outcome(job, fingerprint) or _stamped(
        job, fingerprint, analyzer.count_epochs(method, **job.settings)
    )


def _write(job: SessionJob, method: Method, analyzer: Analyzer) -> JobOutcome:
    from analysis.report.output import write_result

    result = analyzer.compute(method, **job.settings)
    if method.declaration.is_cleaned:
        result.values["levels"] = session_levels(analyzer, method, job.settings)
    result.source |= job.source
    with _DRAWING:
        files = ["results.json", "report.html", *write_result(result, job.folder)["files"]]
    return _stamped(job, job.key, {"": int(result.epochs_used)}, files)


def session_levels(analyzer: Analyzer, method: Method, settings: dict[str, Any]) -> dict:
    from analysis.steps.levels import signal_levels

    return signal_levels(analyzer.request(method.parse(settings), method))


def _stamped(
    job: SessionJob, key: str, found: dict[str, Any], files: list[str] | None = None
) -> JobOutcome:
    digests = {name: _digest(job.folder / name) for name in files or ()}
    stamp = _STAMP_FORMAT | {"fingerprint": key, "found": found, "files": digests}
    write_text_durably(job.stamp, json.dumps(stamp, indent=1) + "\n")
    return JobOutcome(found, key)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
