"""A protocol in words, taken from its own settings and state machine."""

import inspect
from collections import defaultdict
from typing import Any

from rig.protocol.base import Protocol, ProtocolSettings


def summary(cls: type[Protocol]) -> str:
    return inspect.cleandoc(cls.__doc__ or "").partition("\n")[0]


def duration(cls: type[Protocol], settings: ProtocolSettings) -> str:
    seconds = cls.duration_s(settings)
    if seconds is None:
        return "not stated"
    if seconds < 90:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def setting_rows(settings: ProtocolSettings) -> list[tuple[str, str, str]]:
    """Name, value as `--set` takes it, and meaning; the protocol's own settings first."""
    meanings: dict[str, str] = {}
    for base in type(settings).__mro__:
        if issubclass(base, ProtocolSettings):
            for name in inspect.get_annotations(base):
                if field := base.model_fields.get(name):
                    meanings[name] = meanings.get(name) or field.description or ""
    names = sorted(meanings, key=lambda name: name != "effort")
    return [(n, as_typed(getattr(settings, n)), " ".join(meanings[n].split())) for n in names]


def as_typed(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(as_typed, value))
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def diagram(cls: type[Protocol]) -> list[str]:
    """Each state with the arrows that leave it. Those that leave every own state come once."""
    machine, own = cls.build_machine(), set(cls.states())
    origins: dict[tuple[str, str], set[str]] = defaultdict(set)
    for name, event in machine.events.items():
        for origin, transitions in event.transitions.items():
            origins[name, str(transitions[0].dest)].add(origin)
    shared = [arrow for arrow, states in origins.items() if states >= own]
    leaving = {
        state: [a for a in origins if state in origins[a] and not (state in own and a in shared)]
        for state in machine.states
    }
    rows = [(state, leaving[state]) for state in cls.states()]
    rows += [("(any of these)", shared), *((s, leaving[s]) for s in leaving if s not in own)]
    state_width = max(len(state) for state, _ in rows)
    event_width = max(map(len, machine.events))
    return [
        f"{'' if place else state:<{state_width}} {'+' if place else '-'}-"
        f"{f' {event} ':-<{event_width + 3}}> {target}"
        for state, arrows in rows
        for place, (event, target) in enumerate(arrows)
    ]
