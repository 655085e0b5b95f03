"""What the console knows of a running session, built up from its messages."""

from collections import deque

import numpy as np

from cortirig.console.live.buffer import StreamBuffer
from cortirig.console.messages import KEPT_SWEEPS, Chunk, CueShown, Layout, Message, Triggered
from rig.body.efforts import EffortSpec, known_efforts
from rig.body.signals import Muscle
from rig.config.channels import split_reference
from rig.cues.display import Snapshot
from rig.cues.values import Countdown, Cue, Instruction, cue_from_json
from rig.dsp.signal_map import SignalMap
from rig.operator import Command
from rig.protocol.sweeps import Sweep
from rig.protocol.torque import TARE_S
from rig.protocol.trials import Trial
from rig.recording.meta import Meta
from rig.recording.task import task_efforts
from rig.session.observer import Status
from rig.streams import StreamInfo

_RELAX = Instruction("relax")


class LiveFeed:
    def __init__(self) -> None:
        self.meta = Meta()
        self.buffers: dict[str, StreamBuffer] = {}
        self.status: Status | None = None
        self.cue: Cue | None = None
        self.snapshot: Snapshot | None = None
        """Of the screen, while it shows a cue that only the window can draw."""
        self.trials: dict[int, Trial] = {}
        """By attempt."""
        self.witnessed: set[int] = set()
        """The attempts that were seen under way, and whose samples may therefore be here."""
        self.triggers: deque[tuple[float, str]] = deque(maxlen=200)
        self.sweeps: deque[Sweep] = deque(maxlen=KEPT_SWEEPS)
        self.marked: set[tuple[str, str]] = set()
        """The device and name of each channel that the operator has marked bad."""
        self.lines: deque[str] = deque(maxlen=500)
        """For the operator, and not shown yet."""
        self.efforts: dict[str, EffortSpec] = {}
        """Those that the task asks for, or else the rig's first. Only once their device is here."""
        self._formulas: dict[str, SignalMap] = {}
        self._zeros: dict[str, np.ndarray] = {}

    @property
    def eeg_device(self) -> str | None:
        counts = {name: len(self.eeg_columns(name)) for name in self.buffers}
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    @property
    def silent(self) -> set[str]:
        """The devices whose latest samples are out of date."""
        devices = self.status.devices if self.status else {}
        return {name for name, device in devices.items() if device.problem}

    def eeg_columns(self, device: str) -> list[int]:
        channels = self.buffers[device].info.channels
        return [column for column, channel in enumerate(channels) if channel.kind == "eeg"]

    @property
    def muscles(self) -> list[Muscle]:
        """Those of the rig file, or else every EMG channel."""
        return [muscle for muscle in self.meta.muscles if muscle.stream in self.buffers] or [
            Muscle(name=channel.name, stream=device, channels=(channel.name,))
            for device, buffer in self.buffers.items()
            for channel in buffer.info.channels
            if channel.kind == "emg"
        ]

    def buffer_of(self, effort: EffortSpec) -> StreamBuffer:
        return self.buffers[self._formulas[effort.signal].spec.stream]

    def effort_values(self, effort: EffortSpec, raw: np.ndarray) -> np.ndarray:
        """An effort in its unit, with the zero subtracted, from raw samples of its device."""
        formula = self._formulas[effort.signal]
        values = formula(raw) - self._zeros.get(effort.signal, 0.0)
        return effort.sign * np.nan_to_num(
            values[:, formula.spec.components.index(effort.component)]
        )

    def take(self, message: Message) -> None:
        match message:
            case Chunk():
                self._take_samples(message)
            case Meta():
                self.meta = message
                self.marked |= {(d, c) for d, names in message.bad_channels.items() for c in names}
            case Layout(device, info):
                self._take_stream(device, info)
            case Status():
                self.status = message
            case CueShown(values):
                self._take_cue(cue_from_json(values))
            case Snapshot():
                self.snapshot = message
            case Trial():
                self._take_trial(message)
            case Sweep():
                self.sweeps.append(message)
            case Command("intensity", text):
                self.lines.append(f"Intensity entered: {text}")
            case Triggered():
                self.triggers.append(message)
            case Command("note", text):
                self.lines.append(f"Note: {text}")
            case Command("bad_channel", text):
                self.marked.add(split_reference(text))
                self.lines.append(f"Marked bad: {text}")
            case Command("good_channel", text):
                self.marked.discard(split_reference(text))
                self.lines.append(f"No longer marked bad: {text}")
            case str():
                self.lines.append(message)

    def _take_stream(self, device: str, info: StreamInfo) -> None:
        if info.rate:
            self.buffers[device] = StreamBuffer(info)
            of_rig = known_efforts(self.meta.efforts, self.meta.signals)
            for effort in task_efforts(self.meta) or [*of_rig.values()][:1]:
                if (spec := self.meta.signals.get(effort.signal)) and spec.stream == device:
                    self.efforts[effort.name] = effort
                    self._formulas[effort.signal] = SignalMap(spec, info)

    def _take_samples(self, chunk: Chunk) -> None:
        if buffer := self.buffers.get(chunk.device):
            raw = np.frombuffer(chunk.raw, buffer.info.dtype).reshape(-1, len(buffer.info.channels))
            buffer.append(chunk.first, raw, chunk.origin, chunk.after_gap)
            if len(self._zeros) < len(self._formulas):
                self._tare()

    def _take_cue(self, cue: Cue) -> None:
        # A protocol takes its zero as a rest ends, and so does the display.
        if _is_rest(self.cue) and not _is_rest(cue):
            self._tare()
        if type(cue) is not type(self.cue):
            self.snapshot = None
        self.cue = cue

    def _tare(self) -> None:
        for name, formula in self._formulas.items():
            if len(raw := self.buffers[formula.spec.stream].last(TARE_S)):
                self._zeros[name] = np.median(np.nan_to_num(formula(raw)), axis=0)

    def _take_trial(self, trial: Trial) -> None:
        self.trials[trial.attempt] = trial
        if trial.stop is None:
            self.witnessed.add(trial.attempt)
        elif trial.attempt in self.witnessed and self.meta.protocol != "mvt":
            self.lines.append(f"Attempt {trial.attempt}: {trial.outcome.replace('_', ' ')}.")


def _is_rest(cue: Cue | None) -> bool:
    return isinstance(cue, Countdown) or cue == _RELAX
