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
from rig.dsp.lines import SEGMENT_S, find_lines, subtract_line
from rig.dsp.spectra import cut_segments
from rig.dsp.transients import find_transients, patch
from rig.errors import CortirigError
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


@dataclass
class Survey:
    """Rows are the electrodes of `eeg`, then `muscles`."""

    eeg: EegChannels | None = None
    muscles: list[Source] = field(default_factory=list)
    seconds: float = 0.0
    lines_hz: list[float] = field(default_factory=list)
    heart: Heart | None = None
    drowned: list[str] = field(default_factory=list)
    """The muscles in which the heart has more power than all else, in its own band."""
    transients: int = 0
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
            for line_hz in self.lines_hz:
                subtract_line(data, rate_hz, line_hz)
            beats_s, heights, spans_s = np.empty(0), np.empty(0), np.empty((0, 2))
            if self.heart:
                beats = self.heart.finder.find(filters.band_pass(data, rate_hz, *QRS_BAND_HZ, 2))
                beats_s = np.interp(beats.at, np.arange(len(times_s)), times_s)
                heights = beats.heights
                self.heart.subtract(data, times_s, np.arange(len(data)), beats_s, heights)
            if self.transients:
                spans = find_transients(data[:scalp], data[scalp:], rate_hz).spans
                spans_s = times_s[spans.clip(0, len(times_s) - 1)]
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

    def holds(self, times_s: Floats) -> NDArray[np.bool_]:
        return (self.span_s[0] <= times_s) & (times_s < self.span_s[1])


def take_survey(request: Request) -> Survey:
    """It does not depend on the method, so every method of a command can share it."""
    request, survey = quiet(request), Survey()
    with suppress(CortirigError):  # The method will say what is wrong with the file.
        spans = _blocks_in_use(request)
        with suppress(CortirigError):
            named = [channels.find_source(request, name) for name in request.pair or ()]
            muscles = [one for one in named if one.is_emg] or channels.declared_muscles(request)
            survey.muscles = [m for m in muscles if not channels.source_fault(request, m, spans)]
        with suppress(CortirigError):
            survey.eeg = channels.choose_eeg(request, spans, survey.muscles)
        streams = [one.stream for one in (survey.eeg, *survey.muscles) if one]
        if not streams or min(stream.rate for stream in streams) < _SLOWEST_RATE_HZ:
            return survey
        most = int(min(_MOST_S, _MOST_VALUES / len(survey.names) / streams[0].rate) / BLOCK_S) + 1
        picks = np.unique(np.linspace(0, len(spans) - 1, max(most, 4)).astype(int))
        blocks = [round(spans[pick].start_s / BLOCK_S) for pick in picks if spans]
        read = dict(zip(blocks, spread(partial(_read, request, survey), blocks), strict=True))
        pieces = [piece for some in read.values() for piece in some]
        seconds = sum(piece.span_s[1] - piece.span_s[0] for piece in pieces)
        if seconds >= _SHORTEST_S:
            survey.seconds = seconds
            data = np.hstack([piece.data[:, piece.holds(piece.times_s)] for piece in pieces])
            _learn(survey, data, pieces[0].rate_hz, request.mains_hz)
        if survey.heart or survey.transients:
            survey._events = dict(zip(read, spread(survey._search, read.values()), strict=True))
    return survey


def _learn(survey: Survey, data: Floats, rate_hz: float, mains_hz: tuple[float, ...]) -> None:
    """Each artefact is taken out of `data` before the next is sought."""
    eeg, scalp = survey.eeg, len(survey.electrodes)
    shown = round(_SHOWN_S * rate_hz)

    def note(kind: Artefact, rows: range, before: Floats, around: int) -> None:
        first = max(0, around - shown // 2)
        span = slice(None) if kind == "lines" else slice(first, first + shown)
        was, now = before[rows, span], data[rows, span]
        row = int(np.argmax((was - now).var(axis=1) / (now.var(axis=1) + 1e-300)))
        name = survey.names[rows[row]]
        survey.examples.append(Example(kind, name, rate_hz, was[row].copy(), now[row].copy()))

    parts = [rows for rows in (range(scalp, len(data)), range(scalp)) if rows]
    middle = data.shape[1] // 2

    def take_heart() -> None:
        if heart := find_heart(data, rate_hz, eeg.positions if eeg else None):
            survey.heart, before = heart, data.copy()
            beats = heart.finder.find(filters.band_pass(data, rate_hz, *QRS_BAND_HZ, 2))
            times_s = np.arange(data.shape[1]) / rate_hz
            heart.subtract(data, times_s, np.arange(len(data)), beats.at / rate_hz, beats.heights)
            for row, muscle in enumerate(survey.muscles, start=scalp):
                both = filters.band_pass([before[row], data[row]], rate_hz, *QRS_BAND_HZ, 2)
                survey.drowned += [muscle.name] if both[0].var() > 2 * both[1].var() else []
            for rows in parts:
                note("heart", rows, before, middle)

    # A steady heart's overtones are lines too, but a strong line can hide the heart.
    take_heart()
    if len(parts) == 2:
        survey.lines_hz = find_lines(data[:scalp], data[scalp:], rate_hz, mains_hz)
    if survey.lines_hz:
        before = data.copy()
        for line_hz in survey.lines_hz:
            subtract_line(data, rate_hz, line_hz)
        note("lines", range(len(data)), before, middle)
        if not survey.heart:
            take_heart()
    if (
        len(parts) == 2
        and (jolts := find_transients(data[:scalp], data[scalp:], rate_hz)).are_shared
    ):
        survey.transients, before = len(jolts.spans), data.copy()
        for first, stop in jolts.spans:
            patch(data, first, stop)
        for rows in parts:
            note("transients", rows, before, jolts.spans[len(jolts.spans) // 2, 0])
    if eeg is None:
        return
    forehead = list(above_eyes(eeg).values())
    if forehead and scalp >= spatial.FEWEST_FOR_AVERAGE:
        survey.blinks = find_blinks(data[:scalp], rate_hz, forehead)
    if blinks := survey.blinks:
        before = data.copy()
        blinks.subtract(data[:scalp], rate_hz, np.arange(scalp))
        note("blinks", range(forehead[0], forehead[0] + 1), before, blinks.at[len(blinks.at) // 2])
    windows = cut_segments(data[:scalp], round(rate_hz)).swapaxes(0, 1)
    bad = [one.row for one in find_bad_electrodes(windows, rate_hz, eeg.positions)]
    if (noisy := np.isin(np.arange(scalp), bad)).any():
        survey.noisy, before = [eeg.names[row] for row in np.flatnonzero(noisy)], data.copy()
        data[:scalp][noisy] = spatial.from_neighbours(eeg.positions, ~noisy)[noisy] @ data[:scalp]
        note("electrodes", range(scalp), before, middle)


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


def _read(request: Request, survey: Survey, index: int) -> list[_Piece]:
    """A block's unbroken parts."""
    reader, block = Reader(quiet(request), survey.eeg, survey.muscles), _block(index)
    factor = max(1, int(reader.rate // _WORKING_RATE_HZ))
    rate_hz, pieces = reader.rate / factor, []
    for epoch in reader.unbroken(block, pad_s=1.0):
        data = filters.decimate(np.vstack([epoch.eeg, epoch.emg]), factor)
        data = filters.band_pass(data, rate_hz, _DRIFT_HZ, None, order=2)
        data = filters.notch(data, rate_hz, request.mains_hz)
        first = round(float(reader.clock.samples_at(epoch.start_s)))
        samples = np.arange(0, epoch.eeg.shape[1], factor) - epoch.pad
        length = epoch.eeg.shape[1] - 2 * epoch.pad
        step_s = (reader.clock.times_of(first + length - 1) - epoch.start_s) / (length - 1)
        span_s = (epoch.start_s, epoch.start_s + float(length * step_s))
        pieces.append(_Piece(data, epoch.start_s + samples * step_s, rate_hz, span_s))
    return pieces


def _joined(parts: list[Events]) -> Events:
    return Events(
        np.concatenate([np.empty(0), *(part.beats_s for part in parts)]),
        np.concatenate([np.empty(0), *(part.heights for part in parts)]),
        np.concatenate([np.empty((0, 2)), *(part.transients_s for part in parts)]),
    )
