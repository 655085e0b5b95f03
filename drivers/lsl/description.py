"""From an LSL stream's description, of which any part may be absent, to a layout."""

import re
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, field_validator

from drivers.amplifiers.channels import DescribedOptions, announce, with_unique_names
from rig.body.channel_kinds import ChannelFacts, decide_channels, kind_of_type
from rig.errors import DeviceError, suggest
from rig.streams import Channel, Message, Notice, StreamInfo
from rig.tables.units import lookup_unit

_TRIGGER = re.compile(
    r"trig(ger)?(s|stream)? ?\d*|markers|stim|status|sti ?\d+|digital ios", re.IGNORECASE
)
_ONE_LINE = "DeviceTrigger"
"""A LiveAmp's own input. Its extension box's eight lines follow it."""
_ACTIVETWO_RANGE_UV = 262_144


class LslOptions(DescribedOptions):
    scope: Literal["network", "machine"] = "network"
    """machine looks on this computer only, for all the LSL streams of the rig."""
    type: str | None = None
    source_id: str | None = None
    hostname: str | None = None
    """Like `type` and `source_id`, it chooses among streams of the same name."""
    unit: str | None = None
    """For the channels whose unit the stream does not state."""
    trigger: str | None = None
    """The channel that holds the trigger lines, if its type or name does not tell."""
    markers: str = "auto"
    """The stream that holds the trigger input, where no channel does: its name, auto or off."""
    responses: Literal["lines", "text"] = "lines"
    """Whether markers like "R  8" on that stream are the trigger lines 4 to 7."""
    trigger_mask: Annotated[int, Field(ge=1, le=0xFFFF)] = 0xFF
    latency_ms: Annotated[float, Field(ge=1, le=255)] = 20.0
    """How much is collected before it is read."""
    gap_ms: Annotated[float, Field(ge=1)] = 250.0
    """Where timestamps jitter, a step between two of them beyond this is a gap."""

    @field_validator("unit")
    @classmethod
    def _known(cls, unit: str | None) -> str | None:
        if unit is not None and lookup_unit(unit) is None:
            raise ValueError("use V, mV, uV, N, Nm, deg, rad, m, mm or none")
        return unit


class _Entry(NamedTuple):
    label: str = ""
    type: str = ""
    unit: str = ""
    scalingfactor: str = ""


def describe(stream: Any, dtype: str, options: LslOptions) -> list[Message]:
    """The layout of a regular stream of numbers, followed by the doubts about it."""
    entries = _entries(stream)
    doubts = []
    if len(entries) != stream.channel_count():
        if entries:
            doubts.append(
                f"It describes {len(entries)} channels but sends {stream.channel_count()}, so "
                "the descriptions are not used."
            )
        entries = [_Entry()] * stream.channel_count()
    trigger = _trigger_column(entries, options)
    maker = stream.desc().child("acquisition").child_value("manufacturer")
    channels, unitless = [], []
    facts = [_facts(entry, stream.type(), options) for entry in entries]
    decisions = decide_channels(facts, eeg_needs_unit=False)
    for column, (entry, found) in enumerate(zip(entries, decisions, strict=True)):
        if column == trigger:
            channels.append(Channel(entry.label or "Trigger", "trigger"))
        elif found.kind in ("trigger", "counter"):  # Only one channel can hold the trigger lines.
            channels.append(Channel(entry.label, "counter" if found.kind == "counter" else "misc"))
        else:
            is_electric = found.kind in ("eeg", "emg", "eog")
            is_unknown = is_electric and not found.is_unit_known
            unitless += [column] * (found.unit_evidence == "none" or is_unknown)
            channels.append(
                Channel(
                    entry.label,
                    found.kind,
                    "" if is_unknown else found.unit,
                    found.factor * (_step_uv(entry) or 1.0),
                    limits=_limits(entry, dtype, maker),
                )
            )
    mask = (
        1 if trigger is not None and entries[trigger].label == _ONE_LINE else options.trigger_mask
    )
    info = StreamInfo(with_unique_names(channels), stream.nominal_srate(), dtype, mask)
    if unitless:
        names = ", ".join(info.names[column] for column in unitless[:4])
        doubts.append(
            f"It states no known unit for {names}{', …' * (len(unitless) > 4)}, so their values "
            'are stored without scaling. Set unit, such as unit = "uV".'
        )
    return [*announce(info, options), Notice("channels", " ".join(doubts))]


def _entries(stream: Any) -> list[_Entry]:
    entries: list[_Entry] = []
    node = stream.desc().child("channels").child("channel")
    while not node.empty() and len(entries) <= stream.channel_count():
        entries.append(_Entry(*(node.child_value(key).strip() for key in _Entry._fields)))
        node = node.next_sibling("channel")
    return entries


def _trigger_column(entries: list[_Entry], options: LslOptions) -> int | None:
    if options.trigger is None:
        if options.markers not in ("auto", "off"):
            return None
        found = [
            column
            for column, entry in enumerate(entries)
            if _TRIGGER.fullmatch(entry.type) or _TRIGGER.fullmatch(entry.label)
        ]
        # TMSi's STATUS stands beside its TRIGGERS.
        last_choices = (_ONE_LINE.lower(), "status")
        return min(found, key=lambda at: entries[at].label.lower() in last_choices, default=None)
    names = [entry.label or str(number) for number, entry in enumerate(entries, 1)]
    for column, name in enumerate(names):
        if name.lower() == options.trigger.lower():
            return column
    raise DeviceError(
        f"it has no channel {options.trigger} to take triggers from.",
        remedy=suggest(options.trigger, names),
    )


def _limits(entry: _Entry, dtype: str, maker: str) -> tuple[float, float] | None:
    if dtype == "int16":
        return -(2**15), 2**15 - 1
    if maker == "BioSemi" and entry.unit == "microvolts":
        return -_ACTIVETWO_RANGE_UV, _ACTIVETWO_RANGE_UV
    return None


def _facts(entry: _Entry, stream_type: str, options: LslOptions) -> ChannelFacts:
    unit = "uV" if _step_uv(entry) else entry.unit or None
    # Senders spell the microvolt in many ways. The option also stands in for those not known here.
    is_electric = kind_of_type(entry.type or stream_type) in ("eeg", "emg", "eog")
    if unit and is_electric and options.unit and not (lookup_unit(unit) or ("",))[0]:
        unit = unit if unit.lstrip("-").isdecimal() else None
    return ChannelFacts(
        name=entry.label,
        # A type that is stated but unknown, such as TMSi's "-", is at least not the stream's.
        header_type=entry.type if kind_of_type(entry.type) or not entry.type else "misc",
        header_unit=unit,
        stream_type=stream_type,
        fallback_unit=options.unit,
    )


def _step_uv(entry: _Entry) -> float | None:
    """Of a BrainAmp that sends its counts."""
    return _positive(entry.scalingfactor) if entry.unit == "INT_16" else None


def _positive(text: str) -> float | None:
    """Connectors print numbers in the computer's own locale."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if 0 < number < 1e9 else None
