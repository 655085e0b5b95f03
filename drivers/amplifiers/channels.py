"""Channels of an amplifier that describes itself: their kinds, and what the rig file expects."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from rig.settings import Settings
from rig.streams import MAX_RATE_HZ, Channel, ChannelKind, Message, Notice, StreamInfo

# A pattern rather than rig.electrodes, whose import of MNE would hold up acquisition.
_SITE = re.compile(
    r"(?:eeg[\s:_-]*)?(?:fp|af[pf]?|ff[ct]|fcc?|ftt?|ccp|cpp?|ttp|tpp?|ppo|poo?|oi|cb|[fctpoinma])"
    r"(?:\d{1,2}h?|z)\.*(?:[-_]ref)?"
)
_NUMBERED = re.compile(r"(?:eeg|ch|chan|channel|[a-h])?[\s_-]*\d{1,4}")
_FEWEST_NUMBERED = 16
_KIND_OF_NAME: dict[ChannelKind, str] = {
    "eog": r"eog|^[hv]eo[lrud]?$",
    "emg": r"emg",
    "photodiode": r"photo",
}


class DescribedOptions(Settings):
    """The device's own word counts. These shape its emulator, and a difference is pointed out."""

    rate: Annotated[float, Field(ge=1, le=MAX_RATE_HZ)] | None = None
    """The rate that is expected, in Hz."""
    cap: Annotated[int, Field(ge=0, le=256)] | None = None
    """The cap electrodes that are expected."""


def named(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Gives every channel a name of its own, and those of kind misc the kind that it tells."""
    names = [" ".join(c.name.split()) or str(number) for number, c in enumerate(channels, 1)]
    # A few numbered inputs beside a cap of named sites are auxiliary ones.
    numbered = sum(
        bool(_NUMBERED.fullmatch(n.lower())) and not _SITE.fullmatch(n.lower()) for n in names
    )
    unique: dict[str, Channel] = {}
    for number, (channel, given) in enumerate(zip(channels, names, strict=True), 1):
        name, kind = given, channel.kind
        while name.lower() in unique:
            name += f"_{number}"
        if kind == "misc" and channel.unit in ("V", ""):
            kind = _kind(name.lower(), numbered >= _FEWEST_NUMBERED and channel.unit == "V")
        label = given if name != given else ""
        unique[name.lower()] = replace(channel, name=name, kind=kind, label=label)
    return tuple(unique.values())


def _kind(name: str, numbers_are_electrodes: bool) -> ChannelKind:
    for kind, pattern in _KIND_OF_NAME.items():
        if re.search(pattern, name):
            return kind
    if _SITE.fullmatch(name) or (numbers_are_electrodes and _NUMBERED.fullmatch(name)):
        return "eeg"
    return "misc"


def announce(info: StreamInfo, options: DescribedOptions) -> list[Message]:
    """The layout, and whether it is the expected one."""
    differences = []
    if options.rate and abs(info.rate / options.rate - 1) > 1e-4:
        differences.append(f"It sends {info.rate:g} Hz, not the {options.rate:g} Hz of rate.")
    if options.cap and len(info.channels) < options.cap:
        differences.append(
            f"It sends {len(info.channels)} channels, too few for cap = {options.cap}."
        )
    if differences:
        differences.append("Load the study's set-up in its program, or correct the rig file.")
    return [info, Notice("set-up", " ".join(differences))]
