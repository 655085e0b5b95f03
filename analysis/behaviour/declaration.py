"""The settings and measures of `behaviour`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from pydantic import PositiveFloat

from analysis.declaration import Declaration, Quantity
from analysis.settings import AnalysisSettings

if TYPE_CHECKING:
    from rig.recording.reader import Recording


class Settings(AnalysisSettings):
    lowpass_hz: PositiveFloat = 10.0
    """The hand's position is low-pass filtered at this frequency before its speed is taken."""


def suits(recording: Recording, emg: Sequence[str]) -> bool:
    """Every task does, but not plain rest."""
    from rig.recording.task import outcome_columns

    trials = recording.trials
    is_task = (trials["condition"][trials["valid"]] != "rest").any()
    return bool(recording.meta.protocol and (is_task or outcome_columns(recording)))


_quantity = partial(Quantity, is_behaviour=True)
METHOD = Declaration(
    title="Behaviour",
    about=(
        "What the participant did: how steady and accurate the force was, how smooth and fast "
        "the reaches were, and each number that the protocol marked. The force CV is its SD "
        "divided by its mean. SPARC is about -1.4 for a smooth reach, and lower for a jerky one."
    ),
    quantities=[
        _quantity("force_cv", "Force CV", followed=True),
        _quantity("force_error_mvt", "Force error / MVT", followed=True),
        _quantity("force_mean_mvt", "Mean force / MVT"),
        _quantity("sparc", "SPARC smoothness", followed=True, depends_on=["lowpass_hz"]),
        _quantity("peak_speed_m_s", "Peak speed", "m/s", followed=True, depends_on=["lowpass_hz"]),
        _quantity("mean_speed_m_s", "Mean speed", "m/s", depends_on=["lowpass_hz"]),
        _quantity("speed_peaks", "Speed peaks in a reach", depends_on=["lowpass_hz"]),
        _quantity("path_ratio", "Path length over straight distance"),
        _quantity("movement_s", "Movement time", "s"),
        _quantity("success_rate", "Share of attempts that counted"),
        _quantity("mvt", "MVT"),
    ],
    conditions="own",
    suits=suits,
    is_cleaned=False,
)
