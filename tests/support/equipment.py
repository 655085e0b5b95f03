"""A small rig in virtual time, whose inputs carry whatever a test puts on them."""

import numpy as np

from mocks.runtime import VirtualRuntime
from mocks.wire import build_wires
from mocks.world import World
from rig.config.load import load_rig

AMPLIFIER = """\
mains_hz = 50

[triggers]
url = "triggerbox://COM3"

[devices.eeg]
url = "biosemi://127.0.0.1:8888?cap=32&ex=8&rate=1024"
"""
RIG = f"""{AMPLIFIER}
[devices.cell]
url = "serial://COM4"
rate = 500
columns = ["counter", "force", "sync"]

# Measured with the blue weights.
[devices.cell.channels.force]
unit = "N"
scale = 0.01   # per count
zero = 8000
limits = [-100000, 100000]

[torque]
channel = "cell.force"
lever_arm_m = 0.25

[muscles.deltoid]
channels = ["eeg.EXG1", "eeg.EXG2"]
"""


class Equipment:
    """`inputs` maps a channel's name to its reading at given true times; noise is added."""

    def __init__(self, folder, text=RIG, seed=1, **inputs):
        self.path = folder / "rig.toml"
        self.path.write_text(text, encoding="utf-8")
        self.rig = load_rig(self.path)
        self.inputs = {"force": lambda times: 8000.0, **inputs}
        self.noise = {}
        self.cues = []
        self.world = World(self.rig, self, seed)
        self.wires = build_wires(self.world)
        self.runtime = VirtualRuntime(self.wires, lambda time, cue: self.cues.append(time))

    def sampler(self, device, layout):
        random = np.random.default_rng(len(device))

        def sample(first, times):
            return np.zeros((len(times), len(layout.channels)))

        # Filled at the last moment, so that an input can follow the trigger lines at once.
        def refresh(times, values):
            usual = [10e-6 if channel.unit == "V" else 2.0 for channel in layout.channels]
            noise = [self.noise.get(n, sd) for n, sd in zip(layout.names, usual, strict=True)]
            values[:] = random.normal(size=values.shape) * noise
            for name in self.inputs.keys() & set(layout.names):
                values[:, layout.index(name)] += self.inputs[name](times)

        sample.refresh = refresh
        return sample

    def rewire(self, device, change):
        """The device's trigger input reads `change(levels)`."""
        cable = self.world.cable

        class Rewired:
            def levels(self, times):
                return change(cable.levels(times))

        self.world.feeds[device]._cable = Rewired()
