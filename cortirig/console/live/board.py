"""The panels of one session, laid out for its rig and its protocol."""

import time
from concurrent.futures import Executor

from PyQt6.QtWidgets import QPlainTextEdit, QWidget

from cortirig.console import style
from cortirig.console.live.coherence import LiveCoherence
from cortirig.console.live.feed import LiveFeed
from cortirig.console.live.health import Devices
from cortirig.console.live.mirror import Mirror
from cortirig.console.live.plots import EffortPanel, MvtPanel, ReachPanel
from cortirig.console.live.scalp import ScalpPanel, SignalQuality
from cortirig.console.live.spectrum import CoherencePanel
from cortirig.console.live.sweeps import SweepPanel
from cortirig.console.live.traces import EegPanel, EmgPanel
from rig.cues.config import DisplayConfig

_REVIEW_EVERY_S = 0.25


class Board(QWidget):
    """Built once every stream's layout is known."""

    def __init__(
        self, feed: LiveFeed, display: DisplayConfig, executor: Executor, log: QPlainTextEdit
    ) -> None:
        super().__init__()
        self._feed, self._review_at = feed, 0.0
        self.quality = SignalQuality(feed, executor)
        self.eeg = EegPanel(feed, feed.eeg_device) if feed.eeg_device else None
        self.emg = EmgPanel(feed) if feed.muscles else None
        self.task = _task_panel(feed)
        self.sweeps = SweepPanel(feed) if feed.status and feed.status.sweeps else None
        coherence = LiveCoherence(feed, executor)
        has_pairs = coherence.sites and coherence.muscles and feed.meta.protocol != "mvt"
        # A stimulus reaches EEG and EMG at once, and would pass for coherence.
        shows_coherence = has_pairs and not self.sweeps
        self.coherence = CoherencePanel(coherence, coherence.side) if shows_coherence else None
        left, middle = (32, 46) if self.sweeps else (46, 32)
        self.mirror = Mirror(display)
        self.scalp, self.devices = ScalpPanel(feed, self.quality), Devices()

        seen = style.Card().fill(style.label("The participant sees", "heading"), (self.mirror, 1))
        columns: list[tuple[list[tuple[QWidget | None, int]], int]] = [
            ([(self.eeg, 10), (self.emg, min(2 + len(feed.muscles), 8)), (log, 0)], left),
            ([(self.sweeps, 3), (self.task, 1), (self.coherence, 1)], middle),
            ([(seen, 2), (self.scalp, 3), (self.devices, 0)], 22),
        ]
        layout = style.row()
        for panels, share in columns:
            if present := [(panel, part) for panel, part in panels if panel is not None]:
                holder = QWidget()
                holder.setLayout(style.column(*present))
                # Whatever its labels say, a column keeps its width.
                holder.setMinimumWidth(12 * share)
                policy = holder.sizePolicy()
                policy.setHorizontalPolicy(policy.Policy.Ignored)
                holder.setSizePolicy(policy)
                layout.addWidget(holder, share)
        self.setLayout(layout)

    def refresh(self) -> None:
        if (now := time.perf_counter()) >= self._review_at:
            self._review_at = now + _REVIEW_EVERY_S
            self.quality.update()
            self.scalp.refresh()
            self.devices.refresh(self._feed)
        faulty = self.quality.faulty() | self._feed.marked
        if self.eeg:
            self.eeg.refresh(faulty)
        if self.emg:
            self.emg.refresh(faulty, self.eeg.seconds.currentData() if self.eeg else 10)
        for panel in filter(None, (self.sweeps, self.task, self.coherence)):
            panel.refresh()
        self.mirror.show_cue(self._feed.cue, self._feed.snapshot)


def _task_panel(feed: LiveFeed) -> MvtPanel | ReachPanel | EffortPanel | None:
    meta = feed.meta
    if meta.protocol == "mvt" and feed.efforts and {"agreement", "effort_s"} <= set(meta.settings):
        return MvtPanel(feed)
    if "position" in meta.signals and (meta.protocol == "reach" or not feed.efforts):
        return ReachPanel(feed)
    return EffortPanel(feed) if feed.efforts else None
