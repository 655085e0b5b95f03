"""How large a session's EEG and EMG are, so that a study can see whether groups differ in that."""

from contextlib import suppress

import numpy as np

from analysis.request import Request
from analysis.steps import channels
from analysis.steps.channel_survey import survey_windows
from analysis.steps.intervals import steady_intervals
from rig.dsp.spectra import in_band, near_mains, segment_spectra
from rig.errors import CortirigError

_EEG_HZ, _EMG_HZ = (8.0, 45.0), (30.0, 200.0)
_ACTIVE = 0.75  # the quantile of the windows: a trial has its rest too


def signal_levels(request: Request) -> dict[str, float | None]:
    """RMS in µV of the typical electrode and muscle, as recorded; None where there is none."""
    levels: dict[str, float | None] = {"eeg_uv": None, "emg_uv": None}

    def rms_uv(signals: np.ndarray, rate_hz: float, band_hz: tuple[float, float]) -> np.ndarray:
        hz, spectra = segment_spectra(signals, rate_hz)
        used = in_band(hz, band_hz) & ~near_mains(hz, request.mains_hz, 2)
        return 1e6 * np.sqrt(hz[1] * np.sum(np.abs(spectra[..., used]) ** 2, axis=-1))

    with suppress(CortirigError):
        intervals = steady_intervals(request, (0.0, 2.0))
        eeg = channels.choose_eeg(request, intervals)
        weights, _ = channels.reference_weights(request, eeg, "average")
        windows = survey_windows(request, eeg.stream, eeg.names, intervals)
        sizes = [np.median(rms_uv(weights @ one, eeg.stream.rate, _EEG_HZ)) for one in windows]
        levels["eeg_uv"] = _quantile(sizes, 0.5)
        muscles = []
        for muscle in channels.choose_muscles(request, intervals):
            windows = survey_windows(request, muscle.stream, list(muscle.channels), intervals)
            leads = (one[0] - one[1:].sum(axis=0) for one in windows)
            sizes = [rms_uv(lead, muscle.stream.rate, _EMG_HZ) for lead in leads]
            muscles.append(_quantile(sizes, _ACTIVE))
        levels["emg_uv"] = _quantile(muscles, 0.5)
    return levels


def _quantile(values: list, share: float) -> float | None:
    known = [value for value in np.array(values, dtype=float) if np.isfinite(value)]
    return float(np.quantile(known, share)) if known else None
