"""Channels that trail the rest of their device, as a wireless EMG system's outputs do."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import TypeVar

import numpy as np

from rig.body.signals import MAX_DELAY_MS, Muscle
from rig.errors import ConfigError, suggest
from rig.recording.contents import Contents
from rig.recording.stream import LazyArray, Stream
from rig.streams import StreamInfo

Delays = dict[str, dict[str, float]]
"""Milliseconds, by stream and channel."""
TypedDelays = str | Sequence[str] | Mapping[str, float] | None
"""As "NAME=MS", a list of these, or a mapping."""
_R = TypeVar("_R", bound=Contents)


def parse_delays(
    typed: TypedDelays, layouts: Mapping[str, StreamInfo], muscles: Sequence[Muscle] = ()
) -> Delays:
    """A name is a muscle, a channel, STREAM/CHANNEL or a whole stream; commas join several."""
    if isinstance(typed, Mapping):
        typed = [f"{name}={ms}" for name, ms in typed.items()]
    delays: Delays = {}
    for item in [typed] if isinstance(typed, str | int | float) else typed or ():
        names, _, number = (part.strip() for part in str(item).rpartition("="))
        delay_ms = np.nan
        with suppress(ValueError):
            delay_ms = float(number.lower().removesuffix("ms").replace(",", "."))
        if not names or "=" in names or not abs(delay_ms) <= MAX_DELAY_MS:
            raise ConfigError(
                f"--delay {item} is not understood.",
                remedy=f"Give CHANNEL=MS, such as EMG1=48, with at most {MAX_DELAY_MS} ms. "
                "Repeat --delay for another latency.",
            )
        for stream, channel in _channels_called(names, layouts, muscles):
            if (other := delays.setdefault(stream, {}).setdefault(channel, delay_ms)) != delay_ms:
                cause = f"--delay gives {channel} both {other:g} and {delay_ms:g} ms."
                raise ConfigError(cause, remedy="Keep one.")
    return delays


def _channels_called(
    text: str, layouts: Mapping[str, StreamInfo], muscles: Sequence[Muscle]
) -> list[tuple[str, str]]:
    wanted = text.strip().casefold()
    for muscle in muscles:
        if muscle.name.casefold() == wanted and (info := layouts.get(muscle.stream)):
            return [(muscle.stream, info.names[info.index(name)]) for name in muscle.channels]
    signals = [
        (stream, channel)
        for stream, info in layouts.items()
        for channel in info.channels
        if channel.kind not in ("trigger", "counter")
    ]
    found = [
        (stream, channel.name)
        for stream, channel in signals
        for own in channel.all_names
        if wanted in (name.casefold() for name in (own, f"{stream}/{own}", f"{stream}.{own}"))
    ]
    if len(set(found)) > 1:
        choices = ", ".join(map("/".join, found))
        raise ConfigError(f"--delay: {text} could be any of {choices}.", remedy="Name it that way.")
    if found := found or [(s, channel.name) for s, channel in signals if s.casefold() == wanted]:
        return found
    if "," in text:
        return [one for part in text.split(",") for one in _channels_called(part, layouts, muscles)]
    known = [*(muscle.name for muscle in muscles), *(c.name for _, c in signals), *layouts]
    raise ConfigError(f"--delay: there is no channel {text}.", remedy=suggest(text, known))


def merged(layouts: Mapping[str, StreamInfo], *delays: Delays) -> Delays:
    """By the channels' stored names. A later one replaces an earlier one for the same channel."""
    result: Delays = {}
    for stream, by_channel in (item for each in delays for item in each.items()):
        for name, delay_ms in by_channel.items() if stream in layouts else ():
            info = layouts[stream]
            result.setdefault(stream, {})[info.names[info.index(name)]] = delay_ms
    return result


def on_time(recording: _R, typed: TypedDelays = None) -> _R:
    """A view whose late channels are moved back by their latency, to the nearest sample.

    `typed` replaces what is stored for the channels that it names. The ends of a segment that
    some channel then does not reach are no part of it.
    """
    layouts = {name: stream.info for name, stream in recording.streams.items()}
    meta = recording.meta
    delays = merged(layouts, meta.delays_ms, parse_delays(typed, layouts, meta.muscles))
    if not delays:
        return recording
    view = copy(recording)
    vars(view).pop("signals", None)
    view.meta = meta.model_copy(update={"delays_ms": delays})
    view.streams = {
        name: _advanced(stream, delays.get(name, {})) for name, stream in recording.streams.items()
    }
    return view


def shift_of(stream: Stream, delay_ms: float) -> int:
    return round(delay_ms * stream.rate / 1000)


def _advanced(stream: Stream, delays_ms: Mapping[str, float]) -> Stream:
    stored = stream._group["raw"]
    shifts = np.array([shift_of(stream, delays_ms.get(name, 0.0)) for name in stream.channels])
    before, after = max(-int(shifts.min()), 0), max(int(shifts.max()), 0)
    bounds = np.array([0, *(gap.sample for gap in stream.timing.gaps), len(stream)])

    def read(start: int, stop: int, columns: Iterable[int] | None = None) -> np.ndarray:
        first, rows = max(start - before, 0), np.arange(start, stop)
        block = stored[first : stop + after]
        raw = block[rows - first]
        segment = np.searchsorted(bounds, rows, side="right")
        for shift in set(shifts.tolist()) - {0}:
            source = np.clip(rows + shift, bounds[segment - 1], bounds[segment] - 1)
            raw[:, shifts == shift] = block[:, shifts == shift][source - first]
        return raw if columns is None else raw[:, columns]

    view = copy(stream)
    view.raw = LazyArray(stored.shape, read) if shifts.any() else stored
    view.margins = before, after
    return view
