"""Tell a fall of the mu rhythm from visual alpha that spreads forward to the same electrodes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from analysis.erd.declaration import Settings
from analysis.erd.power import Floats
from analysis.request import Request
from analysis.steps.channels import EegChannels, reference_weights
from analysis.steps.intervals import Interval
from analysis.steps.reading import Reader, Unusable
from rig.body.electrodes import site_position
from rig.dsp.spectra import in_band, segment_spectra

_HALF_ROW_M = 0.01  # Half the distance between two rows of electrodes.
_SOURCES = 3  # Visual alpha comes from the left, the right and the midline.
_ALPHA = 0.05
_MOST_INTERVALS = 60  # Of each kind.


def caution_posterior(
    reader: Reader, used: Sequence[tuple[str, Interval]], fall: Floats, peak: int
) -> None:
    """Raise a caution if alpha at the back of the head explains most of the fall at the peak.

    That takes three things: power falls more at the back, it does so beyond chance, and less than
    half of the peak's fall is left once the signals at the back are regressed out of it.

    Args:
        reader: The method's reader of the EEG.
        used: The intervals of the finding, each after its kind, "rest" or "active".
        fall: Each electrode's power at rest minus that when active; NaN where it has no signal.
        peak: The row of the finding.
    """
    request: Request[Settings] = reader.request
    if (eeg := reader.eeg) is None or not len(back := _posterior_rows(eeg, fall, peak)):
        return
    largest = int(fall[back].argmax())
    if fall[back[largest]] <= fall[peak]:
        return
    weights = reference_weights(request, eeg, request.settings.reference)[0][[peak, *back]]
    rest, active = (
        _band_spectra(reader, [one for kind, one in used if kind == wanted], weights)
        for wanted in ("rest", "active")
    )
    if _falls(rest[:, 1 + largest], active[:, 1 + largest]) and _share_left(rest, active) < 0.5:
        request.caution(
            "posterior",
            f"Power falls more at {eeg.names[back[largest]]} than at {eeg.names[peak]}, and "
            "explains most of the fall there. This may be posterior (visual) alpha that spreads "
            "forward, and not the mu rhythm.",
        )


def _posterior_rows(eeg: EegChannels, fall: Floats, peak: int) -> NDArray[np.intp]:
    """Mu reaches the parietal row too, so that row counts only on a cap with nothing behind it."""
    depth_m = site_position("P3")[1] - eeg.positions[:, 1]
    usable = np.isfinite(fall) & (np.arange(len(fall)) != peak)
    behind = np.flatnonzero(usable & (depth_m > _HALF_ROW_M))
    return behind if len(behind) else np.flatnonzero(usable & (depth_m > -_HALF_ROW_M))


def _band_spectra(reader: Reader, intervals: list[Interval], weights: Floats) -> Floats:
    """(intervals, signals, values): the real and imaginary parts in the searched band."""
    found = []
    for interval in intervals[:: 1 + (len(intervals) - 1) // _MOST_INTERVALS]:
        try:
            epoch = reader.read(interval)
        except Unusable:  # A rail is judged on all that is read, so the padding can matter.
            continue
        hz, spectra = segment_spectra(weights @ epoch.crop(epoch.eeg), reader.rate, ("tukey", 0.25))
        low_hz, high_hz = reader.request.settings.band_hz
        spectra = spectra[:, in_band(hz, (low_hz - hz[1] / 2, high_hz + hz[1] / 2))]
        found.append(np.hstack([spectra.real, spectra.imag]))
    return np.array(found)


def _falls(rest: Floats, active: Floats) -> bool:
    """A one-sided t-test of the intervals' log power."""
    before, after = (np.log(np.mean(part**2, axis=1)) for part in (rest, active))
    error = np.sqrt(before.var(ddof=1) / len(before) + after.var(ddof=1) / len(after))
    freedom = len(before) + len(after) - 2
    return bool(special.stdtr(freedom, (after.mean() - before.mean()) / error) < _ALPHA)


def _share_left(rest: Floats, active: Floats) -> float:
    """Of the fall in the first signal, once the others' falling sources are regressed out.

    Volume conduction has no lag, so real weights are enough.
    """
    before, after = (np.einsum("iav,ibv->ab", part, part) / len(part) for part in (rest, active))
    fall, both = before - after, before + after
    sources = np.linalg.eigh(fall[1:, 1:])[1][:, -_SOURCES:]
    slopes = np.linalg.pinv(sources.T @ both[1:, 1:] @ sources) @ sources.T @ both[1:, 0]
    without = np.r_[1.0, -sources @ slopes]
    return float(without @ fall @ without / fall[0, 0]) if fall[0, 0] > 0 else 0.0
