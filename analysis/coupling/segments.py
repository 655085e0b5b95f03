"""Read the segments' spectra, and share their trials out among the folds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analysis.coupling.declaration import Settings
from analysis.request import AnalysisError
from analysis.steps.chance import without_evoked
from analysis.steps.epochs import Cut
from analysis.steps.intervals import Interval
from analysis.steps.signals import Signals
from rig.dsp.canonical import Complex, Real, loudness
from rig.dsp.spectra import in_band, near_mains, segment_spectra

TAPER = ("tukey", 0.2)  # Hann's would waste half of the data, as segments must not overlap

_SHOWN_HZ = (5.0, 80.0)
_BLOCK_S = 10.0
_FEWEST_BINS = 4
_EVEN_SHARE = 0.5  # of the segments, which steady signals keep at about 0.9


@dataclass(frozen=True)
class Segments:
    frequencies_hz: Real
    searched: NDArray[np.bool_]
    eeg: Complex
    """(segments, electrodes, frequencies)."""
    emg: Complex
    """(segments, muscles, frequencies)."""
    folds: NDArray[np.intp]
    by_trial: bool
    """Whether folds hold whole trials, or else blocks of time."""
    evoked_removed: bool
    text: str
    """What was done to the signals."""
    levelled: Segments | None = None
    """The same with all segments equally loud, where a minority would outweigh the rest."""


def read_segments(
    signals: Signals, intervals: list[Interval], weights: Real, referencing: str
) -> Segments:
    request, settings = signals.request, signals.request.settings
    signals.reader.require_band(settings.band_hz[1])
    slowest_hz = min(signals.rate, *(source.stream.rate for source in signals.sources))
    low_hz = min(_SHOWN_HZ[0], settings.band_hz[0])
    high_hz = max(min(_SHOWN_HZ[1], 0.4 * slowest_hz), settings.band_hz[1])
    signals = signals.decimate(3 * high_hz).combine(weights, referencing)
    # So light a taper would let slow waves and mains leak into the band.
    signals = signals.filter(0.8 * low_hz, None).notch().apply(lambda x: x.astype(np.float32))
    cuts, rate_hz = signals.screened(intervals, settings.segment_s), signals.rate
    request.require(len(cuts), max(settings.min_epochs, settings.folds), "segments")
    request.epochs_chosen(len(cuts))
    hz = np.fft.rfftfreq(cuts[0].data.shape[1], 1 / rate_hz).astype(float)
    kept = in_band(hz, (low_hz, high_hz)) & ~near_mains(hz, request.mains_hz, 1.0)
    searched = in_band(hz[kept], settings.band_hz)
    if searched.sum() < _FEWEST_BINS:
        raise AnalysisError(
            f"The band holds {searched.sum()} frequencies apart from the mains, and a lag needs "
            f"{_FEWEST_BINS}. Widen band_hz or lengthen segment_s."
        )
    spectra = np.array([segment_spectra(cut.data, rate_hz, TAPER)[1][:, kept] for cut in cuts])
    # A hold's cue is a trigger too, so places count from each interval's start.
    places = [round((cut.start_s - cut.interval.start_s) / settings.segment_s) for cut in cuts]
    eeg, emg = np.split(spectra, [len(weights)], axis=1)
    # Taking the mean from the EEG too would tie the folds together, and triple false positives.
    induced, means = without_evoked(emg, places)
    data = Segments(
        hz[kept], searched, eeg, induced, *_folds(cuts, settings), means > 0, signals.text
    )
    scalp = loudness(eeg[..., searched])[:, np.newaxis] + 1e-6
    arm = np.transpose([loudness(one[:, np.newaxis]) for one in emg[..., searched].swapaxes(0, 1)])
    both = scalp * arm
    if np.all(both.mean(axis=0) ** 2 > _EVEN_SHARE * np.mean(both**2, axis=0)):
        return data
    eeg, emg = eeg / np.sqrt(scalp[..., np.newaxis]), emg / np.sqrt(arm[..., np.newaxis] + 1e-6)
    return replace(data, levelled=replace(data, eeg=eeg, emg=without_evoked(emg, places)[0]))


def _folds(cuts: list[Cut], settings: Settings) -> tuple[NDArray[np.intp], bool]:
    """Trials are dealt out in turn, so that a slow drift reaches every fold alike."""
    units = np.unique([cut.interval.start_s for cut in cuts], return_inverse=True)[1]
    by_trial = bool(units.max() + 1 >= settings.folds)
    if not by_trial:
        block = min(round(_BLOCK_S / settings.segment_s), len(cuts) // settings.folds)
        units = np.arange(len(cuts)) // block
    return units % settings.folds, by_trial
