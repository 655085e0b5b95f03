"""The muscle test, on the live signals."""

import numpy as np
from PyQt6.QtWidgets import QProgressBar

from cortirig.console import style
from cortirig.console.live.buffer import in_units
from cortirig.console.live.feed import LiveFeed
from rig.body.signals import Muscle
from rig.cues.values import Arrow, Cue, Fixation, TorqueBar
from rig.preflight.check import Check
from rig.preflight.muscles import (
    ACTIVE_S,
    REST_S,
    MuscleResponse,
    arm_of,
    judge,
    measure,
    movement_of,
)

_TO_REACT_S = 2.5
"""For the operator to say it, and the participant to do it."""


class MusclePanel(style.Card):
    asked = style.Signal(Cue)
    """What the participant is asked to do, so that a virtual one can."""

    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self.tests: dict[str, dict[str, MuscleResponse]] = {}
        self.verdicts: dict[str, Check] = {}
        self._feed, self._muscles = feed, feed.muscles
        self._testing: Muscle | None = None
        self._since = 0
        self._rest: dict[str, np.ndarray] | None = None
        self.table = style.ReadOnlyTable(["Muscle", "Rest", "Active", "Heart", "Result"], wide=[4])
        self.table.setToolTip(
            "RMS above 10 Hz with the ECG removed, and the ECG's share of the power at rest"
        )
        self.table.itemSelectionChanged.connect(self._explain)
        self.prompt, self.advice = style.label(kind="title", wrap=True), style.Banner()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.start = style.button("Test this muscle", self._begin, "primary")
        self.fill((self.table, 1), self.prompt, self.advice, style.row((self.bar, 1), self.start))
        self.show_muscles()

    def show_muscles(self) -> None:
        self._muscles = self._feed.muscles
        self._stop()
        rows = []
        for muscle in self._muscles:
            cells = ["", "", "", "Not tested"]
            if verdict := self.verdicts.get(muscle.name):
                own = self.tests[muscle.name][muscle.name]
                active = f"{own.active_v * 1e6:.0f} µV (×{own.ratio:.1f})"
                cells = [f"{own.rest_v * 1e6:.1f} µV", active, f"{100 * own.heart_at_rest:.0f} %"]
                cells.append(style.GRADES[verdict.status])
            rows.append([style.words(muscle.name), *cells])
        self.table.show_rows(rows)
        for place, muscle in enumerate(self._muscles):
            if verdict := self.verdicts.get(muscle.name):
                self.table.tint(place, 4, verdict.status)
        self.table.selectRow(0)

    def refresh(self) -> None:
        muscle = self._testing
        if muscle is None:
            return
        buffer = self._feed.buffers.get(muscle.stream)
        if buffer is not self._buffer or muscle.stream in self._feed.silent or not buffer:
            self._stop(f"{muscle.stream} lost its signal. Test again.")
            return
        phase_s = _TO_REACT_S + (REST_S if self._rest is None else ACTIVE_S)
        passed_s = (buffer.end - max(self._since, buffer.start)) / buffer.rate
        self.bar.setValue(min(round(100 * passed_s / phase_s), 100))
        if passed_s < phase_s:
            return
        if self._rest is None:
            self._rest, self._since = self._volts(REST_S), buffer.end
            arm = arm_of(muscle, self._feed.meta.side)
            self.prompt.setText(f"{arm.title()} arm: “{movement_of(muscle).words}, and hold it.”")
            self.asked.emit(self._cue(muscle))
        else:
            self._finish(muscle, self._rest, self._volts(ACTIVE_S))

    def _begin(self) -> None:
        self._testing = self._muscles[max(self.table.currentRow(), 0)]
        self._buffer = self._feed.buffers[self._testing.stream]
        self._rest, self._since = None, self._buffer.end
        self.prompt.setText("“Relax both arms, and keep still.”")
        self.prompt.show()
        self.advice.say()
        self.start.setEnabled(False)

    def _stop(self, why: str = "") -> None:
        self._testing = None
        self.prompt.hide()
        self.bar.setValue(0)
        self.advice.say(why)
        self.start.setEnabled(bool(self._muscles))
        self.asked.emit(Fixation())

    def _finish(
        self, tested: Muscle, rest: dict[str, np.ndarray], active: dict[str, np.ndarray]
    ) -> None:
        feed = self._feed
        self.tests[tested.name] = {
            m.name: measure(
                rest[m.name], active[m.name], feed.buffers[m.stream].rate, feed.meta.mains_hz
            )
            for m in self._muscles
            if m.name in rest and m.name in active
        }
        done = [muscle for muscle in self._muscles if muscle.name in self.tests]
        self.verdicts = {m.name: judge(m, self._muscles, self.tests, feed.meta.side) for m in done}
        self.show_muscles()
        is_good = self.verdicts[tested.name].status == "pass"
        waiting = [muscle for muscle in self._muscles if is_good and muscle not in done]
        self.table.selectRow(self._muscles.index([*waiting, tested][0]))
        self._explain()

    def _volts(self, seconds: float) -> dict[str, np.ndarray]:
        """Of each muscle whose device has sent that much without a gap."""
        found = {}
        for muscle in self._muscles:
            buffer = self._feed.buffers[muscle.stream]
            raw = buffer.last(seconds)
            if len(raw) >= round(seconds * buffer.rate) and muscle.stream not in self._feed.silent:
                leads = in_units(raw, buffer.info, [*map(buffer.info.index, muscle.channels)])
                found[muscle.name] = np.nan_to_num(leads[0] - leads[1:].sum(axis=0))
        return found

    def _cue(self, muscle: Muscle) -> Cue:
        side, direction = self._feed.meta.side or "right", movement_of(muscle).direction
        if arm_of(muscle, side) != side:
            return Fixation()
        return TorqueBar(0.0, 0.5, 0.05, direction=direction) if direction else Arrow(True, 0.0)

    def _explain(self) -> None:
        if self._testing is None and self.table.selectedItems():
            found = self.verdicts.get(self._muscles[self.table.currentRow()].name)
            hint = "Press the button, and read out the words that appear."
            self.advice.say(
                *(f"{found.detail} {found.remedy}", found.status) if found else (hint, "")
            )
