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
    "heart",
    "line",
    "transient",
    "zero-lag",
    "evoked",
    "shared-amplitude",
    "posterior",
    "feedback",
    "device-delay",
    "stimulus-artefact",
    "background",
    "late-response",
]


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
    """The input of a method's `run`. It also collects the warnings and rejections for the result.

    Attributes:
        recording: The recording, with its marks and latencies applied.
        settings: The method's settings.
        emg: From `--emg`: each entry is one muscle, as a name, a channel or "CH1,CH2".
        side: The arm that works: by `--side`, else by the recording, else unknown.
        event: The name or code from `--event`, if it was given.
        pair: The two channels from `--pair`, if they were given.
        progress: Called as `progress(stage, fraction)` while the work runs.
        warnings: The warnings so far. Add one with `warn`.
        rejections: What was left out so far. Add to it with `reject`.
        cautions: The cautions so far. Add one with `caution`.
        places: Start and stop of the epochs that were met, by label, so that `view` can show
            rejections.
        bursts_s: The EMG onsets that were detected, which `view` lets a person correct.
        cleaner: The artefact cleaning for this recording, if the method uses it.
        wordings: The plain wording of each warning that has one.
        condition: Use only the trials with this label, as in `analysis.steps.conditions`.
        conditions_met: The labels of the trials that the method has asked for.
        absences: Why each key of results.json that `null` was told of has no value.
        other_arm_works: Whether the task's effort is made by the arm that the rig file calls the
            other one.
        leaves_out_stimuli: Whether the time around each stimulus is rejected.
        stops_at_epochs: Whether `epochs_chosen` ends the run.
        cache: The cache that all requests of one Analyzer share.
    """

    recording: Recording
    settings: S
    emg: tuple[str, ...] = ()
    side: Side | None = None
    event: str | None = None
    pair: tuple[str, str] | None = None
    progress: Progress = no_progress
    warnings: list[str] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    bursts_s: list[float] = field(default_factory=list)
    cleaner: Cleaner | None = None
    wordings: dict[str, Wording] = field(default_factory=dict)
    condition: str | None = None
    conditions_met: set[str] = field(default_factory=set)
    absences: dict[str, str] = field(default_factory=dict)
    other_arm_works: bool = False
    leaves_out_stimuli: bool = True
    stops_at_epochs: bool = False
    cache: Cache = field(default_factory=Cache)

    def epochs_chosen(self, count: int) -> None:
        """Report the number of epochs, after all rejections and before estimating.

        `view` and `Analyzer.count_epochs` stop the method here.

        Args:
            count: The number of epochs that will be used.
        """
        if self.stops_at_epochs:
            raise EpochsChosen(count)

    def caution(self, kind: CautionKind, sentence: str) -> None:
        """Add a caution to the verdict.

        Args:
            kind: The kind of caution, by which a study counts them.
            sentence: The sentence that is added to the verdict.
        """
        if Caution(kind, sentence) not in self.cautions:
            self.cautions.append(Caution(kind, sentence))

    def warn(self, sentence: str, plain: str | None = None) -> None:
        """Add a warning to the result.

        Args:
            sentence: The warning, as stored in results.json.
            plain: The wording for reports, if `sentence` names keys of results.json.
        """
        if sentence not in self.warnings:
            self.warnings.append(sentence)
        if plain:
            self.wordings[sentence] = Wording(plain)

    def null(self, key: str | Sequence[str], reason: str, what: str | None = None) -> None:
        """Explain why values in results.json are null.

        People read "There is no WHAT, because REASON."

        Args:
            key: One or more keys of results.json.
            reason: A phrase that can follow "because".
            what: What the value is called in reports.
        """
        *others, last = [key] if isinstance(key, str) else key
        keys, reason = f"{', '.join(others)} and {last}" if others else last, reason.rstrip(".")
        warning = f"{keys} {'are' if others else 'is'} null because {reason}."
        what = what or f"value for {keys}".replace("_", " ")
        self.warn(warning)
        self.absences.update(dict.fromkeys([*others, last], reason))
        self.wordings[warning] = Wording(f"There is no {what}, because {reason}.", is_absence=True)

    def reject(self, kind: RejectedKind, name: str, reason: str) -> None:
        """Record that something was left out.

        Args:
            kind: What it is, such as "trial", "epoch" or "channel".
            name: Its name or label.
            reason: Why it was left out.
        """
        self.rejections.append(Rejection(kind, name, reason))

    def require(self, found: int, needed: int, what: str = "epochs", remedy: str = "") -> None:
        """Raise an error if too little is left, and say why the rest was rejected.

        Args:
            found: How many are left.
            needed: How many the method needs.
            what: What is counted, in the plural.
            remedy: What the user can do about it.
        """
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
        """Return a new random number generator, seeded from the `seed` setting.

        Args:
            stream: Generators with different numbers are independent.
        """
        return np.random.default_rng([self.settings.seed, stream])

    @property
    def mains_hz(self) -> tuple[float, ...]:
        """The mains frequency, or both candidates when nothing says which."""
        known = self.settings.mains_hz or self.recording.meta.mains_hz
        return (known,) if known else (50.0, 60.0)

    @property
    def lesion_side(self) -> Side | None:
        """The lesioned hemisphere, from the settings or else from the recording."""
        return self.settings.lesion_side or self.recording.meta.lesion_side
