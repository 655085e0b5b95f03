"""Faults to rehearse, written KIND[:DEVICE[.CHANNEL]]@SECONDS[+DURATION]."""

import errno
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Literal, Self

from mocks.emulators import TRIGGER_BOX
from mocks.wire import Wire
from mocks.world import World
from rig.config.channels import split_reference
from rig.config.model import Rig
from rig.errors import ConfigError, suggest
from rig.system.disk import Disk

DEVICE_FAULTS = ("unplug", "silent", "skip", "rubbish", "restart", "other-channels")
COMPUTER_FAULTS = ("window", "disk-low", "disk-full", "disk-stall")
KINDS = (*DEVICE_FAULTS, "loose", "cable", *COMPUTER_FAULTS)
_USUAL_S = {"skip": 0.2, "disk-stall": 10.0, "disk-low": 1e9, "disk-full": 1e9}
_NUMBER = r"\d+(?:\.\d+)?"
_FORM = re.compile(rf"([\w-]+)(?::(.+))?@({_NUMBER})s?(?:\+({_NUMBER})s?)?")
_LOW_DISK_BYTES = 200 * 2**20


@dataclass(frozen=True)
class SimulatedFault:
    kind: str
    device: str
    at_s: float
    duration_s: float
    channel: str = ""
    """The one electrode that is loose or unplugged."""

    @classmethod
    def parse(cls, text: str, rig: Rig) -> Self:
        """The device defaults to the rig's first; `triggers` is the trigger box.

        `loose` and `unplug` also take an electrode, as DEVICE.CHANNEL or by its muscle's name.
        """
        found = _FORM.fullmatch(text.strip())
        if not found:
            raise ConfigError(
                f"--fault {text}: write it as KIND[:DEVICE]@SECONDS[+DURATION], such as "
                f"unplug:eeg@30+5. The kinds are {', '.join(KINDS)}."
            )
        kind, device = found[1].lower(), found[2] or next(iter(rig.devices))
        if kind not in KINDS:
            raise ConfigError(f"--fault {text}: there is no fault {kind}. {suggest(kind, KINDS)}")
        devices = {"triggers": TRIGGER_BOX} if rig.triggers else {}
        devices |= {name: name for name in rig.devices}
        if device not in devices and device in rig.muscles:
            device = rig.muscles[device].channels[0]
        device, channel = split_reference(device)
        if channel and kind not in ("loose", "unplug"):
            raise ConfigError(f"--fault {text}: only loose and unplug can apply to one electrode.")
        if kind == "loose" and not channel:
            raise ConfigError(f"--fault {text}: name the electrode, as in loose:eeg.C3@30+5.")
        if device not in devices:
            raise ConfigError(
                f"--fault {text}: there is no device {device}. {suggest(device, devices)}"
            )
        duration_s = float(found[4] or _USUAL_S.get(kind, 5.0))
        return cls(kind, devices[device], float(found[3]), duration_s, channel)


class FailingDisk(Disk):
    """The real disk, until `fault` is set."""

    def __init__(self, syncs: bool = True) -> None:
        self.fault = ""
        self._syncs = syncs

    def sync(self, file: FileIO) -> None:
        if self._syncs:
            super().sync(file)

    def write(self, file: FileIO, data: memoryview) -> int:
        if self.fault == "disk-full":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return 0 if self.fault == "disk-stall" else super().write(file, data)

    def free_bytes(self, folder: Path) -> int:
        limits = {"disk-low": _LOW_DISK_BYTES, "disk-full": 0}
        return limits[self.fault] if self.fault in limits else super().free_bytes(folder)


def check_electrodes(faults: Iterable[SimulatedFault], wires: dict[str, Wire]) -> None:
    """Refuse an electrode that the device does not have before the session, not in it."""
    for fault in faults:
        if fault.channel:
            wires[fault.device].emulator.spoil(fault.channel, None)


def schedule(
    faults: Iterable[SimulatedFault], start: float, switch: Callable[[SimulatedFault, bool], None]
) -> list[tuple[float, Callable[[], None]]]:
    """The calls that switch each fault on and off, with their times."""

    def call(fault: SimulatedFault, on: bool) -> Callable[[], None]:
        return lambda: switch(fault, on)

    return [
        (start + fault.at_s + (0 if on else fault.duration_s), call(fault, on))
        for fault in faults
        for on in (True, False)
    ]


def switch_equipment(fault: SimulatedFault, on: bool, world: World, wire: Wire, now: float) -> None:
    """Any fault but the computer's own."""
    if fault.channel:
        how: Literal["loose", "unplug"] = "loose" if fault.kind == "loose" else "unplug"
        wire.emulator.spoil(fault.channel, how if on else None)
    elif fault.kind == "cable":
        world.cable.set(now, 0)
        world.cable.pulled = on
    elif fault.kind == "unplug":
        wire.plugged = not on
        if on:
            wire.disconnect()
    elif fault.kind in ("silent", "skip"):
        wire.silent = on
    elif fault.kind == "rubbish":
        wire.garbled = on
    elif on or fault.kind == "other-channels":
        wire.restart(now, other_channels=on and fault.kind == "other-channels")
