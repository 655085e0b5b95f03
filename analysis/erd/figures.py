"""The figures of an ERD analysis, drawn from its tables."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from analysis.erd.declaration import Settings
from analysis.erd.timing import ErdWindows
from analysis.report import style
from analysis.report.scalp import scalp_map
from analysis.report.words import list_text, span_text
from analysis.result import Plot
from analysis.steps.channels import EegChannels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REST, _ACTIVE = style.CHANCE, style.COLOURS[0]
_TIME = "Time from the onset or event (s)"


def plots(
    settings: Settings,
    eeg: EegChannels,
    timing: ErdWindows,
    values: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    significant: bool,
) -> list[Plot]:
    found = []
    if channel := values["peak_channel"]:
        at_chance = "" if significant else " This fall is within what chance gives."
        found += [
            Plot(
                "erd_curve",
                f"ERD at {channel}, {values['mu_hz']:.1f} ± "
                f"{settings.half_width_hz:g} Hz. Upwards is a fall in power from rest.{at_chance}",
                partial(_draw_curve, tables["curve"], timing, values),
            ),
            Plot(
                "spectra",
                f"Mean periodograms at {channel}. The searched band is shaded, and the dotted line "
                "is the frequency of largest fall.",
                partial(_draw_spectra, tables["spectra"], settings, values["mu_hz"]),
            ),
        ]
    found.append(
        Plot(
            "scalp",
            "ERD over the whole active interval, nose up. Red is a fall in power."
            + (" The ring marks the peak electrode." if values["peak_channel"] else ""),
            partial(_draw_scalp, tables["electrodes"], settings, eeg, values["peak_channel"]),
        )
    )
    if "potential" in tables:
        found.append(
            Plot(
                "potential",
                f"The 0.1–1 Hz average over {list_text(timing.potential_sites)}. "
                + (
                    "The dashed line is the detected start of the movement-related potential."
                    if values["potential"]
                    else "No movement-related potential was detected."
                ),
                partial(_draw_potential, tables["potential"], timing, settings, values),
            )
        )
    return found


def _draw_curve(curve: pd.DataFrame, timing: ErdWindows, values: dict[str, Any]) -> Figure:
    figure, [[axes]] = style.new_figure(height_in=3.2)
    axes.axvspan(*timing.active_s, color=style.SHADE, label="active interval")
    axes.axhline(0, color=_REST, linewidth=1, label="rest")
    axes.plot(curve["time_s"], curve["erd_percent"], color=_ACTIVE)
    inside = curve[curve["time_s"].between(*timing.active_s, inclusive="left")]
    peak = inside.loc[inside["erd_percent"].idxmax()]
    axes.plot(peak["time_s"], peak["erd_percent"], "o", color=_ACTIVE, label="peak")
    axes.hlines(
        values["cross_validated_erd_percent"],
        *timing.active_s,
        color=style.COLOURS[1],
        linestyle="--",
        linewidth=1,
        label="cross-validated peak",
    )
    axes.set(xlabel=_TIME, ylabel="ERD (%)", xmargin=0, ylim=(min(axes.get_ylim()[0], -20), 100))
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _draw_spectra(spectra: pd.DataFrame, settings: Settings, mu_hz: float) -> Figure:
    figure, [[axes]] = style.new_figure(height_in=2.8)
    axes.axvspan(*settings.band_hz, color=style.SHADE)
    axes.axvline(mu_hz, color=style.COLOURS[1], linestyle=":", linewidth=1)
    for name, colour in (("rest", _REST), ("active", _ACTIVE)):
        axes.plot(spectra["frequency_hz"], spectra[f"{name}_uv2_per_hz"], color=colour, label=name)
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", xmargin=0, ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _draw_scalp(
    electrodes: pd.DataFrame, settings: Settings, eeg: EegChannels, peak: str | None
) -> Figure:
    figure, [row] = style.new_figure(1, 2, 3.4)
    # A floor under the scale keeps noise pale.
    top = float(np.clip(electrodes["erd_percent"].abs().max(), 40, 100))
    bands = {"mu": settings.band_hz, "beta": settings.beta_band_hz}
    for axes, (band, edges_hz) in zip(row, bands.items(), strict=True):
        percent = electrodes.loc[electrodes["band"] == band, "erd_percent"]
        marked = [eeg.names.index(peak)] if peak else []
        image = scalp_map(axes, eeg.positions, percent, (-top, top), style.DIVERGING, marked)
        axes.set_title(f"{band}, {span_text(edges_hz)}")
    figure.colorbar(image, ax=row, label="ERD (%)", shrink=0.8)
    return figure


def _draw_potential(
    course: pd.DataFrame, timing: ErdWindows, settings: Settings, values: dict[str, Any]
) -> Figure:
    figure, [[axes]] = style.new_figure(height_in=2.8)
    if settings.rest_event is None:
        axes.axvspan(*timing.rest_s, color=style.COLOURS[2], alpha=0.1, label="rest interval")
    axes.axvspan(*timing.active_s, color=style.SHADE, label="active interval")
    axes.axhline(0, color=_REST, linewidth=0.8)
    axes.plot(course["time_s"], course["potential_uv"], color=_ACTIVE)
    if values["potential"]:
        onset_s = values["potential"]["onset_s"]
        label = f"start, {onset_s:.2f} s"
        axes.axvline(onset_s, color=style.COLOURS[1], linestyle="--", linewidth=1, label=label)
    axes.set(xlabel=_TIME, ylabel="Potential (µV)", xmargin=0)
    figure.legend(loc="outside upper center", ncols=3)
    return figure
