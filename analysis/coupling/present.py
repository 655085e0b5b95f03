"""The verdict, the Methods paragraph and the figures of a coupling analysis."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.coupling.declaration import Settings
from analysis.coupling.measure import MuscleCoupling
from analysis.coupling.segments import Segments
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.report.words import (
    delay_text,
    emg_text,
    list_text,
    muscle_text,
    muscle_title,
    p_cell,
    p_text,
    span_text,
)
from analysis.request import Request
from analysis.result import Plot
from analysis.steps.channels import EegChannels
from analysis.steps.epochs import EMG_EVOKED_TEXT, artefacts_text
from analysis.steps.intervals import Interval, describe_intervals
from rig.dsp.canonical import BELL_HZ, MOST_COMPONENTS
from rig.dsp.direction import ZERO_LAG_S
from rig.dsp.spectra import coherence_limit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIRECTIONS = {
    "descending": "The cortex leads",
    "ascending": "The muscle leads",
    "both": "Neither clearly leads, as when coupling runs both ways",
    None: "It is too weak to tell which leads",
}


def verdict(best: dict[str, Any], rows: list[dict[str, Any]], band_hz: tuple[float, float]) -> str:
    if not best["significant"]:
        muscles = " or ".join(muscle_text(row["muscle"]) for row in rows)
        return (
            f"No combination of electrodes was found to be coherent with the {emg_text(muscles)} "
            f"at {span_text(band_hz)} beyond chance ({p_text(best['p_value'])})."
        )
    where = ", ".join(filter(None, [best["relation"], best["lesion_relation"]]))
    timing = _DIRECTIONS[best["direction"]]
    if best["delay_ms"] is not None:
        timing = "Coupling runs both ways" if best["direction"] == "both" else timing
        timing += f", with a descending delay of {_lag_text(best, 'delay')}"
    elif best["net_lag_ms"] is not None:
        timing += f"; the net lag of the EMG is {_lag_text(best, 'net_lag')}"
    others = [muscle_text(r["muscle"]) for r in rows if r["significant"] and r is not best]
    return (
        f"The {emg_text(muscle_text(best['muscle']))} is coupled to a source seen best at "
        f"{best['peak_channel']}{f' ({where})' if where else ''}: coherence "
        f"{best['coherence']:.3f} at {best['peak_hz']:.3g} Hz on held-out data, "
        f"{p_text(best['p_value'])}. {timing}."
        + (f" Also coupled: {list_text(others)}." if others else "")
    )


def _lag_text(row: dict[str, Any], name: str) -> str | None:
    if row[f"{name}_ms"] is None:
        return None
    low, high = row[f"{name}_ci_ms"]
    return (
        f"{delay_text(row[f'{name}_ms'], (low, high))} (95 % interval {low:z.0f} to {high:z.0f} ms)"
    )


def summary(rows: list[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    strength = [
        {
            "Muscle": muscle_text(row["muscle"]),
            "Held-out coherence": row["coherence"],
            "At (Hz)": row["peak_hz"],
            "p": p_cell(row["p_value"]),
            "Seen best at": row["peak_channel"],
        }
        for row in rows
    ]
    timing = [
        {
            "Muscle": muscle_text(row["muscle"]),
            "Direction": row["direction"],
            "Descending (%)": round(100 * row["forward_share"]),
            "Ascending (%)": round(100 * row["reverse_share"]),
            "Zero lag (%)": round(100 * row["zero_lag_share"]),
            "Delay": _lag_text(row, "delay"),
            "Net lag": _lag_text(row, "net_lag"),
        }
        for row in rows
        if row["significant"]
    ]
    tables = {"Result": strength, "Direction and delay": timing}
    return {heading: pd.DataFrame(own) for heading, own in tables.items() if own}


def methods(
    request: Request[Settings],
    intervals: list[Interval],
    data: Segments,
    found: list[MuscleCoupling],
) -> str:
    settings = request.settings
    levelled = list_text(muscle_text(one.muscle) for one in found if one.levelled)
    sentences = [
        data.text,
        artefacts_text(settings),
        f"Spectra came from {len(data.eeg)} segments of {settings.segment_s:g} s (20 % Tukey "
        f"taper, no overlap), cut from {describe_intervals(request, intervals)}.",
        EMG_EVOKED_TEXT * data.evoked_removed,
        "For each muscle, a spatial filter was fitted by canonical coherence (Vidaurre et al. "
        f"2019) on at most {MOST_COMPONENTS} principal components. Cross-spectra were pooled under "
        f"a Gaussian (SD {BELL_HZ:g} Hz), whose centre was sought at {span_text(settings.band_hz)} "
        f"together with a lag of up to ±{settings.max_delay_ms:g} ms. Filter, centre, lag and "
        f"phase were tested on held-out {'trials' if data.by_trial else 'blocks of time'} in "
        f"{settings.folds} folds. The summed score was compared at α = {settings.alpha:g} with "
        f"{settings.surrogates:,} surrogates that gave each EMG segment a random sign and repeated "
        "the whole fit, each contributing its maximum over muscles.",
        "As the segments differed much in power, the test was repeated with each scaled to unit "
        "power, and the maximum covered both tests." * bool(data.levelled),
        f"The figures of {levelled} come from the scaled segments." * bool(levelled),
        "The held-out coherency was split by the sign of its lag (after Halliday 2015), counting "
        f"±{1000 * ZERO_LAG_S:g} ms as zero. The lag was the slope of its phase, with a free "
        f"intercept and a 95 % interval from {settings.bootstraps:,} resamples of the segments."
        * any(one.timing for one in found),
        "Where two opposite paths fitted better than one, the delay was the descending path's."
        * any(one.timing and one.timing.forward for one in found),
    ]
    return " ".join(filter(None, sentences))


def plots(
    eeg: EegChannels,
    data: Segments,
    best: MuscleCoupling,
    found: list[MuscleCoupling],
    settings: Settings,
) -> list[Plot]:
    others = [one for one in found if one.timing and one is not best]
    return [
        Plot(
            f"coupling_{number}" if number > 1 else "coupling",
            f"{muscle_title(one.muscle)}. Coherence of the held-out segments, with the band that "
            "was searched and the chance limit for a single frequency. The dot is the value "
            "that is reported. It is at the peak of the smoothed spectrum, which may not be the "
            "highest single point."
            + (
                " The source's pattern on the scalp, nose up; its sign is arbitrary. The "
                "correlation at each lag: its envelope shows which leads, and a narrow band makes "
                "it wide. The shade is the 95 % interval of the net lag."
                if one.timing
                else ""
            ),
            partial(_draw, eeg, data, one, settings),
        )
        for number, one in enumerate([best, *others], start=1)
    ]


def _draw(eeg: EegChannels, data: Segments, one: MuscleCoupling, settings: Settings) -> Figure:
    figure, [panels] = style.new_figure(1, 3 if one.timing else 1, 3.0)
    limit = coherence_limit(1 / one.chance[data.searched].mean(), settings.alpha)
    panels[0].axvspan(*settings.band_hz, color=style.SHADE, linewidth=0)
    panels[0].plot(data.frequencies_hz, one.spectrum)
    panels[0].plot(data.frequencies_hz[one.peak], one.spectrum[one.peak], "o", color="black")
    panels[0].axhline(limit, color=style.CHANCE, linestyle="--", linewidth=1)
    top = 1.1 * max(one.spectrum.max(), 2 * limit)
    panels[0].set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, top), xmargin=0)
    if timing := one.timing:
        pattern = one.filter.pattern / np.abs(one.filter.pattern).max()
        marked = [int(np.abs(one.correlation).argmax())]
        image = scalp_map(panels[1], eeg.positions, pattern, (-1, 1), style.DIVERGING, marked)
        figure.colorbar(image, ax=panels[1], shrink=0.6, ticks=[-1, 0, 1])
        lags_ms, axes = 1000 * timing.lags_s, panels[2]
        axes.axvspan(1000 * timing.net.low_s, 1000 * timing.net.high_s, color=style.SHADE)
        axes.axvline(0, color=style.CHANCE, linewidth=0.8)
        axes.plot(lags_ms, timing.correlation.real, color=style.COLOURS[5], linewidth=0.8)
        axes.plot(lags_ms, np.abs(timing.correlation), color=style.COLOURS[0])
        axes.set(xlabel="Lag of the EMG (ms)", ylabel="Correlation (SD of chance)", xmargin=0)
    return figure
