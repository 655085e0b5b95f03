"""Which settings the operator may change during a session, and checking such a change."""

from collections.abc import Collection, Mapping
from typing import Any

from rig.errors import ConfigError
from rig.protocol.base import Protocol, ProtocolSettings
from rig.protocol.source import source_of
from rig.recording.meta import Adjustment, Meta

_OUTPUT_LIMITS = {"refractory_s", "reward_ttl", "min_interval_s", "max_pulses"}


def adjustable_settings(cls: type[Protocol], allocated: Collection[str] = ()) -> tuple[str, ...]:
    """Those of the protocol's `adjustable` that it has, and that a change would really affect."""
    fixed = {*allocated, *_OUTPUT_LIMITS, *source_of(cls).read_at_start()}
    return tuple(n for n in cls.adjustable if n in cls.Settings.model_fields and n not in fixed)


def current_settings(meta: Meta) -> dict[str, Any]:
    """A recording's settings after all of its adjustments."""
    return meta.settings | {k: v for one in meta.adjustments for k, v in one.after.items()}


def adjust(
    cls: type[Protocol], meta: Meta, values: Mapping[str, Any], reason: str, after_attempt: int
) -> ProtocolSettings:
    """Check a change of settings, and add it to the metadata as a departure.

    Args:
        cls: The session's protocol.
        meta: The session's metadata. It is changed only if the adjustment is accepted.
        values: The new values by name. They may be text, as for `--set`.
        reason: The operator's own words.
        after_attempt: The number of the last attempt so far, or 0.

    Returns:
        The settings from now on.

    Raises:
        ConfigError: If a setting is fixed, a value is not allowed, or the reason is missing.
    """
    allowed = adjustable_settings(cls, meta.hidden_settings)
    for key in (key for key in values if key not in allowed):
        why = "The plan allocated" if key in meta.hidden_settings else "A session cannot change"
        choices = f"You can change: {', '.join(allowed)}." if allowed else ""
        raise ConfigError(f"{why} {key}.", remedy=choices)
    before = cls.Settings.parse(current_settings(meta), cls.name)
    after = cls.Settings.parse({**current_settings(meta), **values}, cls.name)
    old, new = before.model_dump(mode="json"), after.model_dump(mode="json")
    if not (changed := [key for key in values if new[key] != old[key]]):
        raise ConfigError("Nothing was changed: those are the values already.")
    if _equipment(cls, meta, before) != _equipment(cls, meta, after):
        raise ConfigError(
            f"With another {changed[0]}, the protocol would use other signals or outputs.",
            remedy="Stop, and begin a new session with that setting.",
        )
    if not (reason := " ".join(reason.split())):
        raise ConfigError("A change needs a reason, which is kept with the recording.")
    adjustment = Adjustment(
        after_attempt=after_attempt,
        before={key: old[key] for key in changed},
        after={key: new[key] for key in changed},
        reason=reason,
    )
    meta.adjustments = [*meta.adjustments, adjustment]
    if meta.step:
        meta.step.reason = meta.step.reason or ("" if meta.step.departures else reason)
        meta.step.departures = [*meta.step.departures, adjustment.sentence]
    return after


def _equipment(cls: type[Protocol], meta: Meta, settings: ProtocolSettings) -> tuple[object, ...]:
    """What was checked and set up before the start, and so must stay as it is."""
    return (
        cls.efforts_used(settings, meta.efforts),
        cls.signals_used(settings),
        cls.uses_outputs(settings),
        cls.uses_reward_line(settings),
        cls.live_features(settings),
    )
