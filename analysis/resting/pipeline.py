"""From the stretches of rest to spectra, the symmetry index and the delta/alpha ratio."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from analysis.cleaning.stage import Cleaning
from analysis.measures import Curve, Measure
from analysis.report.words import list_text, span_text
from analysis.request import AnalysisError, Request
from analysis.resting import present
from analysis.resting.declaration import METHOD as METHOD
from analysis.resting.declaration import Settings as Settings
from analysis.resting.estimate import (
    MIDLINE_M,
    Floats,
    asymmetry,
    band_power,
    chance_symmetry_index,
    mirrored_pairs,
)
from analysis.result import MethodResult, Plot
from analysis.steps.channels import EegChannels, choose_eeg
from analysis.steps.epochs import artefacts_text
from analysis.steps.intervals import Interval, describe_intervals, steady_intervals, valid_trials
from analysis.steps.signals import Signals
from rig.body.sides import opposite
from rig.dsp.spectra import in_band, near_mains, segment_spectra

_SHOWN_HZ = 40.0
_NO_LESION = "the side of the lesion is not known"


def run(request: Request[Settings]) -> MethodResult:
    settings, intervals = request.settings, _rest_intervals(request)
    eeg = choose_eeg(request, intervals)
    used, pairs = _symmetric_electrodes(request, eeg)
    names, positions = [eeg.names[row] for row in used], eeg.positions[used]

    bands_hz = (settings.band_hz, settings.delta_hz, settings.alpha_hz)
    highest_hz = max(band[1] for band in bands_hz)
    signals = Signals(request, eeg)
    signals.reader.require_band(highest_hz)
    weights = np.eye(len(eeg.names))[used]
    signals = (
        signals.decimate(3 * max(highest_hz, _SHOWN_HZ))
        .combine(
            weights - weights.mean(axis=0), f"referenced to the average of {len(used)} electrodes"
        )
        .filter(0.3 * min(band[0] for band in bands_hz), None, order=2)
    )
    cuts = signals.screened(intervals, settings.segment_s)
    request.require(len(cuts), settings.min_epochs, "segments")
    request.epochs_chosen(len(cuts))
    hz = np.fft.rfftfreq(cuts[0].data.shape[1], 1 / signals.rate).round(6).astype(float)
    if narrow := [band for band in bands_hz if in_band(hz, band).sum() < 2]:
        raise AnalysisError(
            f"The band {span_text(narrow[0])} holds fewer than two frequencies.",
            remedy="Widen it, or lengthen segment_s.",
        )
    total = sum(np.abs(segment_spectra(cut.data, signals.rate)[1]) ** 2 for cut in cuts)
    density = 1e12 * np.asarray(total) / len(cuts)

    compared = in_band(hz, settings.band_hz) & ~near_mains(hz, request.mains_hz, 1.0)
    sides = {"left": density[pairs[:, 0]], "right": density[pairs[:, 1]]}
    towards_right = asymmetry(sides["left"], sides["right"])[:, compared]
    by_pair = np.abs(towards_right).mean(axis=1)
    index, ratio = float(by_pair.mean()), float(_ratio(settings, hz, density.mean(axis=0)))
    measured = [
        Measure("symmetry_index", index),
        Measure("delta_alpha_ratio", ratio),
        *_by_lesion(request, hz, sides, float(towards_right.mean())),
    ]

    shown = in_band(hz, (0.5, min(max(highest_hz, _SHOWN_HZ), signals.rate / 3)))
    spectra = {side: power.mean(axis=0)[shown] for side, power in sides.items()}
    ratios, chance = _ratio(settings, hz, density), chance_symmetry_index(len(cuts))
    draw = partial(
        present.draw, settings, hz[shown], spectra, positions, ratios, request.lesion_side
    )
    return MethodResult(
        title=METHOD.title,
        verdict=(
            f"The brain symmetry index is {index:.3f}, and the delta/alpha ratio is {ratio:.2f}. "
            f"With {len(cuts)} segments, equal hemispheres would give an index of about "
            f"{chance:.3f}."
        ),
        significant=None,
        answer="measured",
        epochs_used=len(cuts),
        values={one.name: one.value for one in measured} | {"chance_symmetry_index": chance},
        methods=" ".join(
            [
                f"From {describe_intervals(request, intervals)} of rest, {len(cuts)} segments of "
                f"{settings.segment_s:g} s were used.",
                signals.text,
                artefacts_text(settings),
                present.methods(settings, len(pairs)),
            ]
        ),
        summary={"Measures": present.summary(measured)},
        tables={
            "pairs": pd.DataFrame(np.array(names)[pairs], columns=["left", "right"]).assign(
                symmetry_index=by_pair
            ),
            "electrodes": pd.DataFrame({"channel": names, "delta_alpha_ratio": ratios}),
            "spectra": pd.DataFrame(density[:, shown].T, hz[shown], names)
            .reset_index(names="frequency_hz")
            .melt("frequency_hz", var_name="channel", value_name="power_uv2_per_hz"),
        },
        plots=[Plot("spectra", present.CAPTION, draw)],
        measured=measured,
        curves=[
            *_spectrum_curves(request, hz[shown], spectra),
            Curve.over_scalp("scalp", ratios, names, positions, label="Delta/alpha ratio"),
        ],
    )


def _rest_intervals(request: Request[Settings]) -> list[Interval]:
    if request.event or request.recording.trials.empty:
        return steady_intervals(request, request.settings.window_s)
    if not (request.recording.trials["condition"] == "rest").any():
        raise AnalysisError(
            "This session has no trials of rest.",
            remedy="Record the protocol rest, or choose the time with --event.",
        )
    trials = valid_trials(request, ["rest"])
    request.require(len(trials), 1, "trials of rest")
    return [Interval(one["label"], one["start"], one["stop"], one) for one in trials]


def _symmetric_electrodes(
    request: Request[Settings], eeg: EegChannels
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the midline and of the sound pairs, and those pairs as places among the rows.

    An electrode without its mirror image would tilt the average reference to its own side.
    """
    cleaning = request.cleaner
    replaces = isinstance(cleaning, Cleaning) and "electrodes" not in cleaning.kept
    is_sound = ~np.isin(eeg.names, cleaning.survey.noisy if replaces else [])  # type: ignore[union-attr]
    pairs = mirrored_pairs(eeg.positions)
    pairs = pairs[is_sound[pairs].all(axis=1)]
    midline = np.flatnonzero(is_sound & (np.abs(eeg.positions[:, 0]) <= MIDLINE_M))
    used = np.union1d(pairs.ravel(), midline)
    if not len(pairs) or len(used) < 4:
        raise AnalysisError(
            f"Only {list_text(eeg.names)} are usable. The symmetry index needs at least four "
            "electrodes, in mirrored pairs such as C3 and C4 or on the midline."
        )
    for row in np.setdiff1d(np.arange(len(eeg.names)), used):
        reason = "has no usable mirror image" if is_sound[row] else "is too noisy"
        request.reject("channel", eeg.names[row], reason)
    return used, np.searchsorted(used, pairs)


def _ratio(settings: Settings, hz: Floats, density: Floats) -> Floats:
    return band_power(density, hz, settings.delta_hz) / band_power(density, hz, settings.alpha_hz)


def _by_lesion(
    request: Request[Settings], hz: Floats, sides: dict[str, Floats], towards_right: float
) -> list[Measure]:
    names = ("lesion_asymmetry", *(f"delta_alpha_ratio_{r}lesional" for r in ("ipsi", "contra")))
    if (lesion := request.lesion_side) is None:
        return [Measure(name, None, why_missing=_NO_LESION) for name in names]
    ratios = [
        float(_ratio(request.settings, hz, sides[side].mean(axis=0)))
        for side in (lesion, opposite(lesion))
    ]
    values = (towards_right if lesion == "right" else -towards_right, *ratios)
    return [Measure(name, value) for name, value in zip(names, values, strict=True)]


def _spectrum_curves(
    request: Request[Settings], hz: Floats, spectra: dict[str, Floats]
) -> list[Curve]:
    regions = {side: f"{side} hemisphere" for side in spectra}
    if lesion := request.lesion_side:
        regions = {lesion: "ipsilesional", opposite(lesion): "contralesional"}
    return [
        Curve("spectrum", power, {"frequency_hz": hz}, "Power", "µV²/Hz", region=regions[side])
        for side, power in spectra.items()
    ]
