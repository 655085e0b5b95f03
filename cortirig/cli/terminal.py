"""A running session in the terminal: messages, a status line, and the operator's keys."""

import shutil
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path

import typer

from cortirig.cli.keyboard import (
    HELP,
    OUTPUT_HELP,
    SWEEP_HELP,
    KeyReader,
    has_keyboard,
    key_presses,
)
from rig.operator import Command, Notice
from rig.protocol.sweeps import Sweep
from rig.protocol.trials import Trial
from rig.recording.meta import Meta
from rig.session.observer import Observer, Status
from rig.triggers.outputs import arming_question
from rig.words import clock_text

_BELL_EVERY = 20


class Terminal(Observer):
    """It writes from a thread of its own: selecting text in a Windows console blocks output."""

    def __init__(self, buttons: Mapping[str, str] | None = None) -> None:
        """`buttons` is the rig's [display.buttons], whose keys are never commands."""
        self._lines: deque[Notice] = deque(maxlen=1000)
        self._status: Status | None = None
        self._keys = KeyReader(buttons)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="terminal", daemon=True)

    def attached(self, send: Callable[[Command], None]) -> None:
        self._send = send

    def started(self, path: Path | None, meta: Meta) -> None:
        self.message(f"Recording to {path}" if path else "Practice: nothing is recorded.")
        self.message(HELP if meta.protocol and has_keyboard() else "Ctrl-C stops it early.")
        self._thread.start()

    def message(self, text: str) -> None:
        self.notice(Notice("", text, kind="info"))

    def notice(self, notice: Notice) -> None:
        self._lines.append(notice)

    def trial(self, trial: Trial) -> None:
        if trial.stop is not None:
            self.message(f"Attempt {trial.attempt}: {trial.outcome.replace('_', ' ')}.")

    def sweep(self, sweep: Sweep) -> None:
        at = "" if sweep.intensity is None else f" at intensity {sweep.intensity:g}"
        for one in sweep.muscles:
            self.message(f"Sweep {sweep.number}{at}, {one.muscle}: {one.text}.")

    def status(self, status: Status) -> None:
        if status.sweeps and not self._keys.shows_sweeps:
            self._keys.shows_sweeps = True
            self.message(
                SWEEP_HELP if has_keyboard() else "No intensity can be entered without keys."
            )
        self._keys.task_takes_responses = status.takes_responses
        if status.outputs and not self._keys.outputs:
            self._keys.outputs = [output.name for output in status.outputs]
            self.message(OUTPUT_HELP if has_keyboard() else "No output can be armed without keys.")
        if status.faulty_channels and not (self._status and self._status.faulty_channels):
            self.message(
                "The affected trials are repeated. To continue without fixing it, press a."
            )
        if status.alarms:
            self._keys.asking = None
        self._status = status

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(timeout=2)

    def _serve(self) -> None:
        # A terminal that has gone away must not take the session with it.
        with suppress(OSError), closing(key_presses(0.1)) as presses:
            for turn, keys in enumerate(presses):
                for command in self._keys.feed(keys):
                    self._send(command)
                if keys and self._keys.asking == "arm_output":
                    self.message(arming_question(" or ".join(self._keys.outputs)))
                is_last = self._closed.is_set()
                self._draw("" if is_last else self._status_line(), ring=turn % _BELL_EVERY == 0)
                if is_last:
                    return

    def _draw(self, status_line: str, ring: bool) -> None:
        live = sys.stdout.isatty()
        width = shutil.get_terminal_size().columns - 1
        if live and self._lines:
            typer.echo("\r" + " " * width + "\r", nl=False)
        while self._lines:
            alarming = (notice := self._lines.popleft()).kind == "alarm"
            line = "".join(c if c.isprintable() or c == "\n" else " " for c in notice.line)
            typer.secho(line, fg="red" if alarming else None, bold=alarming or None)
        if live:
            bell = "\a" if ring and self._status and self._status.alarms else ""
            typer.echo(f"\r{status_line[-width:]:{width}}{bell}\r", nl=False)

    def _status_line(self) -> str:
        if self._keys.note is not None and self._keys.is_adjusting:
            return f"KEY=VALUE and a reason (Enter applies it, Esc drops it): {self._keys.note}"
        if self._keys.note is not None:
            return f"Note (Enter keeps it, Esc drops it, Ctrl-P pauses): {self._keys.note}"
        if self._keys.intensity is not None:
            return f"Intensity (Enter records it, Esc drops it): {self._keys.intensity}"
        if asking := self._keys.asking:
            verb = "arm" if asking == "arm_output" else "send a test pulse on"
            keys = (f"{key} to {verb} {name}" for key, name in self._keys.choices.items())
            return f"Press {', '.join(keys)}, or n to cancel."
        if (status := self._status) is None:
            return ""
        parts = [clock_text(status.elapsed_s), "ALARM" if status.alarms else status.state]
        if status.trials_planned:
            parts.append(f"{status.trials_done} of {status.trials_planned} trials")
        if status.clean:
            parts.append(str(status.clean))
        if status.trials_discarded:
            parts.append(status.attempts_text)
        if status.remaining_s is not None:
            parts.append(f"about {clock_text(status.remaining_s)} left")
        if status.sweeps:
            parts.append(str(status.sweeps))
        # A narrow terminal cuts the line's beginning, and an armed output must stay in view.
        return " | ".join([*parts, *map(str, status.outputs)])


class Alarms(Observer):
    """For simulations: only the alarms and warnings."""

    def notice(self, notice: Notice) -> None:
        if notice.kind != "info" or notice.topic == "alarm":
            print(notice.line, flush=True)
