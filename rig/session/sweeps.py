"""Cut and measure sweeps as the samples arrive."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rig.acquisition.block import Block
from rig.body.signals import Muscle
from rig.body.stimulator import STIMULATOR
from rig.config.model import Rig
from rig.dsp.evoked.faults import CLIPPED, finite_part, sweep_fault
from rig.dsp.evoked.presence import responding
from rig.dsp.evoked.sweep import (
    BEFORE_S,
    LEAST_BEFORE_S,
    SweepMeasures,
    free_before_s,
    measure_sweep,
)
from rig.protocol.sample_clock import SampleClock
from rig.protocol.sweeps import LiveSweeps, MuscleSweep, Sweep, Sweeps, SweepStatus
from rig.recording.meta import Meta
from rig.streams import StreamInfo

_SAME_EVENT_S = 0.14
"""Copies of one trigger on several devices are this near, and two sync pulses never are."""
_LATEST_S = 1.5
"""After its end, a sweep is given up if some device has not sent its part."""
_MUSCLES_AT_ONCE = 4  # A millisecond or two each, during which the protocol waits.
_SWEEPS_FOR_CHANCE = 10
_LOST = "lost samples here"


class _SweepDevice:
    """The last seconds of one device, and where its sync pulses fell."""

    def __init__(self, info: StreamInfo, kept_s: float, delay_s: float, has_events: bool) -> None:
        self.info, self.delay_s, self.has_events = info, delay_s, has_events
        self.clock = SampleClock(info.rate)
        self.syncs: deque[int] = deque(maxlen=12)
        self.first = self.end = 0
        self._blocks: deque[Block] = deque()
        self._kept = kept_s * info.rate

    def take(self, block: Block) -> None:
        if block.after_gap or block.first != self.end:
            self._blocks.clear()
            self.syncs.clear()
        self._blocks.append(block)
        self.end = block.first + len(block.raw)
        while len(self._blocks) > 1 and self._blocks[1].first < self.end - self._kept:
            self._blocks.popleft()
        self.first = self._blocks[0].first
        self.clock.arrived(self.end, block.arrival, block.after_gap)
        for edge in block.edges:
            # A device that sends markers repeats a sync pulse if a stimulus comes during it.
            since_s = (edge.sample - self.syncs[-1]) / self.info.rate if self.syncs else math.inf
            if edge.is_sync and since_s > _SAME_EVENT_S:
                self.syncs.append(edge.sample)

    def time_of(self, sample: float) -> float:
        return self.clock.time_of(1) + sample / self.info.rate

    def volts(self, channels: tuple[str, ...], first: int, stop: int) -> np.ndarray:
        """Shaped (channels, samples)."""
        columns = [self.info.index(name) for name in channels]
        raw = np.concatenate([block.raw for block in self._blocks])
        raw = raw[first - self.first : stop - self.first, columns]
        return (raw * self.info.scales[columns] + self.info.offsets[columns]).T


@dataclass
class _Pending:
    time: float
    since_previous_s: float
    intensity: float | None
    samples: dict[str, int] = field(default_factory=dict)
    """Where each device that received the trigger has it."""
    done: dict[str, MuscleSweep] = field(default_factory=dict)


class SweepCollector:
    """Give it every block and every trigger that is sent, and call `advance` after them.

    Args:
        request: what the protocol asked for.
        event: the name and code that `Sweeps.resolve` gave.
        rig: for the devices' latencies and wiring.
        meta: for the muscles, their latencies and the tested arm.
        layouts: of the devices that are streaming.
    """

    def __init__(
        self,
        request: Sweeps,
        event: tuple[str, int],
        rig: Rig,
        meta: Meta,
        layouts: Mapping[str, StreamInfo],
    ) -> None:
        self._request, (self._event, self._code), self._meta = request, event, meta
        self._is_line = self._event == STIMULATOR or self._event in rig.outputs
        self._stimulator_mask = rig.stimulator.mask if rig.stimulator else 0
        self._unit = rig.stimulator.intensity_unit if rig.stimulator else ""
        kept_s = BEFORE_S + request.after_s + _LATEST_S
        self._devices = {
            name: _SweepDevice(
                info,
                kept_s,
                (rig.devices[name].delay_ms or 0.0) / 1000,
                has_events=info.trigger_mask != 1,
            )
            for name, info in layouts.items()
            if info.rate
        }
        muscles = [muscle for muscle in meta.muscles if muscle.stream in self._devices]
        self._muscles = sorted(muscles, key=lambda one: one.arm not in ("tested", meta.side))
        self._earlier: dict[str, deque[SweepMeasures]] = {
            muscle.name: deque(maxlen=_SWEEPS_FOR_CHANCE) for muscle in muscles
        }
        self._pending: deque[_Pending] = deque()
        self._last_time, self._count = -math.inf, 0
        self.live = LiveSweeps(tuple(muscle.name for muscle in self._muscles))
        if meta.mains_hz:
            self.live.mains_hz = (meta.mains_hz,)

    @property
    def status(self) -> SweepStatus:
        live = self.live
        return SweepStatus(
            self._event,
            intensity=live.intensity,
            intensity_unit=self._unit,
            wanted_intensity=live.wanted_intensity,
            is_ready=bool(live.is_ready and not self._pending),
            advice=str(live.advice),
        )

    def sent(self, name: str, time: float) -> None:
        if name == self._event:
            self._note(time)

    def take(self, block: Block) -> None:
        if (device := self._devices.get(block.device)) is None:
            return
        device.take(block)
        if block.after_gap:
            for pending in self._pending:
                pending.samples.pop(block.device, None)
        for edge in block.edges if device.has_events else ():
            # The stimulator's line may be high while the trigger box sends a code of its own.
            code = edge.code & self._code if self._is_line else edge.code & ~self._stimulator_mask
            is_ours = code == self._code and not edge.is_sync
            if is_ours and (sweep := self._note(device.time_of(edge.sample))):
                sweep.samples.setdefault(block.device, edge.sample)

    def advance(self, now: float) -> Sweep | None:
        """Measure what has arrived. Returns a sweep when it is complete."""
        if not self._pending:
            return None
        pending = self._pending[0]
        is_overdue = now > pending.time + self._request.after_s + _LATEST_S
        waiting = [muscle for muscle in self._muscles if muscle.name not in pending.done]
        for muscle in waiting[:_MUSCLES_AT_ONCE]:
            if part := self._cut(pending, muscle):
                pending.done[muscle.name] = part
            elif is_overdue:
                pending.done[muscle.name] = MuscleSweep(muscle.name, problem=_LOST)
        if len(pending.done) < len(self._muscles):
            return None
        self._pending.popleft()
        self._count += 1
        first_s, last_s = self._request.window_s
        parts = tuple(pending.done[muscle.name] for muscle in self._muscles)
        window_ms = (1000 * first_s, 1000 * last_s)
        sweep = Sweep(self._count, pending.time, pending.intensity, window_ms, parts)
        self.live.pending = len(self._pending)
        self.live.fresh.append(sweep)
        return sweep

    def _note(self, time: float) -> _Pending | None:
        """The sweep that a copy of a trigger belongs to; None if that is complete already."""
        for pending in self._pending:
            if abs(pending.time - time) < _SAME_EVENT_S:
                return pending
        if time - self._last_time < _SAME_EVENT_S:
            return None
        self._pending.append(_Pending(time, time - self._last_time, self.live.intensity))
        self._last_time, self.live.pending = time, len(self._pending)
        return self._pending[-1]

    def _locate(self, pending: _Pending, name: str) -> tuple[float, bool]:
        """The event's sample on one device, and whether a trigger pulse placed it there."""
        device = self._devices[name]
        if name in pending.samples:
            return pending.samples[name], True
        for source_name, sample in pending.samples.items():
            source = self._devices[source_name]
            for theirs in reversed(source.syncs):
                for ours in device.syncs:
                    if abs(device.time_of(ours) - source.time_of(theirs)) < _SAME_EVENT_S:
                        return ours + (sample - theirs) / source.info.rate * device.info.rate, True
        return (pending.time - device.time_of(0)) * device.info.rate, False

    def _cut(self, pending: _Pending, muscle: Muscle) -> MuscleSweep | None:
        """None while its samples are still to come."""
        request, device = self._request, self._devices[muscle.stream]
        if not device.end:
            return None
        rate, info = device.info.rate, device.info
        position, is_timed = self._locate(pending, muscle.stream)
        delays_ms = self._meta.delays_ms.get(muscle.stream, {})
        own_ms = [
            ms
            for name, ms in delays_ms.items()
            if info.index(name) == info.index(muscle.channels[0])
        ]
        stimulus = round(position + (device.delay_s + sum(own_ms[:1]) / 1000) * rate)
        stop = stimulus + round(request.after_s * rate) + 1
        if device.end < stop:
            return None
        before_s = free_before_s(pending.since_previous_s)
        first = max(stimulus - round(before_s * rate), device.first)
        if (at := stimulus - first) < LEAST_BEFORE_S * rate:
            return MuscleSweep(muscle.name, problem=_LOST)
        inputs_v = device.volts(muscle.channels, first, stop)
        if (fault := sweep_fault(inputs_v, at, rate, request.window_s)) not in ("", CLIPPED):
            return MuscleSweep(muscle.name, problem=fault)
        emg_v = np.subtract.reduce(inputs_v)
        part = finite_part(emg_v, at)
        at -= part.start
        found = measure_sweep(emg_v[part], at, rate, request.window_s, self.live.mains_hz)
        self._earlier[muscle.name].append(found)
        is_response = bool(responding(self._earlier[muscle.name])[-1])
        shown = min(round(request.before_s * rate), at)
        return MuscleSweep(
            muscle.name,
            amplitude_uv=1e6 * found.amplitude_v,
            latency_ms=1000 * found.onset_s if is_response and found.onset_s else None,
            background_uv=1e6 * found.background_v,
            is_response=is_response,
            problem=fault,
            is_timed=is_timed,
            start_ms=-1000 * shown / rate,
            step_ms=1000 / rate,
            trace_uv=tuple((1e6 * found.trace_v[at - shown :]).round(1).tolist()),
        )
