"""From a cue to shapes, without any toolkit, so that the window and its mirrors agree.

Everything stands in one narrow column and moves up or down, never sideways: after a stroke, half
of the visual field may be missing. Shape or position says whatever colour says.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from rig.cues import values as cues
from rig.cues.config import DisplayConfig
from rig.cues.shapes import Polygon, Shape, Text, box, disc, moved, paragraphs, stroke
from rig.cues.texts import EFFORT_PREFIX, words_for

BACKGROUND = "#1c2026"
_INK = "#f2f2f2"
_DIM = "#aab2bd"
_TRACK = "#3a414b"
_BAND = "#6b6337"
_PATH = "#a89b3c"
_BLUE = "#56b4e9"
_YELLOW = "#f0e442"
_GREEN = "#2bb884"
_RED = "#ff7a66"

_COLUMN = 1.0
_LARGE, _CAPTION = 0.085, 0.075
_BAR_BOTTOM, _BAR_TOP, _BAR_HALF_WIDTH = -0.37, 0.31, 0.09
_TARGET_LEVEL = 0.6
_BEST_LEVEL = 0.75
# A first effort has no best to be scaled by; this keeps weak and strong ones on the bar.
_FIRST_EFFORT = {"Nm": 25.0, "N": 150.0}
_BAR_SPACING = 0.42
_TRACE_HALF_WIDTH = 0.45
_PATCH = 0.1


class Scene:
    """`size_m` is the picture's real width and height; by default a full 16:9 screen."""

    def __init__(self, config: DisplayConfig, size_m: cues.Point | None = None) -> None:
        self._config = config
        width_m, self._height_m = size_m or (config.width_m, config.width_m * 9 / 16)
        self._half_width = width_m / self._height_m / 2
        self._column = min(_COLUMN, 1.8 * self._half_width)
        self.shift = config.shift * (0.97 * self._half_width - self._column / 2)
        self._painters: dict[type, Callable[[Any], list[Shape]]] = {
            cues.Instruction: self._instruction,
            cues.Fixation: lambda cue: _cross(),
            cues.Countdown: self._countdown,
            cues.Effort: self._effort,
            cues.TorqueBar: self._torque_bar,
            cues.EffortBars: self._effort_bars,
            cues.Trace: self._trace,
            cues.SelfInitiated: self._self_initiated,
            cues.Result: self._result,
            cues.Reach: self._reach,
            cues.Arrow: _arrow,
            cues.MuscleBar: self._muscle_bar,
            cues.Feedback: self._feedback,
            cues.Rating: self._rating,
            cues.Picture: lambda cue: self._caption(self._words(cue.text)),
            cues.Drawn: lambda cue: [],
        }

    def shapes(self, cue: cues.Cue) -> list[Shape]:
        """To be drawn in this order on `BACKGROUND`. A tone has no picture, and is a KeyError."""
        shapes = self._painters[type(cue)](cue)
        return [moved(shape, self.shift) for shape in shapes] if self.shift else shapes

    def patch(self, lit: bool) -> list[Shape]:
        """The photodiode's patch, if there is one."""
        if not (corner := self._config.photodiode):
            return []
        left = -self._half_width if "left" in corner else self._half_width - _PATCH
        bottom = -0.5 if "bottom" in corner else 0.5 - _PATCH
        return [box(left, bottom, left + _PATCH, bottom + _PATCH, "#ffffff" if lit else "#000000")]

    def typing_mark(self) -> list[Shape]:
        """Tells the operator that keys go into a note, and the participant nothing."""
        return [box(-0.02, -0.495, 0.02, -0.488, _TRACK)]

    def stop_question(self) -> list[Shape]:
        return [Text(self._words("confirm_stop"), (0.0, -0.465), 0.03, _DIM)]

    def _words(self, text: str) -> str:
        return words_for(str(text), self._config.texts)

    def _effort_words(self, name: str) -> str:
        return self._config.texts.get(EFFORT_PREFIX + name) or self._words(name)

    def _caption(self, words: str, y: float = 0.405) -> list[Shape]:
        return paragraphs(words, y, _CAPTION, (self._column, 0.16), _INK)

    def _instruction(self, cue: cues.Instruction) -> list[Shape]:
        return paragraphs(self._words(cue.text), 0.0, _LARGE, (self._column, 0.88), _INK)

    def _countdown(self, cue: cues.Countdown) -> list[Shape]:
        minutes, seconds = divmod(max(math.ceil(cue.remaining_s), 0), 60)
        clock = f"{minutes}:{seconds:02d}" if cue.remaining_s > 60 else f"{60 * minutes + seconds}"
        title = paragraphs(self._words(cue.text), 0.16, 0.11, (self._column, 0.26), _INK)
        return [*title, Text(clock, (0.0, -0.09), 0.2, _DIM)]

    def _effort(self, cue: cues.Effort) -> list[Shape]:
        if cue.best_nm > 0:
            shapes = [*_bar(_BEST_LEVEL * cue.torque_nm / cue.best_nm), *_line(_BEST_LEVEL)]
        else:
            shapes = _bar(1 - math.exp(-max(cue.torque_nm, 0.0) / _FIRST_EFFORT[cue.unit]))
        caption = self._caption(self._effort_words(cue.direction))
        return [*shapes, *_progress(cue.progress), *caption]

    def _torque_bar(self, cue: cues.TorqueBar) -> list[Shape]:
        shapes = _bar_with_band(cue.value, cue.target, cue.tolerance, cue.full_scale)
        return [*shapes, *self._hold_labels(cue, self._effort_words(cue.direction))]

    def _effort_bars(self, cue: cues.EffortBars) -> list[Shape]:
        shapes: list[Shape] = []
        spacing = min(_BAR_SPACING, self._column / len(cue.values))
        full = max(max(cue.targets) / _TARGET_LEVEL, 1.15 * (max(cue.targets) + cue.tolerance))
        for place, (value, target) in enumerate(zip(cue.values, cue.targets, strict=True)):
            right = (place - (len(cue.values) - 1) / 2) * spacing
            bar = _bar_with_band(value, target, cue.tolerance, full)
            shapes += [moved(shape, right) for shape in bar]
        return [*shapes, *self._hold_labels(cue, self._words("all_bars"))]

    def _hold_labels(self, cue: cues.TorqueBar | cues.EffortBars, before: str) -> list[Shape]:
        """The caption, and the progress once the hold has begun."""
        if cue.progress is None:
            return self._caption(self._words(cue.caption) if cue.caption else before)
        return [*_progress(cue.progress), *self._caption(self._words(cue.caption or "hold"))]

    def _trace(self, cue: cues.Trace) -> list[Shape]:
        """The dot stays in the middle and only moves up and down. The path comes from the right."""
        half = min(_TRACE_HALF_WIDTH, self._column / 2)
        step = half / max(len(cue.ahead) - 1, 1)

        def y(level: float) -> float:
            return _height(level / cue.full_scale)

        shapes: list[Shape] = [box(-half, _BAR_BOTTOM - 0.02, half, _BAR_TOP, _TRACK)]
        edges = [(y(level - cue.tolerance), y(level + cue.tolerance)) for level in cue.ahead]
        shapes += _ribbon(edges, step, _PATH)
        trail = [(y(level) - 0.004, y(level) + 0.004) for level in (cue.values[0], *cue.behind)]
        shapes += _ribbon(trail[: len(cue.ahead)], -step, _DIM)
        for x in (-0.07, 0.07):  # On both sides of the dot, so that either half is enough.
            shapes += [box(x - 0.03, at - 0.004, x + 0.03, at + 0.004, _YELLOW) for at in edges[0]]
        for place, value in enumerate(cue.values):
            colour = _GREEN if abs(value - cue.ahead[0]) <= cue.tolerance else _BLUE
            centre = (0.04 * (place - (len(cue.values) - 1) / 2), y(value))
            shapes += [disc(centre, 0.024, BACKGROUND), disc(centre, 0.018, colour)]
        if cue.progress is not None:
            return [*shapes, *_progress(cue.progress), *self._caption(self._words("follow"))]
        is_single = len(cue.directions) == 1
        words = self._effort_words(cue.directions[0]) if is_single else self._words("follow")
        return [*shapes, *self._caption(words)]

    def _muscle_bar(self, cue: cues.MuscleBar) -> list[Shape]:
        if cue.target is None:
            shapes, text = _bar(_BEST_LEVEL * cue.value), "tense_hardest"
        else:
            shapes = _bar_with_band(cue.value, cue.target, cue.tolerance)
            text = "tense" if cue.progress is None else "hold"
        progress = [] if cue.progress is None else _progress(cue.progress)
        return [*shapes, *progress, *self._caption(self._words(text))]

    def _feedback(self, cue: cues.Feedback) -> list[Shape]:
        shapes = self._caption(self._words(cue.hint or cue.text))
        if cue.value is not None:
            shapes += [*_bar(cue.value, _GREEN if cue.reward else _BLUE), *_line(cue.threshold)]
        if cue.reward:
            shapes += _verdict(True, _BAR_TOP - 0.07, 0.05, _INK)
        return [*shapes, *_muscle_gauge(cue.muscle, *cue.muscle_range)]

    def _rating(self, cue: cues.Rating) -> list[Shape]:
        step = 0.6 / max(cue.highest - cue.lowest, 1)
        size = min(0.85 * step, 0.06)
        shapes = self._caption(self._words(cue.text))
        for value in range(cue.lowest, cue.highest + 1):
            y, is_chosen = -0.37 + step * (value - cue.lowest), value == cue.value
            half, colour = (0.2, _YELLOW) if is_chosen else (_BAR_HALF_WIDTH, _TRACK)
            shapes.append(box(-half, y - 0.54 * size, half, y + 0.54 * size, colour))
            shapes.append(Text(str(value), (0.0, y), size, BACKGROUND if is_chosen else _INK))
        for text, y in zip(cue.ends, (-0.445, 0.3), strict=True):
            shapes.append(Text(self._words(text), (0.0, y), 0.048, _DIM, self._column))
        return shapes

    def _self_initiated(self, cue: cues.SelfInitiated) -> list[Shape]:
        if cue.value is None:
            return _cross()
        text = "keep_still" if cue.direction == "shoulder_abduction" else "keep_still_then_start"
        words = self._words(text).replace("{shortest}", f"{cue.still_s[0]:g}")
        words = words.replace("{longest}", f"{cue.still_s[1]:g}")
        return [*_bar_with_band(cue.value, cue.target, cue.tolerance), *self._caption(words)]

    def _result(self, cue: cues.Result) -> list[Shape]:
        words = self._words(cue.text)
        if cue.value is None or cue.target is None or cue.tolerance is None:
            below = paragraphs(words, -0.17, _LARGE, (self._column, 0.3), _INK)
            return [*_verdict(cue.success, 0.13, 0.13), *below]
        bar = _bar_with_band(cue.value, cue.target, cue.tolerance)
        return [*bar, *_verdict(cue.success, -0.435, 0.04), *self._caption(words)]

    def _reach(self, cue: cues.Reach) -> list[Shape]:
        across_m, ahead_m = cue.target_m
        needed = max(
            (abs(ahead_m) + 2.4 * cue.radius_m) / self._height_m,
            (abs(across_m) + 2.4 * cue.radius_m)
            / (2 * (self._half_width - abs(self.shift)) * self._height_m),
        )
        per_m = 1 / self._height_m / max(needed, 1.0)
        radius = cue.radius_m * per_m

        def place(point_m: cues.Point) -> cues.Point:
            return (point_m[0] - across_m / 2) * per_m, (point_m[1] - ahead_m / 2) * per_m

        start, target = place((0.0, 0.0)), place(cue.target_m)
        shapes: list[Shape] = [
            disc(start, radius, _DIM if cue.go else _INK),
            disc(start, 0.8 * radius, BACKGROUND),
        ]
        if cue.go:
            shapes.append(disc(target, radius, _YELLOW))
        else:
            shapes += self._caption(self._words("to_start"), 0.0 if start[1] < -0.15 else 0.3)
        if needed > 1:
            warning = f"Screen too small: scale {1 / needed:.0%}"
            shapes.append(Text(warning, (0.3, -0.47), 0.028, _DIM))
        # A hand that is off the screen stays in sight at its edge.
        x, y = place(cue.cursor_m)
        x = _within(x + self.shift, -self._half_width, self._half_width) - self.shift
        cursor = (x, _within(y, -0.5, 0.5))
        return [*shapes, disc(cursor, 0.62 * radius, BACKGROUND), disc(cursor, 0.5 * radius, _BLUE)]


def _within(value: float, low: float, high: float) -> float:
    """Not-a-number counts as `low`."""
    return min(value, high) if value > low else low


def _cross() -> list[Shape]:
    return [box(-0.07, -0.009, 0.07, 0.009, _INK), box(-0.009, -0.07, 0.009, 0.07, _INK)]


def _height(level: float) -> float:
    return _BAR_BOTTOM + _within(level, 0.0, 1.0) * (_BAR_TOP - _BAR_BOTTOM)


def _bar(level: float, colour: str = _BLUE) -> list[Shape]:
    half = _BAR_HALF_WIDTH
    return [
        box(-half, _BAR_BOTTOM, half, _BAR_TOP, _TRACK),
        box(-half, _BAR_BOTTOM - 0.008, half, _height(level), colour),
    ]


def _line(level: float) -> list[Shape]:
    """It sticks out on both sides, so that either half of the picture is enough."""
    y = _height(level)
    return [box(-0.2, y - 0.004, 0.2, y + 0.004, _YELLOW)]


def _bar_with_band(
    value: float, target: float, tolerance: float, full_scale: float | None = None
) -> list[Shape]:
    full = full_scale or max(target / _TARGET_LEVEL, 1.15 * (target + tolerance), 1e-6)
    low, high = (target - tolerance) / full, (target + tolerance) / full
    track, fill = _bar(value / full, _GREEN if abs(value - target) <= tolerance else _BLUE)
    band = box(-0.2, _height(low), 0.2, _height(high), _BAND)
    return [track, band, fill, *_line(low), *_line(high)]


def _ribbon(edges: list[tuple[float, float]], step: float, colour: str) -> list[Shape]:
    """A strip from the middle of the picture, given its lower and upper edge at every step."""
    return [
        Polygon(((n * step, a), ((n + 1) * step, c), ((n + 1) * step, d), (n * step, b)), colour)
        for n, ((a, b), (c, d)) in enumerate(pairwise(edges))
    ]


def _progress(fraction: float) -> list[Shape]:
    """Grows from the middle to both sides."""
    half = 0.2 * _within(fraction, 0.0, 1.0)
    return [box(-0.2, -0.45, 0.2, -0.42, _TRACK), box(-half, -0.45, half, -0.42, _DIM)]


def _muscle_gauge(level: float, low: float, high: float) -> list[Shape]:
    """A dot on each side of the bar, whose range lies in the lower half."""

    def height(of: float) -> float:
        return _height(0.45 * of / max(high, 1e-6))

    colour = _INK if low <= level <= high else _RED
    shapes: list[Shape] = []
    for x in (-0.28, 0.28):
        shapes.append(box(x - 0.03, height(low), x + 0.03, height(high), _TRACK))
        for y in (height(low), height(high)):
            shapes.append(box(x - 0.045, y - 0.003, x + 0.045, y + 0.003, _DIM))
        shapes.append(disc((x, height(level)), 0.02, colour))
    return shapes


def _verdict(success: bool, y: float, size: float, tick_colour: str = _GREEN) -> list[Shape]:
    """A tick, or for a trial that will be repeated a dash: nothing that scolds."""
    if success:
        tick = [(-size, y), (-0.3 * size, y - 0.7 * size), (size, y + 0.7 * size)]
        return stroke(tick, 0.35 * size, tick_colour)
    return stroke([(-0.8 * size, y), (0.8 * size, y)], 0.35 * size, _YELLOW)


def _arrow(cue: cues.Arrow) -> list[Shape]:
    """Up and down are each other's mirror image, so that the visual input matches."""
    sign = 1 if cue.up else -1
    colour = _INK if cue.bar is None else _GREEN if cue.up else _RED
    shapes: list[Shape] = []
    if cue.bar is not None:
        y = sign * (0.8 * _within(cue.bar, 0.0, 1.0) - 0.4)
        shapes.append(box(-0.32, y - 0.015, 0.32, y + 0.015, _DIM))
    return [
        *shapes,
        box(-0.075, -0.28 * sign, 0.075, 0.03 * sign, colour),
        Polygon(((-0.22, 0.02 * sign), (0.22, 0.02 * sign), (0.0, 0.28 * sign)), colour),
    ]
