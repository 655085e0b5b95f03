"""The one chain from a recording to epochs: reference, filter, resample, cut and reject."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from analysis.report.words import list_text, muscle_text, span_text
from analysis.request import Request
from analysis.settings import Artefact
from analysis.steps.channels import EegChannels, Reference, Source, reference_weights
from analysis.steps.epochs import Cut, Epochs, Window, artefacts, artefacts_text, keep_epochs
from analysis.steps.intervals import Interval, steady_intervals
from analysis.steps.reading import Epoch, Preparation, Reader, emg_preparation
from rig.dsp import filters
from rig.dsp.artefacts import peak_to_peak
from rig.errors import ConfigError
from rig.system.cores import spread

Part = Literal["eeg", "emg", "both"]


@dataclass(frozen=True)
class _Step:
    on: Part
    words: str
    """What completes "The EEG was ...". Empty for a step that needs no mention."""
    apply: Callable[[NDArray], NDArray] | None = None
    """From (rows, time) to (rows, time)."""


@dataclass(frozen=True, repr=False)
class Signals:
    """A recording's EEG and EMG, with the steps that are to be applied to them.

    Each step returns new `Signals` and adds its words to `text`. Nothing is read until epochs are
    cut. All start from the same cleaned samples, in volts. Filters have zero phase, and run over a
    whole trial with padding, never over a single epoch or across a gap.

    Attributes:
        request: The method's input.
        eeg: The usable electrodes, or None for EMG alone.
        sources: The muscles, or other single channels.
        keep: The artefacts that the cleaning is to leave in.
        ratio: The rate after the steps, divided by the recorded rate.
        judged: After how many steps, and in which rows, the EEG's range is measured for rejection.
    """

    request: Request
    eeg: EegChannels | None
    sources: Sequence[Source] = ()
    keep: Collection[Artefact] = ()
    preparation: Preparation | None = None
    steps: tuple[_Step, ...] = ()
    ratio: Fraction = Fraction(1)
    judged: tuple[int, Any] | None = None

    @cached_property
    def reader(self) -> Reader:
        return Reader(self.request, self.eeg, self.sources, self.preparation, self.keep)

    @property
    def rate(self) -> float:
        """The sampling rate in Hz, after the steps."""
        return self.reader.rate * self.ratio.numerator / self.ratio.denominator

    @property
    def text(self) -> str:
        """The steps, as sentences for a Methods paragraph."""
        muscles = list_text(muscle_text(one.name) for one in self.sources if one.is_emg)
        subjects = {"eeg": "The EEG was", "emg": f"The EMG ({muscles}) was", "both": "Both were"}
        only: Part | None = "emg" if self.eeg is None else None if self.sources else "eeg"
        told = [one for one in self.steps if one.words and one.on in (only or one.on, "both")]
        return " ".join(
            f"{subjects[on]} {list_text(one.words for one in steps)}."
            for on, steps in groupby(told, lambda one: only or one.on)
        )

    def prepare_emg(
        self, rectify: bool, highpass_hz: float | None = None, notch: bool = False
    ) -> Self:
        """Centre or high-pass the EMG, notch the mains and rectify, before any filter.

        This runs at the EMG's own rate, so rectifying sees its whole band.

        Args:
            rectify: Whether to rectify the EMG.
            highpass_hz: The cut-off of the high-pass filter. With None, only the mean is removed.
            notch: Whether to remove the mains frequency.
        """
        mains_hz = self.request.mains_hz if notch else ()
        words = [
            f"high-passed at {highpass_hz:g} Hz" if highpass_hz else "centred",
            _notch_words(mains_hz) * notch,
            "rectified" if rectify else "not rectified",
        ]
        if any(step.apply and step.on != "eeg" for step in self.steps):
            raise ConfigError("prepare_emg must come before the EMG is filtered. Call it earlier.")
        said = [_Step("emg", one) for one in words if any(s.is_emg for s in self.sources)]
        preparation = emg_preparation(rectify, highpass_hz, mains_hz)
        return replace(self, preparation=preparation, steps=(*self.steps, *said))

    def reference(self, kind: Reference) -> Self:
        """Re-reference the EEG.

        Args:
            kind: "average", "laplacian", or "recorded" to keep the recorded reference.
        """
        if kind not in ("average", "laplacian", "recorded"):
            raise ConfigError(f"There is no reference {kind}. Give average, laplacian or recorded.")
        return self.combine(*reference_weights(self.request, self.eeg, kind)) if self.eeg else self

    def combine(self, weights: NDArray[np.float64], words: str = "") -> Self:
        """Replace the EEG channels by weighted sums of them.

        Args:
            weights: (new channels, channels).
            words: Text for the Methods paragraph, which completes "The EEG was ...".
        """
        return self.apply(lambda eeg: weights @ eeg, words, "eeg")

    def filter(
        self, low_hz: float | None, high_hz: float | None, order: int = 4, on: Part = "both"
    ) -> Self:
        """Apply a Butterworth filter, forwards and backwards.

        Args:
            low_hz: The lower cut-off, or None for a low-pass filter.
            high_hz: The upper cut-off, or None for a high-pass filter.
            order: The filter's order.
            on: Which signals to process: "eeg", "emg" or "both".
        """
        if low_hz and high_hz:
            kind = f"band-passed at {span_text((low_hz, high_hz))}"
        elif low_hz or high_hz:
            kind = f"{'high' if low_hz else 'low'}-passed at {low_hz or high_hz:g} Hz"
        else:
            return self
        rate, words = self.rate, f"{kind} (zero-phase Butterworth, order {order})"
        return self.apply(lambda x: filters.band_pass(x, rate, low_hz, high_hz, order), words, on)

    def notch(self, on: Part = "both") -> Self:
        """Remove the mains frequency.

        Args:
            on: Which signals to process: "eeg", "emg" or "both".
        """
        rate, mains_hz = self.rate, self.request.mains_hz
        return self.apply(lambda x: filters.notch(x, rate, mains_hz), _notch_words(mains_hz), on)

    def decimate(self, least_hz: float, preferred_hz: float | None = None) -> Self:
        """Lower the sampling rate by a whole factor.

        Args:
            least_hz: The lowest acceptable rate.
            preferred_hz: Use the factor that comes nearest to this rate. By default, the largest
                factor.
        """
        return self._resampled(Fraction(1, decimation(self.rate, least_hz, preferred_hz)))

    def resample(self, rate_hz: float) -> Self:
        """Lower the sampling rate. Data with a lower rate are not changed.

        Args:
            rate_hz: The new rate in Hz.
        """
        return self._resampled(
            min(Fraction(rate_hz / self.rate).limit_denominator(2000), Fraction(1))
        )

    def apply(
        self, function: Callable[[NDArray], NDArray], words: str = "", on: Part = "both"
    ) -> Self:
        """Add a processing step of your own.

        Args:
            function: A function from (channels, samples) to (channels, samples).
            words: Text for the Methods paragraph, which completes "The EEG was ...".
            on: Which signals to process: "eeg", "emg" or "both".
        """
        return replace(self, steps=(*self.steps, _Step(on, words, function)))

    def judge(self, rows: Any = slice(None)) -> Self:
        """Reject epochs by the EEG's amplitude at this step, and not after the last step.

        Args:
            rows: The indices of the EEG channels to check. By default, all.
        """
        return replace(self, judged=(len(self.steps), rows))

    def epochs(
        self, length_s: float | None = 1.0, intervals: Sequence[Interval] | None = None
    ) -> Epochs:
        """Read, process and cut the signals, and return the epochs that are not rejected.

        Args:
            length_s: The length of each epoch. With None, each interval is one epoch.
            intervals: The periods to cut. By default, the task's holds or trials.
        """
        # Each call has its own log, which begins with what was left out before the signals.
        request = replace(self.request, rejections=list(self.request.rejections))
        if intervals is None:
            intervals = steady_intervals(replace(request, rejections=[]), (0.0, 10.0))
        cuts = replace(self, request=request).screened(intervals, length_s)
        text = " ".join(filter(None, [self.text, artefacts_text(self.request.settings)]))
        return Epochs.of(request, cuts, self.eeg, self.sources, self.rate, text)

    def screened(
        self, intervals: Sequence[Interval], length_s: float | None, **options: Any
    ) -> list[Cut]:
        """Call `cut`, then apply the amplitude limits and `max_epochs` of the settings.

        Args:
            intervals: The periods to cut.
            length_s: The length of each epoch. With None, each interval is one epoch.
            **options: The keyword arguments of `cut`.
        """
        cuts = self.cut(intervals, length_s, **options)
        reasons = artefacts(self.request.settings, [cut.ranges_v for cut in cuts])
        kept = keep_epochs(self.request, [cut.label for cut in cuts], reasons)
        return [cuts[index] for index in kept]

    def cut(
        self,
        intervals: Sequence[Interval],
        length_s: float | None,
        *,
        pad_s: float = 1.0,
        history: int = 0,
        step: int | None = None,
        reduce: Callable[[Window], Any] = lambda window: window.data,
    ) -> list[Cut]:
        """Read, process and cut. Epochs with a gap, a faulty channel or a mark are rejected.

        Args:
            intervals: The periods to cut.
            length_s: The length of the epochs, which are cut end to end. With None, each interval
                is one epoch.
            pad_s: Extra time that is read on both sides, for the filters to settle.
            history: How many recorded samples each epoch has before its start.
            step: The recorded samples from one epoch's start to the next. By default, its length.
            reduce: A function that returns what to keep of each epoch, to save memory. Like the
                steps, it may run in several threads at once.

        Returns:
            One `Cut` for each epoch. By default its `data` are (channels, samples) in volts.
        """
        reader, ratio, pad = self.reader, self.ratio, round(pad_s * self.rate)
        length = round((length_s or 0) * self.rate)

        def cut_up(stretch: tuple[Epoch, dict[str, int]]) -> list[Cut]:
            piece, offsets = stretch
            judged, eeg, emg = self._processed(piece)
            cuts = []
            for label, offset in offsets.items():
                first = round((piece.pad + offset - history) * ratio)
                stop = first + round(history * ratio) + length if length_s else emg.shape[1] - pad
                start_s, span = piece.start_s + offset / piece.rate, slice(first, stop)
                kept = reduce(Window(eeg, emg, span, piece))
                cuts.append(
                    Cut(label, piece.interval, start_s, kept, peak_to_peak(judged[:, span]))
                )
            return cuts

        if length_s:
            pieces = reader.stretches(intervals, round(length / ratio), pad_s, history, step)
        else:
            whole = reader.epochs(intervals, pad / self.rate)
            pieces = ((one, {one.interval.label: 0}) for one in whole)
        return [cut for cuts in spread(cut_up, pieces) for cut in cuts]

    def __repr__(self) -> str:
        electrodes = len(self.eeg.names) if self.eeg else 0
        others = "".join(f", {one.name}" for one in self.sources)
        return (
            f"<Signals: {electrodes} electrodes{others} at {self.rate:.5g} Hz> {self.text}".strip()
        )

    def _processed(self, piece: Epoch) -> tuple[NDArray, NDArray, NDArray]:
        """The rows that are judged, the EEG and the EMG."""
        eeg, emg, judged = piece.eeg, piece.emg, None
        after, rows = self.judged or (len(self.steps), slice(None))
        for done, step in enumerate([*self.steps, _Step("both", "")]):
            if done == after:
                judged = eeg[rows] if isinstance(rows, slice) else np.vstack([eeg, emg])[rows]
            if step.apply and step.on != "emg":
                eeg = step.apply(eeg) if len(eeg) else eeg
            if step.apply and step.on != "eeg":
                emg = step.apply(emg) if len(emg) else emg
            samples = (eeg if len(eeg) else emg).shape[1]
            eeg, emg = (one if len(one) else np.empty((0, samples)) for one in (eeg, emg))
        assert judged is not None
        return judged, eeg, emg

    def _resampled(self, ratio: Fraction) -> Self:
        def resample(values: NDArray) -> NDArray:
            if ratio.numerator == 1:
                return filters.decimate(values, ratio.denominator)
            offsets = values.mean(axis=1, keepdims=True)  # They would leak in as ripple.
            centred, (up, down) = values - offsets, ratio.as_integer_ratio()
            return signal.resample_poly(centred, up, down, axis=1, padtype="line") + offsets

        if ratio == 1:
            return self
        verb = "decimated" if ratio.numerator == 1 else "resampled"
        words = f"{verb} to {float(self.rate * ratio):.5g} Hz from {self.rate:.5g} Hz"
        return replace(self.apply(resample, words), ratio=self.ratio * ratio)


def decimation(rate_hz: float, least_hz: float, preferred_hz: float | None = None) -> int:
    """The one rule for a working rate: the largest whole factor that leaves `least_hz`.

    With `preferred_hz`, it is the factor that comes nearest to that rate, if that is smaller.
    """
    most = int(rate_hz / least_hz)
    return max(1, min(round(rate_hz / preferred_hz), most) if preferred_hz else most)


def _notch_words(mains_hz: Sequence[float]) -> str:
    return f"notch-filtered at {list_text(f'{hz:g}' for hz in mains_hz)} Hz"
