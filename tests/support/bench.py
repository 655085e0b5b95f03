"""A protocol on a bench: no engine or devices, only made-up signals and a log of its output."""

import copy

import numpy as np

from rig.body.efforts import torque_efforts
from rig.body.signals import DIRECTIONS, JOINT_TORQUES
from rig.cues import values as cues
from rig.protocol.context import Context
from rig.protocol.live import LiveSignal
from rig.protocol.loading import load_protocol
from rig.protocol.needs import signals_read

MVT_NM = 40.0
COMPONENTS = {"torque": JOINT_TORQUES, "angle": ("angle",), "position": ("x", "y")}


def resting(bench):
    return {}


def torque(newton_metres, direction="shoulder_abduction"):
    joint, sign = DIRECTIONS[direction]
    return {"torque": [sign * newton_metres * (name == joint) for name in JOINT_TORQUES]}


def hand(ahead_m):
    return {"position": [0.0, ahead_m], "angle": [200 * ahead_m]}


def obedient(bench):
    """Does as the cues ask."""
    cue, since_s = bench.cue, bench.now - bench.cue_time
    if isinstance(cue, cues.Effort):
        return torque(MVT_NM * min(since_s, 1), cue.direction)
    if isinstance(cue, cues.TorqueBar):
        return torque(MVT_NM * cue.target * min(since_s, 1))
    if isinstance(cue, cues.Trace):
        return torque(MVT_NM * cue.ahead[0] * min(since_s, 1))
    if isinstance(cue, cues.SelfInitiated):
        return torque(MVT_NM * cue.target * np.clip(2 * (since_s - sum(cue.still_s) / 2), 0, 1))
    if isinstance(cue, cues.Reach) and cue.go:
        return hand(cue.target_m[1] * np.clip((since_s - 3) / 2, 0, 1))
    return {}


class Bench:
    """`person(bench)` gives each signal's value now: one sample, or all those of a step."""

    def __init__(self, name, person=obedient, step_s=0.1, rate=100, seed=0, earlier=(), **settings):
        cls = load_protocol(name).cls if not isinstance(name, type) else name
        self.person, self.step_s, self.per_step = person, step_s, round(step_s * rate)
        self.now, self.cue, self.cue_time, self.refusal = 0.0, None, 0.0, ""
        self.shown, self.triggers, self.states, self.told, self.stored = [], [], [], [], {}
        settings = cls.Settings.parse(settings, cls.name)
        read = signals_read(cls, settings, torque_efforts(JOINT_TORQUES))
        self.signals = {name: LiveSignal(COMPONENTS[name], rate) for name in read}
        self.muscles = {"biceps": LiveSignal(("emg",), rate)} if cls.reads_emg else {}
        calibration = {"mvt_nm": dict.fromkeys(DIRECTIONS, MVT_NM)}
        context = Context(self, seed, self.signals, self.muscles, calibration, list(earlier))
        self.protocol = cls(settings, context)
        self.protocol.start(self.now)

    def step(self):
        self.now = round(self.now + self.step_s, 9)
        values = self.person(self)
        for name, signal in {**self.signals, **self.muscles}.items():
            block = np.zeros((self.per_step, len(signal.components))) + values.get(name, 0.0)
            signal.append(block, self.now, values.get("clipped", False))
        self.protocol.tick(self.now)

    def run(self, until="finished", limit_s=20_000):
        while self.protocol.state != until:
            assert self.now < limit_s, f"stuck in {self.protocol.state}"
            assert not self.protocol.finished, f"never came to {until}"
            self.step()
        return self

    def wait(self, seconds):
        for _ in range(round(seconds / self.step_s)):
            self.step()
        return self

    def command(self, name):
        return self.protocol.command(name, self.now)

    @property
    def trials(self):
        return list(self.stored.values())

    @property
    def outcomes(self):
        return [trial.outcome for trial in self.trials]

    def sent(self, name):
        return np.array([time for time, sent in self.triggers if sent == name])

    def show(self, cue, trigger, mark):
        self.shown.append(cue)
        if not isinstance(cue, cues.Tone):
            self.cue, self.cue_time = cue, self.now
        if trigger:
            self.trigger(trigger)
        if mark:
            self.protocol.flipped(self.protocol.book.current.attempt, mark, self.now)

    def update(self, cue):
        assert type(cue) is type(self.cue)
        self.cue = cue

    def trigger(self, name):
        assert name in self.protocol.triggers
        self.triggers.append((self.now, name))

    def pulse(self, output):
        if not self.refusal:
            self.triggers.append((self.now, output))
        return not self.refusal

    def pulse_refusal(self, output):
        return self.refusal

    def expect_trigger(self):
        pass

    def state_changed(self, state, event):
        self.states.append((state, event))

    def store_trial(self, trial):
        self.stored[trial.attempt] = copy.deepcopy(trial)

    def tell(self, text):
        self.told.append(text)
