"""The settings and measures of `overlap`."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from analysis.declaration import Declaration, Quantity, Values
from analysis.measures import Measure, Test
from analysis.settings import SENSORIMOTOR_SITES, Band, EmgSettings, ScreeningSettings, Span


class Settings(EmgSettings, ScreeningSettings):
    renamed = {"rest_s": "rest_before_s"}

    sites: Annotated[tuple[str, ...], Field(min_length=1)] = SENSORIMOTOR_SITES
    """Electrodes within 2.5 cm of any of these count as sensorimotor."""
    hemisphere: Literal["both", "contralateral", "ipsilateral"] = "both"
    """Which sensorimotor electrodes enter the index. The midline belongs to each."""
    headline: tuple[str, str] = ("biceps", "middle_deltoid")
    """The pair of muscles that the verdict speaks of, where the recording has both."""
    last_s: Annotated[float, Field(ge=0.25)] = 2.0
    """How much of the end of each trial is the hold."""
    window_s: Span = (1.0, 3.0)
    """The hold, relative to each `--event`, which marks the onset of the effort."""
    rest_before_s: Annotated[float, Field(ge=0.5)] = 2.0
    """How long before each `--event` the arm is at rest."""
    resample_hz: PositiveFloat = 256.0
    filter_hz: Band = (5.0, 50.0)
    band_hz: Band = (12.0, 30.0)
    """Where each electrode's coherence peak is sought."""
    segment_s: Annotated[float, Field(ge=0.25, le=10)] = 1.0
    emg_highpass_hz: PositiveFloat | None = 5.0
    """Removes electrode drift before rectifying. With none, only the mean is removed."""
    onset_nm: PositiveFloat = 0.15
    """The torque above rest that marks the onset."""
    torque_smoothing_s: PositiveFloat = 0.25
    spike_window_s: Annotated[float, Field(ge=0.02)] | None = 0.25
    """The window in which EMG values over mean + 3 SD are replaced by the mean."""
    envelope_hz: PositiveFloat = 30.0
    other_emg: tuple[str, ...] = ()
    """EMG channels of the other arm. Default: the recording's."""
    other_arm_factor: Annotated[float, Field(gt=1)] | None = 3.0
    """Reject a trial when the other arm's EMG exceeds this many times its resting level."""
    surrogates: Annotated[int, Field(ge=19, le=100_000)] = 1000

    @model_validator(mode="after")
    def _bands_fit(self) -> Self:
        if self.band_hz[0] < self.filter_hz[0] or self.band_hz[1] > self.filter_hz[1]:
            raise ValueError("band_hz must lie within filter_hz; widen filter_hz")
        if self.filter_hz[1] > 0.45 * self.resample_hz:
            raise ValueError("filter_hz reaches too high for resample_hz; raise resample_hz")
        return self


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    def muscles(pair: Values) -> str:
        return " + ".join(sorted([pair["a"], pair["b"]]))

    def pattern(name: str, pair: Values) -> Measure:
        value, error = pair.get("pattern_overlap"), pair.get("pattern_overlap_se") or 0.0
        interval = None if value is None else (value - 1.96 * error, value + 1.96 * error)
        why = "a muscle's pattern is mostly noise"
        return Measure(name, value, muscle=muscles(pair), interval=interval, why_missing=why)

    yield pattern("headline_overlap", values["headline"])
    for pair in values["pairs"]:
        null, test = "overlap index, against maps of surrogate segments", None
        if pair["p_value"] is not None:
            test = Test(null, pair["p_value"], pair["overlap_index"], alpha=settings["alpha"])
        yield pattern("pattern_overlap", pair)
        yield Measure("normalised_overlap", pair["normalised"], muscle=muscles(pair))
        yield Measure("overlap_index", pair["overlap_index"], muscle=muscles(pair), test=test)
    for peak in values["muscles"]:
        null = "highest coherence, against surrogate segments"
        test = Test(null, peak["p_value"], peak["coherence"], values["limit"], settings["alpha"])
        yield Measure(
            "peak_coherence", peak["coherence"], peak["channel"], muscle=peak["muscle"], test=test
        )
    of_trials = partial(Measure, epochs=values["trials_used"])
    unscaled = "no MVT calibration gives a maximum for it"
    for joint, torque in (values["torque"] or {}).items():
        percent = torque["percent_mvt"]
        yield of_trials("torque_percent_mvt", percent, muscle=joint, why_missing=unscaled)
    for muscle, emg in (values["emg"] or {}).items():
        yield of_trials("emg_percent_max", emg["percent_max"], muscle=muscle, why_missing=unscaled)
    for name in ("elbow_flexion_percent_mvt", "elbow_flexion_per_abduction", "coactivation"):
        yield of_trials(name, values[name])


_MAPS = ("band_hz", "segment_s", "hemisphere", "rectify")
_behaviour = partial(Quantity, is_behaviour=True)
METHOD = Declaration(
    "Overlap of the muscles' cortical maps",
    "Overlap says how far two muscles are linked to the same part of the cortex.",
    [
        Quantity(
            "headline_overlap", "Pattern overlap", "", False, _MAPS, followed=True, decimals=2
        ),
        Quantity("pattern_overlap", "Pattern overlap", "", False, _MAPS),
        Quantity(
            "normalised_overlap", "Normalised overlap, biased by weak coupling", "", True, _MAPS
        ),
        Quantity(
            "overlap_index", "Overlap index as published, biased by weak coupling", "", True, _MAPS
        ),
        Quantity("peak_coherence", "Peak coherence", "", True, _MAPS),
        _behaviour(
            "elbow_flexion_percent_mvt", "Elbow flexion while abducting", "%MVT", followed=True
        ),
        _behaviour("elbow_flexion_per_abduction", "Elbow flexion per abduction"),
        _behaviour(
            "coactivation", "Co-activation", depends_on=("headline",), followed=True, decimals=2
        ),
        _behaviour("torque_percent_mvt", "Torque", "%MVT"),
        _behaviour("emg_percent_max", "EMG", "% of maximum"),
    ],
    count_setting="max_epochs",
    alike=("electrode_count",),
    measures_of=_measures,
)
