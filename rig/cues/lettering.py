"""Lines of text as pictures, in any script.

Qt shapes the letters and finds a font for each. PsychoPy's own text does neither, and on Windows
it crashes on combining marks and on East Asian font names.
"""

import unicodedata

import numpy as np

from rig.errors import CortirigError

_USUAL_FONTS = ("Arial", "Liberation Sans", "DejaVu Sans")
_MISSING_GLYPH = 0


class Lettering:
    """Make one for each process that has no Qt application of its own."""

    def __init__(self, font: str = "") -> None:
        try:
            from PyQt6 import QtGui
        except ImportError as error:
            raise CortirigError(
                f"Qt, which draws the text of the cues, cannot be loaded ({error}).",
                remedy="Install Cortirig's lab extra. On Linux, also install libegl1.",
            ) from None
        self._qt = QtGui
        # This platform has the system's fonts, and opens no window.
        self._application: object = QtGui.QGuiApplication.instance() or QtGui.QGuiApplication(
            ["cortirig", "-platform", "minimal:enable_fonts"]
        )
        if font and not self._is_installed(font):
            raise CortirigError(
                f"The font {font} is not installed. Install it, or change or remove font under "
                "[display] in rig.toml."
            )
        self._font = QtGui.QFont(font or next(filter(self._is_installed, _USUAL_FONTS), ""))
        self._font.setStyleStrategy(QtGui.QFont.StyleStrategy.NoSubpixelAntialias)

    def problem(self, text: str) -> str:
        """Why the text cannot be drawn, or nothing."""
        letters = [
            letter
            for letter in dict.fromkeys(unicodedata.normalize("NFC", text))
            if not letter.isascii() and letter.isalnum() and self._is_missing(letter)
        ]
        if not letters:
            return ""
        return (
            f"No installed font has the letters {' '.join(letters[:5])} of the text {text!r}. "
            "Install a font for that script, such as one of the Noto fonts."
        )

    def picture(self, text: str, size_px: float, widest_px: float) -> np.ndarray:
        """The ink of one line, from 0 to 255, as (rows, columns). The line is in its middle."""
        qt, text = self._qt, unicodedata.normalize("NFC", text)
        self._font.setPixelSize(max(round(size_px), 1))
        if (width := qt.QFontMetrics(self._font).horizontalAdvance(text)) > widest_px:
            self._font.setPixelSize(max(int(size_px * widest_px / width), 1))
        metrics, margin = qt.QFontMetrics(self._font), self._font.pixelSize() // 2 + 1
        # The margin holds stacked marks. Even sides keep the letters on whole pixels.
        width = (metrics.horizontalAdvance(text) // 2 + margin) * 2
        height = (metrics.height() // 2 + margin) * 2
        image = qt.QImage(width, height, qt.QImage.Format.Format_ARGB32_Premultiplied)
        image.fill(0)
        with qt.QPainter(image) as painter:
            painter.setFont(self._font)
            baseline = (height - metrics.height()) // 2 + metrics.ascent()
            painter.drawText(margin, baseline, _with_direction(text))
        pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint32)
        return (pixels >> 24).astype(np.uint8).reshape(height, width)

    def _is_installed(self, font: str) -> bool:
        """Linux lists a font's English name, and finds it by its Chinese or Japanese name too."""
        qt = self._qt
        found, fallback = (qt.QFontInfo(qt.QFont(name)).family() for name in (font, "No such font"))
        return bool(qt.QFontDatabase.styles(font)) or (not font.isascii() and found != fallback)

    def _is_missing(self, letter: str) -> bool:
        layout = self._qt.QTextLayout(letter, self._font)
        layout.beginLayout()
        layout.createLine()
        layout.endLayout()
        return any(_MISSING_GLYPH in run.glyphIndexes() for run in layout.glyphRuns())


def _with_direction(text: str) -> str:
    """A line of Arabic or Hebrew has its full stop on the left."""
    right_to_left = {"R", "AL"} & set(map(unicodedata.bidirectional, text))
    return (
        f"\N{RIGHT-TO-LEFT EMBEDDING}{text}\N{POP DIRECTIONAL FORMATTING}"
        if right_to_left
        else text
    )
