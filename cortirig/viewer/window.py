"""MNE's Qt browser, tied to a recording's marks. Only this file reaches into the browser."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import mne
from PyQt6.QtCore import QEvent, QObject, Qt, QTimer
from PyQt6.QtWidgets import QDockWidget, QTableWidgetItem

from analysis.preview import Preview, Rejected
from cortirig.viewer import overlays
from cortirig.viewer.checker import Check, Checker
from cortirig.viewer.overlays import Band, Onset, Overlays
from cortirig.viewer.panel import ONSET_COLUMN, Panel
from cortirig.viewer.sheet import Item, MarkSheet
from cortirig.viewer.traces import ViewerTraces
from rig.errors import CortirigError
from rig.recording.latency import on_time
from rig.recording.marks_file import BURST, EyeMark
from rig.recording.reader import Recording
from rig.recording.review import MARKED_BAD, bad_stretches, channels_of, reviewed
from rig.words import count_of

_STRETCH = "BAD_stretch"
_LOOK_MS = 200
_TRIAL_HEIGHT = (0.0, 0.03)
_COLOURS = {"eeg": "#222222", "emg": "#7a3e00", "eog": "#555555", "misc": "#00695c"}


class Viewer(QObject):
    """Every change is saved at once."""

    def __init__(
        self, recording: Recording, checks: Sequence[Check] = (), event: str | None = None
    ) -> None:
        super().__init__()
        self.recording, self.sheet = recording, MarkSheet(recording, event)
        self.traces = ViewerTraces(on_time(recording))
        self.checker, self.rejected = Checker(checks), list[Rejected]()
        self._shown: object = None
        self.trouble = ""
        """Why the marks are not saved."""
        self.browser: Any = self._open_browser()
        self.state = self.browser.mne
        self._bads, self._stretches = set(self.state.info["bads"]), self._drawn_stretches()

        self.overlays = Overlays(self.state.plt, self._onset_moved)
        self.state.plt.sigXRangeChanged.connect(self.overlays.draw)
        self.panel = panel = Panel()
        dock = QDockWidget("Review")
        dock.setFeatures(QDockWidget.DockWidgetFeature.DockWidgetMovable)
        dock.setWidget(panel)
        self.browser.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
        panel.stretches.clicked.connect(lambda: self.browser._toggle_annotation_fig())
        panel.filtered.toggled.connect(self._filter)
        panel.trials.itemChanged.connect(self._cell_changed)
        panel.trials.currentCellChanged.connect(self._trial_chosen)
        panel.rejected.currentRowChanged.connect(self._rejection_chosen)
        panel.add_burst.clicked.connect(self._add_burst)
        panel.check.clicked.connect(self.check)

        # The browser has no signal for a marked channel or a new stretch.
        self._timer = QTimer(self)
        self._timer.timeout.connect(self.look)
        self._timer.start(_LOOK_MS)
        self.setParent(self.browser)
        self.is_open = True
        self.browser.installEventFilter(self)
        self._save()
        self.check()

    def _open_browser(self) -> Any:
        os.environ.setdefault("QT_API", "pyqt6")
        traces, raw = self.traces, self.traces.raw()
        markable = [
            (label, trace.mark_name)
            for label, trace in zip(traces.labels, traces.traces, strict=True)
            if trace.mark_name
        ]
        bad = reviewed(self.recording, self.sheet.marks).meta.bad_channels
        inputs = {
            label: set(channels_of(self.recording, EyeMark("bad_channel", name)))
            for label, name in markable
        }
        raw.info["bads"] = [
            label for label, own in inputs.items() if any(c in bad.get(s, []) for s, c in own)
        ]
        annotations, last_s = mne.Annotations([], [], []), traces.samples / traces.rate
        self._loaded: dict[EyeMark, list[EyeMark]] = {}
        names = dict(markable)
        self._typed = bad_stretches(reviewed(self.recording, self.sheet.marks))
        for mark in self._typed:
            named = set(channels_of(self.recording, mark))
            labels = [label for label, own in inputs.items() if own & named]
            start_s, stop_s = max(mark.start_s or 0.0, 0.0), min(mark.stop_s or 0.0, last_s)
            if stop_s > start_s and bool(labels) == bool(named):
                text = f"BAD_{mark.note}" if mark.note else _STRETCH
                annotations.append(start_s, stop_s - start_s, text, ch_names=[labels])
                drawn = EyeMark(
                    "bad_stretch", "", round(start_s, 4), round(stop_s, 4), None, mark.note
                )
                for label in labels or [""]:
                    key = replace(drawn, name=names.get(label) or "")
                    self._loaded.setdefault(key, []).append(mark)
        raw.set_annotations(annotations, verbose="error")
        with mne.use_log_level("error"), mne.viz.use_browser_backend("qt"):
            browser = raw.plot(
                title=f"{self.recording.path.name} – Cortirig",
                order=[*range(len(raw.ch_names))],
                group_by="original",
                scalings=traces.scalings,
                color=_COLOURS,
                clipping=None,
                duration=15,
                n_channels=24,
                bad_color="#e89a9a",
                precompute=False,
                use_opengl=False,
                theme="light",
                overview_mode="empty",
                splash=False,
                show=False,
            )
        # The browser's stored setting would overrule the argument, and paint the overview black.
        browser.mne.overview_mode = "empty"
        browser.mne.overview_bar.set_background()
        # Those rows have their scale in their names.
        for bars in (browser.mne.scalebars, browser.mne.scalebar_texts):
            if "misc" in bars:
                bars["misc"].setOpacity(0)
        if _STRETCH not in browser.mne.new_annotation_labels:
            browser.mne.fig_annotation._add_description(_STRETCH)
        browser.mne.fig_annotation.description_cmbx.setCurrentText(_STRETCH)
        return browser

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Close and self.is_open:
            self.is_open = False
            self._timer.stop()
            self.panel.trials.setCurrentItem(None)  # ends an onset that is being typed
            self.look()
            self.checker.stop()
        return False

    def check(self) -> None:
        self.checker.start(reviewed(self.recording, self.sheet.marks))

    def look(self) -> None:
        """Take over what was done in the browser, and what the check has found."""
        self.panel.stretches.setChecked(self.state.annotation_mode)
        if (bads := set(self.state.info["bads"])) != self._bads:
            changed, self._bads = bads ^ self._bads, bads
            for label in sorted(changed):
                self._channel_clicked(label, label in bads)
        if (stretches := self._drawn_stretches()) != self._stretches:
            self._stretches = stretches
            # A row that was not touched stays as it was typed, also if it cannot be drawn.
            drawable = {mark for marks in self._loaded.values() for mark in marks}
            kept = [mark for mark in self._typed if mark not in drawable]
            kept += [mark for each in stretches for mark in self._loaded.get(each, [each])]
            self._edit(lambda: self.sheet.set_stretches(dict.fromkeys(kept)))
        if self.trouble:
            self._save()
        self.panel.check.setEnabled(not self.checker.is_busy)
        if self.checker.is_busy:
            self.panel.checking.setText(f"Finding what the analysis rejects: {self.checker.stage}")
        elif (previews := self.checker.take()) is not None:
            self._show_previews(previews)

    def go_to(self, time_s: float) -> None:
        duration_s = self.state.duration
        start_s = max(min(time_s - 0.2 * duration_s, self.state.xmax - duration_s), 0.0)
        self.state.plt.setXRange(start_s, start_s + duration_s, padding=0)

    def _drawn_stretches(self) -> list[EyeMark]:
        names = dict(zip(self.traces.labels, self.traces.traces, strict=True))
        marks = []
        for region in self.state.regions:
            start_s, stop_s = (round(float(at), 4) for at in region.getRegion())
            text = str(region.description)
            note = "" if text == _STRETCH else re.sub(r"(?i)^bad[_ ]", "", text)
            # Torque cannot be left out alone, so a stretch of it is one of everything.
            only = {names[label].mark_name or "" for label in region.single_channel_annots}
            marks += [
                EyeMark("bad_stretch", name, start_s, stop_s, note=note)
                for name in ([""] if "" in only or not only else sorted(only))
                if stop_s > start_s
            ]
        return sorted(marks, key=lambda mark: mark.start_s or 0.0)

    def _channel_clicked(self, label: str, is_bad: bool) -> None:
        trace = self.traces.traces[self.traces.labels.index(label)]
        if name := trace.mark_name:
            self._edit(lambda: self.sheet.mark_channel(name, is_bad, trace.is_bad))
        elif is_bad:
            self._bads.discard(label)
            self.state.info["bads"].remove(label)
            for shown in self.state.traces:
                shown.set_ch_idx(shown.ch_idx)
                shown.update_color()
            self.browser._update_yaxis_labels()
            self.state.overview_bar.update_bad_channels()
            self.panel.say(f"{trace.label} cannot be left out. Mark a stretch or a trial.", True)

    def _cell_changed(self, cell: QTableWidgetItem) -> None:
        item = self.sheet.items[cell.row()]
        if cell.column() != ONSET_COLUMN:
            self._edit(lambda: self.sheet.use(item, cell.checkState() == Qt.CheckState.Checked))
        else:
            self._edit(lambda: self.sheet.move_onset(item, _typed_seconds(cell.text())))

    def _onset_moved(self, item: Item, time_s: float) -> None:
        self._edit(lambda: self.sheet.move_onset(item, time_s))

    def _add_burst(self) -> None:
        if self.state.vline is None:
            self.panel.say("Click between the traces first, to place the cursor.", True)
        else:
            self._edit(lambda: self.sheet.add_burst(float(self.state.vline.value())))

    def _trial_chosen(self, row: int, _: int, earlier_row: int) -> None:
        if row not in (-1, earlier_row):
            item = self.sheet.items[row]
            self.go_to(self.sheet.onset(item) or item.start_s)

    def _rejection_chosen(self, row: int) -> None:
        if row >= 0 and (span_s := self.rejected[row].span_s):
            self.go_to(span_s[0])

    def _filter(self, is_on: bool) -> None:
        self.traces.is_filtered = is_on
        self.browser._redraw()

    def _edit(self, change: Callable[[], None]) -> None:
        try:
            change()
        except CortirigError as error:
            self._redraw()
            self.panel.say(str(error), True)
        else:
            self._save()

    def _save(self) -> None:
        was_in_trouble, count = self.trouble, len(self.sheet.marks)
        try:
            self.sheet.save()
            self.trouble = ""
        except (CortirigError, OSError) as error:
            self.trouble = str(error)
        if self.trouble:
            self.panel.say(f"Not saved. {self.trouble}", True)
        elif count or was_in_trouble or self.sheet.path.exists():
            self.panel.say(f"{count_of(count, 'mark')} saved in {self.sheet.path.name}.")
        else:
            self.panel.say("Nothing is marked. Marks are saved as you make them.")
        if (self.sheet.marks, self.sheet.items) != self._shown:
            self._redraw()

    def _show_previews(self, previews: list[Preview]) -> None:
        found: dict[Rejected, list[str]] = {}
        for each in previews:
            for one in each.rejected:
                if MARKED_BAD not in one.rejection.reason:
                    found.setdefault(one, []).append(each.method)
        self.rejected = sorted(found, key=lambda one: one.span_s or (-1.0,))
        lines = [
            f"{one.rejection.name}: {one.rejection.reason}"
            + f" (in {', '.join(found[one])})" * (len(found[one]) < len(previews))
            for one in self.rejected
        ]
        worked = " and ".join(each.method for each in previews if not each.problem)
        heading = [f"Besides your marks, {worked} would reject{':' if lines else ' nothing.'}"]
        heading = [f"{p.method} cannot run: {p.problem}" for p in previews if p.problem] + (
            heading if worked else []
        )
        self.panel.show_rejected("\n".join(heading), lines)
        self.sheet.set_bursts([at for each in previews for at in each.bursts_s])
        self.panel.add_burst.setVisible(any(item.name == BURST for item in self.sheet.items))
        self._redraw()

    def _redraw(self) -> None:
        sheet = self.sheet
        self._shown = sheet.marks, sheet.items
        bands = [Band(a, b, f"gap in {name}", overlays.GAP) for a, b, name in self.traces.gaps()]
        onsets = []
        for item in sheet.items:
            is_used, onset_s = sheet.is_used(item), sheet.onset(item)
            if item.at_s is None:
                text = f"{item.name}: {item.about}{'' if is_used else ' (left out)'}"
                colour, height = (
                    (overlays.USED, _TRIAL_HEIGHT) if is_used else (overlays.UNUSED, (0, 1))
                )
                bands.append(Band(item.start_s, item.stop_s, text, colour, height))
            if onset_s is not None:
                colour = overlays.ONSET if onset_s == item.onset_s else overlays.CORRECTED
                text = "onset" if item.at_s is None else item.name
                onsets.append(Onset(item, onset_s, text, colour if is_used else overlays.UNUSED))
        unused = {item.name for item in sheet.items if not item.is_valid}
        bands += [
            Band(*one.span_s, one.rejection.reason, overlays.REJECTED)
            for one in self.rejected
            if one.span_s and one.rejection.name not in unused
        ]
        self.overlays.bands, self.overlays.onsets = bands, onsets
        self.overlays.draw()
        self.panel.show_items(sheet)


def _typed_seconds(text: str) -> float | None:
    if not text.strip():
        return None
    if not re.fullmatch(r"\s*\d+([.,]\d*)?\s*", text):
        raise CortirigError(
            f"{text!r} is no time.", remedy="Type the time in seconds, or leave it empty to undo."
        )
    return float(text.replace(",", "."))
