"""The settings and measures of the method `mep`."""

from typing import Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from analysis.declaration import Declaration, Quantity
from analysis.settings import AnalysisSettings, Span
from rig.dsp.evoked.silent_period import ACTIVE_V
from rig.dsp.evoked.sweep import RESPONSE_WINDOW_S, SMALLEST_RESPONSE_V


class Settings(AnalysisSettings):
    window_ms: Span = (1000 * RESPONSE_WINDOW_S[0], 1000 * RESPONSE_WINDOW_S[1])
    """Where a response is looked for, after the stimulus."""
    min_amplitude_uv: NonNegativeFloat = round(1e6 * SMALLEST_RESPONSE_V)
    """The smallest response, peak to peak. With 0, any size counts if it stands out."""
    active_uv: PositiveFloat = round(1e6 * ACTIVE_V)
    """Above this background RMS the muscle counts as contracting."""
    active_threshold_uv: PositiveFloat = 200.0
    """The amplitude that defines the threshold of a contracting muscle."""
    max_background_uv: PositiveFloat | None = None
    """Leave out sweeps whose background RMS is above this."""
    intensities: tuple[NonNegativeFloat, ...] = ()
    """One for each stimulus in the file, in order. Default: what the operator entered."""
    intensity_unit: str | None = None
    """Default: the rig file's, or else %MSO (per cent of the maximum stimulator output)."""
    time_from: Literal["artefact", "marker"] = "artefact"
    """Which to trust when the stimulus artefact and the marker disagree."""

    @model_validator(mode="after")
    def _window_fits(self) -> Self:
        first_ms, last_ms = self.window_ms
        if first_ms < 1 or last_ms > 200 or last_ms - first_ms < 5:
            raise ValueError("window_ms must lie from 1 to 200 ms, and be at least 5 ms long")
        return self

    @property
    def window_s(self) -> tuple[float, float]:
        return self.window_ms[0] / 1000, self.window_ms[1] / 1000


_BASIS = ("window_ms", "target_mvt")

METHOD = Declaration(
    title="Motor evoked potentials",
    about=(
        "A magnetic pulse over the motor cortex, or an electrical one at a nerve, makes a muscle "
        "twitch. The size of that response in the EMG, and how soon it comes, describe the pathway "
        "to the muscle. They are measurements, not a prognosis."
    ),
    quantities=[
        Quantity("amplitude_uv", "MEP amplitude", "µV", depends_on=_BASIS, followed=True),
        Quantity("latency_ms", "MEP latency", "ms", depends_on=_BASIS, followed=True, decimals=1),
        Quantity("response_share", "Share of stimuli with a response", decimals=2),
        Quantity("response_amplitude_uv", "Amplitude of the responses", "µV", depends_on=_BASIS),
        Quantity("average_latency_ms", "Latency of the average", "ms", True, _BASIS, decimals=1),
        Quantity("background_uv", "Background EMG", "µV", decimals=1),
        Quantity("silent_period_ms", "Silent period", "ms", depends_on=_BASIS, decimals=0),
        Quantity("intensity", "Stimulus intensity"),
        Quantity("threshold", "Motor threshold", depends_on=_BASIS, followed=True),
        Quantity("plateau_uv", "Plateau of the recruitment curve", "µV", depends_on=_BASIS),
        Quantity("midpoint", "Midpoint of the recruitment curve", depends_on=_BASIS),
        Quantity("slope", "Steepest slope of the recruitment curve", depends_on=_BASIS),
    ],
    conditions="own",
    leaves_out_stimuli=False,
    is_cleaned=False,
)
