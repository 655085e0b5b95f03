"""Decide each channel's kind and unit from ranked evidence, for files and live streams alike.

From strongest to weakest, the evidence for a kind is: the user's option, a BIDS sidecar, the
channel's own header, its unit, its name, the type of its stream, and the format's convention.
There is one exception. Many programs call every channel EEG, so that claim gives way to a unit,
a name or a header that contradicts it.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from rig.body.channel_names import is_sensor_axis, looks_like_site, name_hint
from rig.streams import ChannelKind
from rig.tables.units import lookup_unit

Evidence = Literal["option", "sidecar", "header", "unit", "name", "stream", "format", "none"]

EVIDENCE_WORDS: dict[Evidence, str] = {
    "option": "your option",
    "sidecar": "channels.tsv",
    "header": "the file's header",
    "unit": "the unit",
    "name": "the name",
    "stream": "the stream's type",
    "format": "the format's convention",
    "none": "nothing",
}

_ELECTRIC = ("eeg", "emg", "eog")
_KIND_OF_UNIT: dict[str, ChannelKind] = {
    "deg": "angle",
    "N": "force",
    "Nm": "torque",
    "m": "position",
}
# The channel types of BIDS, XDF, EEGLAB, FieldTrip and MNE, in lower case and without spaces.
_KIND_OF_TYPE: dict[ChannelKind, str] = {
    "eeg": r"eeg",
    "emg": r"s?emg",
    "eog": r"[hv]?eog",
    "trigger": r"trig(ger)?s?|stim",
    "counter": r"(sample)?counter",
    "photodiode": r"photodiode|pd",
    "force": r"force[xyz]?",
    "torque": r"(torque|moment)[xyz]?",
    "angle": r"angle|jntang",
    "position": r"pos(ition)?[xyz]?",
}
_OTHER_VOLTAGE = r"e[ck]g|ecog|seeg|dbs|lfp|ref|adc|dac"
_NO_VOLTAGE = (
    r"resp(iration)?|gsr|eda|temp(erature)?|ppg|pulse|spo2|audio|(eye)?gaze|pupil|sysclock|latency"
    r"|acc(el.*)?|angaccel|gyro.*|magn?|vel|ornt|orientation.*|meg.*|grad|ref_?meg|nirs.*|impedance"
)
_UNSPECIFIED = r"misc|other|aux|bio"
_POWER_OF_TEN = re.compile(r"0|-(3|6|9|12)")
_PIN = re.compile(r"(?:\d-)?[A-H]\d{1,2}")
# Sites that are just as often a force, a moment, a torque or an analog input.
_SENSOR_LIKE_SITE = re.compile(r"(?i)[fmta]([1-6]|z)|(fp|p|c)[12]")
_FEWEST_NUMBERED = 16


@dataclass(frozen=True, kw_only=True)
class ChannelFacts:
    """Everything that is said about one channel. An empty type or a unit of None says nothing.

    Types are free text, such as "EEG", "ECG" or "MISC". Units are spelled as the source spells
    them, such as "µVolt"; "" says that the values have no unit.
    """

    name: str
    option_kind: ChannelKind | None = None
    """The user's word for this channel, which overrules everything."""
    option_unit: str | None = None
    sidecar_type: str = ""
    sidecar_unit: str | None = None
    header_type: str = ""
    header_unit: str | None = None
    stream_type: str = ""
    """The type that the whole stream states."""
    format_type: str = ""
    """What the format takes a channel for when nothing is stated."""
    format_unit: str | None = None
    fallback_kind: ChannelKind | None = None
    """The user's word for channels in volts about which nothing else is known."""
    fallback_unit: str | None = None
    """The user's word for channels that state no unit."""


@dataclass(frozen=True, kw_only=True)
class ChannelDecision:
    """A channel's kind and unit, and the evidence that decided each."""

    kind: ChannelKind
    kind_evidence: Evidence
    unit: str
    """SI, with angles in degrees. An unknown unit is kept as it is spelled."""
    factor: float
    """Multiply the source's values by this to get `unit`."""
    unit_evidence: Evidence
    """ "none" if no unit is stated anywhere."""
    is_unit_known: bool


def decide_channels(
    channels: Sequence[ChannelFacts],
    *,
    is_site: Callable[[str], object] = looks_like_site,
    is_eeg_source: bool = True,
    eeg_needs_unit: bool = True,
) -> list[ChannelDecision]:
    """Decide the kinds and units of the channels of one stream.

    Args:
        channels: All channels of the stream, in order, because neighbours are evidence too.
        is_site: Tells whether a name is a 10-05 electrode site.
        is_eeg_source: Whether the device or format is usually one for EEG. If not, names such as
            F1 and Fz count as electrodes only in microvolts or beside other electrodes.
        eeg_needs_unit: Whether a channel must be in volts before it is guessed to be EEG.

    Returns:
        One decision for each channel.
    """
    electrodes = _electrodes(channels, is_site, is_eeg_source)
    stated = {kind_of_type(each.sidecar_type or each.header_type) for each in channels}
    decisions = []
    for facts, is_electrode in zip(channels, electrodes, strict=True):
        text, unit_evidence = _unit_text(facts)
        known = None if text is None else lookup_unit(text)
        unit, factor = known or (text or "", 1.0)
        may_be_eeg = unit == "V" or (not unit and not eeg_needs_unit)
        kind, kind_evidence = _kind(facts, unit, stated, is_electrode, may_be_eeg)
        if kind in ("trigger", "counter"):
            unit, factor, known = "", 1.0, ("", 1.0)
        decisions.append(
            ChannelDecision(
                kind=kind,
                kind_evidence=kind_evidence,
                unit=unit,
                factor=factor,
                unit_evidence=unit_evidence,
                is_unit_known=known is not None,
            )
        )
    return decisions


def kind_of_type(text: str) -> ChannelKind | None:
    """The kind for a stated type such as "HEOG" or "ECG"; None if the word is unknown."""
    word = _word(text)
    for kind, pattern in _KIND_OF_TYPE.items():
        if re.fullmatch(pattern, word):
            return kind
    return "misc" if re.fullmatch(f"{_OTHER_VOLTAGE}|{_NO_VOLTAGE}|{_UNSPECIFIED}", word) else None


def _word(text: str) -> str:
    return re.sub(r"[\s-]", "", text).lower()


def _unit_text(facts: ChannelFacts) -> tuple[str | None, Evidence]:
    """A header's unit belongs to the scale beside it, so it ranks above the sidecar's."""
    stated_type = facts.sidecar_type or facts.header_type or facts.stream_type
    kind = facts.option_kind or kind_of_type(stated_type)
    header = facts.header_unit
    if header and _POWER_OF_TEN.fullmatch(header):
        # MNE-LSL writes a power of ten of the volt, where 0 can also mean no unit.
        prefix = {"0": "", "-3": "m", "-6": "u", "-9": "n", "-12": "p"}[header]
        header = f"{prefix}V" if prefix or kind in (*_ELECTRIC, None) else ""
    is_voltage = kind in (*_ELECTRIC, "misc", None) and not re.fullmatch(
        _NO_VOLTAGE, _word(stated_type)
    )
    ranked: list[tuple[str | None, Evidence]] = [
        (facts.option_unit, "option"),
        (header, "header"),
        (facts.sidecar_unit, "sidecar"),
        (facts.format_unit if is_voltage or facts.option_kind else None, "format"),
        (facts.fallback_unit, "option"),
    ]
    found = [(text, evidence) for text, evidence in ranked if text is not None]
    # A sidecar can name what the header calls unitless or spells in an unknown way.
    if len(found) > 1 and [evidence for _, evidence in found[:2]] == ["header", "sidecar"]:
        header_unit, sidecar_unit = ((lookup_unit(text) or ("",))[0] for text, _ in found[:2])
        if sidecar_unit and not header_unit:
            return found[1]
    return found[0] if found else (None, "none")


def _kind(
    facts: ChannelFacts,
    unit: str,
    stated_kinds: set[ChannelKind | None],
    is_electrode: bool | None,
    may_be_eeg: bool,
) -> tuple[ChannelKind, Evidence]:
    if facts.option_kind:
        return facts.option_kind, "option"
    hint = name_hint(facts.name)
    claims: list[tuple[str, Evidence]] = [
        (facts.sidecar_type, "sidecar"),
        (facts.header_type, "header"),
    ]
    if kind_of_type(facts.sidecar_type) == "eeg" and kind_of_type(facts.header_type) in (
        "emg",
        "eog",
    ):
        claims.reverse()
    text, evidence = next((claim for claim in claims if kind_of_type(claim[0])), ("", "none"))
    stated = kind_of_type(text)
    is_unspecified = bool(re.fullmatch(_UNSPECIFIED, _word(text)))
    is_other_quantity = unit not in ("V", "") and lookup_unit(unit) is not None
    is_contradicted = stated in _ELECTRIC and is_other_quantity
    if stated and stated != "eeg" and not is_unspecified and not is_contradicted:
        return stated, evidence
    if unit in _KIND_OF_UNIT:
        return _KIND_OF_UNIT[unit], "unit"
    if is_other_quantity:
        return "misc", evidence if is_unspecified else "unit"
    if stated == "eeg" and is_electrode is not False:
        # A source that gives the hinted type to other channels has chosen EEG on purpose.
        if hint is None or (not hint.is_certain and hint.kind in stated_kinds):
            return "eeg", evidence
    elif is_unspecified and (hint is None or hint.kind == "misc"):
        is_open = facts.fallback_kind and unit == "V"
        return (facts.fallback_kind or "misc", "option") if is_open else ("misc", evidence)
    if unit not in ("V", ""):
        return "misc", "unit"
    of_stream = kind_of_type(facts.stream_type)
    if hint and (hint.is_certain or of_stream in ("eeg", "misc", None)):
        return hint.kind, "name"
    if of_stream in ("emg", "eog", "force", "torque", "angle", "position", "photodiode"):
        return of_stream, "stream"
    if facts.fallback_kind and unit == "V":
        return facts.fallback_kind, "option"
    if is_electrode is False:
        return "misc", "name"
    if of_stream == "misc" and not re.fullmatch(_UNSPECIFIED, _word(facts.stream_type)):
        return "misc", "stream"
    if may_be_eeg and is_electrode:
        return "eeg", "name"
    if may_be_eeg and "eeg" in (of_stream, kind_of_type(facts.format_type)):
        return "eeg", "stream" if of_stream == "eeg" else "format"
    return "misc", "none"


def _electrodes(
    channels: Sequence[ChannelFacts], is_site: Callable[[str], object], is_eeg_source: bool
) -> list[bool | None]:
    """For each name: True for an electrode, False for a sensor's axis, None if it is open."""
    names = [each.name for each in channels]
    axes = [is_sensor_axis(names, index) for index in range(len(names))]
    sites = [bool(is_site(name)) and not axis for name, axis in zip(names, axes, strict=True)]
    has_pins = sum(bool(_PIN.fullmatch(name)) and not is_site(name) for name in names) > 2
    is_numbered = sum(name.isdecimal() for name in names) >= _FEWEST_NUMBERED
    has_cap = is_eeg_source or any(
        site and not _SENSOR_LIKE_SITE.fullmatch(name)
        for name, site in zip(names, sites, strict=True)
    )
    found: list[bool | None] = []
    for facts, is_axis, site in zip(channels, axes, sites, strict=True):
        in_microvolts = lookup_unit(_unit_text(facts)[0] or "") == ("V", 1e-6)
        is_electrode = (
            facts.name.casefold().startswith("eeg")
            or (site and (has_cap or in_microvolts))
            or (has_pins and (has_cap or in_microvolts) and _PIN.fullmatch(facts.name))
            or (is_numbered and facts.name.isdecimal())
        )
        found.append(False if is_axis else True if is_electrode else None)
    return found
