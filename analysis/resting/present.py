"""The words and figure of `resting`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from analysis.measures import Measure
from analysis.report.words import span_text
from analysis.resting.declaration import METHOD, Settings
from analysis.resting.estimate import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAPTION = (
    "Left: the mean spectrum of each hemisphere, with the delta and alpha bands shaded. "
    "Right: the delta/alpha ratio of each electrode, seen from above."
)


def methods(settings: Settings, pairs: int) -> str:
    return (
        "Power spectra were averaged over the segments (Hann window, no overlap). The brain "
        "symmetry index was |R − L| / (R + L), computed for each frequency at "
        f"{span_text(settings.band_hz)} and each of {pairs} mirrored pairs of electrodes, and then "
        "averaged. Both electrodes of a pair were left out if one was faulty. The delta/alpha "
        f"ratio was the power at {span_text(settings.delta_hz)} divided by that at "
        f"{span_text(settings.alpha_hz)}, in the mean spectrum of the electrodes."
    )


def summary(measured: Sequence[Measure]) -> pd.DataFrame:
    labels = {quantity.name: quantity.label for quantity in METHOD.quantities}
    rows = [(labels[one.name], f"{one.value:.3g}") for one in measured if one.value is not None]
    return pd.DataFrame(rows, columns=["Measure", "Value"])


def draw(
    settings: Settings,
    hz: Floats,
    spectra: Mapping[str, Floats],
    positions: Floats,
    ratios: Floats,
    lesion: str | None,
) -> Figure:
    from analysis.report.scalp import scalp_map
    from analysis.report.style import SHADE, new_figure

    figure, grid = new_figure(1, 2, width_ratios=(2, 1))
    left, right = grid[0]
    for side, power in spectra.items():
        left.semilogy(hz, power, label=side.capitalize() + " (lesioned)" * (side == lesion))
    for band in (settings.delta_hz, settings.alpha_hz):
        left.axvspan(*band, color=SHADE, zorder=0)
    left.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", xlim=(0, hz[-1]))
    left.legend()
    figure.colorbar(scalp_map(right, positions, ratios), label="Delta/alpha ratio", shrink=0.8)
    return figure
