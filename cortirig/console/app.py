"""Start the console."""

import signal
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType

from PyQt6.QtWidgets import QApplication

from cortirig.console import style
from cortirig.console.job import Job
from cortirig.console.monitor import MonitorWindow
from cortirig.console.window import ConsoleWindow
from cortirig.desktop import ensure_font


def application() -> QApplication:
    app: object = QApplication.instance() or QApplication(["Cortirig"])
    assert isinstance(app, QApplication)
    ensure_font(app)
    app.setStyle("Fusion")
    app.setPalette(style.palette())
    return app


def run_console(rig_file: Path | None, training: bool, faults: Sequence[str]) -> None:
    app = application()
    _run(app, ConsoleWindow(rig_file, training, faults))


def run_monitor(job: Job) -> None:
    app = application()
    _run(app, MonitorWindow(job))


def _run(app: QApplication, window: ConsoleWindow | MonitorWindow) -> None:
    def report(kind: type[BaseException], error: BaseException, _: TracebackType | None) -> None:
        # Without this, PyQt ends the process at the first error in a slot.
        text = (
            f"The console had an error ({kind.__name__}: {error}). Your recordings are not "
            "affected."
        )
        if text != window.trouble.text():
            traceback.print_exception(error)
        window.trouble.say(text)

    sys.excepthook = report
    # Qt's loop would swallow Ctrl-C. A session outlives this process, so there is nothing to save.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    window.resize(1366, 720)
    window.showMaximized()
    app.exec()
