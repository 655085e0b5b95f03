"""Short sessions in virtual time, and an operator who follows a script."""

import shutil
from contextlib import suppress

from mocks.simulation import Simulation
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.operator import Command
from rig.recording.paths import journal_path
from rig.session.observer import Observer
from rig.session.plan import plan_session

SHORT = {"trials": 3, "rest_s": 1, "hold_s": 2, "instructions_s": 0}
CALIBRATION = {"mvt_nm": {"shoulder_abduction": 45.0}}
FIRST_HOLD_S = 6.5
"""With these settings the first hold is under way at this time."""


def hold_rig(amplifier=None):
    return parse_rig(rig_text("abduction-hold", amplifier))


def hold(
    path, faults=(), observers=(), rig=None, protocol="abduction-hold", person=None, **options
):
    """Returns the outcome, and the simulation with its true clocks."""
    person = person or Simulation()
    options = {"settings": SHORT, "calibration": CALIBRATION, "participant": "P01", **options}

    def plan(served):
        return plan_session(protocol, served, side="right", out=path, seed=1, **options)

    return person.run(rig or hold_rig(), plan, faults, observers), person


class Operator(Observer):
    """Presses keys in the cue window at given times: {seconds: "pause" or Command}."""

    def __init__(self, script):
        self.script = sorted(script.items())
        self.told, self.statuses = [], []

    def attached(self, send):
        self.send = send

    def started(self, path, meta):
        self.path = path

    def status(self, status):
        self.statuses.append(status)
        while self.script and self.script[0][0] <= status.elapsed_s:
            _, action = self.script.pop(0)
            if callable(action):
                action(self)
            else:
                self.send(Command(action) if isinstance(action, str) else action)

    def message(self, text):
        self.told.append(text)


def copy_journal_to(target):
    """An action that keeps the journal as a kill at that moment would leave it."""

    def copy(operator):
        with suppress(FileNotFoundError):
            shutil.copy(operator.path, target)
        shutil.copy(journal_path(operator.path), journal_path(target))

    return copy
