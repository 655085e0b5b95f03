"""Take the artefacts that the survey found out of whatever a `Reader` reads."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, get_args
from weakref import WeakKeyDictionary

import numpy as np

from analysis.cleaning.survey import ArtefactSurvey, Floats, take_survey
from analysis.request import Request
from analysis.settings import Artefact
from rig.dsp import spatial

if TYPE_CHECKING:
    from rig.recording.reader import Recording

_SURVEYS: WeakKeyDictionary[Recording, dict[Hashable, ArtefactSurvey]] = WeakKeyDictionary()


class Cleaning:
    """One method's cleaning. Its survey is shared with the others that run on `opened`."""

    def __init__(self, request: Request, opened: Recording) -> None:
        self._request, self._opened = request, opened
        settings = request.settings
        self.kept = set(get_args(Artefact) if settings.as_published else settings.keep)
        self.removed: set[Artefact] = set()
        """What has been taken out of the method's data so far."""

    @cached_property
    def survey(self) -> ArtefactSurvey:
        request, settings = self._request, self._request.settings
        key = (
            (request.emg, request.pair, request.side, request.mains_hz),
            (settings.montage, settings.exclude, settings.start_s, settings.stop_s),
            (settings.stimulus_event, settings.stimulus_span_s, request.leaves_out_stimuli),
            (repr(request.recording.meta.delays_ms), repr(request.recording.eye_marks)),
        )
        surveys = _SURVEYS.setdefault(self._opened, {})
        if key not in surveys:
            request.progress("Looking for artefacts", 0.0)
            surveys[key] = take_survey(request)
            request.progress("Looking for artefacts", 1.0)
        return surveys[key]

    def state(self, keep: Collection[Artefact]) -> Hashable:
        wanted = frozenset(get_args(Artefact)) - self.kept - set(keep)
        if not wanted:
            return None
        survey = self.survey
        found = {
            "heart": survey.heart,
            "lines": survey.lines_hz,
            "transients": survey.transients,
            "blinks": survey.blinks,
            "electrodes": survey.noisy,
        }
        due = frozenset(kind for kind in wanted if found[kind])
        return (due, id(survey)) if due else None

    def removed_blink_v(self) -> float:
        blinks = None if "blinks" in self.kept else self.survey.blinks
        return blinks.height_v if blinks else 0.0

    def correct(
        self, values: Floats, names: Sequence[str], times_s: Floats, keep: Collection[Artefact] = ()
    ) -> None:
        """Correct (channels, time) in place. Those that the survey did not see are left."""
        wanted = set(get_args(Artefact)) - self.kept - set(keep)
        if not wanted or len(times_s) < 32:
            return
        survey = self.survey
        places = {name: row for row, name in enumerate(survey.names)}
        known = [index for index, name in enumerate(names) if name in places]
        if not known:
            return
        data = values if len(known) == len(names) else values[known]
        rows = np.array([places[names[index]] for index in known])
        rate_hz = (len(times_s) - 1) / (times_s[-1] - times_s[0])

        def due(kind: Artefact, found: object) -> bool:
            if found and kind in wanted:
                self.removed.add(kind)
            return bool(found) and kind in wanted

        if survey.heart and due("heart", survey.heart.shapes[rows].any()):
            events = survey.events(self._request, times_s[0], times_s[-1])
            survey.heart.subtract(data, times_s, rows, events.beats_s, events.heights)
        if due("lines", survey.lines_hz):
            survey.subtract_lines(data, rate_hz, rows)
        if due("transients", survey.transients):
            spans_s = survey.events(self._request, times_s[0], times_s[-1]).transients_s
            survey.patch_transients(data, np.searchsorted(times_s, spans_s), rows)
        if survey.eeg and len(rows) >= spatial.FEWEST_FOR_AVERAGE:
            if due("blinks", survey.blinks) and survey.blinks:
                survey.blinks.subtract(data, rate_hz, rows)
            noisy = np.isin(np.array(survey.names)[rows], survey.noisy)
            if due("electrodes", noisy.any()):
                weights = spatial.from_neighbours(survey.eeg.positions[rows], ~noisy)
                data[noisy] = weights[noisy] @ data
        if data is not values:
            values[known] = data
