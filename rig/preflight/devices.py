"""Each device's connection, rate, warnings and impedances."""

from collections.abc import Iterator

import numpy as np

from rig.acquisition.link import Link
from rig.dsp.contact import open_electrodes
from rig.dsp.pace import pace_hz
from rig.preflight.check import Check, Status, from_problem, listed
from rig.preflight.listener import ReceivedBlocks

_RATE_WARNING, _RATE_FAILURE = 0.02, 0.10
_SEE_DEVICE = "Look at the device, and at its own program."
HIGH_IMPEDANCE_OHM = 25e3
_COMMON_ELECTRODES = ("gnd", "ground", "ref")


def check_device(link: Link, heard: ReceivedBlocks) -> Iterator[Check]:
    """For a device that is streaming."""
    assert link.info
    info, name = link.info, link.name
    layout = f"{len(info.channels)} channels at {info.rate:g} Hz" if info.rate else "Markers"
    detail = f"{layout} from {link.address.scheme}://{link.address.target}."
    if heard.gaps:
        yield Check(
            f"{name}: connection",
            "warn",
            f"{detail} Its samples were interrupted {heard.gaps} times during this check.",
            "Check its cable, use a wired network instead of Wi-Fi, and close other programs on "
            "both computers.",
        )
    else:
        yield Check(f"{name}: connection", "pass", detail)
    if info.rate:
        yield _rate(name, info.rate, measured_rate(heard))
    for topic, notice in link.notices.items():
        status: Status = "fail" if topic in link.invalid_since else "warn"
        yield from_problem(f"{name}: {topic}", status, notice.text, notice.remedy or _SEE_DEVICE)


def measured_rate(heard: ReceivedBlocks) -> float | None:
    return None if heard.gaps else pace_hz(heard.arrivals)


def rate_is_in_doubt(heard: ReceivedBlocks) -> bool:
    """Whether listening for longer could clear a device whose deliveries were held up."""
    if not heard.blocks or heard.gaps:
        return False
    rate = measured_rate(heard)
    return rate is None or abs(rate / heard.blocks[0].info.rate - 1) > _RATE_WARNING


def _rate(device: str, nominal: float, measured: float | None) -> Check:
    name = f"{device}: rate"
    if measured is None:
        remedy = "Fix its connection, and check again."
        return Check(
            name, "warn", "Too few continuous samples arrived to measure the rate.", remedy
        )
    error = abs(measured / nominal - 1)
    if error <= _RATE_WARNING:
        return Check(name, "pass", f"Samples come at {nominal:g} Hz, within {_RATE_WARNING:.0%}.")
    return Check(
        name,
        "fail" if error > _RATE_FAILURE else "warn",
        f"It is set up for {nominal:g} Hz, but about {measured:.0f} samples come each second.",
        f"Make rate in [devices.{device}] agree with the device. If it already agrees, the "
        "connection is too slow.",
    )


def check_impedances(link: Link) -> Iterator[Check]:
    """Nothing for an amplifier that has sent none."""
    ohms, name = link.impedances_ohm, f"{link.name}: impedances"
    limit = f"{HIGH_IMPEDANCE_OHM / 1e3:g} kΩ"
    high = [
        f"{electrode} ({value / 1e3:.0f} kΩ)"
        for electrode, value in ohms.items()
        if HIGH_IMPEDANCE_OHM < value < np.inf
    ]
    if unplugged := open_electrodes(ohms):
        is_common = any(electrode.lower() in _COMMON_ELECTRODES for electrode in unplugged)
        yield Check(
            name,
            "fail" if is_common else "warn",
            f"Disconnected, or beyond the range: {listed(unplugged)}.",
            "Plug the electrode in and add gel, then measure impedances again.",
        )
    if high:
        remedy = "Part the hair and add gel there, then measure impedances again."
        yield Check(name, "warn", f"Above {limit}: {listed(high)}.", remedy)
    elif ohms and not unplugged:
        yield Check(name, "pass", f"All {len(ohms)} are at most {limit}.")
