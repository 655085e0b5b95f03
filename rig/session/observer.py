"""Subscribers to a running session: the terminal, the console, LSL outlets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rig.acquisition.block import Block
from rig.cues.display import Snapshot
from rig.cues.values import Cue
from rig.operator import Command, Notice
from rig.protocol.sweeps import Sweep, SweepStatus
from rig.protocol.trials import Trial
from rig.recording.meta import Meta
from rig.streams import StreamInfo
from rig.triggers.outputs import OutputStatus


@dataclass(frozen=True)
class DeviceStatus:
    samples: int
    gaps: int
    problem: str
    notices: tuple[str, ...]
    sync_residual_ms: float | None
    """Scatter of the recent sync pulses about a straight line."""
    impedances_ohm: dict[str, float]


@dataclass(frozen=True)
class CleanSeconds:
    """How much of the valid trials so far the default analyses can use."""

    clean_s: int
    total_s: int
    needed_s: int
    """The least that they accept, or 0 if they do not count in seconds."""

    def __str__(self) -> str:
        lacking = f" ({self.needed_s} needed)" if self.clean_s < self.needed_s else ""
        return f"{self.clean_s} of {self.total_s} s clean{lacking}"


@dataclass(frozen=True)
class Status:
    elapsed_s: float
    state: str
    trials_done: int
    trials_discarded: int
    trials_planned: int
    remaining_s: float | None
    alarms: tuple[str, ...]
    devices: dict[str, DeviceStatus]
    disk_free_bytes: int | None
    sweeps: SweepStatus | None = field(default=None, kw_only=True)
    """None unless the protocol asks for sweeps."""
    outputs: tuple[OutputStatus, ...] = ()
    clean: CleanSeconds | None = None
    faulty_channels: tuple[str, ...] = ()
    """The muscles and electrodes that are among the causes of `alarms`."""
    adjustable: dict[str, str] = field(default_factory=dict)
    """The settings that the command `adjust` can change, with their present values as text."""
    trials_failed: int = 0
    """Those of `trials_discarded` that the participant failed. The others were interrupted."""
    takes_responses: bool = False
    """Whether the task reads the participant's buttons."""

    @property
    def attempts_text(self) -> str:
        """Such as "2 failed, 1 interrupted". Empty while every attempt has counted."""
        interrupted = self.trials_discarded - self.trials_failed
        counts = {"failed": self.trials_failed, "interrupted": interrupted}
        return ", ".join(f"{count} {word}" for word, count in counts.items() if count)


class Observer:
    """Override what you need. All calls come from the session's thread: never block in them.

    An observer that raises is dropped, and the session goes on. Times are on the host clock.
    Entry points in `cortirig.observers` are built with the rig, if it has a table of their name.
    """

    def attached(self, send: Callable[[Command], None]) -> None:
        """Called first, before any other method.

        Args:
            send: A function that passes a command to the session. It may be called from any thread.
        """

    def started(self, path: Path | None, meta: Meta) -> None:
        """Called when every device is streaming and the recording has begun.

        Args:
            path: The recording's file, or None if nothing is recorded.
            meta: The recording's metadata.
        """

    def stream(self, device: str, info: StreamInfo) -> None:
        """Called before a device's first block of samples.

        Args:
            device: The device's name in the rig file.
            info: Its channels and rate.
        """

    def samples(self, block: Block) -> None:
        """Called for each block of samples.

        Args:
            block: The new samples of one device. Do not change them.
        """

    def event(self, time: float, name: str, code: int) -> None:
        """Called for each trigger that is sent, each operator action and each change of an alarm.

        Args:
            time: The time in seconds on the computer's clock.
            name: The event's name.
            code: The trigger code, or 0 if no trigger was sent.
        """

    def obeyed(self, command: Command) -> None:
        """Called after an operator's command was carried out.

        Args:
            command: That command.
        """

    def cue(self, cue: Cue) -> None:
        """Called for every new cue, live update and tone.

        Args:
            cue: The cue, with its current values.
        """

    def snapshot(self, snapshot: Snapshot) -> None:
        """Called up to five times a second while a lab's own picture or drawing is shown.

        Args:
            snapshot: An image of the participant's screen.
        """

    def trial(self, trial: Trial) -> None:
        """Called when a trial begins, changes or ends.

        Args:
            trial: The trial as it is now.
        """

    def sweep(self, sweep: Sweep) -> None:
        """Called when a sweep is complete, if the protocol asks for sweeps.

        Args:
            sweep: The EMG around one event.
        """

    def status(self, status: Status) -> None:
        """Called five times a second.

        Args:
            status: The state of the session and its devices.
        """

    def message(self, text: str) -> None:
        """Called for each message to the operator.

        Args:
            text: The message.
        """

    def notice(self, notice: Notice) -> None:
        """Called for each message to the operator. Unless you override it, it calls `message`.

        Args:
            notice: The message, with its topic and kind.
        """
        self.message(notice.line)

    def problem(self) -> str:
        """Return a text to raise an alarm, which pauses the protocol, or "" if all is well."""
        return ""

    def final_meta(self) -> dict[str, Any]:
        """Fields to add to the recording's meta as it ends."""
        return {}

    def close(self) -> None:
        """Called when the recording has ended, before its file is finished."""
