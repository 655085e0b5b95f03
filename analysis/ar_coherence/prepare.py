"""From a recording to clean epochs of EEG and EMG at the model's rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from analysis.ar_coherence.declaration import RATE_PER_HZ, Settings
from analysis.ar_coherence.model import Floats
from analysis.report.words import span_text
from analysis.request import Request
from analysis.steps.blinks import BlinkRule
from analysis.steps.channels import EegChannels, choose_eeg, choose_muscles, reference_weights
from analysis.steps.epochs import artefacts, artefacts_text, keep_epochs
from analysis.steps.intervals import (
    Interval,
    around,
    steady_intervals,
    trial_moments,
    without_overlap,
)
from analysis.steps.reading import Reader
from analysis.steps.signals import Signals
from rig.dsp.artefacts import outlying

_PAD_S = 1.5


@dataclass(frozen=True, kw_only=True)
class TrialData:
    eeg: Floats
    """(trials, electrodes, samples), in the order of recording."""
    emg: Floats
    """(trials, muscles, samples)."""
    rate: float
    channels: EegChannels
    muscles: list[str]
    intervals: list[Interval]
    methods: str
    reader: Reader
    weights: Floats
    """From the electrodes as read to the rows of `eeg`."""


def choose_intervals(request: Request[Settings]) -> tuple[list[Interval], str]:
    """Epochs around onsets or events; without either, end to end. Also their description."""
    window_s = request.settings.window_s
    if request.event or "onset_time" in request.recording.trials:
        intervals = without_overlap(request, around(trial_moments(request, "onset_time"), window_s))
        anchor = f"the event {request.event}" if request.event else "movement onset"
        return intervals, f"from {span_text(window_s, 's')} around {anchor}"

    length_s = window_s[1] - window_s[0]
    request.warn(
        f"There are no movement onsets and no --event, so the data were cut into {length_s:g} s "
        "epochs end to end. Time 0 in the maps marks nothing."
    )
    starts_s = [
        span.start_s + index * length_s
        for span in steady_intervals(request, window_s)
        for index in range(int((span.stop_s - span.start_s) / length_s + 1e-9))
    ]
    intervals = [Interval(f"epoch at {at:.2f} s", at, at + length_s) for at in starts_s]
    return intervals, f"of {length_s:g} s, end to end"


def read_epochs(request: Request[Settings], intervals: list[Interval], placed: str) -> TrialData:
    settings = request.settings
    remedy = "Record more trials, or shorten window_s."
    request.require(len(intervals), settings.min_epochs, "epochs", remedy)
    muscles = choose_muscles(request, intervals)
    channels = choose_eeg(request, intervals)
    weights, referencing = reference_weights(request, channels, settings.reference)
    signals = Signals(request, channels, muscles).combine(weights, referencing).notch("eeg")
    signals = signals.prepare_emg(settings.rectify, settings.emg_highpass_hz, notch=True)
    signals.reader.require_band(settings.range_hz[1])
    if settings.model_rate_hz:
        signals = signals.decimate(RATE_PER_HZ * settings.range_hz[1], settings.model_rate_hz)
    signals = signals.apply(lambda eeg: eeg - eeg.mean(axis=-1, keepdims=True), on="eeg")
    signals = signals.filter(settings.eeg_highpass_hz, None, order=2, on="eeg")
    blinks, count = BlinkRule(request, channels, settings.blink_uv), len(channels.names)
    cuts = signals.cut(
        intervals, None, pad_s=_PAD_S, reduce=lambda one: (one.data, blinks.finds(one.piece))
    )
    epochs, blinked = [cut.data[0] for cut in cuts], [cut.data[1] for cut in cuts]

    by_range = artefacts(settings, [cut.ranges_v for cut in cuts])
    # A clenched jaw hides in the slow waves' range, but not in that of the differences.
    by_steps = outlying(
        [np.ptp(np.diff(one[:count]), axis=-1) for one in epochs], settings.reject_factor
    )
    reasons = [first or second for first, second in zip(by_range, by_steps, strict=True)]
    clean = sum(not (reason or blink) for reason, blink in zip(reasons, blinked, strict=True))
    reasons = blinks.add_to(reasons, blinked, clean >= settings.min_epochs)
    kept = keep_epochs(request, [cut.label for cut in cuts], reasons, "trial")
    request.require(len(kept), settings.min_epochs, "epochs", remedy)

    names = [muscle.name for muscle in muscles]
    sentences = (
        signals.text,
        f"Epochs were cut {placed}.",
        blinks.text,
        artefacts_text(settings),
        f"Of {len(intervals)} epochs, {len(kept)} were used.",
    )
    data = np.stack([epochs[index] for index in kept])
    return TrialData(
        eeg=data[:, :count],
        emg=data[:, count:],
        rate=signals.rate,
        channels=channels,
        muscles=names,
        intervals=[cuts[index].interval for index in kept],
        methods=" ".join(filter(None, sentences)),
        reader=signals.reader,
        weights=weights,
    )
