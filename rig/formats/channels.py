"""Give a vendor's channels their kinds, SI units and unique names, and check their amplitudes."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from rig.body.channel_kinds import ChannelDecision, ChannelFacts, decide_channels, kind_of_type
from rig.body.electrodes import standard_name
from rig.formats.source import (
    NO_UNIT,
    FileStream,
    SidecarEntry,
    TypedChannel,
    VendorFile,
    given_for,
)
from rig.recording.meta import ChannelEvidence
from rig.streams import Channel, StreamInfo
from rig.tables.units import lookup_unit
from rig.words import listed

_PIN = re.compile(r"(?:\d-)?([A-H])(\d{1,2})")
# E17, 3LB, Ch 12: a number with a few letters, but not an amplifier's further inputs.
_CAP_LABEL = re.compile(
    r"(?i)(?!bip|aux|a[id]|ex|in|dc|sti)(chan(nel)?|[a-z]{0,3})[ _-]?\d{1,3}[a-z]{0,3}"
)
_FEWEST_OF_CAP = 16
_BIOSEMI_CAPS = (32, 64, 128, 160, 256)

# RMS about the mean, in volts. Outside these a unit or a gain is wrong, or nothing is connected.
_PLAUSIBLE_V = {"eeg": (1e-7, 5e-3), "eog": (1e-7, 2e-2), "emg": (1e-7, 2e-2)}


def describe(source: FileStream, file: VendorFile) -> tuple[StreamInfo, dict[str, ChannelEvidence]]:
    """The layout of a source as a recording holds it, and the evidence for each channel."""
    facts = [_facts(channel, file) for channel in source.channels]
    facts = _without_implausible_sidecar_units(facts, source, file)
    decisions = decide_channels(facts, is_site=standard_name, is_eeg_source=file.is_eeg_format)
    decisions = _with_other_caps(facts, decisions, file)
    _warn_of_units(facts, decisions, file)
    _warn_of_overruled_types(facts, decisions, file)
    channels = [
        Channel(
            channel.name,
            decision.kind,
            decision.unit,
            channel.scale * decision.factor,
            channel.offset * decision.factor,
            label=channel.label,
            limits=channel.limits,
            position=channel.position,
        )
        for channel, decision in zip(source.channels, decisions, strict=True)
    ]

    pins = [match for c in channels if (match := _PIN.fullmatch(c.name))]
    has_pins = sum(standard_name(pin[0]) is None for pin in pins) > 2
    montage = ""
    cap = {(pin[1], int(pin[2])) for pin in pins}
    whole_banks = cap == {("ABCDEFGH"[i // 32 % 8], i % 32 + 1) for i in range(len(cap))}
    if source.is_biosemi and len(cap) == len(pins) and len(cap) in _BIOSEMI_CAPS and whole_banks:
        montage = f"biosemi{len(cap)}"
        file.warn(f"the channels have connector names; BioSemi's {len(cap)} cap is assumed.")
    info = StreamInfo(tuple(_named(channels, has_pins)), source.rate, source.dtype, 0xFF, montage)
    return info, {
        name: ChannelEvidence(kind=decision.kind_evidence, unit=decision.unit_evidence)
        for name, decision in zip(info.names, decisions, strict=True)
    }


def _facts(channel: Channel, file: VendorFile) -> ChannelFacts:
    typed = channel if isinstance(channel, TypedChannel) else TypedChannel(channel.name)
    options, sidecar = file.options, file.sidecar.get(channel.name, SidecarEntry())
    names = [channel.name, *filter(None, [channel.label])]
    option_kind: Any = next(filter(None, (given_for(n, options.kinds) for n in names)), None)
    fallback_kind: Any = options.kind
    return ChannelFacts(
        name=channel.name,
        option_kind=option_kind,
        option_unit=next(filter(None, (given_for(n, options.units) for n in names)), None),
        # Only the reader knows whether a channel holds codes, and "MISC" does not deny that.
        sidecar_type="" if channel.kind in ("trigger", "counter") else sidecar.type,
        sidecar_unit=sidecar.unit,
        header_type=typed.header_type if channel.kind == "misc" else channel.kind,
        header_unit=None if channel.unit == NO_UNIT else channel.unit,
        stream_type=typed.stream_type,
        format_type=typed.format_type,
        format_unit=typed.format_unit,
        fallback_kind=fallback_kind,
        fallback_unit=options.unit,
    )


def _without_implausible_sidecar_units(
    facts: list[ChannelFacts], source: FileStream, file: VendorFile
) -> list[ChannelFacts]:
    """Converters often write "V" in channels.tsv for a file that is in its format's usual µV."""
    suspects = [
        index
        for index, each in enumerate(facts)
        if (each.header_unit, each.option_unit, each.format_unit) == (None, None, "uV")
        and lookup_unit(each.sidecar_unit or "") == ("V", 1.0)
        and kind_of_type(each.sidecar_type) in _PLAUSIBLE_V
    ]
    if not suspects:
        return facts
    scales = [source.channels[index].scale for index in suspects]
    spreads = np.nan_to_num(next(source.blocks())[:, suspects].astype(float)).std(axis=0) * scales
    if np.median(np.abs(spreads)) <= _PLAUSIBLE_V["emg"][1]:
        return facts
    file.warn(
        f"channels.tsv gives the unit V for {listed([facts[index].name for index in suspects])}, "
        "but the values are far too large for that. They were read as µV, the format's usual unit."
    )
    return [
        replace(each, sidecar_unit=None)
        if lookup_unit(each.sidecar_unit or "") == ("V", 1.0)
        else each
        for each in facts
    ]


def _warn_of_units(
    facts: list[ChannelFacts], decisions: list[ChannelDecision], file: VendorFile
) -> None:
    absent, unknown, contradicted = [], [], []
    for each, decision in zip(facts, decisions, strict=True):
        if not decision.is_unit_known and decision.unit_evidence == "none":
            absent.append(each.name)
        elif not decision.is_unit_known:
            unknown.append(f"{each.name} ({decision.unit})")
        elif decision.unit_evidence == "header" and decision.unit:
            in_sidecar = lookup_unit(each.sidecar_unit or "")
            if in_sidecar and in_sidecar[0] and in_sidecar != (decision.unit, decision.factor):
                contradicted.append(f"{each.name} ({each.header_unit} or {each.sidecar_unit})")
    for what, names in (("no unit is given", absent), ("the unit is unknown", unknown)):
        if names:
            file.warn(
                f"{what} for {listed(names)}, so the values are kept as they are stored. If you "
                "know the unit, import with --unit CHANNEL=UNIT."
            )
    if contradicted:
        file.warn(
            f"the header and channels.tsv give different units for {listed(contradicted)}. The "
            "header's unit was used. If it is wrong, import with --unit CHANNEL=UNIT."
        )


def _warn_of_overruled_types(
    facts: list[ChannelFacts], decisions: list[ChannelDecision], file: VendorFile
) -> None:
    overruled = [
        f"{each.name} ({decision.kind})"
        for each, decision in zip(facts, decisions, strict=True)
        if kind_of_type(each.sidecar_type) in _PLAUSIBLE_V
        and decision.kind != kind_of_type(each.sidecar_type)
        and decision.kind_evidence in ("header", "name", "unit")
    ]
    if overruled:
        file.warn(
            f"the header, name or unit of {listed(overruled)} contradicts the type in "
            "channels.tsv, which was not used. If it is right, import with --kind CHANNEL=KIND."
        )


def _with_other_caps(
    facts: list[ChannelFacts], decisions: list[ChannelDecision], file: VendorFile
) -> list[ChannelDecision]:
    """Many channels with similar names, in an EEG file with few standard sites, are a cap too."""
    pairs = list(zip(facts, decisions, strict=True))
    labelled = [
        each.name
        for each, decision in pairs
        if (decision.kind_evidence, decision.unit) == ("none", "V")
        and _CAP_LABEL.fullmatch(each.name)
    ]
    known = [each.name for each, decision in pairs if decision.kind == "eeg"]
    sites = [name for name in known if not _CAP_LABEL.fullmatch(name) or standard_name(name)]
    is_cap = len(labelled) + len(known) >= _FEWEST_OF_CAP and len(labelled) > 2 * len(sites) + 3
    if not (file.is_eeg_format and is_cap):
        return decisions
    file.warn(
        f"{listed(labelled)} are not standard electrode names, but were read as the electrodes of "
        "an EEG cap. If they are not, give --kind PATTERN=KIND, such as --kind '*=emg'."
    )
    return [
        replace(decision, kind="eeg", kind_evidence="name") if each.name in labelled else decision
        for each, decision in pairs
    ]


def _named(channels: list[Channel], has_pins: bool) -> list[Channel]:
    """Sites get their standard spelling and duplicates a number; `label` keeps the file's name."""
    sites = [
        standard_name(c.name)
        if c.kind == "eeg" and not (_PIN.fullmatch(c.name) and (has_pins or "-" in c.name))
        else None
        for c in channels
    ]
    counts = Counter(sites)
    named: dict[str, Channel] = {}
    for number, (channel, site) in enumerate(zip(channels, sites, strict=True), 1):
        name = site if site and counts[site] == 1 else channel.name or f"channel_{number}"
        while name in named:
            name += f"_{number}"
        label = channel.label or ("" if name == channel.name else channel.name)
        named[name] = replace(channel, name=name, label=label)
    return list(named.values())


class AmplitudeCheck:
    """Watches the samples go by for signs of a wrong unit."""

    def __init__(self, info: StreamInfo) -> None:
        self._info = info
        self._spreads: list[np.ndarray] = []
        self._has_holes = np.zeros(len(info.channels), dtype=bool)
        self._limits = np.array([c.limits or (-np.inf, np.inf) for c in info.channels]).T
        self._overruns = np.zeros(len(info.channels), dtype=bool)

    def feed(self, raw: np.ndarray) -> None:
        if raw.dtype.kind == "f":
            self._has_holes |= ~np.isfinite(raw).all(axis=0)
        if np.isfinite(self._limits).any():
            self._overruns |= raw.min(axis=0) < self._limits.min(axis=0)
            self._overruns |= raw.max(axis=0) > self._limits.max(axis=0)
        second = max(round(self._info.rate), 16)
        for start in range(0, len(raw) - second + 1, max(len(raw) // 8, second)):
            part = np.nan_to_num(raw[start : start + second].astype(float), posinf=0, neginf=0)
            self._spreads.append((part - part[0]).std(axis=0))

    def without_false_limits(self, info: StreamInfo) -> StreamInfo:
        """An input did not clip at limits that its samples pass, whatever the header says."""
        pairs = zip(info.channels, self._overruns, strict=True)
        return replace(info, channels=tuple(replace(c, limits=None) if x else c for c, x in pairs))

    def report(self, file: VendorFile) -> None:
        channels = [self._info.channels[index] for index in np.flatnonzero(self._has_holes)]
        if holes := [channel.name for channel in channels if channel.kind != "trigger"]:
            file.warn(f"some samples of {listed(holes)} are missing or not finite.")
        if not self._spreads:
            return
        spreads = np.array(self._spreads) * np.abs(self._info.scales)
        found: dict[str, dict[str, float]] = {"large": {}, "small": {}, "flat": {}}
        for channel, usual, most in zip(
            self._info.channels, np.median(spreads, axis=0), spreads.max(axis=0), strict=True
        ):
            if channel.unit == "V" and channel.kind in _PLAUSIBLE_V:
                low, high = _PLAUSIBLE_V[channel.kind]
                if usual > high or most < low:
                    verdict = "large" if usual > high else "small" if most else "flat"
                    found[verdict][channel.name] = usual
        if flat := found.pop("flat"):
            file.warn(f"no signal on {listed(list(flat))}: the values do not change.")
        for verdict, rms_v in found.items():
            if rms_v:
                file.warn(
                    f"the amplitude of {listed(list(rms_v))} is implausibly {verdict} (about "
                    f"{np.median(list(rms_v.values())):.2g} V RMS). Check the unit and the "
                    "amplifier's gain; --unit NAME=UNIT corrects a unit."
                )
