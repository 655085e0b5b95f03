"""Open a file in the viewer, until its window is closed."""

import signal
import sys
import tempfile
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

import mne
from PyQt6.QtWidgets import QApplication

from analysis.analyzer import Analyzer
from analysis.methods import Method, load_method, share_settings, usual_methods
from analysis.preview import Preview, preview
from cortirig.desktop import ensure_font
from cortirig.viewer.checker import Check
from cortirig.viewer.window import Viewer
from rig.errors import CortirigError
from rig.recording.marks_file import EyeMark, write_marks
from rig.recording.paths import marks_path
from rig.recording.reader import Recording
from rig.system.progress import Progress


def checks_for(
    recording: Recording, method: str | None, settings: Mapping[str, Any], **options: Any
) -> list[Check]:
    """One for each method that `analyze` would run with these arguments."""
    methods = [load_method(method)] if method else usual_methods(recording, options.get("pair"))
    shares = share_settings(methods, settings)

    def check_of(each: Method) -> Check:
        Analyzer(recording, **options).settings_of(each, shares[each.name])

        def check(marked: Recording, progress: Progress) -> Preview:
            return preview(Analyzer(marked, progress=progress, **options), each, shares[each.name])

        return check

    return [check_of(each) for each in methods]


def run_viewer(recording: Recording, checks: Sequence[Check], event: str | None) -> list[EyeMark]:
    """Returns the marks as they stand at the end."""
    app: object = QApplication.instance() or QApplication(["Cortirig"])
    assert isinstance(app, QApplication)
    ensure_font(app)
    viewer = Viewer(recording, checks, event)

    def report(kind: type[BaseException], error: BaseException, _: TracebackType | None) -> None:
        # Without this, PyQt ends the process at the first error in a slot.
        traceback.print_exception(error)
        viewer.panel.say(f"The viewer had an error ({kind.__name__}: {error}).", True)

    hook, sys.excepthook = sys.excepthook, report
    # Qt's loop would swallow Ctrl-C, and every mark is saved already.
    interrupt = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        viewer.browser.gotClosed.connect(
            lambda: app.exit()
        )  # also with a dialog of its own still open
        viewer.browser.showMaximized()
        with mne.use_log_level("error"):
            app.exec()
    finally:
        sys.excepthook = hook
        signal.signal(signal.SIGINT, interrupt)
        viewer.checker.stop()
    if viewer.trouble:
        elsewhere = Path(tempfile.mkdtemp(prefix="cortirig-marks-"), recording.path.name)
        write_marks(elsewhere, viewer.sheet.marks)
        raise CortirigError(
            f"The marks were not saved. {viewer.trouble}",
            remedy=f"They are kept in {marks_path(elsewhere)}. Copy that file to the recording's "
            "folder.",
        )
    return viewer.sheet.marks
