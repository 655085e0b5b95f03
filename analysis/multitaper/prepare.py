"""From a recording to clean per-epoch spectra, reading each epoch once.

Blink removal and current source density mix electrodes but not times, so they are applied to the
spectra. Only those and a thinned copy of each epoch are kept, which holds memory down.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analysis.multitaper import cleaning
from analysis.multitaper.declaration import Settings
from analysis.multitaper.epochs import FEWEST_EPOCHS, Plan, lock_to_onsets, plan_spans
from analysis.multitaper.estimate import tapered_spectra
from analysis.report.words import list_text
from analysis.request import Request
from analysis.steps.chance import without_evoked
from analysis.steps.channels import (
    EegChannels,
    Source,
    choose_eeg,
    choose_muscle,
    declared_muscles,
    reference_weights,
)
from analysis.steps.epochs import EVOKED_TEXT, keep_epochs
from analysis.steps.reading import Epoch, Reader, emg_preparation
from rig.body.electrodes import standard_name
from rig.dsp import filters
from rig.dsp.coherence import Spectra
from rig.system.cores import spread

_HIGHEST_SHOWN_HZ = 45.0
_CAP_INPUTS_FOR_EMG = {"Fp1", "Fp2", "AF7", "AF8"}
_THINNED_RATE_HZ = 125.0
_FEWEST_FOR_CSD = 16
_FEWEST_FOR_ICA = 8
_FOREHEAD_M = 0.05  # F3 and F4 lie just in front of this


@dataclass(frozen=True)
class Blinks:
    components: list[cleaning.Component]
    electrode: str
    times_s: NDArray[np.float64]
    before_v: NDArray[np.float64]
    after_v: NDArray[np.float64]
    """One epoch with a large blink, at the electrode where blinks are largest."""


@dataclass(frozen=True)
class Prepared:
    reader: Reader
    plan: Plan
    eeg: EegChannels
    muscle: Source
    rate_hz: float
    labels: list[str]
    frequencies_hz: NDArray[np.float64]
    eeg_spectra: Spectra
    emg_spectra: Spectra
    emg_epochs: NDArray[np.float64]
    blinks: Blinks | None
    weights: NDArray[np.float64]
    """From the electrodes as read to the rows of `eeg_spectra`."""
    evoked: bool
    """Whether the mean of the epochs has been taken from each."""
    words: str
    """The preprocessing, for the Methods paragraph."""


def prepare(request: Request[Settings]) -> Prepared:
    settings = request.settings
    plan = plan_spans(request)
    request.require(len(plan.spans), 1, "movement trials or events")
    muscle = choose_muscle(request, plan.spans, "wrist_extensor")
    eeg = choose_eeg(_without_other_emg_inputs(request), plan.spans)
    if plan.kind == "onsets":
        plan = lock_to_onsets(request, plan, muscle)
    before_rectifying = emg_preparation(True, 10.0, request.mains_hz) if settings.rectify else None
    reader = Reader(request, eeg, [muscle], before_rectifying, keep=["blinks"])  # ICA takes those
    reader.require_band(settings.band_hz[1])

    rate_hz = reader.rate
    slowest_hz = min(rate_hz, muscle.stream.rate)
    low_hz, high_hz = settings.filter_hz
    passband = (low_hz, high_hz if high_hz < rate_hz / 2 else None)
    top_hz = max(settings.band_hz[1], min(_HIGHEST_SHOWN_HZ, high_hz, 0.45 * slowest_hz))
    stride = max(1, int(rate_hz // _THINNED_RATE_HZ))
    labels, spectra, thinned, emg = [], [], [], []
    for label, data in _filtered_epochs(request, reader, plan, passband):
        if (
            settings.reject_amplitude_uv
            and np.abs(data[:-1]).max() > settings.reject_amplitude_uv * 1e-6
        ):
            request.reject(
                "epoch", label, f"EEG amplitude over {settings.reject_amplitude_uv:g} µV"
            )
            continue
        frequencies_hz, transform = tapered_spectra(
            data[np.newaxis], rate_hz, settings.time_half_bandwidth, (low_hz, top_hz)
        )
        labels.append(label)
        spectra.append(transform[0].astype(np.complex64))
        # Aliasing is harmless here: histograms and ICA look at single moments.
        thinned.append(data[:-1, ::stride].astype(np.float32))
        emg.append(data[-1].copy())
    request.require(len(labels), FEWEST_EPOCHS)

    limit = settings.improbable_sd
    scores = cleaning.improbability(thinned) if limit else np.zeros(len(labels))
    reasons = [f"improbable by over {limit:g} SD" if limit and s > limit else None for s in scores]
    kept = keep_epochs(request, labels, reasons)
    request.require(len(kept), FEWEST_EPOCHS)
    request.epochs_chosen(len(kept))
    blinks, blink_words = _blinks(request, eeg, np.array(thinned)[kept], rate_hz / stride)
    weights, reference_words = _reference(request, eeg)
    weights = weights @ cleaning.removal_matrix(blinks.components if blinks else [], len(weights))
    clean = np.array([spectra[row] for row in kept])
    for epoch in clean:
        epoch[:-1] = np.tensordot(weights, epoch[:-1], axes=1)
    emg_epochs, means = np.array(emg)[kept], 0
    if plan.kind != "consecutive" and not settings.as_published:
        emg_epochs, _ = without_evoked(emg_epochs, np.zeros(len(kept)))
        clean, means = without_evoked(clean, np.zeros(len(kept)))

    words = (
        f"{_filter_words(request, passband)} {_rejection_words(settings)}{len(kept)} epochs "
        f"remained. {blink_words}The EEG was {reference_words}."
        + (f" {EVOKED_TEXT}" if means else "")
    )
    return Prepared(
        reader, plan, eeg, muscle, rate_hz, [labels[row] for row in kept], frequencies_hz,
        clean[:, :-1], clean[:, -1:], emg_epochs, blinks, weights, bool(means), words,
    )  # fmt: skip


def _without_other_emg_inputs(request: Request[Settings]) -> Request[Settings]:
    """In the paper's wiring four cap inputs carry EMG, but `--emg` names only one arm's two."""
    if request.recording.meta.muscles:
        return request
    others = []
    for muscle in declared_muscles(request):
        used = {standard_name(name) for name in muscle.channels}
        if used & _CAP_INPUTS_FOR_EMG:
            spare = _CAP_INPUTS_FOR_EMG - used
            others += [name for name in muscle.stream.channels if standard_name(name) in spare]
    if not others:
        return request
    request.warn(
        f"The EMG is on forehead inputs of the cap, so {list_text(others)} were taken to carry "
        "the other arm's EMG and were kept out of the EEG."
    )
    exclude = (*request.settings.exclude, *others)
    return replace(request, settings=request.settings.model_copy(update={"exclude": exclude}))


def _filtered_epochs(
    request: Request[Settings], reader: Reader, plan: Plan, passband: tuple[float, float | None]
) -> Iterator[tuple[str, NDArray[np.float64]]]:
    """Each epoch's label and data: the EEG's rows, then the EMG's."""

    def filtered(piece: Epoch) -> NDArray[np.float64]:
        data = filters.band_pass(np.vstack([piece.eeg, piece.emg]), reader.rate, *passband)
        return piece.crop(filters.notch(data, reader.rate, request.mains_hz))

    if plan.kind != "consecutive":
        yield from spread(
            lambda one: (one.interval.label, filtered(one)), reader.epochs(plan.spans)
        )
        return
    samples = round(request.settings.epoch_s * reader.rate)
    for piece, cuts in reader.stretches(plan.spans, samples):
        data = filtered(piece)
        for label, first in cuts.items():
            yield label, data[:, first : first + samples]


def _blinks(
    request: Request[Settings], eeg: EegChannels, epochs: NDArray[np.float32], rate_hz: float
) -> tuple[Blinks | None, str]:
    if not request.settings.remove_blinks or "blinks" in request.settings.keep:
        return None, ""
    if len(eeg.names) < _FEWEST_FOR_ICA or np.sum(eeg.positions[:, 1] > _FOREHEAD_M) < 2:
        request.warn(
            f"Blinks were not removed: it takes {_FEWEST_FOR_ICA} electrodes, two of them frontal."
        )
        return None, ""
    request.progress("Looking for blinks", 0.0)
    components = cleaning.find_blinks(epochs, rate_hz, eeg.positions, request.settings.seed)
    request.progress("Looking for blinks", 1.0)
    words = (
        "Independent components (FastICA) were classed as blinks automatically when frontal, "
        f"unipolar, slow and sparse; {len(components) or 'none'} "
        f"{'were' if len(components) > 1 else 'was'} removed. "
    )
    if not components:
        return None, words
    for number in range(1, len(components) + 1):
        request.reject("component", f"blink {number}", "frontal, unipolar, slow and sparse")
    row = int(np.argmax(components[0].pattern))
    # A typical large blink, rather than the one most extreme moment.
    sizes = np.abs(components[0].unmixing.astype(np.float32) @ epochs).max(axis=1)
    before = epochs[np.argsort(sizes)[int(0.95 * (len(sizes) - 1))]].astype(float)
    after = cleaning.removal_matrix(components, len(eeg.names)) @ before
    times_s = np.arange(before.shape[1]) / rate_hz
    return Blinks(components, eeg.names[row], times_s, before[row], after[row]), words


def _reference(request: Request[Settings], eeg: EegChannels) -> tuple[NDArray[np.float64], str]:
    reference, count = request.settings.reference, len(eeg.names)
    if reference != "csd":
        return reference_weights(request, eeg, reference)
    if count < _FEWEST_FOR_CSD:
        request.warn(
            f"Current source density was not used: it takes {_FEWEST_FOR_CSD} electrodes, and "
            f"there are {count}."
        )
        return reference_weights(request, eeg, "average")
    return cleaning.csd_matrix(eeg.positions), (
        f"transformed to current source density by spherical splines over {count} electrodes "
        "(order 4, smoothing 0.00001)"
    )


def _filter_words(request: Request[Settings], passband: tuple[float, float | None]) -> str:
    low_hz, high_hz = passband
    passed = f"band-passed at {low_hz:g}–{high_hz:g}" if high_hz else f"high-passed at {low_hz:g}"
    mains = list_text(f"{hz:g}" for hz in request.mains_hz)
    emg = (
        "high-passed at 10 Hz and rectified first" if request.settings.rectify else "not rectified"
    )
    return f"The data were {passed} Hz and notched at {mains} Hz (zero phase); the EMG was {emg}."


def _rejection_words(settings: Settings) -> str:
    rules = []
    if settings.reject_amplitude_uv:
        rules.append(f"exceeded {settings.reject_amplitude_uv:g} µV")
    if settings.improbable_sd:
        rules.append(f"was improbable by {settings.improbable_sd:g} SD")
    return f"Epochs whose EEG {' or '.join(rules)} were rejected; " if rules else ""
