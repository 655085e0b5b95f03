"""Signals, such as torque or position, each derived from the channels of one stream."""

from typing import Annotated, Literal

from pydantic import Field

from rig.settings import Settings

MAX_DELAY_MS = 1000
DelayMs = Annotated[float, Field(ge=-MAX_DELAY_MS, le=MAX_DELAY_MS)]

BUILT_IN_SIGNALS = ("torque", "angle", "position", "force")
"""Each has a table of its own in the rig file."""

JOINT_TORQUES = (
    "shoulder_abduction",
    "shoulder_flexion",
    "shoulder_external_rotation",
    "elbow_flexion",
)

DIRECTIONS: dict[str, tuple[str, int]] = {
    "shoulder_abduction": ("shoulder_abduction", 1),
    "shoulder_adduction": ("shoulder_abduction", -1),
    "shoulder_flexion": ("shoulder_flexion", 1),
    "shoulder_extension": ("shoulder_flexion", -1),
    "shoulder_external_rotation": ("shoulder_external_rotation", 1),
    "shoulder_internal_rotation": ("shoulder_external_rotation", -1),
    "elbow_flexion": ("elbow_flexion", 1),
    "elbow_extension": ("elbow_flexion", -1),
}
"""Each direction of effort as a joint torque and its sign."""


class SignalSpec(Settings):
    """components = matrix · channels, with channels in their calibrated units."""

    stream: str
    channels: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]
    components: tuple[str, ...]
    unit: str
    """Empty for a channel that is passed on in its device's own unit."""
    links_m: tuple[float, float] | None = None
    """Makes the two results joint angles of a planar arm, and the signal its hand's x and y."""


class Muscle(Settings):
    """One EMG channel, or two whose difference is the EMG."""

    name: str
    arm: Literal["tested", "other", "left", "right"] = "tested"
    stream: str
    channels: tuple[str, ...]

    def emg_spec(self) -> SignalSpec:
        """Its raw EMG as a signal, in volts."""
        return SignalSpec(
            stream=self.stream,
            channels=self.channels,
            matrix=((1.0, -1.0)[: len(self.channels)],),
            components=("emg",),
            unit="V",
        )
