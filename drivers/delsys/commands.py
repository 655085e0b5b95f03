"""The Control Utility's command port, and what it tells about the sensors. Nothing is set."""

from dataclasses import dataclass

from rig.devices.runtime import Runtime
from rig.devices.transport import Transport
from rig.errors import DeviceError
from rig.streams import Channel
from rig.tables.units import lookup_unit

SLOTS, AUX_PER_SLOT = 16, 9
FRAME_S = 0.0135
_END = b"\r\n\r\n"
_ANSWER_S = 4.0
_LONGEST_REPLY = 4096
_REFUSALS = ("INVALID COMMAND", "CANNOT COMPLETE")


class CommandPort:
    def __init__(self, transport: Transport, runtime: Runtime) -> None:
        self._transport, self._runtime = transport, runtime
        self._heard = b""

    def greeting(self) -> None:
        if "trigno" not in (text := self._await("greet")).lower():
            raise DeviceError(
                f"it greets with {text[:40]!r}, so it is not the Trigno Control Utility.",
                remedy="Check that the address has its command port, which is usually 50040.",
            )

    def send(self, command: str) -> None:
        self._transport.write(command.encode("ascii") + _END)

    def ask(self, question: str) -> str:
        """The reply; empty if the server does not know or refuses."""
        self.send(question)
        while (reply := self._await(f"answer {question}")) == "STOPPED":
            pass
        return "" if reply in _REFUSALS else reply

    def number(self, question: str, most: float) -> float | None:
        if not (reply := self.ask(question)):
            return None
        try:
            # It prints numbers in the computer's own locale.
            number = float(reply.split()[-1].replace(",", "."))
        except ValueError:
            number = -1.0
        if not 0 <= number <= most:
            raise DeviceError(
                f"it answers {question} with {reply[:40]!r}.",
                remedy="Restart the Trigno Control Utility.",
            )
        return number

    def poll(self, timeout_s: float = 0.0) -> str | None:
        """The next reply, if one has come."""
        if _END not in self._heard:
            self._heard = (self._heard + self._transport.read(timeout_s))[-_LONGEST_REPLY:]
        if _END not in self._heard:
            return None
        reply, _, self._heard = self._heard.partition(_END)
        return reply.decode("latin-1").strip()

    def _await(self, what: str) -> str:
        give_up = self._runtime.now() + _ANSWER_S
        while not (reply := self.poll(0.05)):
            if self._runtime.now() > give_up:
                raise DeviceError(f"it does not {what.rstrip('?')}.")
        return reply


@dataclass(frozen=True)
class Setup:
    """What the operator has set up in the Control Utility."""

    emg: dict[int, Channel]
    aux: dict[int, Channel]
    """Like `emg`, by column of its port."""
    byte_order: str
    frame_s: float
    stated_rate: float
    aux_rate: float


def ask_setup(port: CommandPort, with_aux: bool) -> Setup:
    emg: dict[int, Channel] = {}
    aux: dict[int, Channel] = {}
    for number in range(1, SLOTS + 1):
        sensor = f"SENSOR {number}"
        if port.ask(f"{sensor} PAIRED?") != "YES" or port.ask(f"{sensor} ACTIVE?") == "NO":
            continue
        # Servers for the first sensors know none of these: each has its own slot, and 1 + 3.
        slot = int(port.number(f"{sensor} STARTINDEX?", SLOTS) or number) - 1
        stated = port.number(f"{sensor} EMGCHANNELCOUNT?", SLOTS - slot)
        count = 1 if stated is None else int(stated)
        for k in range(count):
            name = f"EMG{number}" + f"_{k + 1}" * (k > 0)
            unit, factor = _unit(port, sensor, k, "V")
            if slot + k in emg:
                raise DeviceError(
                    f"it puts {emg[slot + k].name} and {name} in the same place.",
                    remedy="Pair these sensors again in the Trigno Control Utility.",
                )
            emg[slot + k] = Channel(name, "emg" if unit == "V" else "misc", unit, factor)
        if with_aux:
            stated = port.number(f"{sensor} AUXCHANNELCOUNT?", AUX_PER_SLOT * (SLOTS - slot))
            for k in range(3 if stated is None else int(stated)):
                channel = Channel(f"AUX{number}_{k + 1}", "misc", *_unit(port, sensor, count + k))
                aux[AUX_PER_SLOT * slot + k] = channel
    if not emg:
        raise DeviceError(
            "it has no sensor that is paired and active.",
            remedy="Take the sensors out of the base station, and switch them on.",
        )
    frame_s = port.number("FRAME INTERVAL?", 1) or FRAME_S
    if port.ask("BACKWARDS COMPATIBILITY?") == "NO":
        per_frame = [port.number(f"MAX SAMPLES {kind}?", 1000) or 0 for kind in ("EMG", "AUX")]
    else:
        per_frame = [15 if port.ask("UPSAMPLING?").endswith("OFF") else 27, 2]
    order = ">" if port.ask("ENDIANNESS?") == "BIG" else "<"
    rate, aux_rate = (round(count / frame_s, 6) for count in per_frame)
    return Setup(emg, aux, order, frame_s, rate, aux_rate)


def _unit(port: CommandPort, sensor: str, index: int, usual: str = "") -> tuple[str, float]:
    stated = port.ask(f"{sensor} CHANNEL {index + 1} UNITS?") or usual
    return lookup_unit(stated) or (stated[:16], 1.0)
