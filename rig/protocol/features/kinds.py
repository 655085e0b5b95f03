"""The features that a protocol can declare, and the readings that they give."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from rig.dsp.running import SEGMENT_S
from rig.settings import Settings

Problem = Literal["", "gap", "clipped", "flat", "movement", "muscle", "unaligned", "uncalibrated"]
PROBLEMS: dict[str, str] = {
    "gap": "samples were missing or late",
    "clipped": "an input was clipping",
    "flat": "an input was flat",
    "movement": "an electrode moved or jumped",
    "muscle": "jaw, face or neck muscles were active",
    "unaligned": "the sync pulses did not align the EMG's device with the EEG's",
    "uncalibrated": "its maximum or resting level had not been measured",
}
"""Why a reading cannot be used, in words for the operator."""
WITHHELD = {
    **PROBLEMS,
    "effort_high": "the muscle was above its range",
    "effort_low": "the muscle was below its range",
    "emg": "the EMG was missing, flat or clipping",
}
"""Why feedback is withheld."""
MUSCLE_RANGES = {"erd": (0.0, 0.10), "coherence": (0.05, 0.20)}
"""In which it is given by default, in fractions of the maximum EMG."""


@dataclass(frozen=True, slots=True)
class Reading:
    sample: int
    """How many of its device's samples it rests on, counted from the start of this run."""
    time: float
    """When the last of them arrived."""
    value: float
    problem: Problem = ""
    level: float = float("nan")
    """The volts or power that a value in per cent was worked out from."""
    spectra: np.ndarray | None = field(default=None, compare=False)
    """A survey's or a coherence's newest: a row for each site, and a last one for the EMG."""
    muscle_uv2: float = 0.0
    """An ERD's: the power of its band, were it as dense as that just above, which is muscle's."""


class Feature(Settings):
    """A number that is computed from the signals while the session runs."""

    update_s: Annotated[float, Field(ge=0.005, le=SEGMENT_S)] = 0.125
    """The time between two readings."""

    def to_json(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **self.model_dump(mode="json")}


class Envelope(Feature):
    """A muscle's mean rectified EMG, in % of its maximum."""

    muscle: str = ""
    """Its name in the rig file; by default the first of the tested arm."""
    window_s: Annotated[float, Field(ge=0.01, le=2)] = 0.25
    """The length of the window that is averaged."""
    update_s: Annotated[float, Field(ge=0.005, le=SEGMENT_S)] = 0.025
    maximum_v: PositiveFloat | None = None
    """By default that of this session's efforts, or else of the MVT calibration."""
    rest_v: NonNegativeFloat = 0.0
    """The envelope at rest, in volts."""

    @model_validator(mode="after")
    def _maximum_is_above_rest(self) -> Self:
        if self.maximum_v and self.maximum_v <= self.rest_v:
            raise ValueError("maximum_v must be above rest_v")
        return self


class EegFeature(Feature):
    site: str = ""
    """Where the Laplacian is taken; by default C3 or C4, opposite the tested arm."""
    weights: dict[str, float] = {}
    """A spatial filter of your own, by channel, in place of the Laplacian."""
    band_hz: tuple[PositiveFloat, PositiveFloat] = (8.0, 13.0)
    """The lower and upper edge of the band."""
    window_s: Annotated[float, Field(ge=SEGMENT_S, le=30)] = 1.0
    """The length of the data that each reading is based on."""

    @property
    def segments(self) -> int:
        """How many overlapping segments a reading rests on."""
        return 1 + round((self.window_s - SEGMENT_S) / self.update_s)


class BandPower(EegFeature):
    """The power in a band, in µV²."""


class Erd(EegFeature):
    """The share of its resting power that a band has lost, in %."""

    rest_uv2: PositiveFloat | None = None
    """The resting power in µV². It is usually set by `take_rest`."""


class Coherence(EegFeature):
    """Squared EEG–EMG coherence, averaged over a band."""

    muscle: str = ""
    """The muscle's name in the rig file. By default, the first of the tested arm."""
    rectify: bool = True
    """Whether to rectify the EMG."""
    band_hz: tuple[PositiveFloat, PositiveFloat] = (15.0, 30.0)
    window_s: Annotated[float, Field(ge=2 * SEGMENT_S, le=30)] = 3.0


class Survey(EegFeature):
    """Each newest spectrum of the sensorimotor Laplacians, for a calibration to choose from."""

    both_hemispheres: bool = True
    laplacians: dict[str, dict[str, float]] = {}
    """By site; filled in from the electrodes that work."""
    muscle: str | None = None
    rectify: bool = True
    band_hz: tuple[PositiveFloat, PositiveFloat] = (6.0, 36.0)
    window_s: Annotated[float, Field(ge=SEGMENT_S, le=SEGMENT_S)] = SEGMENT_S


def feature_from_json(stored: dict[str, Any]) -> Feature:
    kinds = {kind.__name__: kind for kind in (Envelope, BandPower, Erd, Coherence, Survey)}
    return kinds[stored["kind"]](**{key: value for key, value in stored.items() if key != "kind"})
