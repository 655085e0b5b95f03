"""The two things that a picture is made of, and the figures built from them.

Lengths are in heights of the picture, from its centre, with y upwards.
"""

import math
import unicodedata
from dataclasses import dataclass, replace
from itertools import pairwise

from rig.cues.values import Point

# Arial's and DejaVu's letters average about 0.55 of the font's size.
_LETTER_WIDTH = 0.56
_LINE_SPACING = 1.25
_PARAGRAPH_SPACING = 0.6


@dataclass(frozen=True)
class Polygon:
    """Filled and convex."""

    points: tuple[Point, ...]
    colour: str


@dataclass(frozen=True)
class Text:
    """One line, centred on its position. `size` is the font's."""

    text: str
    position: Point
    size: float
    colour: str
    widest: float = 1.0
    """Make it smaller if, in the font at hand, it would be wider than this."""


Shape = Polygon | Text


def box(left: float, bottom: float, right: float, top: float, colour: str) -> Polygon:
    return Polygon(((left, bottom), (right, bottom), (right, top), (left, top)), colour)


def disc(centre: Point, radius: float, colour: str) -> Polygon:
    x, y = centre
    angles = (step * math.tau / 48 for step in range(48))
    return Polygon(
        tuple((x + radius * math.cos(a), y + radius * math.sin(a)) for a in angles), colour
    )


def stroke(points: list[Point], width: float, colour: str) -> list[Shape]:
    """A thick line with round ends."""
    shapes: list[Shape] = [disc(point, width / 2, colour) for point in points]
    for (x0, y0), (x1, y1) in pairwise(points):
        scale = width / 2 / math.hypot(x1 - x0, y1 - y0)
        dx, dy = (y0 - y1) * scale, (x1 - x0) * scale
        corners = (x0 + dx, y0 + dy), (x0 - dx, y0 - dy), (x1 - dx, y1 - dy), (x1 + dx, y1 + dy)
        shapes.append(Polygon(corners, colour))
    return shapes


def moved(shape: Shape, right: float) -> Shape:
    if isinstance(shape, Text):
        x, y = shape.position
        return replace(shape, position=(x + right, y))
    return Polygon(tuple((x + right, y) for x, y in shape.points), shape.colour)


def paragraphs(words: str, y: float, size: float, room: Point, colour: str) -> list[Shape]:
    """Words wrapped and centred on `y`, and made smaller until they fit the room."""
    while True:
        columns = max(int(room[0] / (size * _LETTER_WIDTH)), 2)
        rows, depth = [], 0.0
        for paragraph in words.strip().splitlines():
            for line in _wrap_evenly(paragraph, columns):
                rows.append((line, depth))
                depth += _LINE_SPACING * size
            depth += _PARAGRAPH_SPACING * size
        span = rows[-1][1] if rows else 0.0
        if span + size <= room[1] and all(_width(line) <= columns for line, _ in rows):
            top = y + span / 2
            return [Text(line, (0.0, top - at), size, colour, room[0]) for line, at in rows]
        size *= 0.93


def _wrap_evenly(paragraph: str, columns: int) -> list[str]:
    """As few lines as fit, of similar length, so that no word is left alone on the last."""
    lines = _wrap(paragraph, columns)
    while len(lines) > 1 and columns > 2:
        columns -= 1
        if len(narrower := _wrap(paragraph, columns)) > len(lines):
            break
        lines = narrower
    return lines


def _wrap(paragraph: str, columns: int) -> list[str]:
    lines: list[str] = []
    for word in paragraph.split():
        # Chinese and Japanese have no spaces, and break between any two characters.
        pieces = list(word) if any(map(_is_wide, word)) else [word]
        for index, piece in enumerate(pieces):
            joined = f"{lines[-1]}{'' if index else ' '}{piece}" if lines else ""
            if joined and _width(joined) <= columns:
                lines[-1] = joined
            else:
                lines.append(piece)
    return lines


def _is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in "WF"


def _width(line: str) -> int:
    return len(line) + sum(map(_is_wide, line))
