"""Let the virtual participant of a running `cortirig emulate` see the cues.

The emulator announces a loopback UDP port in a file beside the rig file that it serves, and
holds that file's lock for as long as it lives.
"""

import json
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from rig.body.sides import Side
from rig.config.model import Rig
from rig.cues.values import Cue
from rig.protocol.trials import Trial
from rig.recording.meta import Meta
from rig.session.observer import Observer, Status
from rig.system.lock import is_being_written
from rig.system.lsl import confine_to_this_machine


def announcement_path(rig_file: Path) -> Path:
    return rig_file.with_name(rig_file.name + ".emulator")


def emulator_port(rig: Rig) -> int | None:
    """None unless an emulator is serving this very rig file."""
    return _announced(rig).get("port")


def is_emulated(rig: Rig | None) -> bool:
    """Whether `cortirig emulate` is serving this rig file, or wrote it for that."""
    if rig is None or rig.path is None:
        return False
    return rig.path.name.endswith(".emulated.toml") or emulator_port(rig) is not None


def emulated_side(rig: Rig) -> Side | None:
    """The arm that the emulator's virtual participant uses."""
    return _announced(rig).get("side")


def _announced(rig: Rig) -> dict[str, Any]:
    if rig.path is None or not is_being_written(announcement_path(rig.path)):
        return {}
    return _read_announcement(rig.path)


def _read_announcement(rig_file: Path) -> dict[str, Any]:
    try:
        return json.loads(announcement_path(rig_file).read_text(encoding="ascii"))
    except (OSError, ValueError):
        return {}


def rehearsal_observer(rig: Rig) -> Observer:
    if rig.lsl_out:
        # Another computer's recorder must not take a rehearsal for a patient.
        confine_to_this_machine()
    return CueMirror(rig, port) if (port := emulator_port(rig)) else Observer()


class CueMirror(Observer):
    def __init__(self, rig: Rig, port: int) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self._rig, self._port = rig, port

    def started(self, path: Path | None, meta: Meta) -> None:
        self._send({"started": meta.protocol})

    def cue(self, cue: Cue) -> None:
        self._send(cue.to_json())

    def status(self, status: Status) -> None:
        if status.sweeps:  # For the emulator's operator, who fires its stimulator.
            self._send({"sweeps": vars(status.sweeps)})

    def trial(self, trial: Trial) -> None:
        # An emulator that was restarted listens elsewhere. Asking whether it still holds its lock
        # would take a fifth of a second, and a message to one that has ended does no harm.
        if self._rig.path:
            self._port = _read_announcement(self._rig.path).get("port") or self._port

    def close(self) -> None:
        self._socket.close()

    def _send(self, message: dict[str, Any]) -> None:
        with suppress(OSError):
            text = json.dumps(message, default=lambda value: value.tolist())
            self._socket.sendto(text.encode("utf-8"), ("127.0.0.1", self._port))
