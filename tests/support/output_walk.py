"""Random commands and faults against a protocol that asks for pulses all the time.

The pulses are read from the emulated trigger cable, and judged by a model that knows only what
the operator sent, which faults were sprung, and when the session said that an alarm began.
"""

from collections import Counter

import numpy as np

from mocks.simulation import Simulation
from rig import open_recording
from rig.config.load import parse_rig
from rig.operator import Command
from rig.recording.paths import journal_path
from rig.session.observer import Observer
from rig.session.plan import plan_session
from support.feedback import small_rig

EAGER = '''
from rig.protocol import Envelope, Protocol

class Eager(Protocol):
    """Asks for every output at each reading."""

    triggers = {"go": 1}
    features = {"emg": Envelope(maximum_v=1e-4)}
    transitions = [("timeout", "rest", "go"), ("timeout", "go", "done"), ("next", "done", "rest")]

    def enter_rest(self):
        if not self.finish_if_done():
            self.timeout(0.3)

    def enter_go(self):
        self.begin_trial()
        self.trigger("go")
        self.during_paused()
        self.timeout(1.7)

    def during_go(self):
        if self.live["emg"].fresh:
            self.during_paused()

    def enter_done(self):
        self.end_trial()
        self.fire("next")

    def during_paused(self):
        if self.state != "paused" or self.live["emg"].fresh:
            self.pulse("tms"), self.pulse("nerve"), self.reward(0.5)

    during_closing = during_paused
'''
BITS = {"tms": 5, "nerve": 4, "reward": 6}
_COMMANDS = [
    *(Command("arm_output", name) for name in ("tms", "nerve") * 4),
    *(Command("test_pulse", name) for name in ("tms", "nerve", "reward", "")),
    *(Command("disarm_output", name) for name in ("tms", "")),
    *map(Command, ("pause", "continue", "continue", "continue", "discard", "skip", "accept")),
]
_FAULTS = ["unplug:eeg", "silent:eeg", "skip:eeg", "cable", "window", "unplug:triggers"]
_NOTICED_WITHIN_S = {"unplug:eeg": 0.2, "window": 0.2, "silent:eeg": 0.9}


def output_rig(interval_s=2.0, max_pulses=200, box="triggerbox"):
    text = small_rig().text.replace("triggerbox://", f"{box}://")
    for name in ("tms", "nerve"):
        text += f"\n[outputs.{name}]\nbit = {BITS[name]}\nmin_interval_s = {interval_s}\n"
        text += f"max_pulses = {max_pulses}\n"
    return parse_rig(text)


def eager_protocol(folder):
    (folder / "eager.py").write_text(EAGER, encoding="utf-8")
    return folder / "eager.py"


def pulses_on(cable, bit):
    """The times at which a line rose, and at which it fell."""
    steps = np.diff(np.array(cable.codes) >> bit & 1, prepend=0)
    return np.array(cable.times)[steps > 0], np.array(cable.times)[steps < 0]


class RandomOperator(Observer):
    def __init__(self, random, seconds):
        self.random, self.seconds, self.history = random, seconds, []
        self.now, self.alarms = None, ()

    def attached(self, send):
        self.send = send

    def started(self, path, meta):
        self.began = self.now()

    def notice(self, notice):
        if notice.kind == "alarm":
            self.history.append((self.now(), Command("alarm")))

    def status(self, status):
        commands = [Command("stop")] if status.elapsed_s > self.seconds else []
        while not commands or self.random.random() < 0.3:
            if self.random.random() < 0.6 and not commands:
                return
            commands.append(_COMMANDS[self.random.integers(len(_COMMANDS))])
        for command in commands:
            self.history.append((self.now(), command))
            self.send(command)


def walk(folder, seed, seconds=20):
    """One session in up to three parts, each ended by Stop or by a crash. Returns what happened."""
    random, counts = np.random.default_rng(seed), Counter()
    interval_s, cap = float(random.choice([2, 2.5, 4])), int(random.integers(2, 9))
    rig = output_rig(interval_s, cap, random.choice(["triggerbox", "biosemi-usb"]))
    path, protocol = folder / "s.h5", eager_protocol(folder)
    for part in range(random.integers(1, 4)):
        faults = [
            (random.choice(_FAULTS), round(random.uniform(1, seconds), 2), random.choice([0.3, 2]))
            for _ in range(random.integers(4))
        ]
        operator, person = RandomOperator(random, seconds), Simulation(arm_outputs=False)
        before = path.read_bytes() if path.exists() else None

        def plan(served, part=part, person=person, operator=operator):
            operator.now = person.runtime.now
            settings = {} if part else {"trials": 1000}
            return plan_session(
                protocol, served, "P01", side="right", out=path, settings=settings, resume=part > 0
            )

        crash = _Crash(path) if random.random() < 0.4 else Observer()
        _run(person, rig, plan, [f"{k}@{at}+{s}" for k, at, s in faults], [operator, crash])
        for name, bit in BITS.items():
            rises, falls = pulses_on(person.world.cable, bit)
            _check_part(name, rises, falls, operator, faults, interval_s)
            counts[name] += len(rises)
            assert name == "reward" or counts[name] <= cap, f"{name} went beyond its cap"
        counts.update(commands=len(operator.history), faults=len(faults), parts=1)
        if isinstance(crash, _Crash):
            crash.leave_only_the_journal(before)
            counts["crashes"] += 1
        elif not faults and not part:
            with open_recording(path) as recording:
                sent = Counter(recording.pulses.output[recording.pulses.sent])
            assert all(sent[name] == counts[name] for name in BITS), "a pulse has no record"
    return counts


def _run(person, rig, plan, faults, observers):
    from mocks.faults import SimulatedFault
    from rig.session.engine import Session

    with person._virtual(rig, [SimulatedFault.parse(text, rig) for text in faults]) as stage:
        person.runtime = stage.runtime
        Session(plan(stage.rig), [stage, *observers], stage.runtime).run()


class _Crash(Observer):
    """Keeps the journal as it was on the disk just before the end."""

    def __init__(self, path):
        self.path = path

    def status(self, status):
        if status.state != "finished":
            self.journal = journal_path(self.path).read_bytes()

    def leave_only_the_journal(self, earlier_file):
        self.path.unlink()
        if earlier_file:
            self.path.write_bytes(earlier_file)
        journal_path(self.path).write_bytes(self.journal)


def _check_part(name, rises, falls, operator, faults, interval_s):
    is_named = name != "reward"
    least_s = interval_s if is_named else 0.5
    first = [operator.began] if is_named else []
    # The emulated box adds up to a few milliseconds to each write.
    assert (np.diff([*first, *rises]) > least_s - 0.005).all(), f"{name} within its interval"
    is_cut = any(kind in ("cable", "unplug:triggers") for kind, _, _ in faults)
    assert is_cut or (len(falls) == len(rises) and (falls - rises < 0.015).all())
    for time in rises:
        armed, paused = not is_named, False
        # A pulse that had begun when a command was sent reaches the cable a moment later.
        for at, command in (item for item in operator.history if item[0] < time):
            is_late = at > time - 0.004
            if command.name == "continue":
                paused = False
            elif command.name == "arm_output" and command.text == name and not paused:
                armed = True
            elif command.name in ("pause", "stop") and not is_late:
                armed, paused = not is_named, True
            elif is_named and not is_late:
                is_disarm = command.name == "disarm_output" and command.text in ("", name)
                armed = armed and not (is_disarm or command.name == "alarm")
        assert armed and not paused, f"{name} at {time:.3f} s: armed {armed}, paused {paused}"
        for kind, at_s, duration_s in faults:
            since_s = time - operator.began - at_s
            assert not _NOTICED_WITHIN_S.get(kind, np.inf) < since_s < duration_s, f"during {kind}"
