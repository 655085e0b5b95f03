"""The settings and measures of `coupling`."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field, PositiveFloat

from analysis.declaration import Declaration, Quantity, Values
from analysis.measures import Measure, Test
from analysis.settings import Band, EmgSettings, ScreeningSettings, Span
from rig.recording.reader import Recording


class Settings(ScreeningSettings, EmgSettings):
    band_hz: Band = (13.0, 35.0)
    """Where coupling is sought."""
    segment_s: Annotated[float, Field(ge=0.5, le=4)] = 1.0
    window_s: Span = (0.0, 10.0)
    """What to use around each `--event`."""
    emg_highpass_hz: PositiveFloat | None = 10.0
    """Removes drift and movement before rectifying."""
    max_delay_ms: Annotated[float, Field(ge=20, le=240)] = 150.0
    """The longest lag, in either direction."""
    shortest_delay_ms: Annotated[float, Field(ge=0, le=50)] = 10.0
    """No nerve path is faster, so a shorter lag is taken for a mixture of directions."""
    folds: Annotated[int, Field(ge=2, le=20)] = 5
    surrogates: Annotated[int, Field(ge=19, le=100_000)] = 1999
    bootstraps: Annotated[int, Field(ge=40, le=10_000)] = 1000


def _measures(values: Values, settings: Values) -> Iterator[Measure]:
    for row in values["muscles"]:
        null = "held-out score, against segments with a random sign"
        test = Test(null, row["p_value"], alpha=settings["alpha"])
        for name, unclear in _WHY_UNCLEAR.items():
            yield Measure(
                name,
                row[name],
                site=row["peak_channel"] or "",
                muscle=row["muscle"],
                interval=row.get(name.replace("_ms", "_ci_ms")) if name.endswith("_ms") else None,
                test=test,
                why_missing=unclear if row["significant"] else AT_CHANCE,
            )


def _has_eeg_and_emg(recording: Recording, emg: Sequence[str]) -> bool:
    kinds = {one.kind for stream in recording.streams.values() for one in stream.info.channels}
    if recording.meta.analyses == ["mep"]:  # Its trials hold little but the stimulus.
        return False
    return "eeg" in kinds and bool(emg or recording.meta.muscles or "emg" in kinds)


AT_CHANCE = "the coupling is no stronger than chance"
_WHY_UNCLEAR = {
    "band_coherence": "",
    "coherence": "",
    "delay_ms": "no descending path could be timed by itself",
    "net_lag_ms": "its interval is too wide, or it lies at max_delay_ms",
    "forward_share": "",
}
_ESTIMATE = ("band_hz", "segment_s", "rectify")
METHOD = Declaration(
    "Coupling of cortex and muscle",
    "Coupling is coherence (0 to 1) between a muscle and the best mixture of all electrodes. "
    "Descending means that the brain leads, and ascending that the muscle does.",
    [
        Quantity(
            "band_coherence",
            "Mean coherence in the band, minus chance level",
            depends_on_epochs=True,
            depends_on=_ESTIMATE,
            followed=True,
            decimals=3,
        ),
        Quantity("coherence", "Held-out coherence at the peak", "", True, _ESTIMATE),
        Quantity("delay_ms", "Descending delay", "ms", False, _ESTIMATE, followed=True),
        Quantity("net_lag_ms", "Net lag", "ms", False, _ESTIMATE),
        Quantity("forward_share", "Descending share", "", False, _ESTIMATE),
    ],
    count_setting="max_epochs",
    suits=_has_eeg_and_emg,
    measures_of=_measures,
)
