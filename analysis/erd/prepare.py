"""Read the rest and active intervals, and reject those with blinks, scalp muscle or artefacts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.erd import scalp_muscle
from analysis.erd.declaration import Settings
from analysis.erd.peak import Intervals
from analysis.erd.power import Floats, welch_band_power
from analysis.report.words import list_text, span_text
from analysis.request import Request
from analysis.steps.blinks import BlinkRule
from analysis.steps.channels import EegChannels, reference_weights, searched_sites
from analysis.steps.epochs import Window, artefacts, artefacts_text, keep_epochs
from analysis.steps.intervals import Interval
from analysis.steps.reading import Reader
from analysis.steps.signals import Signals, decimation
from rig.body.electrodes import site_position
from rig.dsp import filters, spatial

SHOWN_S = 1.5
"""How far beyond the active interval the ERD curve is clear of the filter's transient."""
TENSE = "has scalp-muscle activity"

_SLOWEST_RATE_HZ = 100
# EEG as steep as 1/f² keeps a quarter of its density from 35 to 66 Hz.
_LOW_PASSED_SHARE = 0.1
_BELOW_MUSCLE_HZ = (33.0, 38.0)


@dataclass(frozen=True, kw_only=True)
class Trials:
    rest: Intervals
    active: Intervals
    rate: float
    paired: bool
    sites: dict[str, int]
    """Site to row of the electrodes, in the order of `rest` and `active`."""
    rest_power: Floats
    """(electrodes, 2): mean power in the mu and the beta band. NaN where there is no signal."""
    active_power: Floats
    used: list[tuple[str, Interval]]
    methods: str


@dataclass(frozen=True)
class _Piece:
    """What is kept of one interval."""

    interval: Interval
    ranges: Floats
    searched: Floats
    band_power: Floats
    muscle_power: Floats
    high_share: float
    blinked: bool


def read_trials(
    request: Request[Settings],
    reader: Reader,
    eeg: EegChannels,
    rest: Sequence[Interval],
    active: Sequence[Interval],
) -> Trials:
    settings = request.settings
    weights, referencing = reference_weights(request, eeg, settings.reference)
    sites = searched_sites(request, eeg, settings.sites, weights)
    top_hz = max(settings.band_hz[1] + settings.half_width_hz, settings.beta_band_hz[1])
    signals = Signals(request, eeg).combine(weights, referencing)
    if stop_hz := settings.bandstop_hz:
        words = f"band-stopped at {span_text(stop_hz)}"
        signals = signals.apply(lambda x: filters.band_stop(x, reader.rate, *stop_hz), words)
    factor = decimation(reader.rate, max(_SLOWEST_RATE_HZ, 3 * top_hz))
    rate = reader.rate / factor
    pad = round((SHOWN_S + 1 / settings.half_width_hz) * rate)
    blinks = BlinkRule(request, eeg, settings.blink_uv)
    watched = _watched(request, eeg, reader.rate)

    def reduce(window: Window) -> tuple:
        epoch, inside = window.piece, window.data
        bands = (settings.band_hz, settings.beta_band_hz)
        power = np.stack([welch_band_power(inside, reader.rate, hz) for hz in bands], axis=-1)
        searched = filters.decimate(window.eeg[list(sites.values())], factor)
        muscle = _muscle_power(request, epoch.crop(epoch.eeg), reader.rate, watched)
        return searched, power, *muscle, blinks.finds(epoch)

    def read(intervals: Sequence[Interval]) -> list[_Piece]:
        cuts = signals.cut(intervals, None, pad_s=pad / rate, reduce=reduce)
        return [_Piece(cut.interval, cut.ranges_v, *cut.data) for cut in cuts]

    paired = settings.rest_event is None
    at_rest = read(rest)
    rested = {piece.interval.label for piece in at_rest}
    active = [interval for interval in active if not paired or interval.label in rested]
    moving = read(active)
    moved = {piece.interval.label for piece in moving}
    at_rest = [piece for piece in at_rest if not paired or piece.interval.label in moved]
    _require(request, at_rest, moving)
    if watched and np.median([piece.high_share for piece in at_rest]) < _LOW_PASSED_SHARE:
        request.warn(
            f"The EEG holds almost nothing at {span_text(settings.muscle_band_hz)}, as behind an "
            "amplifier's low-pass filter, so the scalp-muscle rule may miss tense trials. Record "
            "with a low-pass of 100 Hz or more."
        )
    tense = _tense(request, at_rest, moving, watched)
    at_rest, moving = _reject(request, at_rest, moving, tense or set(), blinks)
    _require(request, at_rest, moving)

    def stacked(pieces: list[_Piece]) -> Intervals:
        return Intervals(np.stack([piece.searched for piece in pieces]), slice(pad, -pad))

    def mean_power(pieces: list[_Piece]) -> Floats:
        power = np.mean([piece.band_power for piece in pieces], axis=0)
        return np.where(weights.any(axis=1, keepdims=True), power, np.nan)

    sentences = (
        f"{signals.text} It was sampled at {reader.rate:g} Hz.",
        blinks.text,
        artefacts_text(settings),
        _muscle_text(settings, [] if tense is None else [eeg.names[row] for row in watched]),
    )
    used = [("rest", piece.interval) for piece in at_rest]
    used += [("active", piece.interval) for piece in moving]
    return Trials(
        rest=stacked(at_rest),
        active=stacked(moving),
        rate=rate,
        paired=paired,
        sites=sites,
        rest_power=mean_power(at_rest),
        active_power=mean_power(moving),
        used=used,
        methods=" ".join(filter(None, sentences)),
    )


def _watched(request: Request[Settings], eeg: EegChannels, rate: float) -> dict[int, list[int]]:
    """The rows nearest to the forehead and jaw muscles, each with its neighbours."""
    settings = request.settings
    if settings.muscle_sd is None:
        return {}
    if len(eeg.names) <= scalp_muscle.NEIGHBOURS:
        request.warn("Scalp muscle was not rejected: the rule needs at least 6 electrodes.")
        return {}
    if rate <= 2 * settings.muscle_band_hz[1]:
        request.warn(
            f"Scalp muscle was not rejected: data sampled at {rate:g} Hz do not hold "
            f"{span_text(settings.muscle_band_hz)}."
        )
        return {}
    rows = [spatial.nearest(eeg.positions, site_position(site))[0] for site in scalp_muscle.SITES]
    count = scalp_muscle.NEIGHBOURS + 1
    return {
        int(row): spatial.nearest(eeg.positions, eeg.positions[row], count)[1:].tolist()
        for row in rows
    }


def _muscle_power(
    request: Request[Settings], data: Floats, rate: float, watched: dict[int, list[int]]
) -> tuple[Floats, float]:
    """Each electrode's power in the muscle band, and the density at its top against that below."""
    if not watched:
        return np.empty(0), np.nan
    data = data - data.mean(axis=0)
    band_hz = request.settings.muscle_band_hz
    # The five hertz at the band's top are as wide as those below, and clear of mains.
    top, below = (
        np.median(scalp_muscle.muscle_band_power(data[list(watched)], rate, hz))
        for hz in ((band_hz[1] - 5, band_hz[1]), _BELOW_MUSCLE_HZ)
    )
    return scalp_muscle.muscle_band_power(data, rate, band_hz, request.mains_hz), float(top / below)


def _tense(
    request: Request[Settings],
    at_rest: list[_Piece],
    moving: list[_Piece],
    watched: dict[int, list[int]],
) -> set[str] | None:
    """The labels that the scalp-muscle rule rejects, or None if it is not applied.

    Its limit is relative, so it takes trials from a clean recording too, and could end a short one.
    """
    settings = request.settings
    if not (watched and settings.muscle_sd):
        return None
    tense: set[str] = set()
    for kind in (at_rest, moving):
        hits = scalp_muscle.tense_trials(
            [piece.muscle_power for piece in kind],
            watched,
            settings.muscle_sd,
            settings.muscle_neighbours,
        )
        tense |= {kind[row].interval.label for row in np.flatnonzero(hits.any(axis=1))}
    left = min(sum(one.interval.label not in tense for one in kind) for kind in (at_rest, moving))
    if left < settings.min_epochs:
        request.warn(
            f"Scalp muscle was not rejected: the rule would leave only {left} trials. Tension at "
            "rest can be mistaken for desynchronisation, especially in the beta band."
        )
        return None
    return tense


def _reject(
    request: Request[Settings],
    at_rest: list[_Piece],
    moving: list[_Piece],
    tense: set[str],
    blinks: BlinkRule,
) -> tuple[list[_Piece], list[_Piece]]:
    """A fault in either interval of a pair costs both, since they share a label."""
    settings = request.settings
    pieces = at_rest + moving
    reasons = artefacts(settings, [one.ranges for one in pieces])
    faults: dict[str, str | None] = {}
    blinked: dict[str, bool] = {}
    for piece, reason in zip(pieces, reasons, strict=True):
        label = piece.interval.label
        faults[label] = faults.get(label) or reason
        blinked[label] = blinked.get(label, False) or piece.blinked

    faults |= {label: faults[label] or TENSE for label in tense}
    kinds = [[piece.interval.label for piece in kind] for kind in (at_rest, moving)]
    left = min(sum(not (faults[label] or blinked[label]) for label in kind) for kind in kinds)
    reasons = blinks.add_to([*faults.values()], [*blinked.values()], left >= settings.min_epochs)
    faults = dict(zip(faults, reasons, strict=True))
    kept = {
        kind[index]
        for kind in (kinds if settings.rest_event else kinds[:1])
        for index in keep_epochs(request, kind, [faults[label] for label in kind], "trial")
    }
    rest, active = ([one for one in k if one.interval.label in kept] for k in (at_rest, moving))
    return rest, active


def _require(request: Request[Settings], at_rest: list[_Piece], moving: list[_Piece]) -> None:
    remedy = (
        "Record more trials. Rest intervals can be moved with --set rest_gap_s, rest_s or "
        "rest_event, and muscle_sd=none keeps tense trials."
    )
    request.require(len(moving), request.settings.min_epochs, "trials", remedy)
    request.require(len(at_rest), request.settings.min_epochs, "rest intervals", remedy)


def _muscle_text(settings: Settings, watched: list[str]) -> str:
    if not watched:
        return "Scalp-muscle activity was not rejected."
    return (
        f"Scalp-muscle activity was rejected in both intervals, where "
        f"{span_text(settings.muscle_band_hz)} power exceeded its mean over trials by "
        f"{settings.muscle_sd:g} SD at one of {list_text(watched)} and at "
        f"{settings.muscle_neighbours} of its {scalp_muscle.NEIGHBOURS} nearest neighbours."
    )
