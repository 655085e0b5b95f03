"""What the arm did in each trial: joint torques, muscle activity, and the other arm's stillness."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from analysis.overlap.declaration import Settings
from analysis.overlap.traces import emg_envelope, refine_onset
from analysis.request import Request
from analysis.steps.channels import Source
from analysis.steps.intervals import Interval
from analysis.steps.reading import Reader, Unusable, emg_preparation, read_signal
from rig.body.efforts import EffortSpec, torque_efforts
from rig.dsp import filters
from rig.recording.review import ONSET_BY_EYE
from rig.recording.stream import Stream
from rig.recording.task import task_efforts

PRIMARY = "shoulder_abduction"
BEFORE_ONSET_S = 0.2
"""Rest ends this long before the onset, because muscles are active before the torque rises."""
TRACE_HZ = 100.0

_TRACE_START_S = -1.0
_SHORTEST_REST_S = 0.25
_ONSET_SEARCH_S = 0.5
_OTHER_ARM_SMOOTHING_S = 0.25
_PAD_S = 0.25


@dataclass
class TrialTraces:
    """Some signals in every trial that has them, above their resting level."""

    names: list[str]
    labels: list[str] = field(default_factory=list)
    held: list[NDArray[np.float64]] = field(default_factory=list)
    """Each trial's means during the hold."""
    courses: list[NDArray[np.float64]] = field(default_factory=list)
    """Each trial's (signals, time), from a second before its onset."""

    def add(
        self, hold: Interval, onset_s: float, times_s: NDArray[np.float64], values: NDArray
    ) -> None:
        grid = np.arange(onset_s + _TRACE_START_S, hold.stop_s, 1 / TRACE_HZ)
        self.labels.append(hold.label)
        self.held.append(values[:, times_s >= hold.start_s].mean(axis=1))
        self.courses.append(np.array([np.interp(grid, times_s, row) for row in values]))

    def drop(self, labels: set[str]) -> None:
        kept = [index for index, label in enumerate(self.labels) if label not in labels]
        self.labels = [self.labels[index] for index in kept]
        self.held = [self.held[index] for index in kept]
        self.courses = [self.courses[index] for index in kept]

    def average(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Seconds from the onset, and the mean of the trials for as long as all of them last."""
        length = min(course.shape[1] for course in self.courses)
        mean = np.mean([course[:, :length] for course in self.courses], axis=0)
        return _TRACE_START_S + np.arange(length) / TRACE_HZ, mean


@dataclass
class EffortBehaviour:
    holds: list[Interval]
    """Those in which the other arm was still."""
    torque_nm: TrialTraces
    emg_v: TrialTraces
    onset_shifts_s: dict[str, float] = field(default_factory=dict)
    """By trial: the refined onset minus the one marked while recording."""
    screened: list[str] = field(default_factory=list)
    """The other arm's muscles that were checked."""


def task_effort(request: Request[Settings]) -> EffortSpec:
    """The effort that the task asked for. If the recording does not say, shoulder abduction."""
    efforts = task_efforts(request.recording.meta)
    return efforts[0] if efforts else torque_efforts((PRIMARY,))[PRIMARY]


def read_behaviour(
    request: Request[Settings], holds: list[Interval], muscles: list[Source], others: list[Source]
) -> EffortBehaviour:
    """Holds need `anchor_s`, the onset as it was marked; without one, nothing is measured."""
    settings = request.settings
    effort = task_effort(request)
    # An effort on another sensor gives the joint torques no onset and no meaning.
    torque = request.recording.signals.get("torque") if effort.signal == "torque" else None
    found = EffortBehaviour(
        holds,
        TrialTraces([] if torque is None else torque.channels),
        TrialTraces([one.name for one in muscles]),
    )
    if any(hold.anchor_s is None for hold in holds):
        return found
    reader = Reader(
        request, None, muscles + others, emg_preparation(True, settings.emg_highpass_hz)
    )
    reader.require_band(settings.envelope_hz)

    read, resting, busiest = [], [], []
    for done, hold in enumerate(holds):
        request.progress("Reading torque and EMG", done / len(holds))
        assert hold.anchor_s is not None
        onset_s = hold.anchor_s
        whole = replace(hold, start_s=hold.trial.get("start", onset_s - settings.rest_before_s))
        try:
            if onset_s - whole.start_s < BEFORE_ONSET_S + _SHORTEST_REST_S:
                raise Unusable("has no rest before its onset")
            epoch = reader.read(whole, _PAD_S)
        except Unusable as reason:
            request.reject("trial", hold.label, str(reason))
            continue
        if torque is not None:
            try:
                onset_s = _add_torque(found, torque, hold, whole.start_s, onset_s, settings, effort)
            except Unusable as reason:
                request.reject("trial", hold.label, f"{reason}; left out of the torques only")

        emg = epoch.crop(epoch.emg)
        times_s = epoch.start_s + np.arange(emg.shape[1]) / reader.rate
        rest = slice(0, int(np.searchsorted(times_s, onset_s - BEFORE_ONSET_S)))
        envelopes = emg_envelope(
            emg[: len(muscles)], reader.rate, rest, settings.spike_window_s, settings.envelope_hz
        )
        found.emg_v.add(hold, onset_s, times_s, envelopes)
        other = filters.moving_mean(
            emg[len(muscles) :], round(_OTHER_ARM_SMOOTHING_S * reader.rate)
        )
        read.append(hold)
        resting.append(np.median(other[:, rest], axis=1))
        busiest.append(other[:, rest.stop :].max(axis=1))
    request.progress("Reading torque and EMG", 1.0)

    active: set[str] = set()
    if read and others and settings.other_arm_factor:
        found.screened = [one.name for one in others]
        limits = settings.other_arm_factor * np.median(resting, axis=0)
        for hold, levels in zip(read, busiest, strict=True):
            if (levels > limits).any():
                request.reject("trial", hold.label, "the other arm was active")
                active.add(hold.label)
    found.holds = [hold for hold in read if hold.label not in active]
    found.torque_nm.drop(active)
    found.emg_v.drop(active)
    return found


def _add_torque(
    found: EffortBehaviour,
    torque: Stream,
    hold: Interval,
    start_s: float,
    marked_s: float,
    settings: Settings,
    effort: EffortSpec,
) -> float:
    """Add one trial's torques, and return its refined onset."""
    rate = torque.rate
    times_s = np.arange(start_s, hold.stop_s, 1 / rate, dtype=float)
    values = read_signal(torque, times_s)
    row = torque.channels.index(effort.component) if effort.component in torque.channels else 0
    primary = effort.sign * values[row]
    rest = max(1, int(np.searchsorted(times_s, marked_s - BEFORE_ONSET_S)))
    sample = refine_onset(primary, rate, rest, settings.onset_nm)
    if hold.trial.get(ONSET_BY_EYE):
        sample = min(int(np.searchsorted(times_s, marked_s)), len(times_s) - 1)
    if sample is None:
        raise Unusable("the torque does not rise")
    onset_s = float(times_s[sample])
    too_early = onset_s - start_s < BEFORE_ONSET_S + _SHORTEST_REST_S
    if too_early or abs(onset_s - marked_s) > _ONSET_SEARCH_S:
        raise Unusable(f"the torque's onset is over {_ONSET_SEARCH_S:g} s from its mark")
    values -= values[:, times_s < onset_s - BEFORE_ONSET_S].mean(axis=1, keepdims=True)
    smooth = filters.moving_mean(values, round(settings.torque_smoothing_s * rate))
    found.torque_nm.add(hold, onset_s, times_s, smooth)
    found.onset_shifts_s[hold.label] = onset_s - marked_s
    return onset_s
