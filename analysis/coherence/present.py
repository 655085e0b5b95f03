"""The verdict, tables and figures of a coherence analysis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.coherence.pairs import PairPlan
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.report.words import p_cell, p_text, span_text
from analysis.result import Plot
from rig.dsp.coherence import CrossSpectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CUMULANT_MS = 250.0
_MOST_DRAWN = 12
_MAPS_PER_ROW = 3


@dataclass(frozen=True, kw_only=True)
class PairCoherence:
    """One pair's spectrum and its peak."""

    pair: tuple[int, int]
    a: str
    b: str
    spectrum: CrossSpectrum
    mains: NDArray[np.bool_]
    mains_peaks_hz: list[float]
    peak_hz: float
    peak_coherence: float
    corrected_limit: float
    p_value: float
    corrected_limits: NDArray[np.float64]
    """At every frequency: higher where the two signals are loud together."""

    @property
    def significant(self) -> bool:
        return self.peak_coherence > self.corrected_limit

    def cumulant(self, alpha: float) -> tuple[NDArray[np.float64], NDArray[np.float64], float]:
        """Lags in ms, values and limit, over the lags that the taper leaves meaningful."""
        lags_s, values, limit = self.spectrum.cumulant(alpha)
        near = np.abs(lags_s) <= min(_CUMULANT_MS / 1000, -lags_s[0] / 2)
        return 1000 * lags_s[near], values[near], limit


def verdict(best: PairCoherence, pairs: int, band_hz: tuple[float, float]) -> str:
    peak = f"{best.peak_coherence:.3f} at {best.peak_hz:.4g} Hz"
    test = f"corrected limit {best.corrected_limit:.3f}, {p_text(best.p_value)}"
    if best.significant:
        among = f", the highest of {pairs} pairs" if pairs > 1 else ""
        return f"Coherence between {best.a} and {best.b} peaks at {peak}{among} ({test})."
    who = f"between {best.a} and {best.b}" if pairs == 1 else f"in any of {pairs} pairs"
    band = span_text(band_hz)
    return f"No coherence beyond chance was found {who} at {band} (highest {peak}, {test})."


def summary(findings: list[PairCoherence]) -> dict[str, pd.DataFrame]:
    rows = [
        {
            "Pair": f"{finding.a} and {finding.b}",
            "Peak": finding.peak_coherence,
            "At (Hz)": finding.peak_hz,
            "Corrected limit": finding.corrected_limit,
            "p": p_cell(finding.p_value),
            "Beyond chance": finding.significant,
        }
        for finding in findings
    ]
    return {"Result": pd.DataFrame(rows)}


def tables(
    findings: list[PairCoherence], plan: PairPlan, scalp: NDArray[np.float64] | None, alpha: float
) -> dict[str, pd.DataFrame]:
    peaks, spectra, cumulants = [], [], []
    for finding in findings:
        spectrum = finding.spectrum
        names = {"a": plan.names[finding.pair[0]], "b": plan.names[finding.pair[1]]}
        peaks.append(
            {
                **names,
                "segments": spectrum.segments,
                "frequency_hz": finding.peak_hz,
                "coherence": finding.peak_coherence,
                "limit": finding.corrected_limit,
                "p_value": finding.p_value,
            }
        )
        columns = {
            "frequency_hz": spectrum.frequencies_hz,
            "coherence": spectrum.coherence,
            "phase_deg": spectrum.phase_deg,
            "power_a": spectrum.power_a,
            "power_b": spectrum.power_b,
            "near_mains": finding.mains,
        }
        spectra.append(pd.DataFrame({**names, **columns}))
        lags_ms, values, _ = finding.cumulant(alpha)
        cumulants.append(pd.DataFrame({**names, "lag_ms": lags_ms, "cumulant": values}))
    found = {
        "peaks": pd.DataFrame(peaks),
        "spectra": pd.concat(spectra),
        "cumulant": pd.concat(cumulants),
    }
    if scalp is not None and plan.eeg is not None and plan.sources:
        found["scalp"] = pd.concat(
            pd.DataFrame({"a": plan.eeg.names, "b": source.name, "mean_coherence": column})
            for source, column in zip(plan.sources, scalp.T, strict=True)
        )
    return found


def plots(
    findings: list[PairCoherence],
    plan: PairPlan,
    scalp: NDArray[np.float64] | None,
    band_hz: tuple[float, float],
    map_band_hz: tuple[float, float],
    alpha: float,
) -> list[Plot]:
    weakest = sorted((finding.peak_coherence for finding in findings), reverse=True)[:_MOST_DRAWN][
        -1
    ]
    drawn = [finding for finding in findings if finding.peak_coherence >= weakest]
    left_out = (
        f" These are the strongest of {len(findings)} pairs." if len(drawn) < len(findings) else ""
    )
    found = [
        Plot(
            "coherence",
            "Left: coherence, with the limit for one frequency (dotted) and the corrected limit "
            "for the peak (dashed); grey bands are mains. Middle: phase of the second signal "
            "minus the first, where coherence passes the dotted limit. Right: cumulant density, "
            f"with its limits for one lag; at positive lags the second signal follows.{left_out}",
            partial(_draw_pairs, drawn, band_hz[1], alpha),
        )
    ]
    if scalp is not None and plan.sources:
        caption = f"Mean coherence at {span_text(map_band_hz)}. Rings mark the paired electrodes."
        limit = findings[0].corrected_limit
        found.append(Plot("scalp", caption, partial(_draw_scalp, plan, scalp, limit)))
    caption = "Power spectra of the paired signals, as they entered the estimate."
    return [*found, Plot("power", caption, partial(_draw_power, drawn, band_hz[1]))]


def _draw_pairs(findings: list[PairCoherence], top_hz: float, alpha: float) -> Figure:
    figure, grid = style.new_figure(
        len(findings),
        3,
        0.6 + 2.0 * len(findings),
        width_ratios=[2, 1, 1],
        sharex="col",
        sharey="col",
    )
    frequencies = findings[0].spectrum.frequencies_hz
    shown = (frequencies > 0) & (frequencies <= top_hz)
    for finding, (left, middle, right) in zip(findings, grid, strict=True):
        spectrum = finding.spectrum
        left.fill_between(
            frequencies[shown],
            0,
            1,
            where=finding.mains[shown],
            color=style.SHADE,
            linewidth=0,
            transform=left.get_xaxis_transform(),
        )
        left.plot(frequencies[shown], spectrum.coherence[shown])
        left.axhline(spectrum.limit(alpha), color=style.CHANCE, linestyle=":", linewidth=1)
        left.plot(
            frequencies[shown], finding.corrected_limits[shown], "--", color=style.CHANCE, lw=1
        )
        if finding.significant:
            left.plot(finding.peak_hz, finding.peak_coherence, "o", color=style.COLOURS[0])
        left.set_title(f"{finding.a} and {finding.b}", loc="left")
        left.set(ylabel="Coherence", xlim=(0, top_hz))

        coherent = shown & ~finding.mains & (spectrum.coherence > spectrum.limit(alpha))
        middle.plot(frequencies[coherent], spectrum.phase_deg[coherent], ".", markersize=4)
        middle.set(ylabel="Phase (°)", ylim=(-190, 190), yticks=[-180, 0, 180], xlim=(0, top_hz))

        lags_ms, values, limit = finding.cumulant(alpha)
        right.axhspan(-limit, limit, color=style.SHADE, linewidth=0)
        right.plot(lags_ms, values, linewidth=0.8)
        right.set(ylabel="Cumulant", xmargin=0)
    grid[0, 0].set_ylim(bottom=0)
    for axes, label in zip(grid[-1], ("Frequency (Hz)", "Frequency (Hz)", "Lag (ms)"), strict=True):
        axes.set_xlabel(label)
    return figure


def _draw_scalp(plan: PairPlan, scalp: NDArray[np.float64], limit: float) -> Figure:
    assert plan.eeg is not None
    top = max(np.nanmax(scalp), limit)  # a lower one would make noise look like a focus
    figure, grid = style.new_panels(len(plan.sources), _MAPS_PER_ROW)
    for axes, label, values in zip(grid, plan.labels[len(scalp) :], scalp.T, strict=False):
        image = scalp_map(axes, plan.eeg.positions, values, (0, top), marked=plan.eeg_rows)
        axes.set_title(label)
    figure.colorbar(image, ax=grid, label="Coherence", shrink=0.8)
    figure.set_layout_engine("compressed")
    return figure


def _draw_power(findings: list[PairCoherence], top_hz: float) -> Figure:
    figure, [[axes]] = style.new_figure(height_in=2.8)
    frequencies = findings[0].spectrum.frequencies_hz
    shown = (frequencies > 0) & (frequencies <= top_hz)
    powers = {finding.a: finding.spectrum.power_a for finding in findings}
    powers |= {finding.b: finding.spectrum.power_b for finding in findings}
    for label, power in powers.items():
        axes.plot(frequencies[shown], 10 * np.log10(power[shown] / power[shown].max()), label=label)
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB from its peak)", xlim=(0, top_hz))
    figure.legend(loc="outside upper center", ncols=min(len(powers), 4))
    return figure
