"""The settings and measures of `erd`. The defaults are the paper's."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from analysis.declaration import Declaration, Quantity, Values
from analysis.erd.peak import FEWEST_TRIALS
from analysis.erd.scalp_muscle import BAND_HZ, NEIGHBOURS
from analysis.measures import Measure, Test
from analysis.settings import SENSORIMOTOR_SITES, Band, ScreeningSettings, Span
from analysis.steps.channels import Reference

SHORTEST_S = 0.5


class Settings(ScreeningSettings):
    sites: Annotated[tuple[str, ...], Field(min_length=1)] = SENSORIMOTOR_SITES
    """Where the peak is searched for."""
    band_hz: Band = (8.0, 12.0)
    """Where the mu frequency is searched for."""
    half_width_hz: Annotated[float, Field(ge=0.25, le=10)] = 1.0
    """Of the band around the mu frequency."""
    beta_band_hz: Band = (15.0, 30.0)
    """Measured beside the mu band; it has no part in the verdict."""
    reference: Reference = "average"
    bandstop_hz: Band | None = None
    """Removes a narrow interference. The paper needed 19,21."""
    planning: Literal["auto", "fixed", "potential"] = "auto"
    """The planning interval lasts `planning_s`, or starts with the movement-related potential.
    With auto, the potential is used for participants who have a lesion side."""
    planning_s: Annotated[float, Field(ge=SHORTEST_S)] = 2.0
    rest_gap_s: NonNegativeFloat = 3.0
    """From the end of rest to the start of planning."""
    active_s: Span | None = None
    """Replaces the planning interval, in seconds from the onset or `--event`."""
    rest_s: Span | None = None
    """Replaces the rest interval, in seconds from the onset, `--event` or `rest_event`."""
    rest_event: str | None = None
    """Take rest from these events, instead of before each movement."""
    blink_uv: PositiveFloat | None = 60.0
    """Reject an interval whose forehead electrodes swing this far."""
    muscle_sd: PositiveFloat | None = 1.0
    """The scalp-muscle rule's limit, in standard deviations above the mean."""
    muscle_band_hz: Band = BAND_HZ
    muscle_neighbours: Annotated[int, Field(ge=0, le=NEIGHBOURS)] = 3
    """How many of five neighbours must agree."""
    min_epochs: Annotated[int, Field(ge=FEWEST_TRIALS)] = FEWEST_TRIALS
    folds: Annotated[int, Field(ge=2, le=FEWEST_TRIALS)] = 3
    repeats: Annotated[int, Field(ge=1, le=1000)] = 20
    """How often the trials are dealt into folds."""
    surrogates: Annotated[int, Field(ge=19, le=100_000)] = 4999

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        if self.band_hz[0] <= self.half_width_hz:
            raise ValueError("band_hz must start above half_width_hz; raise it")
        active_s = self.active_s or (-self.planning_s, 0.0)
        length_s = active_s[1] - active_s[0]
        if length_s < SHORTEST_S:
            raise ValueError(f"active_s must last at least {SHORTEST_S:g} s; widen it")
        if self.planning == "potential" and (self.active_s or self.rest_s):
            raise ValueError("planning=potential places both intervals; drop active_s and rest_s")
        if self.rest_s and not math.isclose(self.rest_s[1] - self.rest_s[0], length_s):
            raise ValueError(
                f"rest_s must last {length_s:g} s, like the active interval, or their powers "
                "would differ in noise alone; change rest_s or active_s"
            )
        rest_s = None if self.rest_event else self.rest_s
        if rest_s and rest_s[0] < active_s[1] and active_s[0] < rest_s[1]:
            raise ValueError("rest_s overlaps the active interval; move it, or set rest_event")
        return self


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    null = "largest t of log power, against swapped labels of rest and activity"
    test = Test(null, values["p_value"], alpha=settings["alpha"])
    peak: dict[str, Any] = {
        "site": values["peak_channel"] or "",
        "why_missing": "the band's power fell at no electrode",
    }
    for name in ("cross_validated_erd_percent", "peak_erd_percent", "mu_hz"):
        yield Measure(name, values[name], test=test, **peak)
    for name in ("mu_band_erd_percent", "beta_band_erd_percent"):
        yield Measure(name, values[name], **peak)
    for name in ("onset_s", "amplitude_uv"):
        yield Measure(f"potential_{name}", (values["potential"] or {}).get(name))


_WINDOWS = ("active_s", "rest_s", "rest_event", "reference")
_MU = (*_WINDOWS, "band_hz")
METHOD = Declaration(
    "Event-related desynchronisation (ERD)",
    "ERD is the fall of the brain's resting rhythm as a movement is prepared or made, in per "
    "cent of rest. A greater fall is interpreted as a more active motor cortex.",
    [
        Quantity(
            "cross_validated_erd_percent", "Cross-validated ERD", "%", False, _MU, True, decimals=0
        ),
        Quantity("peak_erd_percent", "Peak ERD, as published", "%", True, _MU),
        Quantity("mu_hz", "Mu frequency", "Hz", False, ("band_hz",), followed=True, decimals=1),
        Quantity("mu_band_erd_percent", "ERD of the whole mu band", "%", True, _MU),
        Quantity("beta_band_erd_percent", "Beta ERD", "%", False, (*_WINDOWS, "beta_band_hz")),
        Quantity("potential_onset_s", "Start of the movement-related potential", "s"),
        Quantity("potential_amplitude_uv", "Movement-related potential", "µV"),
    ],
    count_setting="max_epochs",
    measures_of=_measures,
)
