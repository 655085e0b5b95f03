"""Channels of an amplifier that describes itself: their kinds, and what the rig file expects."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from rig.body.channel_kinds import ChannelFacts, decide_channels
from rig.settings import Settings
from rig.streams import MAX_RATE_HZ, Channel, Message, Notice, StreamInfo

# On an amplifier, Ch17 says no more than 17 does.
_NUMBERED = re.compile(r"^(?:ch|chan|channel)[\s_-]*(?=\d+$)", re.IGNORECASE)


class DescribedOptions(Settings):
    """The device's own word counts. These shape its emulator, and a difference is pointed out."""

    rate: Annotated[float, Field(ge=1, le=MAX_RATE_HZ)] | None = None
    """The rate that is expected, in Hz."""
    cap: Annotated[int, Field(ge=0, le=256)] | None = None
    """The cap electrodes that are expected."""


def named(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Gives every channel a name of its own, and those of kind misc the kind that it tells."""
    unique = with_unique_names(channels)
    facts = [ChannelFacts(name=_NUMBERED.sub("", one.name), header_unit=one.unit) for one in unique]
    return tuple(
        replace(channel, kind=found.kind)
        if channel.kind == "misc" and found.kind in ("eeg", "emg", "eog", "photodiode")
        else channel
        for channel, found in zip(unique, decide_channels(facts, eeg_needs_unit=False), strict=True)
    )


def with_unique_names(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """A channel without a name gets its number, and a repeated name gets that number added."""
    unique: dict[str, Channel] = {}
    for number, channel in enumerate(channels, 1):
        name = given = " ".join(channel.name.split()) or str(number)
        while name.lower() in unique:
            name += f"_{number}"
        unique[name.lower()] = replace(channel, name=name, label=given if name != given else "")
    return tuple(unique.values())


def announce(info: StreamInfo, options: DescribedOptions) -> list[Message]:
    """The layout, and whether it is the expected one."""
    differences = []
    if options.rate and abs(info.rate / options.rate - 1) > 1e-4:
        differences.append(
            f"It sends {info.rate:g} Hz, but the rig file has rate = {options.rate:g}."
        )
    if options.cap and len(info.channels) < options.cap:
        differences.append(
            f"It sends {len(info.channels)} channels, too few for cap = {options.cap}."
        )
    if differences:
        differences.append("Load the study's set-up in its program, or correct the rig file.")
    return [info, Notice("set-up", " ".join(differences))]
