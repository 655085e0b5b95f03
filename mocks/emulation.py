"""Serve a rig's devices to any client, playing the virtual participant or a recording."""

import time
import zlib
from collections.abc import Callable, Sequence

from mocks.addresses import emulated_text, is_servable
from mocks.faults import COMPUTER_FAULTS, SimulatedFault
from mocks.replay import ReplayWorld
from mocks.server import Server
from mocks.simulation import Simulation
from rig.config.load import load_rig
from rig.config.model import Rig
from rig.errors import ConfigError, DeviceError
from rig.recording.reader import Recording
from rig.session.mirror import announcement_path
from rig.system.files import write_text_durably
from rig.system.lock import is_being_written
from rig.tables import read_text

_MARK = "# Written by `cortirig emulate`"


def servable_rig(rig: Rig) -> Rig:
    """The rig itself if emulators can stand at its addresses; else a copy beside it where they can.

    The copy shares no address with the original, so a real session cannot meet an emulator.
    """
    if rig.path is None:
        for address in map(rig.address, rig.devices):
            if address.scheme != "lsl" and not is_servable(address):
                raise ConfigError(
                    f"{address.where}: an emulator cannot use this address. Give a free port on "
                    f"this computer, such as {address.scheme}://127.0.0.1:8888."
                )
        return rig
    copy = rig.path.with_suffix(".emulated.toml")
    for path in (rig.path, copy):
        if is_being_written(announcement_path(path)):
            raise DeviceError(f"{path} is being emulated already. Stop that emulator first.")
    if _can_serve(rig):
        return rig
    header = f"{_MARK} from version {zlib.crc32(rig.text.encode('utf-8')):08x} of {rig.label}.\n"
    earlier = read_text(copy) if copy.exists() else _MARK
    if not earlier.startswith(_MARK):
        raise ConfigError(f"{copy} exists already, and was not written by this command. Rename it.")
    # The same addresses again let a running session find a restarted emulator.
    if not (earlier.startswith(header) and _can_serve(load_rig(copy))):
        write_text_durably(copy, header + emulated_text(rig, rig.folder / ".emulated-ports"))
    return load_rig(copy)


def emulation(
    rig: Rig,
    person: Simulation,
    replay: Recording | None = None,
    faults: Sequence[str] = (),
    tell: Callable[[str], None] = lambda text: None,
) -> Server:
    """Enter the server, then call its `step` in a loop."""
    parsed = [SimulatedFault.parse(text, rig) for text in faults]
    if own := [fault.kind for fault in parsed if fault.kind in COMPUTER_FAULTS]:
        raise ConfigError(
            f"--fault {own[0]} is a fault of the recording computer, not of a device. "
            "Rehearse it with cortirig simulate."
        )
    if replay:
        played = ReplayWorld(rig, replay, person.seed, time.perf_counter())
        for note in played.notes:
            tell(note)
        return Server(played, None, parsed, tell)
    world, participant = person.inhabit(rig, time.perf_counter(), session=person.next_session(rig))
    return Server(world, participant.perceive, parsed, tell, person.side)


def _can_serve(rig: Rig) -> bool:
    addresses = [*map(rig.address, rig.devices), rig.trigger_address]
    return all(is_servable(address) for address in addresses if address)
