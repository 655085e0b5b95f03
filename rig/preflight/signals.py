"""What the channels carry: electrodes that work, and sensors that rest near zero."""

from collections.abc import Iterator, Mapping

import numpy as np

from rig.advice import advice
from rig.config.model import Rig
from rig.dsp.contact import ANY_OFFSET_V
from rig.dsp.quality import ChannelQuality, Fault, assess_channels
from rig.dsp.signal_map import SignalMap
from rig.errors import CortirigError
from rig.preflight.check import Check, Status, from_problem, listed
from rig.preflight.listener import ReceivedBlocks
from rig.streams import StreamInfo

_JUDGED_S = 3.0
_FAULTS: dict[Fault, tuple[str, str]] = {
    "railed": (
        "At the limit of the input",
        "Plug the electrode in, reseat it and add gel. For a sensor, remove the load or lower "
        "the gain.",
    ),
    "flat": (
        "Flat",
        "Check that the lead is plugged in, and not bridged to the other electrode of its pair.",
    ),
    "implausible": (
        "Of implausible size",
        "Check the contact. If many are listed, the unit or scale in the rig file is wrong.",
    ),
    "dropouts": (
        "Dropping out",
        "Bring the base station closer and into view, and charge the sensor.",
    ),
    "offset": (
        "In poor contact, by its offset",
        "Reseat the electrode and add gel. If it stays high, try another electrode.",
    ),
    "mains": (
        "Heavy with mains hum",
        "Improve the contact and the ground, and move power cables and chargers away.",
    ),
}
_SIZELESS = ("flat", "railed", "dropouts")
# A tare removes any offset, but one this large is a loaded cell or a stale calibration.
_RESTING = {"Nm": 5.0, "N": 20.0}
_RESTING_SHARE_OF_RANGE = 0.3


def check_channels(rig: Rig, device: str, heard: ReceivedBlocks) -> Iterator[Check]:
    info, name = heard.blocks[-1].info, f"{device}: channels"
    muscles = [muscle for muscle in rig.muscle_list() if muscle.stream == device]
    qualities = assess_channels(heard.raw(_JUDGED_S), info, rig.mains_hz, muscles)
    for fault, (words, remedy) in _FAULTS.items():
        if bad := [quality for quality in qualities if quality.fault == fault]:
            names = listed([_described(quality, info) for quality in bad])
            status: Status = "fail" if _spoils_the_session(bad, qualities) else "warn"
            yield Check(name, status, f"{words}: {names}.", remedy)
    if qualities and not any(quality.fault for quality in qualities):
        detail = (
            f"{len(qualities)} checked. None is flat, clipped, implausible or has strong mains "
            "noise."
        )
        yield Check(name, "pass", detail)


def _spoils_the_session(bad: list[ChannelQuality], qualities: list[ChannelQuality]) -> bool:
    """A few scalp electrodes can be left out of an analysis; a muscle cannot."""
    fault, kinds = bad[0].fault, [quality.kind for quality in bad]
    scalp = sum(quality.kind == "eeg" for quality in qualities)
    if fault == "mains":
        return False
    if fault == "offset":
        # No electrode on skin is that far off, and amplifiers' rails differ.
        kinds = [quality.kind for quality in bad if abs(quality.offset) > ANY_OFFSET_V]
        return kinds.count("eeg") > scalp / 2 or "emg" in kinds
    return kinds.count("eeg") > scalp / 2 or ("emg" in kinds and fault in ("flat", "railed"))


def _described(quality: ChannelQuality, info: StreamInfo) -> str:
    unit = info.channels[info.index(quality.name)].unit
    if quality.kind not in ("eeg", "eog", "emg") or quality.fault in _SIZELESS:
        return quality.name
    if quality.fault == "offset":
        return f"{quality.name} ({quality.offset * 1e3:+.0f} mV)"
    if unit != "V":
        return f"{quality.name} (not in volts)"
    volts = quality.mains_rms if quality.fault == "mains" else quality.rms
    size = f"{volts * 1e6:.3g} µV" if volts < 1e-3 else f"{volts:.2g} V"
    return f"{quality.name} ({size})"


def check_sensors(rig: Rig, heard: Mapping[str, ReceivedBlocks]) -> Iterator[Check]:
    """`heard` holds the devices that work; the others' sensors have failed with them."""
    try:
        # Which arm is tested changes signs, but nothing that is judged here.
        specs = rig.signal_specs("right")
        doubts = rig.torque.doubts(rig.folder) if rig.torque else []
    except CortirigError as error:
        remedy = error.remedy or (f"Fix [torque] in {rig.label}.")
        yield from_problem("torque: set-up", "fail", error.cause, remedy)
        return
    for doubt, remedy in doubts:
        yield Check("torque: set-up", "warn", doubt, remedy)
    for name, spec in specs.items():
        if spec.stream in heard and name not in rig.signals:
            info = heard[spec.stream].blocks[-1].info
            yield _at_rest(name, SignalMap(spec, info), info, heard[spec.stream].raw(1.0))


def _at_rest(signal: str, formula: SignalMap, info: StreamInfo, raw: np.ndarray) -> Check:
    spec = formula.spec
    name = f"{signal}: {'zero' if spec.unit in _RESTING else 'reading'}"
    values = np.median(formula(raw), axis=0)
    if formula.clipped(raw) or not np.isfinite(values).all():
        return Check(
            name,
            "fail",
            f"An input ({listed(spec.channels)}) is at its limit, so the {signal} is wrong.",
            "Unload the sensor, check its cable and its power, or lower its gain.",
        )
    if len(spec.channels) == 6:
        return _six_axis_at_rest(name, formula, info, raw)
    reading = f"It reads {' and '.join(f'{value:.3g}' for value in values)} {spec.unit}."
    if np.abs(values).max() > _RESTING.get(spec.unit, np.inf):
        remedy = "Unload the sensor. If it still reads this, " + advice(
            "run: cortirig calibrate --zero", "press Zero on the Set-up page."
        )
        return Check(name, "warn", reading, remedy)
    return Check(name, "pass", reading)


def _six_axis_at_rest(name: str, formula: SignalMap, info: StreamInfo, raw: np.ndarray) -> Check:
    """Its bridges have offsets of their own, so what matters is the range that they leave."""
    inputs = raw[:, formula.columns]
    channels = [info.channels[column] for column in formula.columns]
    if dead := [
        c.name for c, span in zip(channels, np.ptp(inputs, axis=0), strict=True) if not span
    ]:
        remedy = "Check the cell's cable and its power: one faulty input makes every torque wrong."
        return Check(name, "warn", f"Flat: {listed(dead)}.", remedy)
    ranges = [np.abs(channel.limits or np.inf).max() for channel in channels]
    shares = np.abs(np.median(inputs, axis=0)) / ranges
    detail = f"At rest it uses {shares.max():.0%} of the range of {channels[shares.argmax()].name}."
    if shares.max() > _RESTING_SHARE_OF_RANGE:
        remedy = "Unload the cell, or null its amplifier's offsets: a strong effort may clip."
        return Check(name, "warn", detail, remedy)
    return Check(name, "pass", detail)
