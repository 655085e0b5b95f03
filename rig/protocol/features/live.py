"""A session's live features, as its protocol sees them."""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from rig.errors import ProtocolError, suggest
from rig.protocol.features import kinds
from rig.protocol.features.kinds import Feature, Problem, Reading
from rig.protocol.features.sources import Sources
from rig.protocol.features.trackers import Tracker, make_tracker
from rig.recording.calibration import Calibration
from rig.recording.entries import FeatureSet

_KEPT_S = 60.0
_STALE_S = 0.25
_LONGEST_BACKLOG_S = 2.0
_SCALES = {"maximum_v", "rest_v", "rest_uv2"}


class LiveFeature:
    def __init__(self, name: str, tracker: Tracker, owner: "LiveFeatures") -> None:
        self.name, self.tracker, self._owner = name, tracker, owner
        self.fresh: Reading | None = None
        """The reading that has just been made, if any. A `during_` method sees each one once."""
        self._readings: deque[Reading] = deque(maxlen=round(_KEPT_S / tracker.feature.update_s))
        self._sampled_time = -math.inf

    @property
    def feature(self) -> Any:
        """As declared, with its channels and levels filled in."""
        return self.tracker.feature

    @property
    def value(self) -> float:
        """The latest, usable or not; NaN if there is none."""
        return self._readings[-1].value if self._readings else math.nan

    @property
    def next_time(self) -> float:
        """When the next reading is expected."""
        return self._readings[-1].time + self.feature.update_s if self._readings else math.inf

    @property
    def sampled_time(self) -> float:
        """When the latest reading's last sample was taken. After a stall it arrives much later."""
        return self._sampled_time

    @property
    def problem(self) -> Problem:
        """Why the latest value must not be acted on; empty if it may be."""
        if self.sampled_time < self._owner.now - self.feature.update_s - _STALE_S:
            return "gap"
        return self._readings[-1].problem

    @property
    def usable(self) -> bool:
        return not self.problem

    def mean(self, seconds: float) -> float:
        """Of the values of the last seconds, and at least of the latest."""
        count = max(round(seconds / self.feature.update_s), 1)
        values = [reading.value for reading in islice(reversed(self._readings), count)]
        return sum(values) / len(values) if values else math.nan

    def levels(self, seconds: float) -> np.ndarray:
        """The volts or power of the clean readings that lie wholly within the last seconds."""
        since = self._owner.now - seconds + self.feature.window_s
        clean = (r for r in self._readings if r.problem in ("", "uncalibrated"))
        return np.array([reading.level for reading in clean if reading.time >= since])

    def take_rest(self, seconds: float) -> bool:
        """Measure an `Erd` against the last seconds from now on. False if none were clean."""
        powers = self.levels(seconds)
        if len(powers):
            self.rescale(rest_uv2=float(powers.mean()))
        return bool(len(powers))

    def rescale(self, **levels: float) -> None:
        """Change `rest_uv2`, or `maximum_v` and `rest_v`, from the next reading on."""
        if not set(levels) <= _SCALES & set(type(self.feature).model_fields):
            raise ProtocolError(
                f"The feature {self.name} has no {' and '.join(levels)} to set.",
                remedy="An Erd has rest_uv2; an Envelope has maximum_v and rest_v.",
            )
        self.tracker.feature = type(self.feature)(**{**dict(self.feature), **levels})
        self._owner.note(FeatureSet(self.name, self.feature.to_json(), self.tracker.end, True))

    def advance(self) -> None:
        self.fresh = self.tracker.advance()
        if self.fresh:
            self._readings.append(self.fresh)
            self._sampled_time = self.tracker.device.clock.time_of(self.fresh.sample)


class LiveFeatures(Mapping[str, LiveFeature]):
    """By name. Blocks are only stored as they come; `advance` does the work, a step at a time."""

    def __init__(self, sources: Sources, note: Callable[[FeatureSet], None]) -> None:
        self.sources, self.note = sources, note
        self.now = -math.inf
        self._features: dict[str, LiveFeature] = {}

    def __getitem__(self, name: str) -> LiveFeature:
        if name not in self._features:
            raise ProtocolError(
                f"There is no live feature {name!r}. Declare it in `features`.",
                remedy=suggest(name, self._features),
            )
        return self._features[name]

    def __contains__(self, name: object) -> bool:
        return name in self._features

    def __iter__(self) -> Iterator[str]:
        return iter(self._features)

    def __len__(self) -> int:
        return len(self._features)

    def watch(self, name: str, feature: Feature) -> LiveFeature:
        """Begin a feature, in place of any of that name. Its first reading comes a window later."""
        self.forget(name)
        tracker = make_tracker(self._filled_in(feature), self.sources)
        self._features[name] = LiveFeature(name, tracker, self)
        self.note(FeatureSet(name, tracker.feature.to_json(), tracker.start, False))
        return self._features[name]

    def forget(self, name: str) -> None:
        if live := self._features.pop(name, None):
            self.note(FeatureSet(name, None, live.tracker.end, False))

    def take(
        self, device: str, raw: np.ndarray, arrival: float, after_gap: bool, pulses: Collection[int]
    ) -> None:
        if (source := self.sources.devices.get(device)) is None:
            self.sources.passed[device] = self.sources.passed.get(device, 0) + len(raw)
            return
        second = math.ceil(source.info.rate)
        for first in range(0, len(raw), second):
            is_last = first + second >= len(raw)
            early_s = 0.0 if is_last else (len(raw) - first - second) / source.info.rate
            piece, is_after_gap = raw[first : first + second], after_gap and not first
            source.append(piece, arrival - early_s, is_after_gap, pulses if is_last else ())
            # After a stall, steps are taken unseen before their samples are overwritten.
            for live in self._features.values():
                tracker = live.tracker
                while tracker.device is source and (
                    source.raw.end - tracker.end > _LONGEST_BACKLOG_S * second
                ):
                    live.advance()
                    live.fresh = None

    @property
    def is_due(self) -> bool:
        return bool(self._features) and any(f.tracker.is_due for f in self._features.values())

    def advance(self) -> None:
        for live in self._features.values():
            if live.tracker.is_due:
                live.advance()

    def mark_seen(self) -> None:
        for live in self._features.values():
            live.fresh = None

    def _filled_in(self, feature: Feature) -> Feature:
        sources, found = self.sources, dict[str, Any]()
        if (muscle := getattr(feature, "muscle", None)) is not None:
            found["muscle"] = sources.muscle(muscle).name
        if isinstance(feature, kinds.Envelope):
            maxima = Calibration.model_validate(sources.meta.calibration or {}).max_emg_v
            found["maximum_v"] = feature.maximum_v or maxima.get(found["muscle"])
        elif isinstance(feature, kinds.Survey):
            both = feature.both_hemispheres
            found["laplacians"] = feature.laplacians or sources.sensorimotor_laplacians(both)
        elif isinstance(feature, kinds.EegFeature):
            found["weights"] = feature.weights or sources.laplacian(feature.site)
        return feature.model_copy(update=found)
