"""Who the participant is: traits drawn once from the profile and the seed.

Group means and spreads follow the papers' tables where those give any. The lesion is opposite
the tested arm, and everyone is right-handed.
"""

import re
from dataclasses import dataclass

import numpy as np

from mocks.participant.noise import generator
from rig.body.sides import Side
from rig.body.signals import DIRECTIONS
from rig.errors import ConfigError, suggest

PROFILES = ("control", "stroke", "null")

BETA_WIDTH_HZ = 12.0
"""Of the cortical drive at half power: corticomuscular coherence spans about 15–30 Hz."""
GAMMA_WIDTH_HZ = 7.0

MUSCLES = (
    "middle_deltoid",
    "anterior_deltoid",
    "posterior_deltoid",
    "biceps",
    "brachioradialis",
    "triceps",
    "wrist_extensor",
    "finger_flexors",
)
POOLS = ("shoulder", "elbow_flexors", "triceps", "wrist")
"""Muscles of one pool share a cortical source."""
POOL_OF = (0, 0, 0, 1, 1, 2, 3, 3)
# What labs call the muscles. Any other name is taken for the middle deltoid.
_CALLED = {
    "anterior_deltoid": r"(ant|front).*delt|delt.*ant|\badl?\b",
    "posterior_deltoid": r"(post|rear).*delt|delt.*post|\bpdl?\b",
    "biceps": r"\bbic|\bbb\b",
    "brachioradialis": r"brachiorad|\bbrd?\b",
    "triceps": r"\btri|\btb\b",
    "wrist_extensor": r"wrist|extensor|\b(ecr|ecu|edc)",
    "finger_flexors": r"finger|digitorum|thenar|inteross|\b(fds|fdp|fdi|apb)\b",
}

# Per direction: a healthy adult's maximum in Nm, and how far it activates the arm's muscles.
_EFFORTS = {
    "shoulder_abduction": (52, (1.0, 0.7, 0.55, 0.12, 0.08, 0.08, 0.03)),
    "shoulder_adduction": (62, (0.05, 0.1, 0.2, 0.15, 0.08, 0.35, 0.03)),
    "shoulder_flexion": (56, (0.5, 1.0, 0.08, 0.45, 0.15, 0.08, 0.03)),
    "shoulder_extension": (60, (0.4, 0.06, 1.0, 0.08, 0.08, 0.55, 0.03)),
    "shoulder_external_rotation": (30, (0.3, 0.15, 0.6, 0.1, 0.25, 0.1, 0.3)),
    "shoulder_internal_rotation": (38, (0.08, 0.4, 0.1, 0.2, 0.1, 0.15, 0.03)),
    "elbow_flexion": (58, (0.1, 0.25, 0.05, 1.0, 1.0, 0.1, 0.3)),
    "elbow_extension": (44, (0.1, 0.06, 0.25, 0.08, 0.1, 1.0, 0.1)),
}
_IDLE_FINGERS = 0.03
_PEAK_ERD_PERCENT = {
    ("control", "right"): (60, 10),
    ("control", "left"): (88, 6),
    ("stroke", "right"): (45, 10),
    ("stroke", "left"): (65, 11),
}
_RECOVERY_BY_VISIT = (0.1, 0.4, 1.0)


@dataclass(frozen=True, kw_only=True)
class Person:
    profile: str
    side: Side
    mvt_nm: dict[str, float]
    emg_max_v: np.ndarray
    """RMS of each of MUSCLES at full activation."""
    reaction_s: float
    unsteadiness: float
    """The torque's coefficient of variation."""
    failure_rate: float
    synergy: float
    """Elbow flexion that comes with abduction, each as a fraction of its own maximum."""
    reach_s: float
    bow_m: float
    """How far the middle of a reach strays from the straight path."""
    beta_hz: float
    gamma_hz: float
    alpha_hz: float
    mu_hz: float
    delay_s: float
    ipsilateral_delay_s: float
    coupling: np.ndarray
    """Per pool: how deeply the contralateral beta drive modulates the EMG (RMS)."""
    ipsilateral_coupling: np.ndarray
    gamma_coupling: float
    source_separation_m: float
    """Between the shoulder's source and the elbow flexors'."""
    wrist_spread: float
    """0: one focus. 1: premotor, parietal and midline cortex join in."""
    wrist_strength: float
    fugl_meyer: int
    erd: float
    """The fraction of its power that the mu rhythm loses before a movement."""
    mu_site: str
    potential_v: float
    preparation_s: float
    """How long before a self-initiated movement the potential starts."""

    def activation(self, direction: str) -> np.ndarray:
        """Of each of MUSCLES, at the maximum in this direction."""
        levels = np.array([*_EFFORTS[direction][1], _IDLE_FINGERS])
        if direction == "shoulder_abduction":
            flexors = np.array(POOL_OF) == POOLS.index("elbow_flexors")
            levels[flexors] += 0.85 * self.synergy
        return levels

    def site(self, row: str, contralateral: bool = True) -> str:
        """The 10-10 site of a row, such as C, that lies over the arm area."""
        return row + ("3" if (self.side == "right") == contralateral else "4")


def muscle_named(name: str) -> int:
    """The place in MUSCLES of a muscle of the rig file."""
    words = name.lower().replace("_", " ")
    return next((MUSCLES.index(m) for m, called in _CALLED.items() if re.search(called, words)), 0)


def draw_person(profile: str, seed: int, side: Side, visit: int) -> Person:
    if profile not in PROFILES:
        raise ConfigError(f"There is no profile {profile}. {suggest(profile, PROFILES)}")
    if side not in ("left", "right"):
        raise ConfigError(f"The tested arm is {side!r}. Choose left or right.")
    if visit < 1:
        raise ConfigError(f"The visit is {visit}. Visits count from 1.")
    stroke, planted = profile == "stroke", profile != "null"

    def trait(
        name: str, control: tuple[float, float], patient: tuple[float, float] | None
    ) -> float:
        """Normal with this mean and SD, but within 2 SD. Each trait has its own generator."""
        mean, sd = patient if stroke and patient else control
        draws = generator(seed, profile, name).standard_normal(32)
        return mean + sd * float(draws[np.abs(draws) < 2][0])

    strength = trait("strength", (1.0, 0.18), (0.55, 0.12))
    recovery = _RECOVERY_BY_VISIT[min(visit, 3) - 1] * trait("recovery", (0.85, 0.075), None)
    arm = trait("coupling", (0.2, 0.02), None)
    wrist = 0.02 + 0.2 * recovery if stroke else trait("wrist", (0.11, 0.015), None)
    ipsilateral = trait("ipsilateral", (0.0, 0.0), (0.11, 0.02))
    delay_s = trait("delay", (0.030, 0.008), (0.080, 0.015))
    erd_percent = trait("erd", _PEAK_ERD_PERCENT[profile, side], None) if planted else 0.0
    # After stroke the largest ERD is often frontocentral, or over the other hemisphere.
    sites = ("C3", "FC3", "C4", "FC4") if stroke else ("C3", "CP3")
    mu_site = str(generator(seed, profile, "mu site").choice(sites))
    return Person(
        profile=profile,
        side=side,
        mvt_nm={d: _EFFORTS[d][0] * strength * trait(d, (1, 0.07), None) for d in DIRECTIONS},
        emg_max_v=np.array([trait(m, (500e-6, 110e-6), (320e-6, 80e-6)) for m in MUSCLES]),
        reaction_s=trait("reaction", (0.30, 0.02), (0.40, 0.04)),
        unsteadiness=trait("unsteadiness", (0.011, 0.002), (0.015, 0.002)),
        failure_rate=0.1 if stroke else 0.05,
        synergy=trait("synergy", (0.15, 0.07), (0.75, 0.17)),
        reach_s=trait("reach", (2.2, 0.15), (3.6, 0.5)),
        bow_m=trait("bow", (0.004, 0.0012), (0.014, 0.005)),
        beta_hz=trait("beta", (21, 1), None),
        gamma_hz=trait("gamma", (35.5, 1), None),
        alpha_hz=trait("alpha", (10.2, 0.6), None),
        mu_hz=trait("mu", (9.7, 0.7), None),
        delay_s=delay_s,
        ipsilateral_delay_s=delay_s + trait("detour", (0.008, 0.003), None),
        coupling=planted * np.array([arm, arm, arm, wrist]),
        ipsilateral_coupling=planted * np.array([*[ipsilateral] * 3, 0.6 * wrist * stroke]),
        gamma_coupling=trait("gamma coupling", (0.14, 0.02), None) * (profile == "control"),
        source_separation_m=trait("separation", (0.030, 0.004), (0.009, 0.004)),
        wrist_spread=recovery if stroke else 0.0,
        wrist_strength=0.15 + 0.85 * recovery if stroke else 1.0,
        fugl_meyer=round(8 + 56 * recovery + trait("score", (0, 1), None)) if stroke else 66,
        erd=min(erd_percent / 100, 0.97),
        mu_site=mu_site if side == "right" else mu_site.translate(str.maketrans("34", "43")),
        potential_v=planted * trait("potential", (-12e-6, 2e-6), (-8e-6, 1.5e-6)),
        preparation_s=trait("preparation", (1.6, 0.15), (2.3, 0.12)),
    )
