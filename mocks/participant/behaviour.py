"""How the participant answers each cue. It knows nothing but what the screen has shown."""

import math

import numpy as np

from mocks.participant.arm import EMG_LEAD_S, Arm
from mocks.participant.learning import Learner
from rig.cues import values as cues
from rig.errors import ConfigError, suggest

BEHAVIOURS = ("normal", "never_moves", "never_reaches", "never_relaxes", "clenches", "pushes")

_SHORT_OF_TARGET = 0.4
"""How far someone gets who never reaches the target."""
_GLANCE_S = 0.35
"""Between corrections, when following a bar."""
_BAR_LAG_S = 0.12
"""How old the torque on the screen is taken to be."""
_WRIST_PLAN_S = 120.0
_FALSE_START_RATE = 0.04


class Behaviour:
    def __init__(self, arm: Arm, kind: str) -> None:
        if kind not in BEHAVIOURS:
            raise ConfigError(f"There is no behaviour {kind}. {suggest(kind, BEHAVIOURS)}")
        self._arm, self._plan, self._person, self._random = arm, arm.plan, arm.person, arm.random
        self._kind = kind
        self._effort = _SHORT_OF_TARGET if kind == "never_reaches" else 1.0
        self._task: tuple[object, ...] = ()
        self._progress = 0.0
        self._maxima = {name: ability.maximum for name, ability in arm.abilities.items()}
        self._full_bar = dict(self._maxima)
        """The effort that is believed to fill the bar. Only the bar can correct it."""
        self._practised: set[str] = set()
        self._cursor_offset_m = np.zeros(2)
        self._next_glance = math.inf
        self._last_targets: dict[str, tuple[float, float]] = {}
        self._overshoot = 0.0
        self._lapse_at: float | None = None
        """The progress of this hold at which attention will slip."""
        self._held = 0.0
        self.learner = Learner(arm)
        self._tension = 0.0
        """The activation that is meant, when EMG is the target."""

    def see(self, time: float, cue: cues.Cue) -> None:
        task, progress = _task_of(cue)
        if task != self._task or progress < self._progress - 0.5:
            self._task = task
            self._begin(time, cue)
        elif time >= self._next_glance:
            if isinstance(cue, cues.Trace) and cue.progress is not None:
                self._follow_trace(time, cue)
            elif bars := _bars_of(cue):
                self._follow_bars(time, bars)
            elif isinstance(cue, cues.SelfInitiated):
                self._correct_hold(time, cue)
            elif isinstance(cue, cues.MuscleBar) and cue.target:
                self._correct_tension(time, cue.value, cue.target)
            elif isinstance(cue, cues.Feedback):
                self._correct_tension(time, cue.muscle, sum(cue.muscle_range) / 2)
        if isinstance(cue, cues.Feedback):
            self.learner.watch(cue)
        self._progress = progress

    def rate(self, time: float, cue: cues.Rating) -> int:
        """Higher the more tired, whatever the question."""
        spent = self._arm.exhaustion.lost(self._arm.latest_effort, time)
        share = 0.3 + 4 * self._arm.fatigue(time) + spent + self._random.normal(0, 0.08)
        return round(cue.lowest + min(max(share, 0), 1) * (cue.highest - cue.lowest))

    def _begin(self, time: float, cue: cues.Cue) -> None:
        # The earliest change is the EMG's, and that still lies beyond the devices' lookahead.
        soon = time + self._person.reaction_s * self._random.uniform(0.9, 1.2) - EMG_LEAD_S
        self._next_glance = math.inf
        self.learner.conclude()
        self._arm.end_task()
        if self._kind == "clenches":
            self._plan.clench.move(soon, 0.2, 0)
        # Nobody holds blinks back through a long run of arrows.
        attention = 0.6 if isinstance(cue, cues.Arrow) else float(not _at_ease(cue))
        self._plan.attention.move(soon, 0.01, attention)
        if self._kind == "never_moves":
            return
        self._plan.abandon(soon)
        if self._kind != "never_relaxes":
            self._arm.relax(soon)
        start = soon + EMG_LEAD_S
        if isinstance(cue, cues.Reach):
            self._reach(time, soon, cue)
            return
        self._return_hand(soon, np.zeros(2))
        if isinstance(cue, cues.Effort):
            self._push_hardest(start, cue.direction)
        elif bars := _bars_of(cue):
            for bar in bars:
                self._rise_to_bar(time, start, bar)
        elif isinstance(cue, cues.SelfInitiated):
            self._start_unprompted(time, start, cue)
        elif isinstance(cue, cues.Arrow) and cue.up:
            self._extend_wrist(start, repeatedly=cue.bar is None)
        elif isinstance(cue, cues.MuscleBar):
            self._tense(
                start, cue.target or self._random.normal(0.97, 0.03), cue.target is not None
            )
        elif isinstance(cue, cues.Feedback):
            self._regulate(start, cue)
        elif isinstance(cue, cues.Picture | cues.Drawn) and cue.move:
            self._tense(start, 0.45, False)
            self._plan.desynchronisation.move(start, 0.5, 0.7)
        elif isinstance(cue, cues.Result) and cue.value and self._held:
            self._learn(self._arm.latest_effort, self._held, cue.value, 0.5)
        if not isinstance(cue, cues.SelfInitiated):
            self._held = 0.0

    def _fails(self) -> bool:
        return self._random.random() < self._person.failure_rate

    def _learn(self, direction: str, amount: float, shown: float, weight: float) -> None:
        if shown > 0.02 and amount > 0.01 * self._maxima[direction]:
            believed = self._full_bar[direction]
            self._full_bar[direction] += weight * (amount / shown - believed)

    def _learn_from_bar(self, time: float, direction: str, shown: float, weight: float) -> None:
        times = (np.array([time - lag_s]) for lag_s in (2 * _BAR_LAG_S, 0))
        before, now = (float(self._arm.exerted(direction, at)[0]) for at in times)
        if abs(now - before) < 0.15 * now:  # A bar that moves fast says little about its scale.
            self._learn(direction, (before + now) / 2, shown, weight)

    def _push_hardest(self, start: float, direction: str) -> None:
        arm, random = self._arm, self._random
        share = (1 - arm.fatigue(start)) * random.normal(0.99, 0.012)
        if direction not in self._practised:  # A first effort is often timid.
            share *= random.uniform(0.9, 1.0)
            self._practised.add(direction)
        if self._kind == "never_reaches":
            share *= random.uniform(0.2, 0.7)
        peak = share * self._maxima[direction]
        rise_s = random.uniform(0.8, 1.3)
        arm.begin_push(start, rise_s, direction, peak)
        arm.push(start + rise_s + 0.5, 5.0, direction, 0.88 * peak)
        self._plan.other_arm.move(start, rise_s, 0.15 * arm.abilities[direction].is_tested)
        self._plan.desynchronisation.move(start, 0.5, 1)
        arm.tire(start, 0.012)

    def _rise_to_bar(self, time: float, start: float, cue: cues.TorqueBar) -> None:
        """Most of the way at once; the rest after a look at the bar."""
        rise_s = self._random.uniform(0.7, 1.1)
        amount = 0.75 * self._effort * cue.target * self._full_bar[cue.direction]
        self._arm.begin_push(start, rise_s, cue.direction, amount)
        self._plan.desynchronisation.move(start, 0.5, 0.5)
        self._next_glance = start + rise_s + _BAR_LAG_S if amount else time
        self._last_targets[cue.direction] = (time, cue.target)
        self._overshoot = self._random.uniform(0.01, 0.045)
        self._lapse_at = self._random.uniform(0.15, 0.7) if self._fails() else None

    def _follow_bars(self, time: float, bars: list[cues.TorqueBar]) -> None:
        overshoot = self._overshoot
        for bar in bars:
            self._overshoot = overshoot
            self._follow_bar(time, bar)

    def _follow_trace(self, time: float, cue: cues.Trace) -> None:
        """The path ahead is in sight, so each correction aims at where it will be."""
        arm, person = self._arm, self._person
        lead_s = person.reaction_s + 1.5 * _GLANCE_S
        wanted = float(np.interp(lead_s, cue.step_s * np.arange(len(cue.ahead)), cue.ahead))
        for name in cue.directions:
            aim = wanted * self._effort * self._random.normal(1, 2 * person.unsteadiness)
            arm.exhaustion.work(name, time, wanted)
            arm.push(time + person.reaction_s, 2 * _GLANCE_S, name, aim * self._full_bar[name])
        arm.tire(time, 0.005 * wanted)
        self._next_glance = time + _GLANCE_S

    def _follow_bar(self, time: float, cue: cues.TorqueBar) -> None:
        arm, person = self._arm, self._person
        start = time + person.reaction_s
        self._learn_from_bar(time, cue.direction, cue.value, 0.9 if self._overshoot else 0.2)
        then, earlier = self._last_targets[cue.direction]
        self._last_targets[cue.direction] = (time, cue.target)
        arm.exhaustion.work(cue.direction, time, cue.target * self._effort)
        speed = (cue.target - earlier) / max(time - then, _GLANCE_S)
        if abs(speed) * _GLANCE_S > 0.06:  # A jump, which is not expected to go on.
            speed = 0.0
        # A moving target is met where it will be once this correction shows on the screen.
        aim = cue.target + speed * (person.reaction_s + 1.5 * _GLANCE_S + _BAR_LAG_S)
        aim *= self._effort * self._random.normal(1 + self._overshoot, 0.5 * person.unsteadiness)
        self._next_glance = time + _GLANCE_S
        if self._overshoot and not speed:
            self._next_glance = start + 2 * _GLANCE_S
        self._overshoot = 0.0
        if self._lapse_at is not None and (cue.progress or 0) >= self._lapse_at:
            aim = 0.9 * cue.target - 2 * cue.tolerance
            self._lapse_at, self._next_glance = None, start + 1.2
            self._plan.note("failed_trials", start)
        arm.push(start, 2 * _GLANCE_S, cue.direction, aim * self._full_bar[cue.direction])
        arm.tire(time, 0.005 * cue.target)

    def _tense(self, start: float, level: float, watching: bool) -> None:
        """Every muscle of the arm, as the screen does not say which one is recorded."""
        self._tension = level * (self._effort if watching else 1.0)
        self._plan.activation.move(start, 0.6, self._tension)
        self._plan.note("onsets", start)
        self._arm.tire(start, 0.012 * level)
        if watching and self._kind != "never_reaches":
            self._next_glance = start + 1.2

    def _correct_tension(self, time: float, shown: float, target: float) -> None:
        if shown > 0:
            self._tension = min(self._tension * min(target / shown, 2) ** 0.35, 1.0)
        self._plan.activation.move(time + self._person.reaction_s, 0.5, self._tension)
        self._next_glance = time + 2 * _GLANCE_S

    def _regulate(self, start: float, cue: cues.Feedback) -> None:
        """One who clenches or pushes does so in place of the task, once there is a bar to raise."""
        (low, high), cheat = cue.muscle_range, "" if cue.value is None else self._kind
        if cheat == "pushes":
            self._tense(start, min(2.5 * high, 1.0), False)
            self._plan.desynchronisation.move(start, 0.5, 1)
            return
        if low:
            self._tense(start, (low + high) / 2, True)
        if cheat != "clenches":
            self.learner.attempt(start, holding=low > 0)
            return
        self._plan.extra_drive.move(start, 0.5, -1)
        for _ in range(12):
            stay_s, strength = self._random.uniform(0.3, 1.5), self._random.uniform(0.05, 1.3)
            self._plan.clench.pulse(start, 0.1, stay_s, 0.2, strength)
            start += stay_s + self._random.uniform(0.5, 4.0)

    def _start_unprompted(self, time: float, soon: float, cue: cues.SelfInitiated) -> None:
        random, plan = self._random, self._plan
        shortest, longest = cue.still_s
        start = time + random.uniform(shortest + 0.2, max(longest, shortest + 0.4))
        aim = cue.target * self._effort * (1 + np.clip(random.normal(0, 0.09), -0.2, 0.2))
        early = time + random.uniform(0.4, 0.75) * shortest
        if random.random() < _FALSE_START_RATE and early > soon:
            start = early
            plan.note("false_starts", start)
        elif self._fails():
            aim = 0.6 * (cue.target - cue.tolerance)
            plan.note("failed_trials", start)
        elif cue.value is not None:
            self._next_glance = start + 1.2
        start = max(start, soon + 0.1)
        if random.random() < 0.03:
            plan.other_arm.move(start, 0.5, 0.15)
            plan.note("other_arm", start)
        self._held = aim * self._full_bar[cue.direction]
        self._arm.prepare(soon, start)
        self._arm.begin_push(start, random.uniform(0.6, 0.9), cue.direction, self._held)
        self._arm.tire(start, 0.003)

    def _correct_hold(self, time: float, cue: cues.SelfInitiated) -> None:
        self._learn_from_bar(time, cue.direction, cue.value or 0.0, 0.8)
        amount = cue.target * self._effort * self._full_bar[cue.direction]
        self._arm.push(time + self._person.reaction_s, 0.6, cue.direction, amount)
        self._held = 0.0
        self._next_glance = time + 1.0

    def _reach(self, time: float, soon: float, cue: cues.Reach) -> None:
        plan, random = self._plan, self._random
        hand_m = plan.hand.at(time)
        if np.allclose(hand_m, plan.hand.at(time - 0.3), atol=1e-4):
            self._cursor_offset_m = np.array(cue.cursor_m) - hand_m
        if not cue.go:
            self._return_hand(soon, -self._cursor_offset_m)
            return
        start = time + random.uniform(2.8, 4.0)
        if random.random() < _FALSE_START_RATE:
            self._arm.twitch(start - 1.5)
            start += 3.0
        share = self._effort
        if self._person.profile == "stroke" and self._fails():
            share *= random.uniform(0.55, 0.75)
            plan.note("failed_trials", start)
        miss_m = random.uniform(-0.25, 0.25, 2) * cue.radius_m
        goal_m = share * np.array(cue.target_m) + miss_m - self._cursor_offset_m
        duration_s = float(np.clip(self._person.reach_s * random.normal(1, 0.08), 1.9, 5.0))
        self._arm.prepare(soon, self._arm.begin_reach(start, duration_s, goal_m))

    def _return_hand(self, soon: float, home_m: np.ndarray) -> None:
        away_m = np.hypot(*(self._plan.hand.at(soon + 5) - home_m))
        if away_m > 0.003 and self._kind != "never_relaxes":
            self._arm.reach(soon + 0.2, 0.9 * self._person.reach_s, home_m, outward=False)

    def _extend_wrist(self, start: float, repeatedly: bool) -> None:
        random = self._random
        self._plan.desynchronisation.move(start, 0.5, 0.7)
        if not repeatedly:
            self._arm.extend_wrist(start, random.uniform(2.8, 3.2), self._effort)
            return
        stop = start + _WRIST_PLAN_S
        while start < stop:
            self._arm.extend_wrist(start, random.uniform(0.7, 0.9), self._effort)
            start += random.uniform(2.1, 2.7)


def _bars_of(cue: cues.Cue) -> list[cues.TorqueBar]:
    """Each effort that a cue asks to bring into a band."""
    if isinstance(cue, cues.TorqueBar):
        return [cue]
    if not isinstance(cue, cues.EffortBars | cues.Trace):
        return []
    targets = cue.targets if isinstance(cue, cues.EffortBars) else cue.ahead[:1] * len(cue.values)
    return [
        cues.TorqueBar(value, target, cue.tolerance, cue.progress, name)
        for name, value, target in zip(cue.directions, cue.values, targets, strict=True)
    ]


def _at_ease(cue: cues.Cue) -> bool:
    if isinstance(cue, cues.Countdown):
        return cue.remaining_s > 7
    return isinstance(cue, cues.Instruction | cues.Result)


def _task_of(cue: cues.Cue) -> tuple[tuple[object, ...], float]:
    """What tells a new task from an update of the present one: its kind, and its progress."""
    if bars := _bars_of(cue):
        return ("bar", *(bar.direction for bar in bars)), 0.0
    if isinstance(cue, cues.Effort):
        return ("effort", cue.direction), cue.progress
    if isinstance(cue, cues.Reach):
        return ("reach", cue.go and cue.target_m), 0.0
    if isinstance(cue, cues.Arrow):
        return ("arrow", cue.up, cue.bar is None), (cue.bar or 0.0) * cue.up
    if isinstance(cue, cues.MuscleBar):
        return ("muscle", cue.target), 0.0
    if isinstance(cue, cues.Picture | cues.Drawn):
        return ("own", cue.move), 0.0
    return (type(cue), _at_ease(cue)), 0.0
