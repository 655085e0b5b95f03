"""What the cleaning removed: for results.json, the Methods paragraph and the report."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import signal

from analysis.cleaning.stage import Cleaning
from analysis.cleaning.survey import ArtefactSurvey, Example
from analysis.report.words import list_text, muscle_text
from analysis.request import Request
from analysis.result import MethodResult, Plot
from analysis.settings import Artefact
from rig.dsp.lines import SEGMENT_S

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES: dict[Artefact, str] = {
    "heart": "Heartbeats",
    "lines": "Narrow lines",
    "transients": "Shared transients",
    "blinks": "Blinks",
    "electrodes": "Noisy electrodes",
}


def report_cleaning(request: Request, result: MethodResult) -> None:
    """Add it to a finished result."""
    if request.settings.as_published or not isinstance(cleaning := request.cleaner, Cleaning):
        return
    survey = cleaning.survey
    removed = [kind for kind in _TITLES if kind in cleaning.removed]
    values = result.values["cleaning"] = {"removed": removed, **_found(survey)}
    if not removed:
        return
    sentences = _sentences(survey, values)
    result.methods += (
        f" First, the data were cleaned of artefacts learnt from {survey.seconds:.0f} s "
        f"of the recording. {' '.join(sentences[kind] for kind in removed)}"
    )
    result.summary["Removed before the analysis"] = pd.DataFrame(
        {"What": [_TITLES[kind] for kind in removed], "How": [sentences[kind] for kind in removed]}
    )
    examples = [example for example in survey.examples if example.kind in removed]
    caption = "What the cleaning removed: each artefact in the channel that shows it most plainly."
    result.plots.append(Plot("cleaning", caption, partial(_draw, examples)))
    if "heart" in removed and survey.mostly_heart:
        request.warn(
            f"At 7–35 Hz the heart (ECG) was stronger than the muscle in the EMG of "
            f"{list_text(map(muscle_text, survey.mostly_heart))}. It was subtracted, but next "
            "time put the two electrodes closer together."
        )
    if "electrodes" in removed:
        request.warn(
            "Too noisy to use, and estimated from the electrodes nearby: "
            f"{list_text(survey.noisy)}. Values there are those of the neighbours."
        )


def _found(survey: ArtefactSurvey) -> dict[str, Any]:
    """Whether or not it was removed. Zero means that none was found."""
    scalp, heart = len(survey.electrodes), survey.heart
    sizes_uv = 1e6 * np.ptp(heart.shapes, axis=1) if heart else np.zeros(0)
    minutes = survey.seconds / 60 or 1.0
    return {
        "surveyed_s": survey.seconds,
        "heart_per_minute": heart.per_minute if heart else 0.0,
        "heart_eeg_uv": sizes_uv[:scalp].max(initial=0),
        "heart_emg_uv": sizes_uv[scalp:].max(initial=0),
        "lines_hz": survey.lines_hz,
        "transients_per_minute": survey.transients / minutes,
        "blinks_per_minute": len(survey.blinks.at) / minutes if survey.blinks else 0.0,
        "noisy_electrodes": survey.noisy,
    }


def _sentences(survey: ArtefactSurvey, found: dict[str, Any]) -> dict[Artefact, str]:
    sizes = [(found[f"heart_{kind.lower()}_uv"], kind) for kind in ("EMG", "EEG")]
    return {
        "heart": (
            f"Heartbeats ({found['heart_per_minute']:.0f} a minute, up to "
            f"{list_text(f'{uv:.0f} µV in the {kind}' for uv, kind in sizes if uv)}) were found by "
            "a matched filter. The mean beat was subtracted from the signals in which it held on "
            "other beats than those that it was learnt from."
        ),
        "lines": (
            f"Interference at {list_text(f'{hz:.1f}' for hz in survey.lines_hz)} Hz, shared by EEG "
            "and EMG, was subtracted as a slowly changing sinusoid."
        ),
        "transients": (
            f"Transients in both EEG and EMG ({found['transients_per_minute']:.1f} a minute) were "
            "replaced by the mirror image of the data beside them."
        ),
        "blinks": (
            f"Blinks ({found['blinks_per_minute']:.1f} a minute) were regressed out by their scalp "
            "map, below 15 Hz and only while they lasted."
        ),
        "electrodes": (
            f"Noisy electrodes ({list_text(survey.noisy)}) were replaced by a weighted mean of "
            "their five nearest neighbours."
        ),
    }


def _draw(examples: list[Example]) -> Figure:
    from analysis.report import style

    figure, grid = style.new_figure(len(examples), 1, 0.5 + 1.6 * len(examples))
    for (axes,), example in zip(grid, examples, strict=True):
        both_uv, rate_hz = 1e6 * np.array([example.before_v, example.after_v]), example.rate_hz
        if example.kind == "lines":
            at, power = signal.welch(both_uv, rate_hz, nperseg=round(SEGMENT_S * rate_hz))
            shown = (at >= 2) & (at <= 0.4 * rate_hz)
            at, both = at[shown], 10 * np.log10(power[:, shown])
            axes.set(xlabel="Frequency (Hz)", ylabel="dB", xmargin=0)
        else:
            at, both = np.arange(both_uv.shape[1]) / rate_hz, both_uv
            axes.set(xlabel="Time (s)", ylabel="µV", xmargin=0)
        for values, colour in zip(both, style.COLOURS[1::-1], strict=True):
            axes.plot(at, values, color=colour, linewidth=0.9)
        axes.set_title(f"{_TITLES[example.kind]}: {muscle_text(example.channel)}", loc="left")
    figure.legend(axes.lines, ["before", "after"], loc="outside upper right", ncols=2)
    return figure
