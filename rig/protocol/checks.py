"""Faults in a protocol that can be found before a participant sits down."""

from collections.abc import Iterator
from difflib import get_close_matches

from rig.body.signals import BUILT_IN_SIGNALS
from rig.errors import ProtocolError, suggest
from rig.protocol.base import BUILT_IN_STATES, Protocol, ProtocolSettings
from rig.protocol.features.kinds import Feature
from rig.protocol.source import ClassSource
from rig.protocol.trials import Trial

HIGHEST_CODE = 255
_TYPO_LIKENESS = 0.83
"""Takes torgue for torque, but not ankle for angle."""
_RESERVED_EVENTS = ("finish", "pause", "discard", "stop", "skip", "restart", "state")
_OPERATOR_EVENTS = ("continue", "accept")
_OWN_COLUMNS = (*Trial.__dataclass_fields__, "type")
_SETS_TIMEOUT = {"timeout", "countdown", "instruct", "ask"}
_FINISHES = {"finish", "finish_if_done"}


def check_protocol(cls: type[Protocol]) -> None:
    source = ClassSource(cls)
    # Each stage relies on those before it, and would only repeat their faults in other words.
    for stage in (_declarations, _names, _paths):
        if problems := list(dict.fromkeys(stage(cls, source))):
            raise ProtocolError("\n".join(problems))


def _declarations(cls: type[Protocol], source: ClassSource) -> Iterator[str]:
    if not (isinstance(cls.Settings, type) and issubclass(cls.Settings, ProtocolSettings)):
        yield (
            f"{source.where('Settings')}: Settings has no base that Cortirig knows. "
            "Write class Settings(TrialSettings), or EffortSettings for an EffortProtocol."
        )
    rows = cls.transitions
    if not (isinstance(rows, list | tuple) and rows):
        yield f"{source.where('transitions')}: there is no list of (event, from, to). Add one."
        return
    seen = set()
    for row in rows:
        if not (isinstance(row, list | tuple) and [type(part) for part in row] == [str] * 3):
            yield f"{source.where('transitions')}: {row!r} is not (event, from, to). Correct it."
            continue
        event, origin, target = row
        where = source.where("transitions", event)
        if event in _RESERVED_EVENTS:
            yield f"{where}: the event {event!r} is built in. Choose another name."
        elif origin in BUILT_IN_STATES or target in ("paused", "finished"):
            yield (
                f"{where}: {row!r} uses a built-in state. To end the protocol, go to 'closing' "
                "or call self.finish()."
            )
        elif (event, origin) in seen:
            yield f"{where}: {event!r} leads from {origin!r} twice. Remove one of the two rows."
        seen.add((event, origin))
    for listed in ("needs", "analyses", "skippable", "files"):
        if isinstance(value := getattr(cls, listed), str):
            yield f'{source.where(listed)}: {listed} must be a tuple. Write ("{value}",).'
            return
    for name, feature in cls.features.items() if isinstance(cls.features, dict) else ():
        if isinstance(feature, type) and issubclass(feature, Feature):
            yield f"{source.where('features')}: write {feature.__name__}() for {name!r}."
    for signal in map(str, cls.needs):
        # Any other name may be one of the rig's, and is checked against the rig file.
        meant = get_close_matches(signal, BUILT_IN_SIGNALS, n=1, cutoff=_TYPO_LIKENESS)
        if meant and meant[0] not in signal:
            yield f"{source.where('needs')}: there is no signal {signal}. Did you mean {meant[0]}?"
    yield from _codes(cls, source)


def _codes(cls: type[Protocol], source: ClassSource) -> Iterator[str]:
    if not isinstance(cls.triggers, dict):
        yield f'{source.where("triggers")}: triggers must give codes by name, as in {{"cue": 1}}.'
        return
    names: dict[int, str] = {}
    for name, code in cls.triggers.items():
        where = source.where("triggers", name)
        if type(code) is not int or not 1 <= code <= HIGHEST_CODE:
            yield f"{where}: the trigger {name!r} has the code {code!r}. Use one from 1 to 127."
        elif names.setdefault(code, name) != name:
            yield f"{where}: {names[code]!r} and {name!r} share the code {code}. Change one."


def _names(cls: type[Protocol], source: ClassSource) -> Iterator[str]:
    states = cls.states()
    events = {row[0] for row in cls.transitions}
    if cls.rest_state not in states:
        yield (
            f"{source.where('rest_state')}: there is no state {cls.rest_state!r} to continue "
            "from after a pause. Add it, or name another as rest_state."
        )
    for method in source.members:
        kind, _, state = method.partition("_")
        hook = kind in ("enter", "during") and bool(state)
        if hook and state not in (*states, *BUILT_IN_STATES):
            yield (
                f"{source.where(method)}: {method} would never run, as `transitions` has no "
                f"state {state!r}. {suggest(state, states)}"
            )
            continue
        allowed = {row[0] for row in cls.transitions if row[1] == state} if hook else events
        for event in source.events(method):
            if event.text not in events:
                yield f"{event.where}: `transitions` has no event {event.text!r}. " + suggest(
                    event.text, sorted(events)
                )
            elif event.text not in allowed:
                yield (
                    f"{event.where}: {event.text!r} is fired in the state {state!r}, which has "
                    "no transition for it. Add one."
                )
        for trigger in source.triggers(method):
            if trigger.text not in cls.triggers:
                yield f"{trigger.where}: `triggers` has no {trigger.text!r}. " + suggest(
                    trigger.text, cls.triggers
                )
        for column in source.columns(method):
            if column.text in _OWN_COLUMNS:
                yield f"{column.where}: every trial has a column {column.text!r}. Use another name."
        for setting in source.settings(method):
            known = cls.Settings.model_fields
            if setting.text not in known and not hasattr(cls.Settings, setting.text):
                yield f"{setting.where}: there is no setting {setting.text}. " + suggest(
                    setting.text, known
                )


def _paths(cls: type[Protocol], source: ClassSource) -> Iterator[str]:
    states = cls.states()
    onward = {state: {row[2] for row in cls.transitions if row[1] == state} for state in states}
    reachable = _reached(states[0], onward)
    for state in states:
        if state not in reachable:
            yield (
                f"{source.where('transitions', state)}: nothing leads from {states[0]!r} to the "
                f"state {state!r}. Add a transition to it, or remove it."
            )
    if not source.complete:
        return
    calls = {state: source.calls(f"enter_{state}", f"during_{state}") for state in states}
    written = {*source.strings(), *_OPERATOR_EVENTS, "timeout"}
    for event, _, _ in cls.transitions:
        if event not in written:
            yield (
                f"{source.where('transitions', event)}: nothing fires the event {event!r}. "
                f'Call self.fire("{event}") where it happens, or remove the row.'
            )
    timed = {origin for event, origin, _ in cls.transitions if event == "timeout"}
    for state in states:
        where = source.where(f"enter_{state}")
        if state in timed and not calls[state] & {*_SETS_TIMEOUT, "fire"}:
            yield (
                f"{where}: the state {state!r} waits for a timeout that is never set. "
                f"Call self.timeout(seconds) in enter_{state}."
            )
        elif state not in timed and calls[state] & _SETS_TIMEOUT:
            yield (
                f"{where}: the state {state!r} sets a timeout that leads nowhere. "
                f'Add ("timeout", "{state}", NEXT_STATE) to `transitions`.'
            )
    endings = {"closing", *(state for state in states if calls[state] & _FINISHES)}
    stuck = [state for state in states if not _reached(state, onward) & endings]
    for state in [state for state in stuck if not onward[state]] or stuck[:1]:
        yield (
            f"{source.where('transitions', state)}: the state {state!r} is a dead end: no path "
            "from it finishes. Lead it to a state that calls self.finish_if_done()."
        )


def _reached(start: str, onward: dict[str, set[str]]) -> set[str]:
    reached, due = {start}, [start]
    while due:
        new = onward.get(due.pop(), set()) - reached
        reached |= new
        due += new
    return reached
