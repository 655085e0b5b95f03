"""A short job in a child process, so that the window stays alive while it runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from PyQt6.QtCore import QObject, QProcess
from PyQt6.QtWidgets import QProgressBar

from cortirig.console.job import WORKER, Job
from cortirig.console.messages import Failed, Message, Working
from cortirig.console.wire import WireError, decode


class BackgroundTask(QObject):
    """Runs one job at a time, and shows `bar` meanwhile. `done` is given its ending."""

    def __init__(self, bar: QProgressBar) -> None:
        super().__init__(bar)  # type: ignore[arg-type]  # The stubs want a parent of this class.
        self._bar = bar
        self._process: QProcess | None = None
        bar.hide()

    @property
    def is_running(self) -> bool:
        return self._process is not None

    def start(self, job: Job, done: Callable[[Any], None]) -> None:
        self.cancel()
        self._done = done
        self._result: Message | None = None
        self._bar.setValue(0)
        self._bar.setFormat("Starting")
        self._bar.show()
        process = self._process = QProcess(self)
        process.readyReadStandardOutput.connect(self._read)
        process.finished.connect(self._finish)
        process.start(WORKER[0], list(WORKER[1:]))
        process.write(job.model_dump_json().encode("utf-8"))
        process.closeWriteChannel()
        if not process.waitForStarted():
            self._finish()

    def cancel(self) -> None:
        process, self._process = self._process, None
        if process:
            process.blockSignals(True)
            process.kill()
            process.waitForFinished()
            process.deleteLater()
        self._bar.hide()

    def _read(self) -> None:
        while self._process and self._process.canReadLine():
            with suppress(WireError):  # Printed by a library.
                report = decode(self._process.readLine().data())
                if isinstance(report, Working):
                    self._bar.setFormat(f"{report.stage}: %p %")
                    self._bar.setValue(report.percent)
                else:
                    self._result = report

    def _finish(self) -> None:
        assert self._process
        self._read()
        printed = self._process.readAllStandardError().data().decode("utf-8", "replace").strip()
        reason = printed.rpartition("\n")[2] or self._process.errorString()
        self.cancel()
        self._done(self._result or Failed(f"It stopped unexpectedly ({reason}). Try again."))
