"""What an emulator is: the device's end of the wire, with no I/O of its own."""

from abc import ABC
from typing import ClassVar, Literal

from mocks.world import World
from rig.devices.address import Address, split_host_port
from rig.errors import ConfigError


class Emulator(ABC):  # noqa: B024
    """Sends a device's bytes to one client at a time. `now` is always the true time in seconds.

    Emulators are written from the vendors' protocols and share no code with the drivers.

    Args:
        name: The device's name in the rig file.
        address: Its address, with the options.
        world: The simulation, which provides the participant's signals and the trigger cable.
    """

    wire: ClassVar[Literal["tcp", "serial", "library", "own"]] = "tcp"
    """`library`: over TCP to a stand-in for the vendor's library. `own`: it publishes by itself, in
    real time only, and is connected from the start."""
    default_port: ClassVar[int] = 0
    data_ports: ClassVar[dict[str, int]] = {}
    """Further TCP ports, on which it only sends: each one's option in the address, and default."""
    muted = False
    """Set while its wire loses everything; an `own` emulator must then publish nothing."""

    def __init__(self, name: str, address: Address, world: World) -> None:
        self.name = name
        self.address = address
        self.world = world

    def endpoint(self) -> tuple[str, int]:
        """Where it listens, if it does so over TCP."""
        if self.wire == "library":
            return self.address.emulator()
        return self.address.host_port(self.default_port)

    def connect(self, now: float) -> None:  # noqa: B027
        """Called when a client has connected.

        Args:
            now: The true time in seconds.
        """

    def receive(self, data: bytes, now: float) -> None:  # noqa: B027
        """Called with the bytes from the client.

        Args:
            data: The next bytes, which may be split at any point.
            now: The true time in seconds.
        """

    def emit(self, now: float) -> bytes:
        """Return the bytes to send now. It is called after `connect` and `receive`, and when due.

        Args:
            now: The true time in seconds.
        """
        return b""

    def emit_data(self, port: str, now: float) -> bytes:
        """Return the bytes to send now on one of the `data_ports`.

        Args:
            port: The port's key in `data_ports`.
            now: The true time in seconds.
        """
        return b""

    def next_due(self, now: float) -> float:
        """Return the true time at which `emit` should be called next.

        Args:
            now: The true time in seconds.
        """
        return float("inf")

    def restart(self, now: float, other_channels: bool) -> bool:
        """Simulate a restart of the vendor's program. Return True if that drops the connection.

        Args:
            now: The true time in seconds.
            other_channels: Whether the program restarts with different channels.
        """
        return True

    def spoil(self, channel: str, how: Literal["loose", "unplug"] | None) -> None:
        """Give one electrode a fault, or remove it.

        Args:
            channel: The electrode's name.
            how: "loose", "unplug", or None to remove the fault.
        """
        raise ConfigError(f"--fault: {self.name} has no electrodes.", remedy="Name an amplifier.")

    def close(self) -> None:  # noqa: B027
        """Release what an `own` emulator holds."""


class DataPort(Emulator):
    """One of another emulator's `data_ports`."""

    def __init__(self, owner: Emulator, option: str) -> None:
        super().__init__(f"{owner.name}.{option}", owner.address, owner.world)
        self._owner, self._option = owner, option

    def endpoint(self) -> tuple[str, int]:
        return self._owner.endpoint()[0], data_port(type(self._owner), self.address, self._option)

    def emit(self, now: float) -> bytes:
        return self._owner.emit_data(self._option, now)

    def next_due(self, now: float) -> float:
        return self._owner.next_due(now)


def data_port(emulator: type[Emulator], address: Address, option: str) -> int:
    number = address.options.get(option, emulator.data_ports[option])
    return split_host_port(f"127.0.0.1:{number}", f"{address.where}, {option}")[1]
