"""The house style of figures. They are made without pyplot, so no window ever opens.

Matplotlib is imported only to draw.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
CONTRALATERAL, IPSILATERAL = COLOURS[:2]
CHANCE = "#566273"
SHADE = "#e9edf2"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
WIDTH_IN = 9.5

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "image.cmap": SEQUENTIAL,
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "cortirig",  # the same figure gives the same file
    "text.parse_math": False,  # a channel may be called $1
}


def new_figure(
    rows: int = 1, columns: int = 1, height_in: float = 3.2, **subplots: Any
) -> tuple[Figure, Any]:
    """A figure as wide as the report, and its axes, always as an array of (rows, columns)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **subplots)


def new_panels(count: int, widest: int = 4, **subplots: Any) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels in even rows."""
    rows = -(-count // widest)
    columns = -(-count // rows)
    figure, grid = new_figure(rows, columns, 0.3 + 2.8 * rows, **subplots)
    figure.set_figwidth(min(WIDTH_IN, 5.0 * columns))
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def make_figure(draw: Callable[[], Figure]) -> Figure:
    """Draw a figure in the house style. A notebook shows it, and `savefig` saves it."""
    with _house_style():
        figure = _drawn(draw)
    # Without pyplot, IPython does not know how to show a figure.
    figure._repr_svg_ = lambda: render_svg(lambda: figure).decode("utf-8")  # type: ignore[attr-defined]
    return figure


def render_svg(draw: Callable[[], Figure]) -> bytes:
    """Draw a figure in the house style. Give dense meshes `rasterized=True` to keep it small."""
    with _house_style():
        figure = _drawn(draw)
        _lay_out(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


@contextmanager
def _house_style() -> Iterator[None]:
    import matplotlib as mpl
    from cycler import cycler

    colours: dict[Any, Any] = {"axes.prop_cycle": cycler(color=COLOURS)}
    with mpl.rc_context(_STYLE | colours), warnings.catch_warnings():
        # The viewer's fonts draw the text, so a glyph that ours lack is no loss.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def _drawn(draw: Callable[[], Figure]) -> Figure:
    from matplotlib.ticker import FuncFormatter, NullFormatter

    figure = draw()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":  # its default labels are TeX
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
    return figure


def _lay_out(figure: Figure) -> None:
    """Left to do this itself, `savefig` draws the whole figure twice."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    if engine := figure.get_layout_engine():
        FigureCanvasSVG(figure)
        figure.set_dpi(72)  # an SVG's
        engine.execute(figure)
        figure.set_layout_engine(None)
