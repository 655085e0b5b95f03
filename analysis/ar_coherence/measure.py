"""Coherence of every electrode and region with every muscle, beside what chance gives."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from analysis.ar_coherence.chance import repair_trials
from analysis.ar_coherence.coherence import Windows, ar_coherence, choose_order, scaled_band_power
from analysis.ar_coherence.declaration import Settings
from analysis.ar_coherence.model import Floats
from analysis.ar_coherence.prepare import TrialData
from analysis.report.words import list_text
from analysis.request import Request
from analysis.steps import sides
from rig.body.sides import Side
from rig.dsp.spectra import in_band
from rig.errors import ConfigError

_LATERAL_SITES = ("F3", "F5", "FC3", "FC5", "C3", "C5", "CP3", "CP5", "P3", "P5")
_MEDIAL_SITES = {
    "frontal": ("Fp1", "Fpz", "Fp2", "F1", "Fz", "F2"),
    "central": ("FC1", "FCz", "FC2", "C1", "Cz", "C2", "CP1", "CPz", "CP2"),
    "posterior": ("P1", "Pz", "P2", "POz"),
}
_COARSEST_RESOLUTION_HZ = 16.0
_DELAY_AFTER_STROKE_S = 0.09


@dataclass(frozen=True)
class Region:
    name: str
    """contralateral, ipsilateral (left and right if the arm is unknown), frontal, and so on."""
    hemisphere: Side | None
    lesion_relation: str | None
    rows: list[int]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.lesion_relation})" if self.lesion_relation else self.name


@dataclass(frozen=True, kw_only=True)
class ReachCoherence:
    """*Places* are the electrodes followed by the regions."""

    order: int
    regions: list[Region]
    times_s: Floats
    frequencies_hz: Floats
    averaged: NDArray[np.bool_]
    """Which of `times_s` enter the spectra."""
    maps: Floats
    """(regions, muscles, times, frequencies), like `map_critical`."""
    map_critical: Floats
    spectra: Floats
    """(places, muscles, frequencies)."""
    spectrum_critical: Floats
    """(regions, muscles, frequencies)."""
    bands: Floats
    """(places, muscles, bands), like `band_chance` and `p_values`."""
    band_chance: Floats
    p_values: Floats
    eeg_power: Floats
    """(places, bands)."""
    emg_power: Floats
    """(muscles, bands)."""
    detectable: float


def measure(request: Request[Settings], epochs: TrialData) -> ReachCoherence:
    settings, rate = request.settings, epochs.rate
    windows = Windows.sliding(
        epochs.eeg.shape[-1], rate, settings.fit_window_s, settings.fit_overlap_s
    )
    # Nominal centres, so that sessions recorded at different rates share one grid.
    steps_s = np.arange(len(windows.starts)) * (settings.fit_window_s - settings.fit_overlap_s)
    times_s = np.round(settings.window_s[0] + settings.fit_window_s / 2 + steps_s, 6).astype(float)
    averaged = in_band(times_s, settings.average_s)
    if not averaged.any():
        raise ConfigError(
            f"No fit is centred within average_s: they run from {times_s[0]:g} to "
            f"{times_s[-1]:g} s. Set average_s within window_s."
        )
    low_hz, high_hz = settings.range_hz
    count = int((high_hz - low_hz) / settings.step_hz + 1e-9) + 1
    frequencies = np.round(low_hz + settings.step_hz * np.arange(count), 6).astype(float)
    coarse = np.union1d(frequencies[:: max(1, round(1 / settings.step_hz))], frequencies[-1:])

    order = _order(request, epochs, windows)
    regions = _regions(request, epochs)
    weights = np.zeros((len(regions), len(epochs.channels.names)))
    for row, region in zip(weights, regions, strict=True):
        row[region.rows] = 1 / len(region.rows)
    bands_hz = list(settings.bands_hz.values())

    chance = repair_trials(
        epochs.eeg,
        epochs.emg,
        rate,
        coarse,
        bands_hz=bands_hz,
        sites=weights,
        order=order,
        windows=windows,
        averaged=averaged,
        surrogates=settings.surrogates,
        alpha=settings.alpha,
        seed=settings.seed,
        progress=request.progress,
    )
    request.progress("Fitting the models", 0.0)
    coherence = ar_coherence(
        epochs.eeg, epochs.emg, rate, frequencies, order=order, windows=windows
    )
    request.progress("Fitting the models", 1.0)

    def with_regions(by_electrode: Floats) -> Floats:
        return np.concatenate([by_electrode, np.tensordot(weights, by_electrode, 1)])

    def at_every_frequency(values: Floats) -> Floats:
        return make_interp_spline(coarse, values, k=1, axis=-1)(frequencies)

    def power(data: Floats) -> Floats:
        return np.stack([scaled_band_power(data, rate, band) for band in bands_hz], axis=-1)

    spectra = with_regions(coherence[:, :, averaged].mean(axis=2))
    return ReachCoherence(
        order=order,
        regions=regions,
        times_s=times_s,
        frequencies_hz=frequencies,
        averaged=averaged,
        maps=np.tensordot(weights, coherence, 1).astype(float, copy=False),
        map_critical=at_every_frequency(chance.pixel_critical),
        spectra=spectra,
        spectrum_critical=at_every_frequency(chance.spectrum_critical),
        bands=np.stack([spectra[..., in_band(frequencies, b)].mean(-1) for b in bands_hz], -1),
        band_chance=chance.band_level,
        p_values=chance.p_values,
        eeg_power=with_regions(power(epochs.eeg)),
        emg_power=power(epochs.emg),
        detectable=chance.detectable,
    )


def _order(request: Request[Settings], epochs: TrialData, windows: Windows) -> int:
    settings = request.settings
    if isinstance(settings.order, int):
        order = settings.order
    else:
        order = choose_order(epochs.eeg, epochs.emg, windows, settings.max_order, settings.order)
    if (resolution_hz := epochs.rate / (2 * order)) > _COARSEST_RESOLUTION_HZ:
        request.warn(
            f"A model of order {order} at {epochs.rate:.4g} Hz resolves only about "
            f"{resolution_hz:.0f} Hz, so beta and gamma blur into each other and both read too "
            "low. Raise order, or lower model_rate_hz."
        )
    elif request.lesion_side and order / epochs.rate < _DELAY_AFTER_STROKE_S:
        request.warn(
            f"A model of order {order} at {epochs.rate:.4g} Hz looks back only "
            f"{1000 * order / epochs.rate:.0f} ms, which can be less than the delay from cortex to "
            "muscle after stroke, so coherence may read too low. Compare with --set "
            f"order={math.ceil(_DELAY_AFTER_STROKE_S * epochs.rate)}, and give both groups the "
            "same order."
        )
    return order


def _regions(request: Request[Settings], epochs: TrialData) -> list[Region]:
    """The paper's regions that have a usable electrode, contralateral first."""
    lateral: dict[str, Side] = sides.hemispheres(request) or {"left": "left", "right": "right"}
    wanted: list[tuple[str, Side | None, list[str]]] = [
        (name, side, [sides.site_in(site, side) for site in _LATERAL_SITES])
        for name, side in lateral.items()
    ]
    wanted += [(name, None, list(sites)) for name, sites in _MEDIAL_SITES.items()]
    if request.side is None:
        request.warn(f"The lateral regions are named left and right because {sides.UNKNOWN_SIDE}.")

    regions, partial = [], []
    for name, side, sites in wanted:
        rows = list(epochs.channels.rows(sites).values())
        if not rows:
            request.null(
                f"The {name} region", f"none of {', '.join(sites)} is usable", f"{name} region"
            )
            continue
        regions.append(Region(name, side, sides.lesion_relation(request, side), rows))
        if len(rows) < len(sites):
            partial.append(f"{name} has {len(rows)} of {len(sites)}")
    if partial:
        request.warn(f"Some regions lack electrodes that the paper used: {list_text(partial)}.")
    return regions
