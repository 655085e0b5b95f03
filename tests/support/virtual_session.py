"""The virtual participant in front of a real protocol, with no engine or drivers between."""

from collections import defaultdict

import numpy as np

from mocks.emulators import emulator_class
from mocks.participant import VirtualParticipant
from mocks.world import World
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.dsp.signal_map import SignalMap
from rig.protocol.context import Context
from rig.protocol.live import LiveSignal
from rig.protocol.loading import load_protocol


def layout_of(rig, device):
    """The channels that the device's emulator offers."""
    world = World(rig, _Nobody(), 0)
    address = rig.address(device)
    return emulator_class(address)(device, address, world).layout


class _Nobody:
    def sampler(self, device, layout):
        return None


class VirtualSession:
    """Only the sensors are sampled while it runs; `read` gives any channel afterwards."""

    def __init__(
        self,
        protocol,
        profile="control",
        seed=1,
        side="right",
        visit=1,
        behaviour="normal",
        rig=None,
        step_s=0.1,
        **settings,
    ):
        cls = protocol if isinstance(protocol, type) else load_protocol(protocol).cls
        self.rig = rig or parse_rig(rig_text(cls.name, "biosemi"))
        self.side, self.now = side, 0.0
        self.participant = VirtualParticipant(
            self.rig, profile, seed, side, visit, behaviour=behaviour
        )
        self.traces = defaultdict(list)
        specs = self.rig.signal_specs(side)
        sensors = {spec.stream: _Device(self, spec.stream) for spec in specs.values()}
        formulas = {name: SignalMap(s, sensors[s.stream].info) for name, s in specs.items()}
        self.live = {n: LiveSignal(s.components, sensors[s.stream].rate) for n, s in specs.items()}
        calibration = {"mvt_nm": self.participant.truth("mvt")["mvt_nm"]}
        context = Context(self, seed, self.live, calibration=calibration)
        self.protocol = cls(cls.Settings.parse({"instructions_s": 0, **settings}, "test"), context)
        self.protocol.start(0.0)
        while not self.protocol.finished:
            self.now += step_s
            raw = {name: sensor.raw_until(self.now) for name, sensor in sensors.items()}
            for name, formula in formulas.items():
                values = formula(raw[formula.spec.stream])
                self.traces[name].append(values)
                self.live[name].append(values, self.now, formula.clipped(raw[formula.spec.stream]))
            self.protocol.tick(self.now)
        self.attempts, self.valid = self.protocol.book.attempts, self.protocol.book.valid
        self._name = cls.name

    @property
    def truth(self):
        return self.participant.truth(self._name)

    def signal(self, name):
        """Times, and samples × components."""
        values = np.concatenate(self.traces[name])
        return np.arange(len(values)) / self.live[name].rate, values

    def read(self, device, starts, length_s):
        """Channel name to epochs × samples, in calibrated units. `starts` must be in order."""
        source = _Device(self, device)
        count = round(length_s * source.rate)
        raw = np.array([source.raw(round(start * source.rate), count) for start in starts])
        values = raw * source.info.scales + source.info.offsets
        return dict(zip(source.info.names, values.transpose(2, 0, 1), strict=True))

    def show(self, cue, trigger=None, mark=None):
        self.participant.perceive(self.now, cue)

    update = show

    def _ignore(self, *_):
        pass

    trigger = expect_trigger = state_changed = store_trial = tell = _ignore


class _Device:
    def __init__(self, session, name):
        self._layout = layout_of(session.rig, name)
        self._sampler = session.participant.sampler(name, self._layout)
        self._next = 0
        self.info, self.rate = session.rig.configure(name, self._layout), self._layout.rate

    def raw(self, first, count):
        readings = self._sampler(first, np.arange(first, first + count) / self.rate)
        return (readings - self._layout.offsets) / self._layout.scales

    def raw_until(self, now):
        first, self._next = self._next, round(now * self.rate)
        return self.raw(first, self._next - first)
