"""The console's frame rate, how soon its death pauses a session, and what it costs a trigger.

The console is a process of its own, showing all 64 EEG channels at 2048 Hz in a window of
1920 × 1080. It draws offscreen, in software: no compositor or monitor is measured. The cue window
of the latency runs needs Linux and a display: xvfb-run python benchmarks/console_frames.py
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import trigger_latency

from cortirig.console.bridge import Bridge
from cortirig.console.job import Job
from mocks import simulate
from rig.config.load import load_rig
from rig.config.template import rig_text
from rig.operator import Command
from rig.session.observer import Observer, Status

TARGET_FPS = 30
TARGET_PAUSE_S = 2.0
UNMOVED_MS = {50: 0.2, 99: 1.0}
"""By percentile: how much more latency still counts as unmoved."""
WATCHED_S = 12.0
SETTINGS = {"instructions_s": 0, "rest_s": 1, "hold_s": 3, "tolerance": 0.3}


def console(rig_file: str) -> None:
    """Prints when its frames were painted, once it has drawn for `WATCHED_S`, and goes on."""
    from PyQt6.QtCore import QEvent, QObject, QTimer

    from cortirig.console.app import application
    from cortirig.console.window import ConsoleWindow

    painted: list[float] = []

    class Counter(QObject):
        def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
            if event and event.type() == QEvent.Type.Paint:
                painted.append(time.perf_counter())
                if painted[-1] - painted[0] > WATCHED_S and watched:
                    watched.removeEventFilter(self)
                    print(json.dumps(painted), flush=True)
            return False

    def show_all_channels() -> None:
        if window.session and (board := window.session.board) and board.eeg:
            board.eeg.group.setCurrentText("All 64")
            assert board.eeg.group.currentText() == "All 64"
            board.eeg.traces.installEventFilter(counter)
        else:
            QTimer.singleShot(50, show_all_channels)

    app = application()
    window, counter = ConsoleWindow(Path(rig_file), training=True), Counter()
    window.resize(1920, 1080)
    window.show()
    show_all_channels()
    app.exec()


@contextmanager
def watched(rig_file: Path) -> Iterator[tuple[Bridge, subprocess.Popen[bytes]]]:
    command = [sys.executable, __file__, "console", str(rig_file)]
    offscreen = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    with (
        Bridge(Job(rig=rig_file, training=True)) as bridge,
        subprocess.Popen(command, stdout=subprocess.PIPE, env=offscreen) as process,
    ):
        try:
            assert bridge.watched.wait(60), "The console did not start."
            yield bridge, process
        finally:
            process.kill()


def report_frames(process: subprocess.Popen[bytes], when: str) -> bool:
    assert process.stdout
    gaps_s = np.diff(json.loads(process.stdout.readline()))
    return report(
        f"{when}: {1 / gaps_s.mean():.1f} frames/s offscreen, longest frame "
        f"{1000 * gaps_s.max():.0f} ms (target: {TARGET_FPS} frames/s)",
        1 / gaps_s.mean() >= TARGET_FPS,
    )


def report(text: str, met: bool) -> bool:
    print(f"{text}: {'met' if met else 'missed'}", flush=True)
    return met


class Mishaps(Observer):
    """Freezes the console, thaws it and kills it, and times each pause."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.paused_after_s: dict[str, float] = {}
        self._process, self._since = process, 0.0
        self._due = [("frozen", signal.SIGSTOP), ("killed", signal.SIGKILL)]

    def attached(self, send: Callable[[Command], None]) -> None:
        self._send = send

    def status(self, status: Status) -> None:
        is_time = status.elapsed_s > WATCHED_S + 2 and status.state != "paused"
        if is_time and self._due and not self._since:
            self._since = time.perf_counter()
            self._process.send_signal(self._due[0][1])

    def message(self, text: str) -> None:
        if self._since and text.startswith("Paused"):
            self.paused_after_s[self._due.pop(0)[0]] = time.perf_counter() - self._since
            self._since = 0.0
            self._process.send_signal(signal.SIGCONT)
            if not self._due:
                self._send(Command("stop"))


def hold_session(rig_file: Path) -> list[bool]:
    with watched(rig_file) as (bridge, process):
        mishaps = Mishaps(process)
        simulate(
            "abduction-hold",
            rig_file.with_name("hold.h5"),
            rig=load_rig(rig_file),
            settings=SETTINGS,
            realtime=True,
            observers=[bridge, mishaps],
        )
        return [
            report_frames(process, "A hold session, with every panel"),
            *(
                report(
                    f"Console {how}: alarm and pause after {s:.2f} s "
                    f"(target: {TARGET_PAUSE_S:g} s)",
                    s <= TARGET_PAUSE_S,
                )
                for how, s in mishaps.paused_after_s.items()
            ),
        ]


def latencies(rig_file: Path) -> list[bool]:
    without = trigger_latency.measure()
    with watched(rig_file) as (bridge, process):
        beside = trigger_latency.measure([bridge])
        results = [report_frames(process, "While the latency was measured")]
    for percent, allowed_ms in UNMOVED_MS.items():
        without_ms, with_ms = np.percentile(without, percent), np.percentile(beside, percent)
        text = (
            f"Trigger latency, {percent}th percentile of {len(beside)}: {with_ms:.2f} ms with the "
            f"console, {without_ms:.2f} ms without (target: within {allowed_ms:g} ms)"
        )
        results.append(report(text, with_ms - without_ms <= allowed_ms))
    return results


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        rig_file = Path(folder, "rig.toml")
        rig_file.write_text(rig_text().replace("cap = 32", "cap = 64"), encoding="utf-8")
        return int(not all([*hold_session(rig_file), *latencies(rig_file)]))


if __name__ == "__main__":
    raise SystemExit(console(sys.argv[2]) if sys.argv[1:2] == ["console"] else main())
