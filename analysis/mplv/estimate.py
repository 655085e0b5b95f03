"""The multi-phase locking value and its delay curve, on plain arrays.

Phases are taken from continuous signals and cut into epochs afterwards. Input epochs carry
`history` extra samples in front, so that a delay reads real data and never wraps round:

    input phasors    (epochs, history + samples)
    output phasors   (epochs, samples)
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.errors import CortirigError

Phasors = NDArray[np.complexfloating]

_BLOCK_SAMPLES = 128


def multi_phase_locking(
    input_phases: ArrayLike,
    output_phase: ArrayLike,
    input_weights: Sequence[int] = (1,),
    output_weight: int = 1,
    lags: ArrayLike = (0,),
) -> NDArray[np.float64]:
    """psi(lag, t) = |mean over epochs of exp(j (sum_l m_l phi_l(t - lag) - n phi_out(t)))|.

    Args:
        input_phases: radians, (frequencies, epochs, history + samples). The first axis may be
            left out when there is one input frequency.
        output_phase: radians, (epochs, samples).
        input_weights: the integers m_l, one per input frequency.
        output_weight: the integer n.
        lags: delays of the output behind the input, in samples, from 0 to `history`.

    Returns:
        (lags, samples), between 0 and 1.
    """
    inputs = np.asarray(input_phases, dtype=float)
    inputs = inputs[np.newaxis] if inputs.ndim == 2 else inputs
    weights = np.array([*input_weights, output_weight])
    if inputs.ndim != 3 or len(input_weights) != len(inputs):
        raise CortirigError(
            f"Input phases of shape {inputs.shape} came with {len(input_weights)} weights. "
            "Give (frequencies, epochs, samples) and one weight per frequency."
        )
    if np.any(weights != np.round(weights)):
        raise CortirigError(
            f"The weights {weights.tolist()} are not all whole numbers, so the result would "
            "depend on where the phases wrap. Write a ratio such as 3:2 as the weights 3 and 2."
        )
    combined = np.tensordot(weights[:-1], inputs, axes=1)
    output = output_weight * np.asarray(output_phase, dtype=float)
    return locking_by_lag(np.exp(1j * combined), np.exp(1j * output), lags)


def locking_by_lag(inputs: Phasors, output: Phasors, lags: ArrayLike) -> NDArray[np.float64]:
    """psi(lag, t) from unit phasors; see `multi_phase_locking`.

    The sums over epochs are a band of the matrix inputs' x output, taken block by block.
    """
    lags = np.atleast_1d(np.asarray(lags, dtype=int))
    history = history_samples(inputs, output, lags)
    epochs, samples = output.shape
    longest, shortest = lags.max(), lags.min()
    psi = np.empty((len(lags), samples))
    for first in range(0, samples, _BLOCK_SAMPLES):
        last = min(first + _BLOCK_SAMPLES, samples)
        reach = inputs[:, history + first - longest : history + last - shortest]
        sums = reach.T @ output[:, first:last].conj()
        times = np.arange(last - first)
        psi[:, first:last] = np.abs(sums[times + (longest - lags)[:, np.newaxis], times])
    return psi / epochs


def history_samples(inputs: Phasors, output: Phasors, lags: NDArray[np.integer]) -> int:
    """How many samples the input epochs start before the output's, checked against `lags`."""
    if output.ndim != 2 or inputs.shape[-2] != len(output) or not len(output):
        raise CortirigError(
            f"The input has shape {inputs.shape} and the output {output.shape}. "
            "Give both the same epochs, one to a row."
        )
    if not np.isfinite(inputs.sum() + output.sum()):
        raise CortirigError("The phases have missing values (NaN). Leave those epochs out.")
    history = inputs.shape[-1] - output.shape[-1]
    if lags.min() < 0 or lags.max() > history:
        raise CortirigError(
            f"Lags run from {lags.min()} to {lags.max()} samples, but the input epochs start "
            f"{history} samples before the output's. Use lags from 0 up, and cut the input "
            "earlier by the longest lag."
        )
    return int(history)


def chance_level(epochs: int) -> float:
    """Return the expected psi of unrelated phases, sqrt(pi / 4K).

    Args:
        epochs: The number of epochs, K.
    """
    return float(np.sqrt(np.pi / (4 * epochs)))


def published_threshold(epochs: int, samples: int, alpha: float = 0.05) -> float:
    """Return the paper's threshold for mean psi, from shuffling single EMG samples.

    Shuffling makes the samples independent Rayleigh values, so their mean is normal and the
    threshold has a closed form. It ignores autocorrelation and the search over lags, so noise
    exceeds it most of the time.

    Args:
        epochs: The number of epochs, K.
        samples: The number of samples in each epoch.
        alpha: The significance level.
    """
    from scipy.special import ndtri

    spread = np.sqrt((4 - np.pi) / (4 * epochs * samples))
    return float(chance_level(epochs) + ndtri(1 - alpha) * spread)
