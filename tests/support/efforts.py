"""A rig with two grip sensors and no EEG, on which sessions are cheap."""

from mocks.simulation import Simulation
from rig.config.load import parse_rig
from rig.session.plan import plan_session

GRIP_RIG = """
mains_hz = 50
[devices.daq]
url = "nidaq://Dev1/ai0:4?latency_ms=40"
terminal = "rse"
rate = 500
[devices.daq.channels.ai0]
unit = "N"
scale = 100
[devices.daq.channels.ai1]
unit = "kgf"
scale = 10
[efforts.grip]
channel = "daq.ai0"
muscle = "finger_flexors"
[efforts.other_grip]
channel = "daq.ai1"
muscle = "other_finger_flexors"
arm = "other"
sign = -1
[muscles]
finger_flexors = { channels = ["daq.ai2"] }
other_finger_flexors = { channels = ["daq.ai3"], arm = "other" }
[signals.skin]
channel = "daq.ai4"
"""
QUICK = {"instructions_s": 0, "rest_s": 0}
CALIBRATION = {"mvt_n": {"grip": 300.0, "other_grip": 250.0}}


def grip_session(path, protocol="force-hold", observers=(), person=None, **options):
    """Returns the outcome."""
    options = {"calibration": CALIBRATION, "out": path, **options}
    rig = options.pop("rig", None) or parse_rig(GRIP_RIG)

    def plan(served):
        return plan_session(protocol, served, "P01", side="right", seed=1, **options)

    return (person or Simulation()).run(rig, plan, (), observers)
