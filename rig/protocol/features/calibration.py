"""Choose a person's site and band for feedback, and find the threshold that chance passes.

The best of many sites and bands looks good in anybody. So its p-value is that of the best under
permutation, and each trial's values come from the choice that the other trials make.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from pydantic import BaseModel
from scipy import stats

from rig.dsp import running
from rig.dsp.spectra import erd_percent
from rig.protocol.features.kinds import Survey
from rig.protocol.features.trackers import UV2_PER_V2, band_bins

FeedbackKind = Literal["erd", "coherence"]
SEARCHED_HZ: dict[FeedbackKind, tuple[float, float]] = {"erd": (8, 30), "coherence": (14, 30)}
_BAND_BINS = (3, 5)
_LEAST_KEPT = 0.05
_PERMUTATIONS = 499
MOST_MISMATCHES = 15


class FeedbackCalibration(BaseModel):
    """What `neurofeedback` keeps as its result. It is the same with real feedback and sham."""

    site: str
    weights: dict[str, float]
    band_hz: tuple[float, float]
    threshold: float
    rests_uv2: list[float]
    """For ERD: the mean power of each rest, less what muscle and choosing the best have added."""
    values: list[float]
    """The trials' usable values, each held out: what the person does without feedback."""
    p_value: float
    """That chance gives as good a site and band."""
    donor: str = ""
    """The recording that a sham replays in place of `values`."""


@dataclass(frozen=True)
class Surveyed:
    """One trial's spectra, (updates, sites and then the EMG, bins). Unusable ones are NaN."""

    rest: np.ndarray
    task: np.ndarray

    def usable_windows(self, segments: int) -> tuple[int, int]:
        """In its rest, and in its task."""
        clean = (np.isfinite(spectra).all(axis=(1, 2)) for spectra in (self.rest, self.task))
        rest, task = (int(_windows(one, segments).all(axis=-1).sum()) for one in clean)
        return rest, task


@dataclass(frozen=True)
class Calibrator:
    survey: Survey
    segments: int
    """In a window of the feedback."""
    chance: float
    band_hz: tuple[float, float] | None = None
    """One that is given, not chosen."""

    def erd(self, trials: Sequence[Surveyed]) -> FeedbackCalibration:
        bands = self._bands()
        rests, tasks = (
            [self._powers(spectra, bands) for spectra in phase]
            for phase in zip(*((trial.rest, trial.task) for trial in trials), strict=True)
        )
        excess = np.median([self._above(t.rest) - self._above(t.task) for t in trials], axis=0)
        excess = np.outer(np.maximum(excess, 0), [band.stop - band.start for band in bands])
        usual = np.median([rest.mean(0) for rest in rests], axis=0)
        rests = [rest * without_muscle(usual, excess) / usual for rest in rests]
        rest_logs, task_logs = ([np.log(power) for power in phase] for phase in (rests, tasks))
        spread = np.sqrt(np.concatenate(rest_logs).var(0) + np.concatenate(task_logs).var(0))
        drops = np.array([r.mean(0) - t.mean(0) for r, t in zip(rest_logs, task_logs, strict=True)])
        drops /= spread
        site, band = _best(drops.sum(0))
        signs = np.random.default_rng(0).choice([-1, 1], (_PERMUTATIONS, len(trials)))
        p_value = _p_of_best(drops.sum(0), np.tensordot(signs, drops, 1))

        means = np.array([rest.mean(0) for rest in rests])
        reference = np.median(means, axis=0)
        # A minute of rest has too few independent windows to count its rarest twentieth.
        shape = stats.gamma.fit(np.concatenate(rests)[:, site, band], floc=0)[0]
        # Short rests can seem steadier than noise itself, which would set the threshold too low.
        bins = band_bins(self.survey.band_hz)[bands[band]]
        shape = min(shape, running.steadiest_shape(self.segments, self.survey.update_s, bins))
        threshold = erd_percent(shape, stats.gamma.ppf(self.chance, shape))
        held_out = [_best(drops.sum(0) - own, like=(bands, band)) for own in drops]
        # Rest that was high by luck helps a choice to win. As a reference it would reward anybody.
        fair = [own[at] * spread[at] for own, at in zip(drops, held_out, strict=True)]
        luck = max(drops[:, site, band].mean() * spread[site, band] - np.mean(fair), 0.0)
        in_rest, in_task = sum(map(len, rests)), sum(map(len, tasks))
        deflation = np.exp(-luck * in_task / (in_rest + in_task))
        values = [
            erd_percent(deflation * reference[at], task[:, *at])
            for task, at in zip(tasks, held_out, strict=True)
        ]
        rests_uv2 = (deflation * means[:, site, band]).tolist()
        return self._result(site, bands[band], float(threshold), rests_uv2, values, p_value)

    def coherence(self, trials: Sequence[Surveyed]) -> FeedbackCalibration:
        bands, count = self._bands(), len(trials)
        shortest = min(len(trial.task) for trial in trials)
        spectra = np.nan_to_num([trial.task[:shortest] for trial in trials])
        eeg, emg = spectra[:, :, :-1], spectra[:, :, -1]
        cross = np.einsum("itsb,jtb->ijsb", eeg.conj(), emg, optimize=True)
        power = (np.abs(eeg) ** 2).sum(axis=(0, 1)) * (np.abs(emg) ** 2).sum(axis=(0, 1))

        def scores(summed: np.ndarray) -> np.ndarray:
            """A wider band is steadier, so it needs less coherence to stand out."""
            each = np.abs(summed) ** 2 / power
            sums = [each[..., b].sum(-1) / np.sqrt(b.stop - b.start) for b in bands]
            return np.stack(sums, axis=-1)

        rows, random = np.arange(count), np.random.default_rng(0)
        matched = cross[rows, rows]
        site, band = _best(scores(matched.sum(0)))
        shuffled = [cross[rows, random.permutation(count)].sum(0) for _ in range(_PERMUTATIONS)]
        p_value = _p_of_best(scores(matched.sum(0)), scores(np.array(shuffled)))

        windows = [clean_windows(t.task[:, [site, -1], bands[band]], self.segments) for t in trials]
        surrogates = [
            mismatched(one, (windows[place + 1 :] + windows[:place])[:MOST_MISMATCHES])
            for place, one in enumerate(windows)
        ]
        threshold = float(np.quantile(np.concatenate(surrogates), 1 - self.chance))
        values = []
        for trial, own in zip(trials, matched, strict=True):
            row, bins = _best(scores(matched.sum(0) - own), like=(bands, band))
            pair = clean_windows(trial.task[:, [row, -1], bands[bins]], self.segments)
            values.append(running.band_coherence(pair[:, 0], pair[:, 1]))
        return self._result(site, bands[band], threshold, [], values, p_value)

    def _bands(self) -> list[slice]:
        count = len(band_bins(self.survey.band_hz))
        if self.band_hz:
            return [slice(0, count)]
        return [slice(at, at + bins) for bins in _BAND_BINS for at in range(count - bins + 1)]

    def _powers(self, spectra: np.ndarray, bands: list[slice]) -> np.ndarray:
        """(windows, sites, bands), in µV²."""
        windows = clean_windows(spectra[:, : len(self.survey.laplacians)], self.segments)
        by_bin = running.band_power(windows.swapaxes(2, 3)[..., np.newaxis])
        return UV2_PER_V2 * np.stack([by_bin[..., band].sum(-1) for band in bands], axis=-1)

    def _above(self, spectra: np.ndarray) -> np.ndarray:
        """Each site's mean power in the bins that follow the band's, in µV²."""
        first = len(band_bins(self.survey.band_hz))
        above = clean_windows(spectra, self.segments)[:, : len(self.survey.laplacians), :, first:]
        return UV2_PER_V2 * running.band_power(above).mean(0) / max(above.shape[-1], 1)

    def _result(
        self,
        site: int,
        band: slice,
        threshold: float,
        rests_uv2: list[float],
        values: list[np.ndarray],
        p_value: float,
    ) -> FeedbackCalibration:
        name, weights = list(self.survey.laplacians.items())[site]
        hz = band_bins(self.survey.band_hz)[band] / running.SEGMENT_S
        return FeedbackCalibration(
            site=name,
            weights=weights,
            band_hz=(hz[0], hz[-1]),
            threshold=threshold,
            rests_uv2=rests_uv2,
            values=np.concatenate(values).tolist(),
            p_value=p_value,
        )


def without_muscle(rest_uv2: ArrayLike, excess_uv2: ArrayLike) -> np.ndarray:
    """Resting power, less what a jaw that is tenser in rest than in the task has added to it."""
    return np.maximum(np.subtract(rest_uv2, excess_uv2), _LEAST_KEPT * np.asarray(rest_uv2))


def clean_windows(spectra: np.ndarray, segments: int) -> np.ndarray:
    """(windows, rows, segments, bins), from (updates, rows, bins) in which unusable is NaN."""
    windows = _windows(spectra, segments).swapaxes(2, 3)
    return windows[np.isfinite(windows).all(axis=(1, 2, 3))]


def mismatched(own: np.ndarray, others: Iterable[np.ndarray]) -> np.ndarray:
    """Coherence by chance: of one trial's windows of EEG with other trials' of EMG."""
    return np.concatenate(
        [running.band_coherence(own[: len(other), 0], other[: len(own), 1]) for other in others]
    )


def _best(scores: np.ndarray, like: tuple[list[slice], int] | None = None) -> tuple[int, int]:
    """Of sites × bands. With `like`, among those of that band's width, and so its threshold."""
    if like:
        widths = np.array([band.stop - band.start for band in like[0]])
        scores = np.where(widths == widths[like[1]], scores, np.nan)
    site, band = np.unravel_index(np.nanargmax(scores), scores.shape)
    return int(site), int(band)


def _p_of_best(scores: np.ndarray, by_chance: np.ndarray) -> float:
    as_good = np.nanmax(by_chance, axis=(1, 2)) >= np.nanmax(scores)
    return float((1 + as_good.sum()) / (1 + len(by_chance)))


def _windows(rows: np.ndarray, segments: int) -> np.ndarray:
    if len(rows) < segments:
        return np.empty((0, *rows.shape[1:], segments), rows.dtype)
    return sliding_window_view(rows, segments, axis=0)
