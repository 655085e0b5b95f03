"""Watch the channels that a task depends on, and count its clean seconds as it runs."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rig.acquisition.block import Block
from rig.body.signals import Muscle
from rig.dsp.artefacts import EMG_FLAT_S, FAULT_MARGIN_S, FLAT, RAILED
from rig.dsp.muscle_faults import hum_levels, muscle_faults, usual_hum
from rig.protocol.sample_clock import SampleClock
from rig.protocol.trials import Trial
from rig.quality import clean
from rig.quality.needs import counts_seconds, need_of, spare_muscles, task_muscles, task_spans
from rig.recording.entries import CleanCounted, JournalEntry
from rig.recording.meta import Meta
from rig.session.observer import CleanSeconds
from rig.session.watchdog import Alarm
from rig.streams import StreamInfo

_LASTING_SHARE = 0.5
"""A fault that fills this much of a second raises the alarm at once."""
_RECENT_SECONDS, _FREQUENT_SECONDS = 6, 5
"""Brief faults, such as radio dropouts, raise it when they spoil five seconds of six."""
_FEWEST_HUM_LEVELS, _MOST_HUM_LEVELS = 4, 600
_MUSCLE_REMEDY = "Check its electrodes and their leads."
_RAILED_REMEDY = "Check its electrodes and their leads. If it clips in efforts, lower the gain."


class _History:
    """One channel's latest seconds, and the alarm that they amount to."""

    def __init__(self) -> None:
        self.alarm: Alarm | None = None
        self._onsets: deque[float | None] = deque(maxlen=_RECENT_SECONDS)

    def add(self, onset: float | None, share: float, name: str, text: str) -> None:
        """A second in which a fault began at `onset` (None if clean) and filled `share` of it."""
        if self.alarm and onset is None:
            self.alarm = None
            self._onsets.clear()
        self._onsets.append(onset)
        onsets = [time for time in self._onsets if time is not None]
        if onset is None or self.alarm:
            return
        if len(onsets) >= _FREQUENT_SECONDS:
            self.alarm = Alarm(text, onsets[0], channel=name)
        elif share >= _LASTING_SHARE:
            before = self._onsets[-2] if len(self._onsets) > 1 else None
            self.alarm = Alarm(text, onset if before is None else before, channel=name)


class _WatchedDevice:
    """Cuts one device's blocks into whole seconds."""

    def __init__(self, info: StreamInfo) -> None:
        self.info, self.clock = info, SampleClock(info.rate)
        self.length = max(round(clean.EPOCH_S * info.rate), 2)
        self._blocks: list[NDArray[Any]] = []
        self._count = 0

    def take(self, block: Block) -> Iterable[tuple[NDArray[Any], float]]:
        """The seconds that this block completes, each with the host time of its start."""
        end = block.first + len(block.raw)
        self.clock.arrived(end, block.arrival, block.after_gap)
        if block.after_gap:
            self._blocks, self._count = [], 0
        self._blocks.append(block.raw)
        self._count += len(block.raw)
        if self._count < self.length:
            return ()
        raw, first = np.concatenate(self._blocks), end - self._count
        starts = range(0, self._count - self.length + 1, self.length)
        self._blocks, self._count = [raw[len(starts) * self.length :]], self._count % self.length
        return [(raw[at : at + self.length], self.clock.time_of(first + at)) for at in starts]


class ChannelWatch:
    """Give it every block, and call `step` once the triggers have been seen to.

    Args:
        meta: Says which muscles the task depends on.
        layouts: Of every device.
        also_needed: Gives the muscles and EEG electrodes that the protocol reads at the moment.
        log: Keeps each trial's count, so that a resumed session knows it.
        earlier: Those counts from before a resume.
    """

    def __init__(
        self,
        meta: Meta,
        layouts: Mapping[str, StreamInfo],
        also_needed: Callable[[], Collection[str]],
        log: Callable[[JournalEntry], None],
        earlier: Iterable[CleanCounted] = (),
    ) -> None:
        self._meta, self._also_needed, self._log = meta, also_needed, log
        self._counted = {count.attempt: count for count in earlier}
        self._counted_for: object = None
        self._valid: list[int] = []
        self._spans: dict[int, tuple[float, float]] = {}
        is_watched = meta.protocol != "mvt"
        muscles = [m for m in meta.muscles if m.stream in layouts and is_watched]
        self._own = [muscle for muscle in task_muscles(meta) if muscle in muscles]
        self._muscles = muscles
        self._eeg = clean.eeg_device(layouts) if counts_seconds(meta) else None
        self._scan = clean.EegScan(layouts[self._eeg]) if self._eeg else None
        self._findings = clean.Findings(self._scan.names if self._scan else (), spare_muscles(meta))
        names = {*filter(None, [self._eeg]), *(muscle.stream for muscle in muscles)}
        self._devices = {name: _WatchedDevice(layouts[name]) for name in names}
        self._histories: dict[tuple[str, str], _History] = {}
        self._hum = {muscle.name: deque[float](maxlen=_MOST_HUM_LEVELS) for muscle in muscles}
        self._waiting: deque[tuple[Muscle | None, NDArray[Any], float]] = deque()
        self._scanned = 0

    def take(self, block: Block) -> None:
        if (device := self._devices.get(block.device)) is None:
            return
        if block.after_gap:
            self.forget(block.device)
        for raw, start in device.take(block):
            needed = self._also_needed()
            for muscle in self._muscles:
                if muscle.stream == block.device and (muscle in self._own or muscle.name in needed):
                    self._waiting.append((muscle, raw, start))
            if block.device == self._eeg:
                self._waiting.append((None, raw, start))

    def forget(self, device: str) -> None:
        """The whole device is in trouble, which has an alarm of its own."""
        self._histories = {key: one for key, one in self._histories.items() if key[0] != device}

    @property
    def is_due(self) -> bool:
        return bool(self._waiting)

    def step(self, trials: list[Trial]) -> None:
        """Judge one second of one muscle, or of the EEG. This takes about a millisecond."""
        if self._waiting:
            muscle, raw, start = self._waiting.popleft()
            self._scanned += 1
            if muscle:
                self._judge_muscle(muscle, raw, start, _is_maximal_effort(trials, start))
            else:
                self._judge_eeg(raw, start)

    def alarms(self, bad_channels: Mapping[str, list[str]]) -> dict[str, Alarm]:
        """By channel. One that the operator has marked bad raises none."""
        marked = clean.marked_names(self._muscles, self._scan, self._eeg, bad_channels)
        return {
            f"channel {name}": history.alarm
            for (_, name), history in self._histories.items()
            if history.alarm and name not in marked
        }

    def reaching_back(self, alarms: dict[str, Alarm], trials: list[Trial]) -> dict[str, Alarm]:
        """Date each alarm back to any trial that had ended, but whose analysed part had not."""
        if not alarms or not (recent := [trial for trial in trials if trial.valid][-3:]):
            return alarms
        spans = task_spans(self._meta, (trial.to_json() for trial in recent))
        ends = [(t.stop, spans[t.attempt][1]) for t in recent if t.stop and t.attempt in spans]
        return {
            key: alarm._replace(
                since=min([alarm.since, *(stop for stop, end in ends if alarm.since < end)])
            )
            for key, alarm in alarms.items()
        }

    def clean_seconds(
        self, trials: list[Trial], inherited: int, bad_channels: Mapping[str, list[str]], now: float
    ) -> CleanSeconds | None:
        """Of the valid trials so far. The first `inherited` trials are from before a resume."""
        if not (counts_seconds(self._meta) and (self._scan or self._own)):
            return None
        if (valid := [trial.attempt for trial in trials if trial.valid]) != self._valid:
            self._valid = valid
            self._spans = task_spans(self._meta, (trial.to_json() for trial in trials))
        spans = self._spans
        ours = {t.attempt: spans[t.attempt] for t in trials[inherited:] if t.attempt in spans}
        # The last seconds of a trial are judged shortly after it.
        is_settling = any(stop > now - 3 * clean.EPOCH_S for _, stop in ours.values())
        marked = clean.marked_names(self._own, self._scan, self._eeg, bad_channels)
        state = (list(ours), marked, self._scanned * is_settling)
        if state != self._counted_for:
            self._counted_for = state
            causes = self._findings.count(ours, marked)
            for attempt, own in causes.items():
                count = CleanCounted(attempt, own.count(""), len(own))
                if count != self._counted.get(attempt):
                    self._counted[attempt] = count
                    self._log(count)
        counts = [self._counted[attempt] for attempt in spans if attempt in self._counted]
        # A mark also costs the trials from before a resume.
        is_lost = any(m.name in marked and m.name not in self._findings.dropped for m in self._own)
        return CleanSeconds(
            clean_s=0 if is_lost else sum(count.clean_s for count in counts),
            total_s=sum(count.total_s for count in counts),
            needed_s=need_of(self._meta).seconds,
        )

    def _judge_muscle(
        self, muscle: Muscle, raw: NDArray[Any], start: float, may_clip: bool
    ) -> None:
        info, mains_hz = self._devices[muscle.stream].info, self._meta.mains_hz
        values, hum = clean.muscle_volts(raw, info, muscle), self._hum[muscle.name]
        channels = [info.channels[info.index(name)] for name in muscle.channels]
        usual_v = usual_hum(hum) if len(hum) >= _FEWEST_HUM_LEVELS else None
        faults = muscle_faults(values, info.rate, channels, mains_hz, usual_v)
        if not faults:
            hum.extend(hum_levels(values, info.rate, mains_hz).tolist())
        # A protocol that measures a maximum has its own rule for clipping.
        faults = [fault for fault in faults if not (may_clip and fault.reason == RAILED)]
        history = self._histories.setdefault((muscle.stream, muscle.name), _History())
        if not faults:
            history.add(None, 0.0, muscle.name, "")
            return
        is_faulty = np.zeros(len(raw), bool)
        for fault in faults:
            is_faulty[fault.first : fault.stop] = True
        worst = max(faults, key=lambda fault: fault.stop - fault.first)
        onset, end = start + np.flatnonzero(is_faulty)[[0, -1]] / info.rate
        if worst.reason == FLAT and worst.first == 0:
            onset -= EMG_FLAT_S  # A shorter flat stretch went unnoticed in the second before.
        if muscle in self._own:
            self._findings.add_fault(onset, end, muscle.name)
        remedy = _RAILED_REMEDY if worst.reason == RAILED else _MUSCLE_REMEDY
        text = f"The EMG of {muscle.name} {worst.reason}. {remedy}"
        history.add(float(onset) - FAULT_MARGIN_S, float(is_faulty.mean()), muscle.name, text)

    def _judge_eeg(self, raw: NDArray[Any], start: float) -> None:
        assert self._scan and self._eeg
        scan = self._scan(raw)
        self._findings.add_eeg(start + clean.EPOCH_S / 2, scan)
        needed = {*self._also_needed(), *(clean.CENTRAL_SITES if self._meta.analyses else ())}
        for name, is_faulty, share in zip(self._scan.names, scan.faulty, scan.share, strict=True):
            if name not in needed:
                self._histories.pop((self._eeg, name), None)
                continue
            text = f"The EEG electrode {name} is flat or clipped. Check its contact and its lead."
            history = self._histories.setdefault((self._eeg, name), _History())
            history.add(start if is_faulty else None, share, name, text)


def _is_maximal_effort(trials: list[Trial], start: float) -> bool:
    """Whether the second from `start` touches the latest trial, and that is a maximal effort."""
    last = trials[-1] if trials else None
    return bool(
        last
        and last.condition == "maximum"
        and (last.stop is None or start < last.stop + clean.EPOCH_S)
    )
