"""What a protocol class declares. All of it is known before a session starts."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt, model_validator
from transitions import Machine

from rig.body.efforts import EffortSpec
from rig.cues.own import CueKit
from rig.protocol.features.kinds import Feature
from rig.protocol.sweeps import Sweeps
from rig.settings import Settings

BUILT_IN_STATES = ("paused", "closing", "finished")
_MOST_TRIALS = 100_000
_COUNT = re.compile("trials|efforts|blocks|repeats|repetitions")


class ProtocolSettings(Settings):
    """Base of a protocol's settings; each can be changed with `--set`."""

    instructions_s: NonNegativeFloat = 10.0
    """How long the instructions stay on the screen."""

    @model_validator(mode="after")
    def _counts_fit_a_session(self) -> Self:
        for key, value in self:
            if isinstance(value, int) and value > _MOST_TRIALS and _COUNT.search(key):
                raise ValueError(
                    f"{key} = {value} is more than a session can hold. Give at most {_MOST_TRIALS}"
                )
        return self


class TrialSettings(ProtocolSettings):
    """The base of the settings of a protocol that collects a number of valid trials."""

    trials: PositiveInt = 10
    """Valid trials to collect."""
    max_failures: NonNegativeInt | None = None
    """Failed attempts that are repeated before giving up; by default as many as `trials`."""


class ProtocolDeclaration:
    """The part of `Protocol` that describes a task: its settings, states, triggers and needs."""

    Settings: ClassVar[type[ProtocolSettings]] = TrialSettings
    name: ClassVar[str] = ""
    """The protocol's name in commands and recordings."""
    transitions: ClassVar[list[tuple[str, str, str]]] = []
    """(event, from, to). The first row's `from` is the initial state."""
    triggers: ClassVar[dict[str, int]] = {}
    """The trigger codes, by name."""
    needs: ClassVar[tuple[str, ...]] = ()
    """What it reads: torque, angle, position, force, or any effort, signal or muscle by name."""
    needs_mvt: ClassVar[bool] = False
    """Whether the participant must have an MVT calibration."""
    reads_emg: ClassVar[bool] = False
    features: ClassVar[dict[str, Feature]] = {}
    """What to compute from the EEG and the EMG as they arrive; `self.live` has it by name."""
    sweeps_around: ClassVar[Sweeps | None] = None
    """The event around which the operator sees the EMG; `self.sweeps` has the measurements."""
    files: ClassVar[tuple[str, ...]] = ()
    """Pictures and sounds whose names the source does not write out, to be checked at load."""
    cue_kit: ClassVar[CueKit | None] = None
    """Set by loading."""
    analyses: ClassVar[tuple[str, ...]] = ()
    """The methods that `cortirig analyze` runs by default."""
    rest_state: ClassVar[str] = "rest"
    """The state that follows a pause or a discarded trial."""
    skippable: ClassVar[tuple[str, ...]] = ("instructions", "rest", "break")
    """States whose timeout the operator may cut short."""
    adjustable: tuple[str, ...] = (
        "target_mvt",
        "targets_mvt",
        "target_emg",
        "tolerance",
        "tolerance_mvt",
        "rest_s",
        "trials",
    )
    """Settings that the operator may change during a pause, where the protocol has them."""
    more_follows: bool = False
    """Whether the visit goes on after it. A study's plan overrides this."""

    @classmethod
    def duration_s(cls, settings: Any) -> float | None:
        """Return the approximate duration without failed trials, or None if it is not known.

        Args:
            settings: The protocol's settings.
        """
        return None

    @classmethod
    def torque_directions(cls, settings: Any) -> tuple[str, ...]:
        """Return the torque directions that the rig must measure and the MVT must cover.

        Args:
            settings: The protocol's settings.
        """
        return ("shoulder_abduction",) if "torque" in cls.needs else ()

    @classmethod
    def uses_mvt(cls, settings: Any) -> bool:
        """Whether an MVT is needed. If you override it, `efforts_used` must agree with it.

        Args:
            settings: The protocol's settings.
        """
        return cls.needs_mvt

    @classmethod
    def efforts_used(cls, settings: Any, available: Mapping[str, EffortSpec]) -> tuple[str, ...]:
        """Return the names of the efforts that the task asks for, with the main one first.

        Args:
            settings: The protocol's settings.
            available: The rig's efforts, by name.
        """
        named = (name for name in cls.signals_used(settings) if name in available)
        return tuple(dict.fromkeys((*cls.torque_directions(settings), *named)))

    @classmethod
    def signals_used(cls, settings: Any) -> tuple[str, ...]:
        """Override this instead of setting `needs` if the names depend on the settings.

        Args:
            settings: The protocol's settings.
        """
        return tuple(cls.needs)

    @classmethod
    def muscles_used(cls, settings: Any) -> tuple[str, ...]:
        """The task's own muscles, which analyses prefer. "" is the first of the tested arm.

        Args:
            settings: The protocol's settings.
        """
        muscles = (getattr(one, "muscle", None) for one in cls.live_features(settings).values())
        return tuple(dict.fromkeys(name for name in muscles if name is not None))

    @classmethod
    def live_features(cls, settings: Any) -> dict[str, Feature]:
        """Override this instead of setting `features` if they depend on the settings.

        Args:
            settings: The protocol's settings.
        """
        declared = cls.features if isinstance(cls.features, dict) else {}
        return {name: one for name, one in declared.items() if isinstance(one, Feature)}

    @classmethod
    def uses_reward_line(cls, settings: Any) -> bool:
        """Whether it sends rewards. If so, a rig without a `reward_bit` is refused.

        Args:
            settings: The protocol's settings.
        """
        return False

    @classmethod
    def sweep_request(cls, settings: Any) -> Sweeps | None:
        """Override this instead of setting `sweeps_around` if that depends on the settings.

        Args:
            settings: The protocol's settings.
        """
        return cls.sweeps_around

    @classmethod
    def uses_outputs(cls, settings: Any) -> tuple[str, ...]:
        """The named outputs that it pulses. A rig without one of them is refused.

        Args:
            settings: The protocol's settings.
        """
        return ()

    @classmethod
    def pulses_needed(cls, settings: Any) -> dict[str, int]:
        """The fewest pulses that finish the session, by output, to compare with the rig's cap.

        Args:
            settings: The protocol's settings.
        """
        return {}

    @classmethod
    def states(cls) -> list[str]:
        """The protocol's own states, the initial one first."""
        named = dict.fromkeys(state for row in cls.transitions for state in row[1:])
        return [state for state in named if state not in BUILT_IN_STATES]

    @classmethod
    def build_machine(cls) -> Machine:
        own = cls.states()
        rows: list[Any] = [list(row) for row in cls.transitions]
        rows += [
            ["finish", own, "closing"],
            ["timeout", "closing", "finished"],
            ["pause", [*own, "closing"], "paused"],
            ["continue", "paused", cls.rest_state],
            ["restart", "paused", own[0]],
            ["discard", [*own, "closing"], cls.rest_state],
            ["stop", [*own, "paused", "closing"], "finished"],
        ]
        return Machine(
            states=[*own, *BUILT_IN_STATES],
            transitions=rows,
            initial=own[0],
            auto_transitions=False,
            queued=True,
            send_event=True,
        )
