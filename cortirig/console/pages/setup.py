"""Setting up: live signals while the cap and the electrodes go on. Nothing is recorded."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QSizePolicy, QTabWidget, QWidget

from cortirig.console import style
from cortirig.console.announcement import running_session
from cortirig.console.job import Job
from cortirig.console.link import SessionLink, launch
from cortirig.console.live.feed import LiveFeed
from cortirig.console.live.muscles import MusclePanel
from cortirig.console.live.scalp import ContactPanel, SignalQuality
from cortirig.console.live.sensors import SensorPanel
from cortirig.console.live.traces import EegPanel, EmgPanel
from cortirig.console.messages import CueShown, Ending, Failed, Layout
from cortirig.console.training import may_change_study
from rig.config.load import load_rig
from rig.cues.values import Cue
from rig.errors import CortirigError
from rig.operator import Command

_FRAME_MS = 28
_REVIEW_EVERY = 8
_FREEING_S = 3.0


class SetupPage(QWidget):
    """It holds the devices from `enter` until `leave` has called back."""

    done = style.Signal()
    rig_changed = style.Signal()

    def __init__(self) -> None:
        super().__init__()
        self.link: SessionLink | None = None
        self.view: LiveView | None = None
        self._then: Callable[[], object] | None = None
        self._executor = ThreadPoolExecutor(1, "set-up")
        self.notice = style.Banner()
        self.again = style.button("Connect again", self._connect)
        self.next = style.button("Next: pre-flight", self.done.emit, "primary")
        hint = style.label("Live signals. Nothing is recorded.", "hint")
        self._body = style.row()
        layout = style.column(
            self.notice, (self._body, 1), style.row(hint, None, self.again, self.next)
        )
        layout.setContentsMargins(10, 8, 10, 10)
        self.setLayout(layout)
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._frame)

    def enter(self, job: Job) -> None:
        self._job = job.but(kind="monitor", faults=[])
        if self.view:
            self.view.hide()
            self.view.deleteLater()
        self.view = LiveView(self._executor)
        self.view.muscles.asked.connect(self._ask)
        self.view.sensors.saved.connect(self.rig_changed)
        self.view.sensors.saved.connect(lambda: self.leave(self._connect))
        self._body.addWidget(self.view)
        self._connect()

    def leave(self, then: Callable[[], object]) -> None:
        if self.link is None:
            then()
        else:
            self._then = then
            self.link.send(Command("stop"))
            self.notice.say("Closing the devices…", "")

    def drop(self) -> None:
        """Its process ends by itself once it is no longer watched."""
        self._timer.stop()
        link, self.link = self.link, None
        if link:
            link.close()

    def _connect(self) -> None:
        assert self.view
        self.view.feed.status = None  # Or the last signals would pass for live ones meanwhile.
        self.view.sensors.refresh()
        try:
            self._rig = load_rig(self._job.rig)
            self.link = launch(self._job)
        except (CortirigError, OSError) as error:
            self.notice.say(str(error))
        else:
            self.notice.say("Opening the devices…", "")
            self._timer.start(_FRAME_MS)
        self.again.setVisible(self.link is None)

    def _ask(self, cue: Cue) -> None:
        if self.link:
            self.link.send(CueShown(cue.to_json()))

    def _frame(self) -> None:
        assert self.link and self.view
        feed, is_new = self.view.feed, False
        for message in self.link.poll():
            if isinstance(message, Ending):
                self._end(message)
                return
            is_new |= isinstance(message, Layout)
            feed.take(message)
        if is_new or self.view.lacks_impedance_map():
            self.view.lay_out()
            self.view.sensors.show_sensors(
                self._rig, may_change_study(self._rig, self._job.training)
            )
        if feed.status and (self.view.contacts or feed.silent) and not self._then:
            lines = [
                device.problem or " ".join(device.notices)
                if device.samples or device.problem
                else " ".join([f"Waiting for {name}…", *device.notices])
                for name, device in feed.status.devices.items()
            ]
            self.notice.say("\n".join(filter(None, lines)), "fail" if feed.silent else "warn")
        self.view.refresh()

    def _end(self, last: Ending) -> None:
        self.drop()
        then, self._then = self._then, None
        if then:
            self._once_free(then, time.monotonic() + _FREEING_S)
        else:
            self.notice.say(
                f"The live view has ended. {last.text if isinstance(last, Failed) else ''}"
            )
            self.again.show()

    def _once_free(self, then: Callable[[], object], give_up: float) -> None:
        if running_session(self._job.rig) and time.monotonic() < give_up:
            QTimer.singleShot(20, lambda: self._once_free(then, give_up))
        else:
            then()


class LiveView(QWidget):
    def __init__(self, executor: ThreadPoolExecutor) -> None:
        super().__init__()
        self.feed, self._executor, self._frames = LiveFeed(), executor, 0
        self._had_impedances = False
        self.eeg: EegPanel | None = None
        self.emg: EmgPanel | None = None
        self.contacts: ContactPanel | None = None
        self.muscles, self.sensors = MusclePanel(self.feed), SensorPanel(self.feed)
        self.tabs = QTabWidget()
        self.tabs.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.tabs.addTab(self.muscles, "Muscles")
        self.tabs.addTab(self.sensors, "Sensors")
        self.tabs.hide()
        self._traces = style.column()
        self.setLayout(style.row((self._traces, 11), (self.tabs, 9)))

    def lacks_impedance_map(self) -> bool:
        devices = self.feed.status.devices.values() if self.feed.status else ()
        return not self._had_impedances and any(device.impedances_ohm for device in devices)

    def lay_out(self) -> None:
        """Whenever a device has come."""
        feed, tab = self.feed, self.tabs.currentIndex() if self.contacts else 0
        if self.contacts:
            self.tabs.removeTab(0)
        for old in filter(None, (self.eeg, self.emg, self.contacts)):
            old.hide()
            old.deleteLater()
        self.quality = SignalQuality(feed, self._executor)
        self._had_impedances = bool(self.quality.impedances_ohm())
        self.eeg = EegPanel(feed, feed.eeg_device) if feed.eeg_device else None
        self.emg = EmgPanel(feed) if feed.muscles else None
        self.contacts = ContactPanel(feed, self.quality)
        for panel, share in ((self.eeg, 12), (self.emg, min(2 + len(feed.muscles), 8))):
            if panel:
                self._traces.addWidget(panel, share)
        self.tabs.insertTab(0, self.contacts, "Electrodes")
        self.tabs.setCurrentIndex(tab)
        self.tabs.show()
        self.muscles.show_muscles()

    def refresh(self) -> None:
        if self.contacts is None:
            return
        self._frames += 1
        if self._frames % _REVIEW_EVERY == 0:
            self.quality.update()
            for panel in (self.contacts, self.muscles, self.sensors):
                panel.refresh()
        faulty = self.quality.faulty()
        if self.eeg:
            self.eeg.refresh(faulty)
        if self.emg:
            self.emg.refresh(faulty, self.eeg.seconds.currentData() if self.eeg else 10)
