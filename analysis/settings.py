"""Settings that every method has. A method's own class derives from one of these."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from rig.body.sides import Side
from rig.body.stimulator import STIMULUS_SPAN_S
from rig.settings import Settings, Where

Artefact = Literal["heart", "lines", "transients", "blinks", "electrodes"]
SENSORIMOTOR_SITES = tuple(row + column for row in ("FC", "C", "CP") for column in "531z246")


def _rising(edges: tuple[float, float]) -> tuple[float, float]:
    if edges[0] >= edges[1]:
        raise ValueError("give the lower value first")
    return edges


Span = Annotated[tuple[float, float], AfterValidator(_rising)]
"""Two rising numbers, typed as `--set window_s=-1,2`."""
Band = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_rising)]


class AnalysisSettings(Settings):
    """The settings that every method has. Base your own method's `Settings` on this class."""

    renamed: ClassVar[Mapping[str, str]] = {}
    """The present name of each setting that had another. Both are accepted and stored."""

    alpha: Annotated[float, Field(gt=0, le=0.5)] = 0.05
    """The false-positive rate of the verdict."""
    seed: NonNegativeInt = 0
    """Seeds every random draw, so that a rerun gives the same numbers."""
    mains_hz: Annotated[float, Field(ge=16, le=400)] | None = None
    """Default: the recording's, or both 50 and 60 Hz if it does not say."""
    montage: str | None = None
    """MNE's name for the cap, where channel names do not place the electrodes."""
    exclude: tuple[str, ...] = ()
    """Channels to leave out: bad ones, or EMG on inputs named like electrodes."""
    lesion_side: Side | None = None
    """The lesioned hemisphere. Default: the recording's."""
    start_s: float | None = None
    """Use nothing before this time."""
    stop_s: float | None = None
    """Use nothing after this time."""
    keep: tuple[Artefact, ...] = ()
    """What the cleaning is to leave in: heart, lines, transients, blinks or electrodes."""
    stimulus_event: str | None = None
    """The events that mark a TMS or nerve stimulus, or "ignore". Default: those that say so."""
    stimulus_span_s: Span = STIMULUS_SPAN_S
    """The time around each stimulus that is left out, by every method but mep."""
    as_published: bool = False
    """Take the paper's own steps: no cleaning, and none of the tests that go beyond it."""
    epochs_per_condition: PositiveInt | None = None
    """Use at most this many of each condition. Default: as many as the smallest one has."""
    split_half: Literal["odd", "even"] | None = None
    """Use every other trial or event of each condition, to estimate reliability."""

    @classmethod
    def with_present_names(cls, values: Mapping[str, Any] | None) -> dict[str, Any]:
        spelled = (
            (cls.renamed.get(key.replace("-", "_"), key), v) for key, v in (values or {}).items()
        )
        return dict(spelled)

    @classmethod
    def parse(cls, values: Mapping[str, Any] | None, where: Where) -> Self:
        return super().parse(cls.with_present_names(values), where)

    def stored(self) -> dict[str, Any]:
        """As results.json holds them."""
        values = self.model_dump(mode="json")
        return values | {old: values[present] for old, present in self.renamed.items()}

    @model_validator(mode="after")
    def _start_comes_first(self) -> Self:
        if self.start_s is not None and self.stop_s is not None and self.start_s >= self.stop_s:
            raise ValueError("start_s must come before stop_s")
        return self


class ScreeningSettings(AnalysisSettings):
    reject_factor: Annotated[float, Field(gt=1)] | None = 5.0
    """Reject an epoch whose EEG range is over this many times the median epoch's."""
    reject_uv: PositiveFloat | None = None
    """Reject an epoch whose EEG range is over this."""
    min_epochs: Annotated[int, Field(ge=5)] = 10
    max_epochs: PositiveInt | None = None
    """Chance depends on the number of epochs, so a common cap keeps sessions comparable."""

    @model_validator(mode="after")
    def _cap_leaves_enough(self) -> Self:
        if self.max_epochs and self.max_epochs < self.min_epochs:
            raise ValueError("max_epochs is below min_epochs; raise it")
        return self


class EmgSettings(AnalysisSettings):
    rectify: bool = True
    """Full-wave rectify the EMG after removing its mean."""
