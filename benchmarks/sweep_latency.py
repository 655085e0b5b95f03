"""How soon after its last sample a sweep is painted in the console.

The session runs in real time on emulated devices, and the console is a process of its own that
draws offscreen at 1920 × 1080: no compositor or monitor is measured. The stimuli's true times come
from the emulated stimulator, so the device's own buffering is part of the figure.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from cortirig.console.bridge import Bridge
from cortirig.console.job import Job
from mocks.simulation import Simulation
from rig.config.load import load_rig
from rig.config.model import Rig
from rig.config.template import rig_text
from rig.session.plan import SessionPlan, plan_session

TARGET_MS = 250
AFTER_S = 0.1
"""The last sample of a sweep at rest."""


def console(rig_file: str) -> None:
    """Prints each sweep's number, and the time at which it had been painted."""
    from PyQt6.QtCore import QEvent, QObject, QTimer

    from cortirig.console.app import application
    from cortirig.console.window import ConsoleWindow

    told: set[int] = set()

    class Watcher(QObject):
        def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
            is_painting = event and event.type() == QEvent.Type.Paint
            if is_painting and window.session and (board := window.session.board) and board.sweeps:
                sweep = board.sweeps.shown
                if sweep and sweep.number not in told:
                    told.add(sweep.number)
                    QTimer.singleShot(0, lambda: print(time.perf_counter(), flush=True))
            return False

    def watch() -> None:
        if window.session and (board := window.session.board) and board.sweeps:
            board.sweeps.plot.viewport().installEventFilter(watcher)
        else:
            QTimer.singleShot(50, watch)

    app = application()
    window, watcher = ConsoleWindow(Path(rig_file), training=True), Watcher()
    window.resize(1920, 1080)
    window.show()
    watch()
    app.exec()


def measure(rig_file: Path, sweeps: int) -> np.ndarray:
    """Milliseconds from each sweep's last sample until it was painted."""
    command = [sys.executable, __file__, "console", str(rig_file)]
    offscreen = {**os.environ, "QT_QPA_PLATFORM": "offscreen"}
    person, path = Simulation(), rig_file.with_name("mep.h5")
    settings = {"instructions_s": 0, "trials": sweeps}

    def plan(rig: Rig) -> SessionPlan:
        return plan_session(
            "mep",
            rig,
            "P01",
            side="right",
            settings=settings,
            out=path,
            overwrite=True,
            emulated=True,
        )

    with (
        Bridge(Job(rig=rig_file, training=True)) as bridge,
        subprocess.Popen(command, stdout=subprocess.PIPE, env=offscreen) as process,
    ):
        try:
            assert bridge.watched.wait(60), "The console did not start."
            person.run(load_rig(rig_file), plan, observers=[bridge], realtime=True)
        finally:
            process.kill()
        painted = np.array(process.communicate()[0].split(), dtype=float)
    assert person.world and person.world.cable.joined
    fired = np.array(person.world.cable.joined.times[1::2])  # The stimulator's rising edges.
    assert len(painted) == len(fired), f"{len(painted)} of {len(fired)} sweeps were painted."
    return 1000 * (painted - fired - AFTER_S)


def main(sweeps: str = "25") -> int:
    worst_ms = 0.0
    with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
        rig_file = Path(folder, "rig.toml")
        for name, emg in (("EMG on the amplifier", None), ("EMG on a Delsys system", "delsys")):
            rig_file.write_text(rig_text("mep", emg=emg), encoding="utf-8")
            late_ms = measure(rig_file, int(sweeps))
            worst_ms = max(worst_ms, late_ms.max())
            print(
                f"{name}: {len(late_ms)} sweeps on screen after {np.median(late_ms):.0f} ms "
                f"(median), {late_ms.max():.0f} ms at most (target: {TARGET_MS} ms): "
                f"{'met' if late_ms.max() <= TARGET_MS else 'missed'}",
                flush=True,
            )
    return int(worst_ms > TARGET_MS)


if __name__ == "__main__":
    is_console = sys.argv[1:2] == ["console"]
    raise SystemExit(console(sys.argv[2]) if is_console else main(*sys.argv[1:]))
