"""From a recording to clean epochs of EEG and EMG at the model's rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from analysis.ar_coherence.declaration import RATE_PER_HZ, Settings
from analysis.ar_coherence.model import Floats
from analysis.report.words import list_text, muscle_text, span_text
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
from analysis.steps.reading import Epoch, Reader, emg_preparation
from rig.dsp import filters
from rig.dsp.artefacts import outlying, peak_to_peak
from rig.system.cores import spread

_PAD_S = 1.5


@dataclass(frozen=True)
class Epochs:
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


def read_epochs(request: Request[Settings], intervals: list[Interval], placed: str) -> Epochs:
    settings = request.settings
    remedy = "Record more trials, or shorten window_s."
    request.require(len(intervals), settings.min_epochs, "epochs", remedy)
    muscles = choose_muscles(request, intervals)
    channels = choose_eeg(request, intervals)
    weights, referencing = reference_weights(request, channels, settings.reference)
    prepare = emg_preparation(settings.rectify, settings.emg_highpass_hz, request.mains_hz)
    reader = Reader(request, channels, muscles, prepare)
    reader.require_band(settings.range_hz[1])
    factor = _decimation(reader.rate, settings)
    rate = reader.rate / factor
    pad = round(_PAD_S * rate)
    blinks = BlinkRule(request, channels, settings.blink_uv)

    def filtered(epoch: Epoch) -> tuple[Epoch, Floats]:
        eeg = filters.notch(weights @ epoch.eeg, reader.rate, request.mains_hz)
        eeg = filters.decimate(eeg - eeg.mean(axis=-1, keepdims=True), factor)
        eeg = filters.band_pass(eeg, rate, settings.eeg_highpass_hz, None, order=2)
        return epoch, eeg[:, pad:-pad]

    read, epochs, blinked, ranges = [], [], [], []
    for epoch, eeg in spread(filtered, reader.epochs(intervals, pad / rate)):
        read.append(epoch.interval)
        epochs.append(np.vstack([eeg, filters.decimate(epoch.emg, factor)[:, pad:-pad]]))
        blinked.append(blinks.finds(epoch))
        # A clenched jaw hides in the slow waves' range, but not in that of the differences.
        ranges.append((peak_to_peak(eeg), np.ptp(np.diff(eeg), axis=-1)))

    by_range = artefacts(settings, [one for one, _ in ranges])
    by_steps = outlying([steps for _, steps in ranges], settings.reject_factor)
    reasons = [first or second for first, second in zip(by_range, by_steps, strict=True)]
    clean = sum(not (reason or blink) for reason, blink in zip(reasons, blinked, strict=True))
    reasons = blinks.add_to(reasons, blinked, clean >= settings.min_epochs)
    kept = keep_epochs(request, [one.label for one in read], reasons, "trial")
    request.require(len(kept), settings.min_epochs, "epochs", remedy)

    names = [muscle.name for muscle in muscles]
    sentences = (
        _filtering_text(request, referencing, names, reader.rate, rate),
        f"Epochs were cut {placed}.",
        blinks.text,
        artefacts_text(settings),
        f"Of {len(intervals)} epochs, {len(kept)} were used.",
    )
    data, count = np.stack([epochs[index] for index in kept]), len(channels.names)
    return Epochs(
        data[:, :count], data[:, count:], rate, channels, names,
        [read[index] for index in kept], " ".join(filter(None, sentences)), reader, weights,
    )  # fmt: skip


def _decimation(rate: float, settings: Settings) -> int:
    if settings.model_rate_hz is None:
        return 1
    most = int(rate / (RATE_PER_HZ * settings.range_hz[1]))
    return max(1, min(round(rate / settings.model_rate_hz), most))


def _filtering_text(
    request: Request[Settings], referencing: str, muscles: list[str], recorded: float, rate: float
) -> str:
    settings = request.settings

    def high_passed(edge_hz: float | None) -> str:
        return f"high-passed at {edge_hz:g} Hz" if edge_hz else "centred"

    return (
        f"EEG sampled at {recorded:g} Hz was {referencing} and "
        f"{high_passed(settings.eeg_highpass_hz)}. EMG ({list_text(map(muscle_text, muscles))}) "
        f"was {high_passed(settings.emg_highpass_hz)} and {'' if settings.rectify else 'not '}"
        f"rectified. Both were notch-filtered at {list_text(f'{f:g}' for f in request.mains_hz)} Hz"
        + (f" and decimated to {rate:.4g} Hz" if rate < recorded else "")
        + ", with zero phase."
    )
