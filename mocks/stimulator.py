"""A magnetic stimulator, and the operator who sets and fires it."""

import math
import re
from collections.abc import Callable

import numpy as np

from mocks.ttl import TtlCable
from rig.config.model import Rig
from rig.operator import Command
from rig.protocol.sweeps import SweepStatus
from rig.session.observer import Observer, Status

USUAL_INTENSITY = 60.0
"""In per cent of the maximum: where the dial stands until someone chooses another."""
_TRIGGER_S = 0.005
_REACTION_S = 0.3
_INTERVAL_S = (4.0, 6.0)
_OUTPUT_NAMES = re.compile(r"(?i)tms|stim")


class EmulatedStimulator:
    """It fires when the operator is asked to, or on a pulse of an output that is named for it.

    Args:
        rig: says which lines its trigger input and output are on.
        cable: the trigger lines, to which it adds its own.
        stimulate: is given the true time and the intensity of each stimulus.
        random: for the operator's timing.
    """

    def __init__(
        self,
        rig: Rig,
        cable: TtlCable,
        stimulate: Callable[[float, float], None],
        random: np.random.Generator,
    ) -> None:
        self._stimulate, self._random = stimulate, random
        self._intensity, self._next_time, self._lines = USUAL_INTENSITY, -math.inf, 0
        self._output_mask = rig.stimulator.mask if rig.stimulator else 0
        self._input_mask = sum(
            1 << output.bit for name, output in rig.outputs.items() if _OUTPUT_NAMES.search(name)
        )
        self.is_wired = bool(self._input_mask or self._output_mask)
        self._trigger = TtlCable()
        if self._output_mask:
            cable.joined = self._trigger
        if self._input_mask:
            cable.listeners.append(self._lines_changed)

    def see(self, now: float, status: SweepStatus) -> None:
        """The operator looks at the console."""
        if status.intensity is not None:
            self._intensity = status.intensity
        if status.is_ready and now + _REACTION_S >= self._next_time:
            self.fire(now + _REACTION_S * self._random.uniform(0.8, 1.2))

    def fire(self, time: float) -> None:
        self._next_time = time + self._random.uniform(*_INTERVAL_S)
        self._trigger.set(time, self._output_mask)
        self._trigger.set(time + _TRIGGER_S, 0)
        self._stimulate(time, self._intensity)

    def _lines_changed(self, time: float, code: int) -> None:
        if code & ~self._lines & self._input_mask:
            self.fire(time)
        self._lines = code


class StimulatorOperator(Observer):
    """In a simulation: enters the intensity that is asked for, and fires when all is ready."""

    def __init__(self, stimulator: EmulatedStimulator, now: Callable[[], float]) -> None:
        self._stimulator, self._now = stimulator, now

    def attached(self, send: Callable[[Command], None]) -> None:
        self._send = send

    def status(self, status: Status) -> None:
        if (sweeps := status.sweeps) is None:
            return
        wanted = sweeps.wanted_intensity
        if wanted is None and sweeps.intensity is None and sweeps.intensity_unit:
            wanted = USUAL_INTENSITY
        if wanted is not None and wanted != sweeps.intensity:
            self._send(Command("intensity", f"{wanted:g}"))
        self._stimulator.see(self._now(), sweeps)
