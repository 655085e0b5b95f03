"""Figures at a journal's widths, as SVG and PDF, with text that stays editable."""

from __future__ import annotations

import io
import warnings
from dataclasses import dataclass

from analysis.report import style
from analysis.report.page import Drawing
from analysis.result import Plot

WIDTHS_MM = (85, 130, 180)
"""One column, one and a half, and two."""
_TEXT_SCALE = 0.78  # brings the house style's 9 and 10 points to 7 and 8
_MM_PER_INCH = 25.4


@dataclass(frozen=True)
class NumberedFigure:
    number: int
    drawing: Drawing
    pdf: bytes
    width_mm: int

    @property
    def stem(self) -> str:
        return f"manuscript/figure_{self.number:02d}"


def render(plot: Plot, number: int, file: str) -> NumberedFigure:
    """`file` is the SVG's name in the report's folder."""
    import matplotlib as mpl
    from matplotlib.text import Text

    figure = style.make_figure(plot.draw)
    wanted_mm = figure.get_figwidth() * _MM_PER_INCH * _TEXT_SCALE
    width_mm = next((each for each in WIDTHS_MM if each >= 0.85 * wanted_mm), WIDTHS_MM[-1])
    figure.set_size_inches(width_mm / _MM_PER_INCH, figure.get_figheight() * _TEXT_SCALE)
    for text in set(figure.findobj(Text)):
        text.set_fontsize(float(text.get_fontsize()) * _TEXT_SCALE)
    svg, pdf = style.render_svg(lambda: figure), io.BytesIO()
    with mpl.rc_context({"pdf.fonttype": 42, "text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        undated = {"CreationDate": None, "Creator": None, "Producer": None}
        figure.savefig(pdf, format="pdf", dpi=300, metadata=undated)
    return NumberedFigure(number, Drawing(file, plot.caption, svg), pdf.getvalue(), width_mm)
