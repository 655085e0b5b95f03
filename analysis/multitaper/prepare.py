"""From a recording to clean per-epoch spectra, reading each epoch once.

Blink removal and current source density mix electrodes but not times, so they are applied to the
spectra. Only those and a thinned copy of each epoch are kept, which holds memory down.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analysis.multitaper import cleaning
from analysis.multitaper.declaration import Settings
from analysis.multitaper.epochs import FEWEST_EPOCHS, EpochPlan, lock_to_onsets, plan_spans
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
from analysis.steps.epochs import EVOKED_TEXT, Window, keep_epochs
from analysis.steps.reading import Reader
from analysis.steps.signals import Signals, decimation
from rig.body.electrodes import standard_name
from rig.dsp.coherence import Spectra

_HIGHEST_SHOWN_HZ = 45.0
_CAP_INPUTS_FOR_EMG = {"Fp1", "Fp2", "AF7", "AF8"}
_THINNED_RATE_HZ = 125.0
_FEWEST_FOR_CSD = 16
_FEWEST_FOR_ICA = 8
_FOREHEAD_M = 0.05  # F3 and F4 lie just in front of this


@dataclass(frozen=True)
class RemovedBlinks:
    components: list[cleaning.Component]
    electrode: str
    times_s: NDArray[np.float64]
    before_v: NDArray[np.float64]
    after_v: NDArray[np.float64]
    """One epoch with a large blink, at the electrode where blinks are largest."""


@dataclass(frozen=True, kw_only=True)
class Prepared:
    reader: Reader
    plan: EpochPlan
    eeg: EegChannels
    muscle: Source
    rate_hz: float
    labels: list[str]
    frequencies_hz: NDArray[np.float64]
    eeg_spectra: Spectra
    emg_spectra: Spectra
    emg_epochs: NDArray[np.float64]
    blinks: RemovedBlinks | None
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
    signals = Signals(request, eeg, [muscle], keep=["blinks"])  # ICA takes those
    signals = signals.prepare_emg(True, 10.0, notch=True) if settings.rectify else signals
    signals.reader.require_band(settings.band_hz[1])
    rate_hz, (low_hz, high_hz) = signals.rate, settings.filter_hz
    signals = signals.filter(low_hz, high_hz if high_hz < rate_hz / 2 else None).notch()
    slowest_hz = min(rate_hz, muscle.stream.rate)
    top_hz = max(settings.band_hz[1], min(_HIGHEST_SHOWN_HZ, high_hz, 0.45 * slowest_hz))
    stride, limit_uv = decimation(rate_hz, _THINNED_RATE_HZ), settings.reject_amplitude_uv

    def reduce(window: Window) -> tuple[NDArray, ...] | None:
        data = window.data
        if limit_uv and np.abs(data[:-1]).max() > limit_uv * 1e-6:
            return None
        hz, [transform] = tapered_spectra(
            [data], rate_hz, settings.time_half_bandwidth, (low_hz, top_hz)
        )
        # Aliasing is harmless here: histograms and ICA look at single moments.
        thinned = data[:-1, ::stride].astype(np.float32)
        return hz, transform.astype(np.complex64), thinned, data[-1].copy()

    length_s = settings.epoch_s if plan.kind == "consecutive" else None
    cuts = signals.cut(plan.spans, length_s, reduce=reduce)
    for cut in (cut for cut in cuts if cut.data is None):
        request.reject("epoch", cut.label, f"EEG amplitude over {limit_uv:g} µV")
    labels = [cut.label for cut in cuts if cut.data]
    request.require(len(labels), FEWEST_EPOCHS)
    (frequencies_hz, *_), spectra, thinned, emg = zip(
        *(c.data for c in cuts if c.data), strict=True
    )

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
        f"{signals.text}{' The EMG was not rectified.' * (not settings.rectify)} "
        f"{_rejection_words(settings)}{len(kept)} epochs "
        f"remained. {blink_words}The EEG was {reference_words}."
        + (f" {EVOKED_TEXT}" if means else "")
    )
    return Prepared(
        reader=signals.reader,
        plan=plan,
        eeg=eeg,
        muscle=muscle,
        rate_hz=rate_hz,
        labels=[labels[row] for row in kept],
        frequencies_hz=frequencies_hz,
        eeg_spectra=clean[:, :-1],
        emg_spectra=clean[:, -1:],
        emg_epochs=emg_epochs,
        blinks=blinks,
        weights=weights,
        evoked=bool(means),
        words=words,
    )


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


def _blinks(
    request: Request[Settings], eeg: EegChannels, epochs: NDArray[np.float32], rate_hz: float
) -> tuple[RemovedBlinks | None, str]:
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
    return RemovedBlinks(components, eeg.names[row], times_s, before[row], after[row]), words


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


def _rejection_words(settings: Settings) -> str:
    rules = []
    if settings.reject_amplitude_uv:
        rules.append(f"exceeded {settings.reject_amplitude_uv:g} µV")
    if settings.improbable_sd:
        rules.append(f"was improbable by {settings.improbable_sd:g} SD")
    return f"Epochs whose EEG {' or '.join(rules)} were rejected; " if rules else ""
