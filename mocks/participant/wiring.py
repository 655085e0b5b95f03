"""What each channel of a device is connected to, as the rig file implies."""

from typing import NamedTuple

import numpy as np

from mocks.participant.body import MECHANICS, MECHANICS_WIDTH, RESTING_ELBOW_DEG
from mocks.participant.person import muscle_named
from rig.body.sides import Side
from rig.body.signals import BUILT_IN_SIGNALS, JOINT_TORQUES, SignalSpec
from rig.config.channels import split_reference
from rig.config.model import Rig
from rig.streams import StreamInfo

_NOT_SIGNALS = ("trigger", "counter")
_FIRST_EXTERNALS = ("EXG1", "EXG2", "EX1", "EX2")
# A sensor that no table uses: which mechanical column it follows, and with what gain.
_BY_KIND = {"force": (0, 4.0), "torque": (0, 1.0), "angle": (4, 1.0), "position": (6, 1.0)}


class Lead(NamedTuple):
    """One EMG input."""

    column: int
    muscle: int
    """Its place in MUSCLES."""
    tested: bool
    weight: float
    """The two electrodes of a pair see the muscle with opposite signs."""
    pair: int
    """Inputs with the same number record the same muscle."""


class Wiring:
    """Values are in calibrated units; `gain` and `offset` turn them into the device's readings."""

    def __init__(self, rig: Rig, device: str, layout: StreamInfo, side: Side) -> None:
        self.info = info = rig.configure(device, layout)
        self.gain = layout.scales / info.scales
        self.offset = layout.offsets - info.offsets * self.gain
        self._own_efforts = own_efforts(rig)
        self.mechanics = np.zeros((MECHANICS_WIDTH + len(self._own_efforts), len(info.channels)))
        """From the body's mechanics to the channels."""
        self.baseline = np.zeros(len(info.channels))
        self.linkage: tuple[list[int], tuple[float, float]] | None = None
        """The columns of a planar arm's two joint angles, and its link lengths."""
        self.leads: list[Lead] = []
        self._is_amplifier = any(channel.kind == "eeg" for channel in info.channels)
        self._free = [i for i, c in enumerate(info.channels) if c.kind not in _NOT_SIGNALS]

        moving = (*BUILT_IN_SIGNALS, *self._own_efforts)
        specs = {name: spec for name, spec in rig.signal_specs(side).items() if name in moving}
        for name, spec in specs.items():
            if spec.stream == device:
                self._connect_signal(name, spec)
        self._connect_muscles(rig, device, side)
        self._connect_shared(rig, device, specs)
        self.photodiodes = self._take_kinds("photodiode")
        self._connect_the_rest(bare=not rig.muscles)
        self.scalp = self._take_kinds("eeg", "eog")
        self.unconnected = self._free

    def _take(self, name: str) -> int:
        column = self.info.index(name)
        if column in self._free:
            self._free.remove(column)
        return column

    def _take_kinds(self, *kinds: str) -> list[int]:
        taken = [column for column in self._free if self.info.channels[column].kind in kinds]
        self._free = [column for column in self._free if column not in taken]
        return taken

    def _connect_signal(self, name: str, spec: SignalSpec) -> None:
        columns = [self._take(channel) for channel in spec.channels]
        if spec.links_m:
            self.linkage = (columns, spec.links_m)
        else:
            self.mechanics[:, columns] += self._inverse(name, spec)

    def _inverse(self, name: str, spec: SignalSpec) -> np.ndarray:
        """mechanics × channels: the smallest channel values that give the signal."""
        if name in self._own_efforts:
            rows = [MECHANICS_WIDTH + self._own_efforts.index(name)]
        else:
            names = JOINT_TORQUES if name == "torque" else spec.components
            rows = [MECHANICS[name].start + names.index(part) for part in spec.components]
        matrix = np.zeros((len(self.mechanics), len(spec.channels)))
        matrix[rows] = np.linalg.pinv(np.array(spec.matrix)).T
        return matrix

    def _connect_muscles(self, rig: Rig, device: str, side: Side) -> None:
        for pair, muscle in enumerate(rig.muscle_list()):
            if muscle.stream != device:
                continue
            known = muscle_named(muscle.name)
            weights = (1.0,) if len(muscle.channels) == 1 else (0.6, -0.4)
            for channel, weight in zip(muscle.channels, weights, strict=True):
                tested = muscle.arm in ("tested", side)
                self.leads.append(Lead(self._take(channel), known, tested, weight, pair))

    def _connect_shared(self, rig: Rig, device: str, specs: dict[str, SignalSpec]) -> None:
        """Both ends of a shared channel carry one signal: the goniometer, unless a table says."""
        for owner, config in rig.devices.items():
            if not config.shared_channel:
                continue
            ends = [(owner, config.shared_channel[0]), split_reference(config.shared_channel[1])]
            source = np.eye(len(self.mechanics))[MECHANICS["angle"].start]
            for name, spec in specs.items():
                for stream, channel in ends:
                    if stream == spec.stream and channel in spec.channels:
                        source = self._inverse(name, spec)[:, spec.channels.index(channel)]
            for stream, channel in ends:
                if stream == device and self.info.index(channel) in self._free:
                    self._connect_copy(self._take(channel), source)

    def _connect_copy(self, column: int, source: np.ndarray) -> None:
        if self.info.channels[column].unit not in ("V", ""):
            self.mechanics[:, column] = source
            return
        # Uncalibrated: an amplifier gets it through a divider that keeps it within a few mV.
        swing = np.abs(source) @ [*[50] * 4, 50, 0.2, 0.2, 20, 20, *[400] * len(self._own_efforts)]
        self.mechanics[:, column] = source / swing * (2e-3 if self._is_amplifier else 2.0)
        elbow = self.mechanics[MECHANICS["angle"].start, column]
        self.baseline[column] = -RESTING_ELBOW_DEG * elbow

    def _connect_the_rest(self, bare: bool) -> None:
        for column in list(self._free):
            channel = self.info.channels[column]
            if channel.kind == "emg" or (bare and channel.name.upper() in _FIRST_EXTERNALS):
                self.leads.append(Lead(column, 0, True, 1.0, -1 - column))
            elif channel.kind in _BY_KIND:
                row, gain = _BY_KIND[channel.kind]
                self.mechanics[row, column] = gain
            elif channel.kind == "misc" and not self._is_amplifier:
                self.mechanics[0, column] = 0.05 if channel.unit == "V" else 100.0
            else:
                continue
            self._free.remove(column)


def own_efforts(rig: Rig) -> list[str]:
    """The efforts with a sensor of their own, in the order of their columns in the mechanics."""
    return [name for name, effort in rig.efforts.items() if effort.channel]


def joint_angles_deg(hand_m: np.ndarray, links_m: tuple[float, float]) -> np.ndarray:
    """Of a planar arm whose hand rests straight ahead, with room to reach further."""
    upper, fore = links_m
    x, y = hand_m[:, 0], hand_m[:, 1] + 0.55 * (upper + fore)
    elbow = np.arccos(np.clip((x**2 + y**2 - upper**2 - fore**2) / (2 * upper * fore), -1, 1))
    shoulder = np.arctan2(y, x) - np.arctan2(fore * np.sin(elbow), upper + fore * np.cos(elbow))
    return np.degrees(np.column_stack([shoulder, elbow]))
