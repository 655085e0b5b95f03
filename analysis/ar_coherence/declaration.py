"""The settings and measures of `ar-coherence`.

The defaults are the paper's, but for the rate and the order.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from analysis.ar_coherence.chance import FEWEST_TRIALS
from analysis.declaration import ABOUT_COHERENCE, Declaration, Quantity, Values
from analysis.measures import Measure, Test
from analysis.settings import Band, EmgSettings, ScreeningSettings, Span

_PUBLISHED_ORDER = 7
RATE_PER_HZ = 2.5
"""Decimation keeps what lies below 0.4 of the new rate."""


class Settings(EmgSettings, ScreeningSettings):
    window_s: Span = (-1.5, 4.5)
    """The epoch, around movement onset or `--event`."""
    average_s: Span = (-0.5, 4.0)
    """Fits centred in this time enter the spectra, the band means and the verdict."""
    fit_window_s: PositiveFloat = 0.512
    fit_overlap_s: NonNegativeFloat = 0.128
    order: int | Literal["bic", "fpe"] = 12
    """Of the model, or the criterion that chooses one. 12 looks back 96 ms; the paper had 7."""
    max_order: Annotated[int, Field(ge=1, le=60)] = 12
    """The highest that a criterion may choose."""
    model_rate_hz: PositiveFloat | None = 125.0
    """Decimate to about this rate. The paper did not (none), which blurs beta into gamma."""
    range_hz: Band = (5.0, 45.0)
    """Of the maps and spectra."""
    step_hz: Annotated[float, Field(ge=0.05, le=2)] = 0.2
    beta_band_hz: Band = (20.0, 30.0)
    gamma_band_hz: Band = (30.0, 40.0)
    reference: Literal["recorded", "average"] = "recorded"
    eeg_highpass_hz: PositiveFloat | None = 1.0
    emg_highpass_hz: PositiveFloat | None = 10.0
    """Removes drift and movement artefact before rectifying."""
    blink_uv: PositiveFloat | None = 60.0
    """Reject an epoch whose forehead electrodes swing this far."""
    min_epochs: Annotated[int, Field(ge=FEWEST_TRIALS)] = FEWEST_TRIALS
    surrogates: Annotated[int, Field(ge=19, le=10_000)] = 499

    @property
    def bands_hz(self) -> dict[str, tuple[float, float]]:
        return {"beta": self.beta_band_hz, "gamma": self.gamma_band_hz}

    @field_validator("order", mode="before")
    @classmethod
    def _order_or_criterion(cls, value: object) -> object:
        text = str(value).strip().lower()
        if text not in ("bic", "fpe") and not (text.isdecimal() and 1 <= int(text) <= 60):
            raise ValueError("give a whole number from 1 to 60, bic or fpe")
        return text

    @model_validator(mode="after")
    def _published_order(self) -> Self:
        if self.as_published and "order" not in self.model_fields_set:
            object.__setattr__(self, "order", _PUBLISHED_ORDER)
        return self

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        low_hz, high_hz = self.range_hz
        for name, (first_hz, last_hz) in self.bands_hz.items():
            if first_hz < low_hz or last_hz > high_hz:
                raise ValueError(f"{name}_band_hz must lie within range_hz; widen range_hz")
            if last_hz - first_hz < max(1.5, self.step_hz):
                raise ValueError(f"{name}_band_hz is narrower than the model resolves; widen it")
        if self.model_rate_hz and self.model_rate_hz < RATE_PER_HZ * high_hz:
            raise ValueError(
                f"range_hz up to {high_hz:g} Hz needs model_rate_hz of at least "
                f"{RATE_PER_HZ * high_hz:g}; raise it, and the order with it"
            )
        return self


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    def test(found: Values) -> Test:
        null = "largest standard score, against randomly paired trials"
        return Test(null, found["p_value"], alpha=settings["alpha"])

    for band in _BANDS:
        yield Measure(f"{band}_coherence", values[band]["coherence"])
        peak = values[band]["peak"] or {}
        yield Measure(
            f"{band}_peak_coherence",
            peak.get("coherence"),
            site=peak.get("channel", ""),
            muscle=peak.get("muscle", ""),
            test=test(values[band]),
            why_missing="the band is at chance",
        )
        yield Measure(f"{band}_hz", values[f"{band}_hz"], site=peak.get("channel", ""))
    powers = {}
    for row in values["regions"]:
        band, region, muscle = row["band"], row["region"], row["muscle"]
        yield Measure(f"{band}_coherence", row["coherence"], "", region, muscle, test=test(row))
        powers[f"{band}_eeg_power", region, ""] = row["eeg_power"]
        powers[f"{band}_emg_power", "", muscle] = row["emg_power"]
    for (name, region, muscle), power in powers.items():
        yield Measure(name, power, region=region, muscle=muscle)
    behaviour = values["behaviour"]
    for one in _BEHAVIOUR:
        yield Measure(one.name, behaviour[one.name], epochs=behaviour["reaches"])


def _of_band(band: str) -> list[Quantity]:
    name, edges = band.capitalize(), f"{band}_band_hz"
    model = (edges, "order", "average_s", "fit_window_s", "rectify", "reference")
    return [
        Quantity(f"{band}_coherence", f"{name} coherence", "", True, model, True, decimals=3),
        Quantity(
            f"{band}_peak_coherence", f"Highest {band} coherence", "", True, model, True, decimals=3
        ),
        Quantity(f"{band}_hz", f"Frequency of the {band} peak", "Hz", False, model),
        Quantity(f"{band}_eeg_power", f"{name} EEG power", "1/Hz", False, (edges, "window_s")),
        Quantity(f"{band}_emg_power", f"{name} EMG power", "1/Hz", False, (edges, "window_s")),
    ]


_BANDS = ("gamma", "beta")
_BEHAVIOUR = (
    Quantity("lateral_deviation_mm", "Lateral deviation", "mm", followed=True, is_behaviour=True),
    Quantity("duration_s", "Time to the target", "s", followed=True, is_behaviour=True),
    Quantity("mean_force_n", "Mean force", "N", is_behaviour=True),
    Quantity("peak_force_n", "Peak force", "N", followed=True, is_behaviour=True),
)
METHOD = Declaration(
    "EEG–EMG coherence in time and frequency",
    ABOUT_COHERENCE,
    [*(one for band in _BANDS for one in _of_band(band)), *_BEHAVIOUR],
    count_setting="max_epochs",
    alike=("order",),
    measures_of=_measures,
)
