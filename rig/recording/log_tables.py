"""A recording's tables, from its log and from what each device received."""

import json
from collections.abc import Callable, Iterator, Set
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rig.body.stimulator import SAME_STIMULUS_S, STIMULATOR, Stimulator
from rig.recording import entries
from rig.recording.log import SessionLog
from rig.recording.meta import TABLES

ToCommon = Callable[[ArrayLike], np.ndarray]
Row = dict[str, Any]
_LIGHT_WITHIN_S = 0.2


class Received(NamedTuple):
    time: float
    stream: str
    sample: int
    code: int
    text: str = ""
    is_sync: bool = False


def make_tables(
    log: SessionLog, received: list[Received], to_common: ToCommon, light_times: np.ndarray | None
) -> dict[str, pd.DataFrame]:
    """`light_times` are those at which a photodiode saw the screen change."""

    def from_host(name: str, rows: list[Row], but: Set[str] = frozenset()) -> pd.DataFrame:
        table = _table(name, rows)
        for column in set(filter(entries.is_time, table.columns)) - but:
            table[column] = to_common(table[column].to_numpy(dtype=float))
        return table

    durations = log.duration_columns()
    names = {event.code: event.name for event in log.entries(entries.Event) if event.code}
    names |= {code: name for part in log.parts for name, code in part.head.triggers.items()}
    events = [
        {**r._asdict(), "name": r.text or names.get(r.code, str(r.code))}
        for r in _with_stimuli_apart(received, log.meta().stimulator)
        if not r.is_sync
    ]
    pulses = [r._asdict() for r in received if r.is_sync]
    logged = [{**e.to_json(), "sample": -1} for e in log.entries(entries.Event)]
    sent = [
        {"time": e.time, "stream": "protocol", "sample": -1} for e in log.entries(entries.SyncSent)
    ]
    cues = from_host("cues", _cues(log))
    if light_times is not None:
        pictures = cues["flip_time"].where(~cues["cue"].isin(("Tone", "Sound")))
        cues["light_time"] = _light_after(pictures.to_numpy(), light_times)
    rare = {
        "feedback": [
            {**e.further, "time": e.time, "value": e.value, "shown": e.shown, "reward": e.reward}
            for e in log.entries(entries.FedBack)
        ],
        "responses": [e.to_json() for e in log.entries(entries.Responded)],
        "pulses": [e.to_json() for e in log.entries(entries.Pulsed)],
    }
    return {
        **{name: from_host(name, rows) for name, rows in rare.items() if rows},
        "events": _merged("events", from_host("events", logged), events),
        "sync": _merged("sync", from_host("sync", sent), pulses),
        "trials": from_host("trials", [trial.to_json() for trial in log.trials()], durations),
        "states": from_host("states", [e.to_json() for e in log.entries(entries.StateChanged)]),
        "cues": cues,
    }


def _with_stimuli_apart(
    received: list[Received], stimulator: Stimulator | None
) -> Iterator[Received]:
    """One event for each stimulus, though its line may be high together with an event's code."""
    last_s: dict[tuple[str, int], float] = {}
    for one in sorted(received, key=lambda one: one.time) if stimulator else received:
        if not stimulator or one.is_sync:
            yield one
            continue
        if one.code & stimulator.mask:
            if one.time - last_s.get((one.stream, -1), -np.inf) >= SAME_STIMULUS_S:
                last_s[one.stream, -1] = one.time
                yield one._replace(code=stimulator.mask, text=STIMULATOR)
            if one.code == stimulator.mask:
                continue
        code = one.code & ~stimulator.mask
        # The code reads as new each time that the stimulator's line rises or falls during it.
        since_s = [one.time - last_s.get((one.stream, key), -np.inf) for key in (-1, code)]
        if not code or max(since_s) >= SAME_STIMULUS_S:
            last_s[one.stream, code] = one.time
            yield one._replace(code=code)


def _table(name: str, rows: list[Row]) -> pd.DataFrame:
    columns = dict.fromkeys([*TABLES[name], *(key for row in rows for key in row)])
    return pd.DataFrame(
        {
            key: pd.Series([row.get(key, np.nan) for row in rows], dtype=TABLES[name].get(key))
            for key in columns
        }
    )


def _merged(name: str, logged: pd.DataFrame, received: list[Row]) -> pd.DataFrame:
    both = pd.concat([logged, _table(name, received)]) if received else logged
    return both[list(TABLES[name])].sort_values("time", kind="stable", ignore_index=True)


def _cues(log: SessionLog) -> list[Row]:
    rows: list[Row] = []
    for part in log.parts:
        numbered: dict[int, Row] = {}
        for entry in part.entries:
            if isinstance(entry, entries.CueAsked):
                numbered[entry.number] = {
                    "request_time": entry.time,
                    "flip_time": np.nan,
                    "cue": entry.cue,
                    "values": json.dumps(entry.values, ensure_ascii=False),
                    "dropped_frames": 0,
                }
            elif isinstance(entry, entries.Flipped) and entry.number in numbered:
                numbered[entry.number]["flip_time"] = entry.time
            elif isinstance(entry, entries.Dropped) and entry.number in numbered:
                numbered[entry.number]["dropped_frames"] += entry.count
        rows += numbered.values()
    return rows


def _light_after(flips: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Each change belongs to one flip, in order."""
    found, unused = np.full(len(flips), np.nan), 0
    for row in np.flatnonzero(np.isfinite(flips)):
        # A flip's time is read a moment after it, so the light may seem to come first.
        unused = max(unused, int(changes.searchsorted(flips[row] - 0.005)))
        if unused < len(changes) and changes[unused] - flips[row] < _LIGHT_WITHIN_S:
            found[row] = changes[unused]
            unused += 1
    return found


def light_changes(values: np.ndarray) -> np.ndarray:
    """The samples at which a photodiode passes between dark and bright, with hysteresis."""
    values = np.nan_to_num(values)
    dark, bright = np.percentile(values, [0.5, 99.5])
    level = (values - dark) / ((bright - dark) or 1.0)
    clear = np.flatnonzero((level < 0.25) | (level > 0.75))
    if len(clear) < 0.8 * len(values):
        return np.empty(0)  # Noise, not two levels.
    return clear[np.flatnonzero(np.diff(level[clear] > 0.5))] + 1
