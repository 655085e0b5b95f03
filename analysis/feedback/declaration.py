"""The settings and measures of `feedback`."""

from collections.abc import Iterator

from analysis.declaration import Declaration, Quantity, Values
from analysis.measures import Measure, Test
from analysis.settings import AnalysisSettings


class Settings(AnalysisSettings):
    unblind: bool = False
    """Show whether the feedback was real or sham, and the rewards, though the plan hides that."""


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    def test(null: str, key: str) -> Test | None:
        return None if values[key] is None else Test(null, values[key], alpha=settings["alpha"])

    site, unit = values["site"], "%" if values["feature"] == "erd" else ""
    success = test("t test over trials, against the share by chance", "p_value")
    why = "no trial has enough usable updates"
    yield Measure("success_share", values["success_share"], site, test=success, why_missing=why)
    yield Measure("mean_value", values["mean_value"], site, unit=unit, why_missing=why)
    trend = test("t test of the slope over trials", "change_p_value")
    yield Measure("change", values["change"], site, test=trend, unit=unit)
    yield Measure("withheld_share", values["withheld_share"], site)


METHOD = Declaration(
    "Neurofeedback",
    "This asks whether the participant raised the trained brain signal above its threshold more "
    "often than chance would.",
    [
        Quantity(
            "success_share",
            "Share of usable updates above the threshold",
            depends_on=("feature",),
            followed=True,
            decimals=2,
        ),
        Quantity("mean_value", "Mean of the fed-back feature", depends_on=("feature",)),
        Quantity("change", "Change from the first trial to the last", depends_on=("feature",)),
        Quantity("withheld_share", "Share of updates withheld"),
    ],
    conditions="none",
    alike=("feature",),
    measures_of=_measures,
)
