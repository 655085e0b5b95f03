"""Learn a recording's artefacts from a few minutes of it, spread over its trials."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from analysis.request import Request
from analysis.settings import Artefact
from analysis.steps import channels
from analysis.steps.blinks import above_eyes
from analysis.steps.channels import EegChannels, Source
from analysis.steps.intervals import Interval, whole_file
from analysis.steps.reading import Reader
from rig.dsp import filters, spatial
from rig.dsp.blinks import Blinks, find_blinks
from rig.dsp.electrodes import find_bad_electrodes
from rig.dsp.heart import QRS_BAND_HZ, Heart, find_heart
from rig.dsp.lines import SEGMENT_S, find_lines, shows_line, subtract_line
from rig.dsp.locked import following, in_response
from rig.dsp.spectra import cut_segments
from rig.dsp.transients import find_transients, patch
from rig.errors import CortirigError
from rig.recording.review import BY_EYE
from rig.system.cores import spread
from rig.system.progress import no_progress

Floats = NDArray[np.float64]

BLOCK_S = 3 * SEGMENT_S
_MOST_S = 240.0
_MOST_VALUES = 2**24
_SHORTEST_S = 8.0
_WORKING_RATE_HZ, _SLOWEST_RATE_HZ = 200, 100
_DRIFT_HZ = 0.5
_SHOWN_S = 4.0
_MOST_KINDS = 12


@dataclass(frozen=True)
class Example:
    """The channel in which an artefact is plainest: a few seconds, or for a spectrum all of it."""

    kind: Artefact
    channel: str
    rate_hz: float
    before_v: Floats
    after_v: Floats


@dataclass(frozen=True)
class Events:
    """Those of one block, on the common clock."""

    beats_s: Floats
    heights: Floats
    transients_s: Floats
    """(count, 2): start and stop."""


@dataclass(kw_only=True)
class ArtefactSurvey:
    """Rows are the electrodes of `eeg`, then `muscles`."""

    eeg: EegChannels | None = None
    muscles: list[Source] = field(default_factory=list)
    seconds: float = 0.0
    lines_hz: list[float] = field(default_factory=list)
    line_rows: dict[float, NDArray[np.bool_]] = field(default_factory=dict)
    """For each line, the rows that it is taken out of."""
    heart: Heart | None = None
    mostly_heart: list[str] = field(default_factory=list)
    """The muscles in which the heart has more power than all else, in its own band."""
    transients: int = 0
    transient_rows: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    stimuli_s: Floats = field(default_factory=lambda: np.empty(0))
    """Events that are followed by a transient. It is their response, and is left in."""
    blinks: Blinks | None = None
    noisy: list[str] = field(default_factory=list)
    examples: list[Example] = field(default_factory=list)
    _events: dict[int, Events] = field(default_factory=dict)

    @property
    def electrodes(self) -> list[str]:
        return self.eeg.names if self.eeg else []

    @property
    def names(self) -> list[str]:
        return [*self.electrodes, *(muscle.name for muscle in self.muscles)]

    @property
    def muscles_with_heart(self) -> list[str]:
        shapes = self.heart.shapes[len(self.electrodes) :] if self.heart else ()
        return [one.name for one, shape in zip(self.muscles, shapes, strict=False) if shape.any()]

    def subtract_lines(self, values: Floats, rate_hz: float, rows: NDArray[np.intp]) -> None:
        """Take the lines out of (channels, time), in place. `rows` are theirs in `names`."""
        for line_hz, has_line in self.line_rows.items():
            changed = values[has_line[rows]]
            subtract_line(changed, rate_hz, line_hz)
            values[has_line[rows]] = changed

    def patch_transients(self, values: Floats, spans: NDArray, rows: NDArray[np.intp]) -> None:
        """Replace these samples of (channels, time), in place, in the channels that need it."""
        changed = values[self.transient_rows[rows]]
        for first, stop in spans:
            patch(changed, first, stop)
        values[self.transient_rows[rows]] = changed

    def events(self, request: Request, start_s: float, stop_s: float) -> Events:
        """The beats and transients in and just beside this time. Each block is searched once."""
        blocks = range(int((start_s - 0.5) // BLOCK_S), int((stop_s + 0.5) // BLOCK_S) + 1)
        for block in set(blocks) - set(self._events):
            self._events[block] = self._search(_read(request, self, block))
        return _joined([self._events[block] for block in blocks])

    def _search(self, pieces: list[_Piece]) -> Events:
        found, scalp = [], len(self.electrodes)
        for piece in pieces:
            data, times_s, rate_hz = piece.data.copy(), piece.times_s, piece.rate_hz
            self.subtract_lines(data, rate_hz, np.arange(len(data)))
            beats_s, heights, spans_s = np.empty(0), np.empty(0), np.empty((0, 2))
            if self.heart:
                beats = self.heart.finder.find(filters.band_pass(data, rate_hz, *QRS_BAND_HZ, 2))
                beats_s = np.interp(beats.at, np.arange(len(times_s)), times_s)
                heights = beats.heights
                self.heart.subtract(data, times_s, np.arange(len(data)), beats_s, heights)
            if self.transients:
                spans = find_transients(data[:scalp], data[scalp:], rate_hz).spans
                spans_s = times_s[spans.clip(0, len(times_s) - 1)]
                spans_s = spans_s[~in_response(spans_s[:, 0], self.stimuli_s)]
            own = piece.holds(beats_s)
            found.append(Events(beats_s[own], heights[own], spans_s[piece.holds(spans_s[:, 0])]))
        return _joined(found)


@dataclass(frozen=True)
class _Piece:
    """Padded, without drift, at the working rate."""

    data: Floats
    times_s: Floats
    rate_hz: float
    span_s: tuple[float, float]
    learnt_from: NDArray[np.bool_]
    """The samples inside `span_s`, but for those of trials that were marked bad by eye."""

    def holds(self, times_s: Floats) -> NDArray[np.bool_]:
        return (self.span_s[0] <= times_s) & (times_s < self.span_s[1])


def take_survey(request: Request) -> ArtefactSurvey:
    """It does not depend on the method, so every method of a command can share it."""
    request, survey = quiet(request), ArtefactSurvey()
    with suppress(CortirigError):  # The method will say what is wrong with the file.
        spans = _blocks_in_use(request)
        with suppress(CortirigError):
            named = [channels.find_source(request, name) for name in request.pair or ()]
            muscles = [one for one in named if one.is_emg] or channels.declared_muscles(request)
            survey.muscles = [m for m in muscles if not channels.source_fault(request, m, spans)]
        with suppress(CortirigError):
            survey.eeg = channels.choose_eeg(request, spans, survey.muscles, for_any_method=True)
        streams = [one.stream for one in (survey.eeg, *survey.muscles) if one]
        if not streams or min(stream.rate for stream in streams) < _SLOWEST_RATE_HZ:
            return survey
        most = int(min(_MOST_S, _MOST_VALUES / len(survey.names) / streams[0].rate) / BLOCK_S) + 1
        picks = np.unique(np.linspace(0, len(spans) - 1, max(most, 4)).astype(int))
        blocks = [round(spans[pick].start_s / BLOCK_S) for pick in picks if spans]
        read = dict(zip(blocks, spread(partial(_read, request, survey), blocks), strict=True))
        pieces = [piece for some in read.values() for piece in some]
        seconds = float(sum(piece.learnt_from.sum() / piece.rate_hz for piece in pieces))
        if seconds >= _SHORTEST_S:
            survey.seconds = seconds
            _Learner(request, survey, pieces).learn()
        if survey.heart or survey.transients:
            survey._events = dict(zip(read, spread(survey._search, read.values()), strict=True))
    return survey


def event_times(request: Request) -> list[Floats]:
    """The times of each of the recording's commonest kinds of event, in seconds."""
    groups = request.recording.events.groupby(["stream", "name", "code"])
    kinds = [np.sort(one["time"].to_numpy()) for _, one in groups]
    return sorted(kinds, key=len, reverse=True)[:_MOST_KINDS]


class _Learner:
    """Fills in a survey. Each artefact is taken out of `data` before the next is sought."""

    def __init__(self, request: Request, survey: ArtefactSurvey, pieces: list[_Piece]) -> None:
        self.request, self.survey, self.rate_hz = request, survey, pieces[0].rate_hz
        self.data = np.hstack([piece.data[:, piece.learnt_from] for piece in pieces])
        self.times_s = np.hstack([piece.times_s[piece.learnt_from] for piece in pieces])
        self.scalp, self.arm = np.split(np.arange(len(self.data)), [len(survey.electrodes)])
        self.eeg, self.emg = np.split(self.data, [len(survey.electrodes)])

    def learn(self) -> None:
        # A steady heart's overtones are lines too, but a strong line can hide the heart.
        self._heart()
        if len(self.eeg) and len(self.emg):
            self._lines()
            if self.survey.lines_hz and not self.survey.heart:
                self._heart()
            self._transients()
        if self.survey.eeg:
            self._blinks(self.survey.eeg)
            self._electrodes(self.survey.eeg)

    def _heart(self) -> None:
        survey, data, rate_hz = self.survey, self.data, self.rate_hz
        if not (heart := find_heart(data, rate_hz, survey.eeg.positions if survey.eeg else None)):
            return
        beats = heart.finder.find(filters.band_pass(data, rate_hz, *QRS_BAND_HZ, 2))
        # Stimuli at about one a second look like a heart, but no heart follows a trigger.
        beats_s = self.times_s[beats.at[beats.heights > 0.5].astype(int)]
        if any(following(beats_s, times_s).mean() > 0.5 for times_s in event_times(self.request)):
            return
        survey.heart, before = heart, data.copy()
        times_s = np.arange(data.shape[1]) / rate_hz
        heart.subtract(data, times_s, np.arange(len(data)), beats.at / rate_hz, beats.heights)
        for row in self.arm:
            both = filters.band_pass([before[row], data[row]], rate_hz, *QRS_BAND_HZ, 2)
            if both[0].var() > 2 * both[1].var():
                survey.mostly_heart.append(survey.names[row])
        self._keep_examples("heart", before, self.arm, self.scalp)

    def _lines(self) -> None:
        survey = self.survey
        survey.lines_hz = find_lines(self.eeg, self.emg, self.rate_hz, self.request.mains_hz)
        if not survey.lines_hz:
            return
        before, everywhere = self.data.copy(), np.arange(len(self.data))
        for line_hz in survey.lines_hz:
            # The electrodes are re-referenced later, so they must all be treated alike.
            survey.line_rows[line_hz] = np.r_[
                np.ones(len(self.eeg), bool), shows_line(self.emg, self.rate_hz, line_hz)
            ]
        survey.subtract_lines(self.data, self.rate_hz, everywhere)
        self._keep_examples("lines", before, everywhere)

    def _transients(self) -> None:
        survey, found = self.survey, find_transients(self.eeg, self.emg, self.rate_hz)
        if not found.are_shared:
            return
        # What follows a trigger is a stimulus or a response, which must not be erased.
        starts_s = self.times_s[found.spans[:, 0].clip(0)]
        kinds = [one for one in event_times(self.request) if following(starts_s, one).any()]
        survey.stimuli_s = np.sort(np.concatenate([np.empty(0), *kinds]))
        found = replace(found, spans=found.spans[~in_response(starts_s, survey.stimuli_s)])
        if not found.are_shared:
            return
        survey.transients, before = len(found.spans), self.data.copy()
        survey.transient_rows = np.r_[np.ones(len(self.eeg), bool), found.in_muscle]
        survey.patch_transients(self.data, found.spans, np.arange(len(self.data)))
        middle = found.spans[len(found.spans) // 2, 0]
        self._keep_examples("transients", before, self.arm, self.scalp, around=middle)

    def _blinks(self, eeg: EegChannels) -> None:
        forehead = list(above_eyes(eeg).values())
        if not forehead or len(self.eeg) < spatial.FEWEST_FOR_AVERAGE:
            return
        if blinks := find_blinks(self.eeg, self.rate_hz, forehead):
            self.survey.blinks, before = blinks, self.data.copy()
            blinks.subtract(self.eeg, self.rate_hz, self.scalp)
            middle = blinks.at[len(blinks.at) // 2]
            self._keep_examples("blinks", before, np.array(forehead[:1]), around=middle)

    def _electrodes(self, eeg: EegChannels) -> None:
        windows = cut_segments(self.eeg, round(self.rate_hz)).swapaxes(0, 1)
        bad = [one.row for one in find_bad_electrodes(windows, self.rate_hz, eeg.positions)]
        if (noisy := np.isin(self.scalp, bad)).any():
            self.survey.noisy, before = [eeg.names[row] for row in bad], self.data.copy()
            self.eeg[noisy] = spatial.from_neighbours(eeg.positions, ~noisy)[noisy] @ self.eeg
            self._keep_examples("electrodes", before, self.scalp)

    def _keep_examples(
        self, kind: Artefact, before: Floats, *groups: NDArray[np.intp], around: int | None = None
    ) -> None:
        """From each group of rows, the one that changed most. A line needs all of its samples."""
        shown = round(_SHOWN_S * self.rate_hz)
        first = max(0, (before.shape[1] // 2 if around is None else around) - shown // 2)
        span = slice(None) if kind == "lines" else slice(first, first + shown)
        for rows in groups:
            was, now = before[rows, span], self.data[rows, span]
            if (was != now).any():
                row = int(np.argmax((was - now).var(axis=1) / (now.var(axis=1) + 1e-300)))
                name, both = self.survey.names[rows[row]], (was[row].copy(), now[row].copy())
                self.survey.examples.append(Example(kind, name, self.rate_hz, *both))


def quiet(request: Request) -> Request:
    """What is met here is met again, and reported, when the method reads."""
    return replace(
        request, warnings=[], rejections=[], places={}, progress=no_progress, cleaner=None
    )


def _block(index: int) -> Interval:
    return Interval("file", index * BLOCK_S, (index + 1) * BLOCK_S)


def _blocks_in_use(request: Request) -> list[Interval]:
    whole, trials = whole_file(request), request.recording.trials
    indices = range(int(whole.start_s // BLOCK_S), int(np.ceil(whole.stop_s / BLOCK_S)))
    blocks = [_block(index) for index in indices]
    if trials.empty:
        return blocks
    starts, stops = trials["start"].to_numpy(), trials["stop"].to_numpy()
    return [one for one in blocks if any((starts < one.stop_s) & (one.start_s < stops))] or blocks


def _read(request: Request, survey: ArtefactSurvey, index: int) -> list[_Piece]:
    """A block's unbroken parts."""
    reader, block = Reader(quiet(request), survey.eeg, survey.muscles), _block(index)
    factor = max(1, int(reader.rate // _WORKING_RATE_HZ))
    rate_hz, pieces, trials = reader.rate / factor, [], request.recording.trials
    is_reviewed = request.recording.eye_marks and not trials.empty
    marked_s = trials[trials["outcome"] == BY_EYE][["start", "stop"]].values if is_reviewed else ()
    for epoch in reader.unbroken(block, pad_s=1.0):
        data = filters.decimate(np.vstack([epoch.eeg, epoch.emg]), factor)
        data = filters.band_pass(data, rate_hz, _DRIFT_HZ, None, order=2)
        data = filters.notch(data, rate_hz, request.mains_hz)
        first = round(float(reader.clock.samples_at(epoch.start_s)))
        samples = np.arange(0, epoch.eeg.shape[1], factor) - epoch.pad
        length = epoch.eeg.shape[1] - 2 * epoch.pad
        step_s = (reader.clock.times_of(first + length - 1) - epoch.start_s) / (length - 1)
        span_s = (epoch.start_s, epoch.start_s + float(length * step_s))
        times_s = epoch.start_s + samples * step_s
        learnt_from = (span_s[0] <= times_s) & (times_s < span_s[1])
        for start_s, stop_s in marked_s:
            learnt_from &= (times_s < start_s) | (stop_s <= times_s)
        pieces.append(_Piece(data, times_s, rate_hz, span_s, learnt_from))
    return pieces


def _joined(parts: list[Events]) -> Events:
    return Events(
        np.concatenate([np.empty(0), *(part.beats_s for part in parts)]),
        np.concatenate([np.empty(0), *(part.heights for part in parts)]),
        np.concatenate([np.empty((0, 2)), *(part.transients_s for part in parts)]),
    )
