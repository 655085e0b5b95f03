"""The driver: delsys://HOST:50040?emg_port=50043&aux_port=50044."""

from contextlib import suppress
from typing import Annotated

from pydantic import Field

from drivers.delsys.commands import CommandPort, Setup, ask_setup
from drivers.delsys.frames import TrignoDecoder
from rig.devices import Driver
from rig.devices.address import Address
from rig.devices.runtime import Runtime
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.settings import Settings
from rig.streams import MAX_RATE_HZ, Message, Notice, StreamInfo

_Port = Annotated[int, Field(ge=1, le=65535)]


class TrignoOptions(Settings):
    emg_port: _Port = 50043
    aux_port: _Port = 50044
    aux: bool = False
    """Also record the auxiliary channels, such as accelerometers."""
    sync: str | None = None
    """The analog adapter that is wired to the sync line: its slot, or its channel's name."""
    rate: Annotated[float, Field(ge=1, le=MAX_RATE_HZ)] | None = None
    """The rate that is expected, in Hz. The measured one counts, and a difference is told."""


class Trigno(Driver):
    Options = TrignoOptions
    remedy = "Start the Trigno Control Utility, and check its ports and the base station's cable."
    startup_s = 14.0

    def __init__(self, address: Address, runtime: Runtime) -> None:
        super().__init__(address, runtime)
        self._transports: list[Transport] = []
        self._known: tuple[Setup, float] | None = None
        self._notices: list[Message] = []
        self._is_started = self._was_stopped = False

    def open(self) -> None:
        host, port = self.address.host_port(50040)
        try:
            self._commands = CommandPort(self._connect(host, port), self.runtime)
            self._commands.greeting()
            self._setup = ask_setup(self._commands, self.options.aux)
            self._decoder = self.make_decoder()
            self._emg = self._connect(host, self.options.emg_port)
            self._aux = self._connect(host, self.options.aux_port) if self._setup.aux else None
            self._start()
        except DeviceError:
            self.close()
            raise

    def make_decoder(self) -> TrignoDecoder:
        """After a lost connection, the same set-up has the rate that was measured before."""
        rate = self._known[1] if self._known and self._known[0] == self._setup else None
        return TrignoDecoder(self._setup, self.options.sync, rate)

    def read(self, timeout_s: float) -> list[Message]:
        if not self._transports:
            raise DeviceError("it is not connected.")
        if (data := self._emg.read(timeout_s)) and self.capture:
            self.capture(data)
        reply = self._commands.poll()
        # A START that is refused finds it running, and then it is not ours to stop.
        self._is_started &= reply != "CANNOT COMPLETE"
        self._was_stopped |= reply == "STOPPED"
        if self._was_stopped and not data:
            raise DeviceError(
                "its acquisition was stopped.",
                remedy="Leave the Trigno Control Utility running, and switch its stop trigger off.",
            )
        if self._aux:
            self._decoder.feed_aux(self._aux.read(0.0))
        messages, self._notices = self._notices, []
        messages += self._decoder.feed(data, self.runtime.now())
        if info := next((m for m in messages if isinstance(m, StreamInfo)), None):
            self._known = self._setup, info.rate
            messages += [Notice("acquisition", ""), self._rate_notice(info.rate)]
        return messages

    def close(self) -> None:
        if self._transports:
            with suppress(DeviceError):
                if self._is_started:
                    self._commands.send("STOP")
                    # Closing with a reply unread resets the connection, which can lose the STOP.
                    while self._commands.poll(0.2) not in (None, "OK"):
                        pass
                self._commands.send("QUIT")
        self._is_started = self._was_stopped = False
        while self._transports:
            self._transports.pop().close()

    def _connect(self, host: str, port: int) -> Transport:
        self._transports.append(self.runtime.connect_tcp(host, port))
        return self._transports[-1]

    def _start(self) -> None:
        """Only the first client may start it. Another's acquisition is read, and left running."""
        triggers, waiting = self._commands.ask("TRIGGER?"), ""
        if self._commands.ask("MASTER?") == "NO":
            waiting = (
                "Another program controls it. Start the acquisition there, or close that program."
            )
        else:
            self._commands.send("START")
            self._is_started = True
            if "START ON" in triggers:
                waiting = "It is waiting for its start trigger. Send the trigger, or switch it off."
        stops = (
            "Its stop trigger is armed, so a pulse there ends the EMG. Switch the stop trigger off."
        )
        self._notices = [
            Notice("acquisition", waiting),
            Notice("stop trigger", stops if "STOP ON" in triggers else ""),
        ]
        self.remedy = waiting or Trigno.remedy

    def _rate_notice(self, rate: float) -> Notice:
        expected = self.options.rate or rate
        text = f"It sends {rate:g} Hz, but the rig file has rate = {expected:g}."
        remedy = "Load the study's sensor modes in the Control Utility, or correct the rig file."
        return Notice("set-up", text if abs(expected / rate - 1) > 1e-3 else "", remedy)
