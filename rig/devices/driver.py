"""What a driver is. Failures raise `DeviceError`; the caller adds which device it was."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, ClassVar

from pydantic import Field

from rig.devices.address import Address
from rig.devices.runtime import Runtime
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.settings import Settings
from rig.streams import Message


class LibraryOptions(Settings):
    """Of equipment behind a vendor's library. Only `Runtime.library` reads this option."""

    emulator: Annotated[str, Field(pattern=r"^.+:\d{1,5}$")] | None = None
    """HOST:PORT of an emulator to use in place of the hardware."""


class _Device(ABC):
    """What drivers and trigger outputs have in common.

    Args:
        address: The device's address from the rig file, with its options.
        runtime: The clock and the connections to use. In a simulation these are virtual.
    """

    Options: ClassVar[type[Settings]] = Settings
    """The options, which can be given in the URL's query or as keys in the rig file."""

    def __init__(self, address: Address, runtime: Runtime) -> None:
        self.address = address
        self.runtime = runtime
        self.options: Any = self.Options.parse(address.options, address.where)

    @abstractmethod
    def open(self) -> None:
        """Connect, within a few seconds. It may be called again after `close`."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect. It must not raise, even if the device is gone or was never opened."""


class Driver(_Device):
    """A source of samples. It must return a `StreamInfo` before its first samples.

    Only one thread calls it. Its `address` is the one from the rig file, and its `runtime` gives
    the clock and the connections, which are virtual in a simulation.
    """

    remedy = "Check that it is switched on, plugged in and sending."
    """What to tell the operator when it cannot be reached or stays silent."""
    example: ClassVar[tuple[str, str] | None] = None
    """For an amplifier: its usual URL and a line of advice, which `init` writes."""
    startup_s: ClassVar[float] = 5.0
    """How long its first samples may take after `open`."""
    sends_markers = False
    """Whether its trigger input arrives as `Marker` messages rather than as a channel."""
    capture: Callable[[bytes], object] | None = None
    """If set, gets every byte received."""

    @abstractmethod
    def read(self, timeout_s: float) -> list[Message]:
        """Return the messages that have arrived.

        Args:
            timeout_s: The longest time to wait if there are none.
        """


class Decoder(ABC):
    """One connection's bytes, cut anywhere, to messages. It does no I/O and reads no clock."""

    @abstractmethod
    def feed(self, data: bytes, now: float) -> list[Message]:
        """Decode the bytes that have arrived.

        It is also called with no data, so that a handshake can start and time out.

        Args:
            data: The next bytes, which may be split at any point.
            now: The time in seconds on the computer's clock.

        Returns:
            The messages that are now complete, such as `StreamInfo` and `Samples`.
        """

    def outgoing(self) -> bytes:
        """Return the bytes that should be sent to the device now. Each is returned once."""
        return b""

    def farewell(self) -> bytes:
        """Return the bytes to send to the device before the connection is closed."""
        return b""


class WireDriver(Driver):
    """A decoder plus a transport."""

    _transport: Transport | None = None

    @abstractmethod
    def connect(self) -> Transport:
        """Open the connection, for example with `self.runtime.connect_tcp`."""

    @abstractmethod
    def make_decoder(self) -> Decoder:
        """Return a new decoder. It is called for each connection."""

    def open(self) -> None:
        self._decoder = self.make_decoder()
        self._transport = self.connect()

    def read(self, timeout_s: float) -> list[Message]:
        if self._transport is None:
            raise DeviceError("it is not connected.")
        if requests := self._decoder.outgoing():
            self._transport.write(requests)
        data = self._transport.read(timeout_s)
        if data and self.capture:
            self.capture(data)
        return self._decoder.feed(data, self.runtime.now())

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            with suppress(DeviceError):
                if farewell := self._decoder.farewell():
                    transport.write(farewell)
            transport.close()


class TriggerOutput(_Device):
    """Up to eight TTL lines, at zero after `open` and after `close`."""

    remedy: ClassVar[str] = "Check that the trigger box is plugged in."
    own_pulse_s: ClassVar[float | None] = None
    """Set where the box ends each pulse by itself, and takes no code meanwhile."""

    @abstractmethod
    def write(self, code: int) -> None:
        """Set the lines immediately.

        Args:
            code: One bit for each line, from 0 to 255.
        """
