"""Serve a world's emulators in real time, over loopback sockets and serial ports."""

import json
import select
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from mocks.emulators import TRIGGER_BOX
from mocks.faults import SimulatedFault, check_electrodes, schedule, switch_equipment
from mocks.ports import Port, TcpPort, TerminalPort
from mocks.wire import Wire, build_wires
from mocks.world import World
from rig.body.sides import Side
from rig.cues.values import Cue, cue_from_json
from rig.devices.address import split_host_port
from rig.devices.serial_port import is_network_port
from rig.protocol.sweeps import SweepStatus
from rig.session.mirror import announcement_path
from rig.system.lock import exclusive

_IDLE_S = 0.01
_BACKLOG_BYTES = 64 * 2**20
_BATCHED_CODE_S = 0.009


class _Served:
    """One emulator and its port."""

    def __init__(self, wire: Wire, tell: Callable[[str], None]) -> None:
        self.wire, self._tell = wire, tell
        self.port = _port_for(wire)
        self.has_client = False
        self._is_open = False
        self._backlog = bytearray()

    def step(self, now: float) -> None:
        wire, port = self.wire, self.port
        if port is None:
            if wire.plugged and wire.connection is None:
                wire.connect(now)
            wire.emit(now)
            return
        if self.has_client and wire.connection is None:
            self._drop()
        if (plugged := wire.trunk.plugged) != self._is_open:
            (port.open if plugged else port.close)()
            self._is_open = plugged
        if not self.has_client and port.accept():
            self.has_client = True
            wire.connect(now)
            if wire.trunk is wire:
                self._tell(f"{wire.emulator.name.lstrip('.')}: connected.")
        if self.has_client:
            self._backlog += wire.emit(now)
            self._send(port)

    def receive(self, now: float) -> None:
        assert self.port is not None
        try:
            data = self.port.read()
        except BlockingIOError:
            return
        except OSError:
            self._drop()
            return
        if self.wire.emulator.name != TRIGGER_BOX:
            self.wire.receive(data, now)
            return
        # Codes that waited for this busy process were apart when they were written.
        for place, code in enumerate(data):
            self.wire.receive(bytes([code]), now + place * _BATCHED_CODE_S)

    def close(self) -> None:
        if self.has_client:
            self._drop()
        if self.port:
            self.port.close()
        self.wire.emulator.close()

    def _send(self, port: Port) -> None:
        try:
            if self._backlog:
                del self._backlog[: port.write(self._backlog)]
        except BlockingIOError:
            if len(self._backlog) > _BACKLOG_BYTES:
                self._drop()
        except OSError:
            self._drop()

    def _drop(self) -> None:
        assert self.port is not None
        self.port.drop_client()
        self.wire.disconnect()
        self.has_client = False
        self._backlog.clear()


class Server:
    """A context manager; call `step` in a loop. The world's true time is `time.perf_counter`.

    Faults are timed from the start of each session on the rig file, or else from the first client.
    """

    def __init__(
        self,
        world: World,
        perceive: Callable[[float, Cue], None] | None = None,
        faults: Sequence[SimulatedFault] = (),
        tell: Callable[[str], None] = lambda text: None,
        side: Side | None = None,
    ) -> None:
        self._side = side
        self._world, self._perceive, self._faults, self._tell = world, perceive, faults, tell
        wires = build_wires(world)
        check_electrodes(faults, wires)
        self._served = {name: _Served(wire, tell) for name, wire in wires.items()}
        self._calls: list[tuple[float, Callable[[], None]]] = []
        self._awaits_first_client = world.rig.path is None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._cues = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            self._cues.bind(("127.0.0.1", 0))
            self._cues.setblocking(False)
            for served in self._served.values():
                stack.callback(served.close)
                served.step(time.perf_counter())
            if self._world.rig.path:
                announcement = announcement_path(self._world.rig.path)
                stack.enter_context(exclusive(announcement))
                stack.callback(announcement.unlink, missing_ok=True)
                announced = {"port": self._cues.getsockname()[1], "side": self._side}
                announcement.write_text(json.dumps(announced), encoding="ascii")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def step(self, timeout_s: float = _IDLE_S) -> None:
        served = self._served.values()
        clients = {s.port.client_fileno(): s for s in served if s.port and s.has_client}
        wait_s = min(s.wire.due for s in served) - time.perf_counter()
        watched = [self._cues.fileno(), *clients]
        readable, _, _ = select.select(watched, [], [], max(min(wait_s, timeout_s, _IDLE_S), 0))
        now = time.perf_counter()
        for fileno in readable:
            if fileno in clients:
                clients[fileno].receive(now)
            else:
                self._take_cues(now)
        if self._awaits_first_client and any(s.wire.connection for s in served):
            self._awaits_first_client = False
            self._schedule_faults(now)
        while self._calls and self._calls[0][0] <= now:
            self._calls.pop(0)[1]()
        for one in served:
            one.step(now)

    def _take_cues(self, now: float) -> None:
        while True:
            try:
                message = json.loads(self._cues.recv(2**16))
                if (stimulator := self._world.stimulator) and "sweeps" in message:
                    stimulator.see(now, SweepStatus(**message["sweeps"]))
                    continue
                cue = None if "started" in message else cue_from_json(message)
            except OSError:
                return
            except (ValueError, KeyError, TypeError):
                continue
            if cue is None:
                self._schedule_faults(now)
            elif self._perceive:
                self._perceive(now, cue)

    def _schedule_faults(self, now: float) -> None:
        calls = self._calls + schedule(self._faults, now, self._switch)
        self._calls = sorted(calls, key=lambda call: call[0])

    def _switch(self, fault: SimulatedFault, on: bool) -> None:
        self._tell(f"Fault {fault.kind}: {'on' if on else 'over'}.")
        wire = self._served[fault.device].wire
        switch_equipment(fault, on, self._world, wire, time.perf_counter())


def _port_for(wire: Wire) -> Port | None:
    emulator = wire.emulator
    if emulator.wire == "own":
        return None
    if emulator.wire == "serial" and not is_network_port(wire.place):
        return TerminalPort(Path(wire.place))
    return TcpPort(*split_host_port(wire.place, emulator.address.where))
