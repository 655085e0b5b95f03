"""Carry out the operator's change of a paused protocol's settings, and record it."""

from rig.errors import ConfigError
from rig.operator import parse_adjustment
from rig.protocol.adjusting import adjust
from rig.protocol.base import Protocol
from rig.protocol.describe import as_typed
from rig.recording.entries import Planned
from rig.recording.meta import Meta
from rig.session.reporter import Reporter


class Adjuster:
    def __init__(self, protocol: Protocol, meta: Meta, reporter: Reporter) -> None:
        self._protocol, self._meta, self._reporter = protocol, meta, reporter

    @property
    def values(self) -> dict[str, str]:
        """The settings that may be changed, as the operator would type them."""
        settings = self._protocol.settings
        return {name: as_typed(getattr(settings, name)) for name in self._protocol.adjustable}

    def obey(self, text: str) -> str:
        """Take the text of an `adjust` command. Returns why nothing was changed, if so."""
        protocol, meta = self._protocol, self._meta
        if not protocol.adjustable:
            return f"{protocol.name} has no settings that can be changed during a session."
        if protocol.state != "paused":
            return "Settings can only be changed during a pause. Pause (p) first."
        values, reason = parse_adjustment(text)
        if not values:
            now = " ".join(f"{name}={value}" for name, value in self.values.items())
            return f"Give the new values, and then a reason. At present: {now}"
        attempts = max((trial.attempt for trial in protocol.book.attempts), default=0)
        try:
            settings = adjust(type(protocol), meta, values, reason, attempts)
        except ConfigError as error:
            return str(error)
        added = protocol.change_settings(settings)
        self._reporter.meta(meta.model_dump(mode="json", include={"adjustments", "step"}))
        self._reporter.log(Planned(len(protocol.book.plan), added))
        self._reporter.warn(meta.adjustments[-1].sentence)
        return ""
