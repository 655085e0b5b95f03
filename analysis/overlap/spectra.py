"""Read the holds as segment spectra of the Laplacian EEG and of the muscles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.overlap.declaration import Settings
from analysis.request import AnalysisError, Request
from analysis.steps import sides
from analysis.steps.chance import without_evoked
from analysis.steps.channels import EegChannels, Source
from analysis.steps.epochs import Window, trigger_positions
from analysis.steps.intervals import Interval
from analysis.steps.signals import Signals
from rig.body.electrodes import site_position, standard_name
from rig.body.sides import Side
from rig.dsp import spatial
from rig.dsp.coherence import Spectra
from rig.dsp.spectra import in_band, segment_spectra

FILTER_ORDER = 6
SITE_RADIUS_M = 0.025  # leaves no hole between 10-10 sites, and does not reach the next row

_FEWEST_ELECTRODES = 3
_PAD_S = 0.5


@dataclass(frozen=True)
class Scalp:
    """The electrodes that have a Laplacian."""

    names: list[str]
    positions: NDArray[np.float64]
    hemispheres: list[Side | None]
    sites: list[str]
    """The nearest of the sensorimotor sites."""
    weights: NDArray[np.float64]
    sensorimotor: NDArray[np.intp]


@dataclass(frozen=True)
class HoldSpectra:
    frequencies_hz: NDArray[np.float64]
    eeg: Spectra
    emg: Spectra
    holds: int
    """How many gave a segment."""
    evoked_removed: bool
    signals: Signals


def plan_scalp(request: Request[Settings], eeg: EegChannels) -> Scalp:
    settings = request.settings
    rows, weights = spatial.hjorth_laplacian(eeg.positions)
    sites = np.array([site_position(site) for site in settings.sites])
    distances_m = np.linalg.norm(eeg.positions[rows, np.newaxis] - sites, axis=2)
    hemispheres = [eeg.hemisphere(row) for row in rows]
    chosen = distances_m.min(axis=1) <= SITE_RADIUS_M
    if settings.hemisphere != "both":
        if request.side is None:
            raise AnalysisError(f"hemisphere = {settings.hemisphere}, but {sides.UNKNOWN_SIDE}.")
        wanted = sides.hemispheres(request)[settings.hemisphere]
        chosen &= np.array([hemisphere in (wanted, None) for hemisphere in hemispheres], dtype=bool)
    if chosen.sum() < _FEWEST_ELECTRODES:
        raise AnalysisError(
            f"Of {len(eeg.names)} usable electrodes, {chosen.sum()} are sensorimotor and have "
            f"neighbours all round for a Laplacian. A map needs at least {_FEWEST_ELECTRODES}. "
            "Use a denser cap, or widen the setting sites."
        )
    nearest = [settings.sites[column] for column in distances_m.argmin(axis=1)]
    return Scalp(
        [eeg.names[row] for row in rows],
        eeg.positions[rows],
        hemispheres,
        [standard_name(site) or site for site in nearest],
        weights,
        np.flatnonzero(chosen),
    )


def read_spectra(
    request: Request[Settings],
    holds: list[Interval],
    eeg: EegChannels,
    scalp: Scalp,
    muscles: list[Source],
) -> HoldSpectra:
    """Each hold is filtered with the data around it, so no segment or filter meets a joint."""
    settings = request.settings
    signals = Signals(request, eeg, muscles).prepare_emg(settings.rectify, settings.emg_highpass_hz)
    signals.reader.require_band(settings.filter_hz[1])
    laplacian = (
        f"transformed to a nearest-neighbour (Hjorth) Laplacian over {len(eeg.names)} electrodes, "
        f"which left {len(scalp.names)} without the rim"
    )
    signals = signals.resample(settings.resample_hz).combine(scalp.weights, laplacian)
    signals = signals.filter(*settings.filter_hz, FILTER_ORDER).judge(scalp.sensorimotor)
    rate_hz = signals.rate
    frequencies_hz = np.fft.rfftfreq(round(settings.segment_s * rate_hz), 1 / rate_hz).astype(float)
    passed = in_band(frequencies_hz, settings.filter_hz)

    def spectra(window: Window) -> Spectra:
        return segment_spectra(window.data, rate_hz, "hamming")[1][:, passed]

    cuts = signals.screened(holds, settings.segment_s, pad_s=_PAD_S, reduce=spectra)
    request.require(len(cuts), settings.min_epochs, "segments", "Use more trials.")
    eeg_spectra, emg_spectra = np.split(np.array([cut.data for cut in cuts]), [len(scalp.names)], 1)
    emg_spectra, means = without_evoked(emg_spectra, trigger_positions(request, cuts))
    holds_used = len({cut.interval.label for cut in cuts})
    return HoldSpectra(
        frequencies_hz[passed], eeg_spectra, emg_spectra, holds_used, means > 0, signals
    )
