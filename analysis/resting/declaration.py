"""The settings and measures of `resting`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from analysis.declaration import Declaration, Quantity
from analysis.settings import Band, ScreeningSettings, Span

if TYPE_CHECKING:
    from rig.recording.reader import Recording


class Settings(ScreeningSettings):
    band_hz: Band = (1.0, 25.0)
    """The frequencies of the symmetry index."""
    delta_hz: Band = (1.0, 4.0)
    alpha_hz: Band = (8.0, 12.0)
    segment_s: Annotated[float, Field(ge=1, le=10)] = 2.0
    window_s: Span = (0.0, 10.0)
    """What to use around each `--event`."""
    min_epochs: Annotated[int, Field(ge=5)] = 5


def suits(recording: Recording, emg: Sequence[str]) -> bool:
    """A session with EEG whose trials are all rest."""
    kinds = {one.kind for stream in recording.streams.values() for one in stream.info.channels}
    return "eeg" in kinds and set(recording.trials["condition"]) == {"rest"}


_SYMMETRY, _RATIO = ("band_hz", "segment_s"), ("delta_hz", "alpha_hz", "segment_s")
METHOD = Declaration(
    title="Resting EEG",
    about=(
        "The symmetry index compares the power at mirrored electrodes. It is near 0 for equal "
        "hemispheres, and at most 1. The delta/alpha ratio is higher where the EEG is slower."
    ),
    quantities=[
        Quantity(
            "symmetry_index",
            "Brain symmetry index",
            depends_on_epochs=True,
            depends_on=_SYMMETRY,
            followed=True,
        ),
        Quantity("delta_alpha_ratio", "Delta/alpha ratio", depends_on=_RATIO, followed=True),
        Quantity("lesion_asymmetry", "Asymmetry towards the lesion", depends_on=_SYMMETRY),
        *(
            Quantity(f"delta_alpha_ratio_{side}", f"Delta/alpha ratio, {side}", depends_on=_RATIO)
            for side in ("ipsilesional", "contralesional")
        ),
    ],
    conditions="none",
    count_setting="max_epochs",
    suits=suits,
)
