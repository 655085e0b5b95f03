"""Joint torques from the load that a still arm applies to a six-axis cell at its wrist.

Directions are named for a seated person whose upper arm is level and whose forearm points straight
ahead: distal (along the forearm), left and up. They stay fixed to the forearm in any posture.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from rig.body.sides import Side

Direction = Literal["distal", "proximal", "left", "right", "up", "down"]

_UNIT_VECTORS: dict[str, tuple[int, int, int]] = {
    "distal": (1, 0, 0),
    "proximal": (-1, 0, 0),
    "left": (0, 1, 0),
    "right": (0, -1, 0),
    "up": (0, 0, 1),
    "down": (0, 0, -1),
}
# A moment is a pseudovector, so a mirror reverses the two components that a force keeps.
_MIRROR = np.array([1, -1, 1, -1, 1, -1])
_CLEARLY_MORE_LOPSIDED = np.log(10)


def mounting_matrix(axes: Sequence[Direction]) -> np.ndarray:
    """6 × 6, from force and moment along the cell's x, y and z to along distal, left and up."""
    return np.kron(np.eye(2), np.array([_UNIT_VECTORS[axis] for axis in axes]).T)


def joint_torque_matrix(
    side: Side,
    *,
    upper_arm_m: float,
    forearm_m: float,
    abduction_deg: float,
    elbow_deg: float,
    offset_m: Sequence[float] = (0.0, 0.0, 0.0),
) -> np.ndarray:
    """4 × 6, from force (N) and moment (Nm) along distal, left and up to `JOINT_TORQUES` (Nm).

    `elbow_deg` is 0 for a straight arm, and `offset_m` leads from the wrist to the cell's origin.
    The elbow bends forwards, so that at 90° the forearm is level. Abduction is about the level
    axis across the upper arm, shoulder flexion about the vertical, and rotation about the upper
    arm. None of these depends on how far the shoulder is flexed.
    """
    # Worked out for a right arm; a left one is its mirror image.
    mirror = _MIRROR if side == "left" else np.ones(6)
    elbow, abduction = np.radians([elbow_deg, abduction_deg])
    up = np.array([0.0, 0.0, 1.0])
    upper_arm = np.array([np.cos(elbow), -np.sin(elbow), 0.0])
    vertical = np.sin(abduction) * up - np.cos(abduction) * upper_arm
    from_elbow = np.array([forearm_m, 0.0, 0.0]) + mirror[:3] * np.asarray(offset_m)
    from_shoulder = upper_arm_m * upper_arm + from_elbow
    joints = (
        (np.cross(upper_arm, up), from_shoulder),
        (vertical, from_shoulder),
        (upper_arm, from_shoulder),
        (up, from_elbow),
    )
    # axis · (lever × force + moment) = (axis × lever) · force + axis · moment
    return np.array([[*np.cross(axis, lever), *axis] for axis, lever in joints]) * mirror


def looks_shuffled(matrix: np.ndarray) -> bool:
    """Whether each load comes mostly from a voltage of its own, but not in their order."""
    sizes = np.abs(matrix)
    main = sizes.argmax(axis=1).tolist()
    one_each = (2 * sizes.max(axis=1) > sizes.sum(axis=1)).all() and len(set(main)) == len(main)
    return bool(one_each and main != sorted(main))


def looks_transposed(matrix: np.ndarray) -> bool:
    """Whether a calibration matrix has the sizes of force and moment in its columns, not rows.

    Cross-talk is a like fraction of each row. That tells nothing where forces and moments have
    numbers of one size, as in lbf and in·lbf, or where the matrix is diagonal.
    """
    sizes = np.linalg.norm(matrix.reshape(2, 3, 2, 3), axis=(1, 3))
    if not sizes.all():
        return False

    def lopsidedness(blocks: np.ndarray) -> float:
        return abs(np.log(blocks[0, 1] / blocks[0, 0] * blocks[1, 1] / blocks[1, 0]))

    return bool(lopsidedness(sizes) > lopsidedness(sizes.T) + _CLEARLY_MORE_LOPSIDED)
