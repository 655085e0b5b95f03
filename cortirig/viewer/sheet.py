"""The marks of the recording on show, and its trials as things to tick and move. No Qt."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.request import Request
from analysis.settings import AnalysisSettings
from analysis.steps.intervals import event_moments
from rig.errors import CortirigError
from rig.recording.marks_file import BURST, EyeMark, read_marks, write_marks
from rig.recording.paths import marks_path
from rig.recording.reader import Recording
from rig.recording.review import (
    SAME_BURST_S,
    burst_time,
    channels_of,
    events_of,
    is_burst,
    reviewed,
    trial_labels,
    trial_of,
)


@dataclass(frozen=True)
class Item:
    """A trial, an event or an EMG onset, as it was recorded or found."""

    name: str
    start_s: float
    stop_s: float
    about: str = ""
    is_valid: bool = True
    onset_s: float | None = None
    has_onset: bool = True
    """Whether it may be given one."""
    at_s: float | None = None
    """Where an event or EMG onset was, by which marks name it."""

    @property
    def label(self) -> str:
        return self.name if self.at_s is None else f"{self.name} at {self.at_s:.2f} s"


class MarkSheet:
    def __init__(self, recording: Recording, event: str | None = None) -> None:
        self.recording, self.path = recording, marks_path(recording.path)
        self._on_disk = self._bytes()
        self.marks = read_marks(recording.path)
        reviewed(recording, self.marks)  # a faulty row is refused before anything is shown
        self._saved = list(self.marks)
        self._fixed = [*_trials(recording), *_events(recording, event)]
        self.items: list[Item] = []
        self._owners: dict[EyeMark, Item | None] = {}
        self.set_bursts([])

    def set_bursts(self, found_s: Sequence[float]) -> None:
        marked_s = sorted({burst_time(mark) for mark in self.marks if is_burst(mark)})
        others = [at for at in found_s if all(abs(at - m) > SAME_BURST_S for m in marked_s)]
        times = sorted([*marked_s, *(round(at, 4) for at in others)])
        bursts = [Item(BURST, at, at, onset_s=at, at_s=at) for at in times]
        self.items = sorted([*self._fixed, *bursts], key=lambda item: item.start_s)
        self._owners = {}

    def is_used(self, item: Item) -> bool:
        mark = self._mark(item, ("bad_trial", "good_trial"))
        return mark.kind == "good_trial" if mark else item.is_valid

    def use(self, item: Item, is_used: bool) -> None:
        mark = EyeMark("good_trial" if is_used else "bad_trial", item.name, item.at_s)
        old = self._mark(item, ("bad_trial", "good_trial"))
        self._change(lambda each: each is old, [mark] * (is_used != item.is_valid))

    def onset(self, item: Item) -> float | None:
        return mark.onset_s if (mark := self._mark(item, ("onset",))) else item.onset_s

    def move_onset(self, item: Item, onset_s: float | None) -> None:
        """None takes the correction back."""
        old = self._mark(item, ("onset",))
        mark = old or EyeMark("onset", item.name, item.at_s)
        moved = [] if onset_s is None else [replace(mark, onset_s=round(onset_s, 4))]
        self._change(lambda each: each is old, moved)

    def add_burst(self, onset_s: float) -> None:
        found = [item.start_s for item in self.items if item.name == BURST]
        at_s = round(onset_s, 4)
        self._change(lambda _: False, [EyeMark("onset", BURST, start_s=at_s, onset_s=at_s)])
        self.set_bursts(found)

    def mark_channel(self, channel: str, is_bad: bool, was_recorded_bad: bool) -> None:
        inputs = set(self._inputs(channel))
        old = [mark for mark in self._of_channels() if inputs & set(self._inputs(mark.name))]
        mark = EyeMark("bad_channel" if is_bad else "good_channel", channel)
        self._change(lambda each: each in old, [mark] * (is_bad != was_recorded_bad))

    def set_stretches(self, stretches: Iterable[EyeMark]) -> None:
        self._change(lambda mark: mark.kind == "bad_stretch", list(stretches))

    @property
    def is_saved(self) -> bool:
        return self.marks == self._saved

    def save(self) -> None:
        if self.is_saved:
            return
        if self._bytes() != self._on_disk:
            raise CortirigError(
                f"{self.path.name} was changed by another program while this window was open.",
                remedy="Close this window, and open the recording again.",
            )
        write_marks(self.recording.path, self.marks)
        self._saved, self._on_disk = list(self.marks), self._bytes()

    def _bytes(self) -> bytes | None:
        return self.path.read_bytes() if self.path.exists() else None

    def _change(self, is_old: Callable[[EyeMark], bool], new: list[EyeMark]) -> None:
        """Raises, and changes nothing, if an analysis would refuse the result."""
        marks = [mark for mark in self.marks if not is_old(mark)]
        reviewed(self.recording, [replace(mark, where="That mark") for mark in new])
        self.marks = marks + new

    def _of_channels(self) -> list[EyeMark]:
        return [mark for mark in self.marks if mark.kind.endswith("_channel")]

    def _inputs(self, channel: str) -> list[tuple[str, str]]:
        return channels_of(self.recording, EyeMark("bad_channel", channel))

    def _mark(self, item: Item, kinds: tuple[str, ...]) -> EyeMark | None:
        own = (m for m in self.marks if m.kind in kinds and self._owner(m) == item)
        return next(own, None)

    def _owner(self, mark: EyeMark) -> Item | None:
        """A typed mark may name its trial or event in another way than we do."""
        if mark not in self._owners:
            recording = self.recording
            if is_burst(mark):
                name, at_s = BURST, burst_time(mark)
            elif (row := trial_of(recording, mark)) is not None:
                name, at_s = trial_labels(recording.trials)[row], None
            else:
                event = recording.events.loc[events_of(recording, mark)[0]]
                name, at_s = event["name"], event["time"]
            alike = (item for item in self.items if item.name == name)
            near = (item for item in alike if abs((item.at_s or 0) - (at_s or 0)) < 0.05)
            self._owners[mark] = next(near, None)
        return self._owners[mark]


def _trials(recording: Recording) -> list[Item]:
    trials, items = recording.trials, []
    for label, trial in zip(trial_labels(trials), trials.to_dict("records"), strict=True):
        onset_s = trial.get("onset_time", np.nan)
        outcome = "" if trial["valid"] else f", {trial['outcome'].replace('_', ' ')}"
        items.append(
            Item(
                name=label,
                start_s=trial["start"],
                stop_s=trial["stop"],
                about=trial["condition"] + outcome,
                is_valid=trial["valid"],
                onset_s=onset_s if np.isfinite(onset_s) else None,
                has_onset="onset_time" in trial,
            )
        )
    return items


def _events(recording: Recording, wanted: str | None) -> list[Item]:
    """Those of `--event`; without it, all of a file that has no trials."""
    events = recording.events
    events = events[events["stream"].isin(list(recording.streams))] if not wanted else events
    if wanted:
        moments = event_moments(Request(recording, AnalysisSettings(), event=wanted))
        events = events[events["time"].isin([moment.time_s for moment in moments])]
    elif len(recording.trials):
        return []
    items, latest_s = [], dict[str, float]()
    last_s = float(recording.reference.times_of(len(recording.reference)))
    events = events.sort_values("time", kind="stable")
    for name, time_s in zip(events["name"], events["time"], strict=True):
        is_copy = time_s - latest_s.get(name, -np.inf) < 0.05
        if name and 0 <= (at_s := round(time_s, 4)) <= last_s and not is_copy:
            items.append(Item(name, at_s, at_s, onset_s=at_s, at_s=at_s))
            latest_s[name] = time_s
    return items
