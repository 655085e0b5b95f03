"""The settings and measures of `coherence`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat

from analysis.declaration import ABOUT_COHERENCE, Declaration, Quantity, Values
from analysis.measures import Measure, Test
from analysis.settings import Band, EmgSettings, ScreeningSettings, Span
from analysis.steps.channels import Reference


class Settings(EmgSettings, ScreeningSettings):
    sites: Annotated[tuple[str, ...], Field(min_length=1)] = ("C3", "C4")
    """Without `--pair`, the electrodes that are paired with each muscle."""
    reference: Reference | None = None
    """Default: average, except that `--pair` takes its channels as recorded."""
    emg_highpass_hz: PositiveFloat | None = None
    """Removes electrode drift before rectifying."""
    segment_s: Annotated[float, Field(ge=0.05, le=60)] = 1.0
    overlap: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    taper: Literal["hann", "hamming", "boxcar"] = "hann"
    window_s: Span = (0.0, 10.0)
    """What to use around each `--event`."""
    band_hz: Band = (3.0, 100.0)
    """Where to look for the peak. The default is narrowed to what the rate holds."""
    map_band_hz: Band = (15.0, 30.0)
    """The band of the scalp map."""
    min_epochs: Annotated[int, Field(ge=2)] = 5


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    """Where a hemisphere has several electrodes, the one with the highest peak stands for it."""
    best: dict[tuple[str, str], Values] = {}
    for pair in sorted(values["pairs"], key=lambda pair: pair["peak"]["coherence"]):
        best[pair["relation"] or pair["a"], pair["b"]] = pair
    for pair in (pair for pair in values["pairs"] if any(pair is one for one in best.values())):
        peak, where = pair["peak"], place_of(pair)
        null = "the distribution of coherence between independent signals"
        test = Test(null, peak["p_value"], peak["coherence"], peak["limit"], settings["alpha"])
        yield Measure("peak_coherence", peak["coherence"], test=test, **where)
        frequency_hz = peak["frequency_hz"] if peak["significant"] else None
        why = "the peak is no higher than chance"
        yield Measure("peak_frequency_hz", frequency_hz, why_missing=why, **where)


def place_of(pair: Values) -> dict[str, Any]:
    """The site, region and muscle of an entry of `pairs`."""
    if pair.get("between_muscles"):
        return {"muscle": " + ".join(sorted([pair["a"], pair["b"]]))}
    return {"site": pair["a"], "region": pair["relation"] or pair["a"], "muscle": pair["b"]}


_ESTIMATE = ("band_hz", "segment_s", "overlap", "taper", "rectify")
METHOD = Declaration(
    "Coherence",
    ABOUT_COHERENCE,
    [
        Quantity(
            "peak_coherence", "Peak coherence", "", True, _ESTIMATE, followed=True, decimals=3
        ),
        Quantity("peak_frequency_hz", "Frequency of the peak", "Hz", depends_on=_ESTIMATE),
    ],
    count_setting="max_epochs",
    measures_of=_measures,
)
