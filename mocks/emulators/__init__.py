"""Wire-level emulators, one for every driver and trigger output."""

from pkgutil import resolve_name

from mocks.emulators.base import Emulator
from mocks.world import World
from rig.errors import ConfigError

TRIGGER_BOX = ".triggers"
"""The trigger box's name among the emulators; no device can have it."""

_BY_SCHEME = {
    "biosemi": "biosemi:BioSemiEmulator",
    "brainproducts": "brainproducts:BrainProductsEmulator",
    "curry": "curry:CurryEmulator",
    "lsl": "lsl:LslEmulator",
    "neuroscan": "neuroscan:NeuroScanEmulator",
    "nidaq": "nidaq:NiAnalogEmulator",
    "serial": "serial_sensor:SerialSensorEmulator",
    "biosemi-usb": "trigger_boxes:BioSemiUsbEmulator",
    "ni-lines": "trigger_boxes:NiLinesEmulator",
    "parallel": "trigger_boxes:ParallelPortEmulator",
    "triggerbox": "trigger_boxes:TriggerBoxEmulator",
}


def emulator_class(scheme: str) -> type[Emulator]:
    if scheme not in _BY_SCHEME:
        raise ConfigError(
            f"There is no emulator for {scheme}://. Choose from: {', '.join(_BY_SCHEME)}."
        )
    return resolve_name(f"{__name__}.{_BY_SCHEME[scheme]}")


def build_emulators(world: World) -> dict[str, Emulator]:
    """One for each device of the world's rig, and one for its trigger box."""
    addresses = {name: world.rig.address(name) for name in world.rig.devices}
    if box := world.rig.trigger_address:
        addresses[TRIGGER_BOX] = box
    return {
        name: emulator_class(address.scheme)(name, address, world)
        for name, address in addresses.items()
    }
