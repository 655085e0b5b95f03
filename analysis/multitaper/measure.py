"""Coherence at every electrode, and both tests against chance over the motor ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.multitaper.chance import random_start_null, repaired_maxima
from analysis.multitaper.declaration import Settings
from analysis.multitaper.estimate import draw_counts, mean_over_draws, peak_of_each_draw
from analysis.multitaper.prepare import Prepared
from analysis.report.words import span_text
from analysis.request import AnalysisError, Request
from analysis.steps.chance import critical_value, permutation_p, rotated_maxima
from analysis.steps.channels import searched_sites
from rig.dsp.coherence import coherence, unit_power
from rig.dsp.spectra import in_band, near_mains


@dataclass(frozen=True)
class TaperedCoherence:
    """`drawn` and `whole` are (electrodes, frequencies); the tests are (sites, tested bins)."""

    drawn: NDArray[np.float64]
    """The mean over draws, as published."""
    whole: NDArray[np.float64]
    """From all epochs at once."""
    epochs_per_draw: int
    sites: dict[str, int]
    """Each searched site's row among the electrodes."""
    bins: NDArray[np.intp]
    at_mains: NDArray[np.bool_]
    bin_limits: NDArray[np.float64]
    """What `drawn` must exceed in the paper's uncorrected test."""
    bins_by_chance: float
    corrected_limit: float
    """What `whole` must exceed anywhere in the search."""
    peak: tuple[int, int]
    """Electrode row and frequency bin."""
    p_value: float
    equalised_peak: float
    """The mean of each draw's own peak, with no epoch drawn twice."""

    def searched(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return values[list(self.sites.values())][:, self.bins]

    @property
    def passed(self) -> NDArray[np.bool_]:
        return self.searched(self.drawn) > self.bin_limits

    @property
    def passed_corrected(self) -> NDArray[np.bool_]:
        return self.searched(self.whole) > self.corrected_limit


def measure(request: Request[Settings], data: Prepared) -> TaperedCoherence:
    settings = request.settings
    sites = searched_sites(
        request,
        data.eeg,
        settings.sites,
        advice=" Compare significant_bins only with sessions that have the same sites.",
    )
    rows = list(sites.values())
    band = in_band(data.frequencies_hz, settings.band_hz)
    smoothing_hz = settings.time_half_bandwidth / settings.epoch_s
    at_mains = near_mains(data.frequencies_hz, request.mains_hz, 1.0 + smoothing_hz)
    bins = np.flatnonzero(band & ~at_mains)
    if not len(bins):
        raise AnalysisError(
            f"The band {span_text(settings.band_hz)} holds no frequency bin clear of the mains; "
            f"bins are {1 / settings.epoch_s:.2f} Hz apart. Widen band_hz."
        )
    if (band & at_mains).any():
        request.warn("Bins at the mains frequency and its multiples were not searched.")

    epochs = len(data.labels)
    size = min(settings.epochs_per_draw, epochs)
    if size < settings.epochs_per_draw:
        request.warn(
            f"There are only {epochs} epochs, so each draw took {size} instead of "
            f"{settings.epochs_per_draw}. Fewer epochs give higher coherence by chance: to compare "
            f"sessions, analyse them all with --set epochs_per_draw={size} or fewer."
        )
    counts = draw_counts(epochs, size, settings.draws, request.rng(1), settings.with_replacement)
    drawn = mean_over_draws(data.eeg_spectra, data.emg_spectra, counts)[:, 0]
    whole = coherence(data.eeg_spectra, data.emg_spectra)[:, 0]
    searched = drawn[rows][:, bins]
    if not np.isfinite(searched).all():
        raise AnalysisError(
            f"{data.muscle.name} or a searched electrode has no power in "
            f"{span_text(settings.band_hz)} once referenced. Look for bridged or copied channels, "
            "and leave them out with --set exclude=NAME."
        )

    motor = data.eeg_spectra[:, rows]
    null = random_start_null(
        motor[..., band],
        data.emg_epochs,
        counts,
        request.rng(2),
        rate_hz=data.rate_hz,
        band_hz=settings.band_hz,
        time_half_bandwidth=settings.time_half_bandwidth,
        permutations=settings.permutations,
        progress=request.progress,
    )[..., ~at_mains[band]]
    tested = motor[..., bins], data.emg_spectra[..., bins]
    if settings.as_published:
        maxima = repaired_maxima(*tested, settings.surrogates, request.rng(3))
    else:
        x, y = map(unit_power, tested)
        products = np.sum(x * y.conj(), axis=3).reshape(-1, epochs).T
        maxima = rotated_maxima(products, settings.surrogates, request.rng(3)) ** 2
        maxima *= epochs / (epochs - data.evoked)
    subsets = draw_counts(epochs, size, settings.draws, request.rng(4), replace=False)
    site, column = np.unravel_index(np.argmax(searched), searched.shape)
    peak = rows[site], int(bins[column])
    passing = int(settings.alpha * (settings.permutations + 1) + 1e-9)
    return TaperedCoherence(
        drawn,
        whole,
        size,
        sites,
        bins,
        at_mains,
        bin_limits=critical_value(null, settings.alpha),
        bins_by_chance=searched.size * passing / (settings.permutations + 1),
        corrected_limit=float(critical_value(maxima, settings.alpha)),
        peak=peak,
        p_value=permutation_p(float(whole[peak]), maxima),
        equalised_peak=float(peak_of_each_draw(*tested, subsets).mean(dtype=float)),
    )
