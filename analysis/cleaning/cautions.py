"""What else could explain coupling that a method has found. Each caution tests for its cause."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage, special

from analysis.cleaning.pair import (
    ALPHA,
    LONGEST_LAG_S,
    NEAR_S,
    STRICT_ALPHA,
    ExaminedPair,
    locking_p,
    read_pair,
)
from analysis.cleaning.stage import Cleaning
from analysis.cleaning.survey import Floats, event_times
from analysis.report.words import emg_text, muscle_text
from analysis.request import Caution, Request
from analysis.steps.channels import Source
from analysis.steps.intervals import Interval
from analysis.steps.reading import Reader
from rig.dsp.coherence import unit_power
from rig.dsp.spectra import in_band, near_mains, segment_spectra
from rig.dsp.tremor import TREMOR_HZ, shared_rhythm_hz

_EMG_ABOVE_HZ, _HIGHEST_HZ = 15.0, 100.0
_RESPONSE_S = (-0.5, 1.5)  # From a movement's preparation to the end of a late response.
_FEWEST_TRIGGERS = 5
_LINE_WIDTH_HZ = 1.2  # Half a bin of a one-second segment, and what `subtract_line` takes.
# Noise in a band passes ten times its median power once in a thousand samples.
_EXTREME_POWER = np.log(STRICT_ALPHA) / np.log(0.5)
# A variance that is this much too large turns a test at 5 % into one at 10 %.
_HARMFUL_INFLATION = np.log(0.05) / np.log(0.1)
_SEARCHED_LAGS = 20  # About as many independent lags and bands as a finding is chosen from.
_NO_LAG_S = 0.003  # What two amplifiers' filters can differ by.
_SHORTEST_CONDUCTION_S = 0.008  # From the cortex to a shoulder muscle takes 9 ms or more.
_SMOOTHED_BINS = 5


def examine(
    reader: Reader,
    intervals: Sequence[Interval],
    scalp: Floats | Source,
    muscle: Source,
    band_hz: tuple[float, float],
    levelled: bool = False,
    *,
    allows_for_amplitude: bool = True,
) -> list[Caution]:
    """Raise the cautions that apply to coupling found in this band.

    Args:
        reader: The method's reader, whose request gets the cautions.
        intervals: Where the method took its data from.
        scalp: A weight for each of the reader's electrodes, or an EEG channel as a source.
        muscle: The muscle of the finding.
        band_hz: The band of the finding.
        levelled: Quiet segments counted as much as loud ones.
        allows_for_amplitude: The method's test holds when both signals are loud together.

    Returns:
        The cautions of this finding. If there is one, do not interpret the finding's lag.
    """
    request = reader.request
    if not isinstance(cleaning := request.cleaner, Cleaning):
        return []
    if (pair := read_pair(reader, intervals, scalp, muscle, band_hz, levelled)) is None:
        request.warn("There were too few data to test whether an artefact explains the coupling.")
        return []
    survey, name, found = cleaning.survey, muscle_text(muscle.name), []

    if "heart" in cleaning.kept and muscle.name in survey.muscles_with_heart:
        found += [
            Caution("heart", f"The heart (ECG) shows in the {emg_text(name)}, and was left in.")
        ]
    elif survey.heart and _is_left_of_heart(pair, _beats_s(request, cleaning, pair)):
        found += [Caution("heart", "The coupling comes from what is left of the heartbeats (ECG).")]
    if tremor_hz := _tremor_hz(pair, survey.lines_hz):
        text = (
            f"The EEG and the {emg_text(name)} share a rhythm at {tremor_hz:.0f} Hz, as with "
            "tremor, clonus or moving cables. Its harmonics can be mistaken for coupling."
        )
        found += [Caution("line", text)]
    elif line_hz := _line_hz(request, pair, band_hz, survey.lines_hz, "lines" in cleaning.kept):
        text = f"The coupling lies at a narrow line of interference, {line_hz:.1f} Hz."
        found += [Caution("line", text)]
    if any(_is_evoked(pair, times_s, intervals) for times_s in _triggers_s(request, intervals)):
        text = "Both signals respond to the trigger, and the coupling lies in those responses."
        found += [Caution("evoked", text)]
    is_exposed = request.settings.as_published or not allows_for_amplitude
    if is_exposed and _is_shared_amplitude(pair):
        text = (
            f"The EEG and the {emg_text(name)} grow and fade together, as when the jaw tenses with "
            "the arm. That alone can pass this test."
        )
        found += [Caution("shared-amplitude", text)]
    # Heartbeats and responses are transients too, and have been named above.
    is_kept = survey.transients and "transients" in cleaning.kept
    if is_kept or (not found and pair.comes_from(pair.near(_transients_s(pair)))):
        text = "Brief transients, such as knocks on a cable, reach both EEG and EMG."
        found += [Caution("transient", text)]
    if _has_no_lag(request, pair, band_hz):
        text = (
            f"The EEG and the {emg_text(name)} share a signal with no lag, as cross-talk, a common "
            "reference or an artefact gives."
        )
        found += [Caution("zero-lag", text)]
    for caution in found:
        request.caution(caution.kind, caution.text)
    return found


def around_peak(peak_hz: float, rate_hz: float) -> tuple[float, float]:
    """The band to `examine` for a finding at one frequency: wide enough to resolve a heartbeat."""
    return max(peak_hz - 4, peak_hz / 2), min(peak_hz + 4, 0.499 * rate_hz)


def _beats_s(request: Request, cleaning: Cleaning, pair: ExaminedPair) -> Floats:
    starts_s = pair.times_s.reshape(pair.count, -1)[:, 0]
    beats_s = [cleaning.survey.events(request, at, at + 1).beats_s for at in starts_s]
    return np.unique(np.concatenate(beats_s))


def _is_left_of_heart(pair: ExaminedPair, beats_s: Floats) -> bool:
    """What is left can vary from beat to beat, or be the same in each, like a pacing spike."""
    near = pair.near(beats_s)
    is_locked = len(_responses_s(pair, beats_s, (-NEAR_S, NEAR_S))) > 0
    return pair.comes_from(near) or (is_locked and pair.p_value(~near) > STRICT_ALPHA)


def _transients_s(pair: ExaminedPair) -> Floats:
    """The moments at which both signals are extreme."""
    powers = np.abs(pair.banded) ** 2
    return pair.times_s[(powers > _EXTREME_POWER * np.median(powers, axis=1)[:, None]).all(axis=0)]


def _tremor_hz(pair: ExaminedPair, lines_hz: list[float]) -> float | None:
    """A steady tremor was taken out as a line, but its unsteady overtones remain."""
    return (
        shared_rhythm_hz(pair.eeg, pair.emg_envelope, pair.rate_hz)
        or shared_rhythm_hz(pair.eeg, pair.raw_emg, pair.rate_hz)
        or next((hz for hz in lines_hz if hz <= TREMOR_HZ[1]), None)
    )


def _coherency(request: Request, pair: ExaminedPair, emg: Floats) -> tuple[Floats, np.ndarray]:
    """Frequencies clear of the mains, and the coherency of the EEG with `emg` there."""
    hz, spectra = segment_spectra(np.stack([pair.eeg, emg], axis=1), pair.rate_hz)
    used = in_band(hz, (1, min(_HIGHEST_HZ, 0.4 * pair.rate_hz)))
    used &= ~near_mains(hz, request.mains_hz, 2)
    scalp, muscle = np.nan_to_num(unit_power(spectra[..., used])[..., 0].swapaxes(0, 1))
    return hz[used], np.sum(scalp.conj() * muscle, axis=1)


def _line_hz(
    request: Request,
    pair: ExaminedPair,
    band_hz: tuple[float, float],
    lines_hz: list[float],
    are_kept: bool,
) -> float | None:
    hz, coherency = _coherency(request, pair, pair.emg)
    peak_hz = hz[np.argmax(np.abs(coherency) * in_band(hz, band_hz))]
    for line_hz in lines_hz:
        if abs(peak_hz - line_hz) <= _LINE_WIDTH_HZ or (are_kept and in_band(line_hz, band_hz)):
            return line_hz
    return None


def _triggers_s(request: Request, intervals: Sequence[Interval]) -> Iterator[Floats]:
    yield np.array([one.start_s if one.anchor_s is None else one.anchor_s for one in intervals])
    yield from event_times(request)


def _responses_s(pair: ExaminedPair, triggers_s: Floats, span_s: tuple[float, float]) -> Floats:
    """The moments, within `span_s` of each trigger, at which both signals are locked to it."""
    step = 4
    lags_s = np.arange(*span_s, step / pair.rate_hz)
    wanted_s = triggers_s[:, np.newaxis] + lags_s
    at = pair.times_s.searchsorted(wanted_s - 0.5 / pair.rate_hz).clip(0, len(pair.times_s) - 1)
    seen = np.abs(pair.times_s[at] - wanted_s) < 1 / pair.rate_hz
    counts, values = seen.sum(axis=0), pair.banded[:, at] * seen
    p_values = locking_p(values.sum(axis=1), np.sum(np.abs(values) ** 2, axis=1), counts)
    locked = (p_values < STRICT_ALPHA) & (counts >= _FEWEST_TRIGGERS)
    both = ndimage.maximum_filter1d(locked, round(2 * NEAR_S * pair.rate_hz / step)).all(axis=0)
    return wanted_s[:, both].ravel()


def _is_evoked(pair: ExaminedPair, triggers_s: Floats, intervals: Sequence[Interval]) -> bool:
    """Whether both signals respond to the triggers, at lags that hold most of the coupling."""
    if not len(responses_s := _responses_s(pair, triggers_s, _RESPONSE_S)):
        return False
    mask = pair.near(responses_s)
    # Only where epochs were placed by the trigger has the method taken the mean response out.
    allowed_for = intervals[0].anchor_s is not None and pair.p_value(~mask) < STRICT_ALPHA
    return pair.share(mask) > 0.5 and not allowed_for


def _is_shared_amplitude(pair: ExaminedPair) -> bool:
    """Whether the two powers rise together, and the pair fails a test that allows for that."""
    eeg, emg = pair.by_segment(np.abs(pair.banded) ** 2)
    inflation = np.mean(eeg * emg) / (eeg.mean() * emg.mean())
    ranks = np.argsort(np.argsort([eeg, emg]))
    score = np.asarray(np.corrcoef(ranks))[0, 1] * np.sqrt(pair.count - 1)  # Spearman's test.
    together = inflation > _HARMFUL_INFLATION or special.ndtr(-score) < STRICT_ALPHA
    return bool(together and pair.p_value() > STRICT_ALPHA / _SEARCHED_LAGS)


def _has_no_lag(request: Request, pair: ExaminedPair, band_hz: tuple[float, float]) -> bool:
    """Whether no lag fits the raw EMG's phases significantly better than any that a nerve allows.

    A lag turns the phase with frequency. Without one it stays at 0 or 180 degrees. Each score
    below is twice a log likelihood ratio against no coupling.
    """
    hz, coherency = _coherency(request, pair, pair.raw_emg)
    scores = 2 * pair.count * np.abs(coherency) ** 2
    # Neighbouring bins of a Hann window are not independent, which halves the degrees of freedom.
    limit = special.chdtri(_SMOOTHED_BINS, ALPHA) * 2 / _SMOOTHED_BINS
    coherent = ndimage.uniform_filter1d(scores, _SMOOTHED_BINS) > limit
    lags_s = np.arange(-LONGEST_LAG_S, LONGEST_LAG_S, 0.001)
    turned = np.exp(2j * np.pi * np.outer(lags_s, hz)) * coherency * np.sqrt(pair.count)
    # Cross-talk can be too weak to show in any one bin, and plain in all of the EMG's together.
    choices = [hz >= min(_EMG_ABOVE_HZ, band_hz[0])]
    choices += [coherent] if (coherent & in_band(hz, band_hz)).any() else []
    sums = np.array([turned[:, bins].sum(axis=1) / np.sqrt(bins.sum() or 1) for bins in choices])
    without_lag = np.max(sums.real[:, np.abs(lags_s) <= _NO_LAG_S + 1e-9] ** 2)
    with_lag = np.max(np.abs(sums[:, np.abs(lags_s) >= _SHORTEST_CONDUCTION_S]) ** 2)
    return bool(without_lag - with_lag > special.chdtri(1, ALPHA))
