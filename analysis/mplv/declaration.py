"""The settings and measures of `mplv`."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, PositiveFloat, PositiveInt

from analysis.declaration import Declaration, Quantity, Values
from analysis.measures import Measure, Test
from analysis.settings import Band, EmgSettings, ScreeningSettings, Span
from analysis.steps.channels import Reference
from analysis.steps.sides import UNKNOWN_SIDE

_REGIONS = ("contralateral", "ipsilateral", "left_hemisphere", "right_hemisphere")
_PUBLISHED = ("delay_ms", "percent_above", "area_above")


class Settings(EmgSettings, ScreeningSettings):
    site: str = "C3"
    """The electrode, used with its mirror image."""
    reference: Reference = "average"
    band_hz: Band = (15.0, 25.0)
    filter_order: Annotated[int, Field(ge=1, le=8)] = 4
    emg_highpass_hz: PositiveFloat | None = 5.0
    """Removes electrode drift before rectifying. With none, only the mean is removed."""
    epoch_s: Annotated[float, Field(ge=0.1, le=30)] = 1.0
    window_s: Span = (0.0, 10.0)
    """What to use around each `--event`."""
    max_delay_ms: Annotated[float, Field(ge=5, le=1000)] = 120.0
    max_epochs: PositiveInt | None = 250
    surrogates: Annotated[int, Field(ge=19, le=1_000_000)] = 10_000
    bootstraps: Annotated[int, Field(ge=40, le=100_000)] = 1000


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    muscle = values["muscle"]
    for region in (region for region in _REGIONS if region in values):
        found = values[region]
        where: dict[str, Any] = {"site": found["channel"] or "", "region": region, "muscle": muscle}
        if not found["channel"]:
            unknown = "left_hemisphere" in values or "right_hemisphere" in values
            where["why_missing"] = UNKNOWN_SIDE if unknown else "that side has no usable electrode"
        test, interval = _test(found, settings["alpha"]), found["delay_ci_ms"]
        yield Measure("delay_ms", found["delay_ms"], interval=interval, test=test, **where)
        yield Measure("coherence", found["coherence"], test=test, **where)
        if pooled := found.get("pooled"):
            yield Measure("pooled_plv", pooled["plv"], test=test, **where)
        for name in _PUBLISHED:
            yield Measure(f"published_{name}", (found["published"] or {}).get(name), **where)
    why = "it needs both hemispheres, and the tested arm"
    yield Measure("laterality_index", values["laterality_index"], muscle=muscle, why_missing=why)


def _test(found: Values, alpha: float) -> Test | None:
    if not found["channel"]:
        return None
    if pooled := found.get("pooled"):
        null = "pooled phase locking, against epochs shifted by a random phase"
        return Test(null, found["p_value"], pooled["plv"], pooled["threshold"], alpha)
    null = "M-PLV, against randomly paired epochs"
    return Test(null, found["p_value"], found["coherence"], found["threshold"], alpha)


_ESTIMATE = ("band_hz", "epoch_s", "rectify", "reference")
METHOD = Declaration(
    "Brain-to-muscle phase locking (M-PLV)",
    "Phase locking says how steadily the muscle's rhythm follows the brain's, from 0 to 1. The "
    "delay is the time by which it follows. Contralateral is the hemisphere opposite the arm, and "
    "ipsilesional the one with the lesion.",
    [
        Quantity("delay_ms", "Delay", "ms", False, _ESTIMATE, followed=True),
        Quantity("coherence", "M-PLV", "", True, _ESTIMATE, followed=True, decimals=3),
        Quantity("pooled_plv", "Pooled phase locking", "", True, _ESTIMATE),
        Quantity("laterality_index", "Laterality index", "", True, _ESTIMATE),
        Quantity("published_delay_ms", "Best lag, significant or not", "ms", False, _ESTIMATE),
        Quantity(
            "published_percent_above", "Time above the published threshold", "%", True, _ESTIMATE
        ),
        Quantity("published_area_above", "Area above the published threshold", "", True, _ESTIMATE),
    ],
    count_setting="max_epochs",
    alike=("muscle",),
    measures_of=_measures,
)
