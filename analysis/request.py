"""What a method is asked to do, and its running record of warnings and rejections."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, Literal, Protocol, TypeVar

import numpy as np

from analysis.cache import Cache
from analysis.settings import AnalysisSettings, Artefact
from rig.advice import to_analyse_otherwise
from rig.body.sides import Side
from rig.errors import CortirigError
from rig.system.progress import Progress, no_progress

if TYPE_CHECKING:
    from rig.recording.reader import Recording

S = TypeVar("S", bound=AnalysisSettings, covariant=True)
RejectedKind = Literal["channel", "trial", "epoch", "component"]
CautionKind = Literal[
    "heart", "line", "transient", "zero-lag", "evoked", "shared-amplitude", "posterior", "feedback",
    "device-delay", "stimulus-artefact", "background", "late-response",
]  # fmt: skip


class AnalysisError(CortirigError):
    """The data cannot support the analysis that was asked for."""


class EpochsChosen(BaseException):
    """Ends a run of which only the epochs are wanted. No method takes it for its own failure."""

    def __init__(self, count: int) -> None:
        self.count = count


@dataclass(frozen=True)
class Rejection:
    kind: RejectedKind
    name: str
    reason: str
    """A phrase. Keep it the same for the same fault, because the report counts by reason."""


@dataclass(frozen=True)
class Caution:
    """What else could explain a result. Raised only when the data show its cause."""

    kind: CautionKind
    text: str


@dataclass(frozen=True)
class Wording:
    """What people are told in place of a warning that names keys of results.json."""

    text: str
    is_absence: bool = False
    """It says why a value is lacking, and casts no doubt on those that are there."""


class Cleaner(Protocol):
    """What `analysis.cleaning` does to the samples that a `Reader` reads."""

    removed: set[Artefact]
    """What has been taken out of the method's data so far."""

    def state(self, keep: Collection[Artefact]) -> Hashable:
        """Equal for cleaners that correct the same samples alike. None if it corrects nothing."""

    def correct(
        self,
        values: np.ndarray,
        names: Sequence[str],
        times_s: np.ndarray,
        keep: Collection[Artefact],
    ) -> None: ...

    def removed_blink_v(self) -> float:
        """The usual height of the blinks that are taken out; 0 if none are."""


@dataclass(frozen=True)
class Request(Generic[S]):
    """One method's input. Steps note what they leave out here, and it ends up in the result."""

    recording: Recording
    settings: S
    emg: tuple[str, ...] = ()
    """From `--emg`: each entry is one muscle, as a name, a channel or "CH1,CH2"."""
    side: Side | None = None
    """The arm that works: by `--side`, else by the recording, else unknown."""
    event: str | None = None
    pair: tuple[str, str] | None = None
    progress: Progress = no_progress
    warnings: list[str] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Start and stop of the epochs that were met, by label, so that `view` can show rejections."""
    bursts_s: list[float] = field(default_factory=list)
    """The EMG onsets that were detected, which `view` lets a person correct."""
    cleaner: Cleaner | None = None
    wordings: dict[str, Wording] = field(default_factory=dict)
    """By warning."""
    condition: str | None = None
    """Use only the trials with this label, as in `analysis.steps.conditions`."""
    conditions_met: set[str] = field(default_factory=set)
    """The labels of the trials that the method has asked for."""
    absences: dict[str, str] = field(default_factory=dict)
    """Why each key of results.json that `null` was told of has no value."""
    other_arm_works: bool = False
    """Whether the task's effort is made by the arm that the rig file calls the other one."""
    leaves_out_stimuli: bool = True
    stops_at_epochs: bool = False
    cache: Cache = field(default_factory=Cache)
    """Shared by all requests of one Analyzer."""

    def epochs_chosen(self, count: int) -> None:
        """Call this once all is rejected, before estimating. Counting and `view` stop here."""
        if self.stops_at_epochs:
            raise EpochsChosen(count)

    def caution(self, kind: CautionKind, sentence: str) -> None:
        """The sentence is added to the verdict."""
        if Caution(kind, sentence) not in self.cautions:
            self.cautions.append(Caution(kind, sentence))

    def warn(self, sentence: str, plain: str | None = None) -> None:
        """`plain` is for people, where the sentence names keys of results.json."""
        if sentence not in self.warnings:
            self.warnings.append(sentence)
        if plain:
            self.wordings[sentence] = Wording(plain)

    def null(self, key: str | Sequence[str], reason: str, what: str | None = None) -> None:
        """Explain why keys of results.json are null; `reason` follows "because".

        People read "There is no WHAT, because REASON."
        """
        *others, last = [key] if isinstance(key, str) else key
        keys, reason = f"{', '.join(others)} and {last}" if others else last, reason.rstrip(".")
        warning = f"{keys} {'are' if others else 'is'} null because {reason}."
        what = what or f"value for {keys}".replace("_", " ")
        self.warn(warning)
        self.absences.update(dict.fromkeys([*others, last], reason))
        self.wordings[warning] = Wording(f"There is no {what}, because {reason}.", is_absence=True)

    def reject(self, kind: RejectedKind, name: str, reason: str) -> None:
        self.rejections.append(Rejection(kind, name, reason))

    def require(self, found: int, needed: int, what: str = "epochs", remedy: str = "") -> None:
        """Stop when too few are left, saying where the others went."""
        if found >= needed:
            return
        reasons = [each.reason for each in self.rejections if each.kind in ("trial", "epoch")]
        counts = sorted(((reasons.count(reason), reason) for reason in set(reasons)), reverse=True)
        lost = "; ".join(f"{count} × {reason}" for count, reason in counts[:4])
        raise AnalysisError(
            f"Too few {what}: {found} usable, and at least {needed} are needed."
            + (f" Left out: {lost}." if lost else "")
            + f" {to_analyse_otherwise(remedy or 'Use a longer recording, or a wider window.')}"
        )

    def rng(self, stream: int = 0) -> np.random.Generator:
        """A fresh generator from the `seed` setting; each `stream` is independent."""
        return np.random.default_rng([self.settings.seed, stream])

    @property
    def mains_hz(self) -> tuple[float, ...]:
        """The mains frequency, or both candidates when nothing says which."""
        known = self.settings.mains_hz or self.recording.meta.mains_hz
        return (known,) if known else (50.0, 60.0)

    @property
    def lesion_side(self) -> Side | None:
        return self.settings.lesion_side or self.recording.meta.lesion_side
