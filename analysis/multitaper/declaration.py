"""The settings and measures of `multitaper`. The defaults are those of Krauth et al. 2019."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from analysis.declaration import ABOUT_COHERENCE, Declaration, Quantity, Values
from analysis.measures import Measure, Test
from analysis.settings import SENSORIMOTOR_SITES, Band, EmgSettings, Span

MOTOR_SITES = tuple(site for site in SENSORIMOTOR_SITES if site != "FCz")


class Settings(EmgSettings):
    renamed = {"window_s": "epoch_s", "reject_uv": "reject_amplitude_uv"}

    rectify: bool = False
    """Full-wave rectify the EMG, after a 10 Hz high-pass."""
    band_hz: Band = (12.0, 30.0)
    """Where the peak is sought and the bins are counted."""
    sites: Annotated[tuple[str, ...], Field(min_length=1)] = MOTOR_SITES
    """The electrodes that are searched."""

    epoching: Literal["auto", "cued", "onsets", "consecutive"] = "auto"
    """One window after each cue, one around each EMG onset, or windows end to end."""
    epoch_s: Annotated[float, Field(ge=0.25, le=10)] = 2.048
    """The length of an epoch: 1024 samples at 500 Hz."""
    cue_delay_s: float = 1.0
    """From a cue or event to the start of its window."""
    movement_s: Span = (3.0, 18.36)
    """The part of a self-paced trial that is used, counted from its cue or event."""
    rest_event: str | None = None
    """The event that starts a rest trial, for the onset threshold in a vendor file."""
    onset_sd: PositiveFloat = 10.0
    """The onset threshold, in standard deviations of the resting Teager-Kaiser energy."""
    onset_hold_s: Annotated[float, Field(gt=0, le=1)] = 0.2
    """How long the energy must stay above the threshold."""
    onset_smooth_s: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The moving mean applied to the energy."""

    filter_hz: Band = (1.0, 200.0)
    """The band-pass. Its upper edge is dropped where the sampling rate cannot hold it."""
    reject_amplitude_uv: PositiveFloat | None = 1000.0
    """Reject epochs in which any filtered EEG electrode exceeds this."""
    improbable_sd: PositiveFloat | None = 5.0
    """Reject epochs whose joint probability is this far from the mean."""
    remove_blinks: bool = True
    """Find blink components by ICA and take them out."""
    reference: Literal["csd", "average", "recorded"] = "csd"
    """csd is the spherical-spline current source density."""

    time_half_bandwidth: Annotated[float, Field(ge=1, le=10)] = 2.0
    """Smooths over ± this many bins, with one taper fewer than twice this."""
    draws: Annotated[int, Field(ge=1, le=100_000)] = 5000
    """How many random selections of epochs are averaged."""
    epochs_per_draw: Annotated[int, Field(ge=2)] = 41
    """Give every session of a study the same value: the smallest count among them."""
    with_replacement: bool = True
    """Whether a draw may hold an epoch more than once."""
    permutations: Annotated[int, Field(ge=19, le=10_000)] = 100
    """For the paper's test of each bin."""
    surrogates: Annotated[int, Field(ge=19, le=1_000_000)] = 2000
    """Re-pairings of the epochs, for the verdict."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.band_hz[0] < self.filter_hz[0] or self.band_hz[1] > self.filter_hz[1]:
            raise ValueError("band_hz must lie within filter_hz")
        if self.alpha * (min(self.permutations, self.surrogates) + 1) < 1 - 1e-9:
            raise ValueError(
                f"alpha = {self.alpha:g} needs at least {1 / self.alpha:.0f} permutations and "
                "surrogates, or nothing could ever be significant"
            )
        return self


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    peak, published = values["peak"], values["published"]
    changed = "randomly paired" if settings.get("as_published") else ("shifted by a random phase")
    test = Test(
        f"coherence over all epochs, against epochs that were {changed}",
        values["p_value"],
        peak["coherence_all_epochs"],
        values["corrected_limit"],
        settings["alpha"],
    )
    of_draws = partial(Measure, muscle=values["muscle"], epochs=values["epochs_per_draw"])
    yield of_draws("equalised_peak", values["equalised_peak"], test=test)
    yield of_draws("peak_coherence", peak["coherence"], site=peak["channel"], test=test)
    for region in ("contralateral", "ipsilateral"):
        own = values[region] or {}
        site = own.get("channel", "")
        yield of_draws("peak_coherence", own.get("coherence"), site=site, region=region)
    for name in ("significant_bins", "laterality_index"):
        yield of_draws(name, values[name])
    corrected = values["significant_bins_corrected"]
    yield Measure("significant_bins_corrected", corrected, muscle=values["muscle"])
    for name in ("peak_coherence", "laterality_index"):
        yield of_draws(f"published_{name}", published[name])


_ESTIMATE = ("band_hz", "epoch_s", "time_half_bandwidth", "rectify", "reference")
METHOD = Declaration(
    "Multitaper EEG–EMG coherence",
    ABOUT_COHERENCE,
    [
        Quantity(
            "equalised_peak", "Peak coherence, equalised", "", True, _ESTIMATE, True, decimals=3
        ),
        Quantity("peak_coherence", "Peak coherence", "", True, _ESTIMATE),
        Quantity("significant_bins", "Significant bins, uncorrected", "", True, _ESTIMATE),
        Quantity("significant_bins_corrected", "Significant bins, corrected", "", True, _ESTIMATE),
        Quantity("laterality_index", "Laterality index", "", True, _ESTIMATE, True, decimals=2),
        Quantity("published_peak_coherence", "Peak coherence, as published", "", True, _ESTIMATE),
        Quantity(
            "published_laterality_index", "Laterality index, as published", "", True, _ESTIMATE
        ),
    ],
    count_setting="epochs_per_draw",
    alike=("epoching", "bins_tested"),
    measures_of=_measures,
)
