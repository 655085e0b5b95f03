"""The Trigno Control Utility's server, with Avanti sensors and analog adapters."""

import math
import re
from typing import ClassVar

import numpy as np

from mocks.emulators.amplifier import Amplifier, EmulatorOptions
from mocks.world import World
from rig.config.channels import split_reference
from rig.devices.address import Address
from rig.streams import Channel, StreamInfo

_FRAME_S = 0.0135
_FIRST_DATA_S = 2.0
_RANGE_V = 0.011
_STEP_V = 2 * _RANGE_V / 2**16
_AUX_PER_FRAME = 2
_GRAVITY = (0.1, -0.2, 0.97)
_END = "\r\n\r\n"
_SWITCHES = ("BACKWARDS COMPATIBILITY", "UPSAMPLE", "TRIGGER START", "TRIGGER STOP")


class _Options(EmulatorOptions):
    aux: bool = False
    sync: str = ""
    rate: float = 2000.0


class DelsysEmulator(Amplifier):
    """It has the sensors that the rig file names, or else four."""

    default_port = 50040
    data_ports: ClassVar = {"emg_port": 50043, "aux_port": 50044}
    Options = _Options

    def __init__(self, name: str, address: Address, world: World) -> None:
        offered = world.layout_for(name)
        rate = offered.rate if offered else _Options.parse(address.options, address.where).rate
        per_frame = round(rate * _FRAME_S)
        is_native = per_frame not in (15, 27)
        self._native_per_frame = per_frame if is_native else 17
        self.switches = dict.fromkeys(_SWITCHES, False)
        self.switches |= {"BACKWARDS COMPATIBILITY": not is_native, "UPSAMPLE": per_frame != 15}
        self.is_big_endian = False
        self.is_master = True
        """Whether the client is; False as if another program had connected first."""
        self.commands: list[str] = []
        """Everything that a client has sent."""
        super().__init__(name, address, world)
        self.connect(0.0)

    @property
    def _per_frame(self) -> int:
        if not self.switches["BACKWARDS COMPATIBILITY"]:
            return self._native_per_frame
        return 27 if self.switches["UPSAMPLE"] else 15

    def make_layout(self, other_channels: bool) -> StreamInfo:
        rig, sync = self.world.rig, self.options.sync.upper()
        sync = f"EMG{sync}" if sync.isdecimal() else sync
        config = rig.devices[self.name]
        names = [*rig.roles(self.name), *config.channels]
        found = (re.match(r"(?:EMG|AUX)(\d+)", name.upper()) for name in names)
        slots = {int(match[1]) for match in found if match} or {1, 2, 3, 4}
        if offered := self.world.layout_for(self.name):
            wanted = sum(channel.kind != "trigger" for channel in offered.channels)
            slots = set(range(1, wanted + 1))
        slots |= {int(number) for number in re.findall(r"^\D+(\d+)", sync)}
        if other_channels:
            slots.add(min(set(range(1, 18)) - slots))
        self._slots = sorted(slots & set(range(1, 17)))
        shared = [d.shared_channel[1] for d in rig.devices.values() if d.shared_channel]
        adapters = {sync, *(name.upper() for name, c in config.channels.items() if c.unit)}
        adapters |= {c.upper() for d, c in map(split_reference, shared) if d == self.name}
        adapters |= {config.shared_channel[0].upper()} if config.shared_channel else set()
        channels = [
            Channel(name, "trigger" if name == sync else "misc" if name in adapters else "emg", "V")
            for name in (f"EMG{slot}" for slot in self._slots)
        ]
        for name in (f"AUX{slot}_{axis}" for slot in self._slots for axis in (1, 2, 3)):
            channels += [Channel(name, "trigger" if name == sync else "misc")] * self.options.aux
        self._adapters = adapters
        return StreamInfo(tuple(channels), round(self._per_frame / _FRAME_S, 6), "float32", 1)

    def through(self, how: str, volts: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A sensor that is off reads zero, and one at the edge of its range loses packets."""
        return volts * (how == "loose" and times // _FRAME_S % 23 > 1)

    def connect(self, now: float) -> None:
        self._heard = ""
        self._replies = f"Delsys Trigno System Digital Protocol Version 3.6.0 {_END}"
        self._unsent = dict.fromkeys(self.data_ports, b"")
        self._starts_at = math.inf
        self._is_streaming = False

    def start(self, now: float) -> None:
        """As by START, the start trigger or another program."""
        self._starts_at = min(self._starts_at, now + _FIRST_DATA_S)

    def stop(self, unasked: bool = False) -> None:
        self._starts_at, self._is_streaming = math.inf, False
        self._replies += f"STOPPED{_END}" * unasked

    def receive(self, data: bytes, now: float) -> None:
        *packets, rest = (self._heard + data.decode("latin-1")).split(_END)
        self._heard = rest[-4096:]
        for command in (line.strip() for packet in packets for line in packet.split("\r\n")):
            if command:
                self.commands.append(command)
                self._replies += self._answer(command.upper(), now) + _END

    def emit(self, now: float) -> bytes:
        replies, self._replies = self._replies, ""
        return replies.encode("ascii")

    def emit_data(self, port: str, now: float) -> bytes:
        if not self._is_streaming and now >= self._starts_at:
            self._is_streaming = True
            self.feed.start(now)
        if self._is_streaming and (block := self.take(now, self._per_frame)):
            for name, rows in self._frames(block.values, block.ttl).items():
                # A port that nobody reads keeps next to nothing.
                kept = self._unsent[name] if len(self._unsent[name]) < 2**20 else b""
                order = ">" if self.is_big_endian else "<"
                self._unsent[name] = kept + rows.astype(f"{order}f4").tobytes()
        data, self._unsent[port] = self._unsent[port], b""
        return data

    def _frames(self, values: np.ndarray, ttl: np.ndarray) -> dict[str, np.ndarray]:
        values, triggers = values.astype(float), self.world.rig.triggers
        for column, channel in enumerate(self.layout.channels):
            if channel.kind == "trigger":
                is_high = ttl >> (triggers.sync_bit if triggers else 7) & 1
                values[:, column] = np.where(is_high, 3.3, 0.02)
            elif channel.kind == "emg":
                counts = np.rint(values[:, column] / _STEP_V).clip(-(2**15), 2**15 - 1)
                values[:, column] = counts * _STEP_V
        emg = np.zeros((len(values), 16))
        emg[:, np.array(self._slots) - 1] = values[:, : len(self._slots)]
        count = len(values) // self._per_frame * _AUX_PER_FRAME
        rows = np.arange(count) * self._per_frame // _AUX_PER_FRAME
        aux = np.zeros((count, 144))
        for slot in self._slots:
            for axis, gravity in enumerate(_GRAVITY):
                name = f"AUX{slot}_{axis + 1}"
                is_wired = self.options.aux and name in self._adapters
                still = self._contacts.normal(gravity, 0.003, count)
                aux[:, 9 * (slot - 1) + axis] = (
                    values[rows, self.layout.index(name)] if is_wired else still
                )
        return {"emg_port": emg, "aux_port": aux}

    def _answer(self, command: str, now: float) -> str:
        if found := re.fullmatch(r"SENSOR (\d{1,2}) (.*)", command):
            return self._about_sensor(int(found[1]), found[2])
        on_off = {name: "ON" if is_on else "OFF" for name, is_on in self.switches.items()}
        facts = {
            "MASTER?": "YES" if self.is_master else "NO",
            "TRIGGER?": f"START {on_off['TRIGGER START']} STOP {on_off['TRIGGER STOP']}",
            "ENDIANNESS?": "BIG" if self.is_big_endian else "LITTLE",
            "BACKWARDS COMPATIBILITY?": "YES" if self.switches["BACKWARDS COMPATIBILITY"] else "NO",
            "UPSAMPLING?": f"UPSAMPLING {on_off['UPSAMPLE']}",
            "FRAME INTERVAL?": str(_FRAME_S),
            # The sensors' own count, even while the port sends more.
            "MAX SAMPLES EMG?": str(self._native_per_frame),
            "MAX SAMPLES AUX?": str(_AUX_PER_FRAME),
            "QUIT": "BYE",
        }
        return facts.get(command) or self._obey(command, now)

    def _obey(self, command: str, now: float) -> str:
        setting, _, value = command.rpartition(" ")
        is_switch = setting in _SWITCHES and value in ("ON", "OFF")
        if command == "MASTER":
            self.is_master = True
            return "NEW MASTER"
        if not is_switch and command not in ("START", "STOP", "ENDIAN BIG", "ENDIAN LITTLE"):
            return "INVALID COMMAND"
        if not self.is_master or (self._starts_at < math.inf and command != "STOP"):
            return "CANNOT COMPLETE"
        if command == "STOP":
            self.stop()
        elif command == "START" and not self.switches["TRIGGER START"]:
            self.start(now)
        elif setting == "ENDIAN":
            self.is_big_endian = value == "BIG"
        elif is_switch:
            self.switches[setting] = value == "ON"
            self.restart(now, other_channels=False)
        return "OK"

    def _about_sensor(self, slot: int, question: str) -> str:
        if question in ("PAIRED?", "ACTIVE?"):
            return "YES" if slot in self._slots else "NO"
        facts = {
            "TYPE?": "O",
            "MODE?": "2",
            "STARTINDEX?": slot,
            "CHANNELCOUNT?": 4,
            "EMGCHANNELCOUNT?": 1,
            "AUXCHANNELCOUNT?": 3,
        }
        for number in (1, 2, 3, 4):
            samples = self._native_per_frame if number == 1 else _AUX_PER_FRAME
            facts[f"CHANNEL {number} SAMPLES?"] = samples
            facts[f"CHANNEL {number} RATE?"] = f"{samples / _FRAME_S:.15g}"
            is_volts = number == 1 or f"AUX{slot}_{number - 1}" in self._adapters
            facts[f"CHANNEL {number} UNITS?"] = "V" if is_volts else "g"
        if question not in facts:
            return "INVALID COMMAND"
        return str(facts[question]) if slot in self._slots else "CANNOT COMPLETE"
