"""A table's rate and lost rows, from what it states, its column of times and its counter."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rig.formats.clocks import lasting_steps
from rig.formats.readers.text.grid import Grid
from rig.formats.source import MissingOption
from rig.words import listed

_PIECE, _WINDOW = 2**19, 200
_TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 3600.0)
_LEAST_DOUBTFUL_HZ, _HIGHEST_USUAL_HZ = 5900, 50_500
"""100 Hz in minutes looks like 6 kHz in seconds."""
_EMG_BAND_HZ = (20, 500)


@dataclass(frozen=True)
class Clock:
    """A column of times."""

    index: int
    name: str
    unit_s: float | None = None
    is_arrival: bool = False
    """Whether a computer stamped the samples as they came in."""


@dataclass(frozen=True)
class Pace:
    rate: float
    start_s: float
    lost_s: dict[int, float]
    """The time that is missing before some rows."""


@dataclass(frozen=True)
class _Fit:
    """A line through the times, in the column's own unit."""

    period: float
    residual: float
    breaks: list[int]


def clock_rows(grid: Grid, clock: Clock) -> int:
    """Some programs fill the rest of a short column with zeros."""
    extent = grid.extents[clock.index]
    return extent.nonzero_end if extent.end - extent.nonzero_end > 1 else extent.end


def find_pace(
    grid: Grid,
    stated: float | None,
    clock: Clock | None,
    counter: int | None,
    muscles: Sequence[int] = (),
) -> Pace | None:
    """None if the rate is left open. The columns `muscles` can show that times are seconds."""
    file = grid.text.file
    lost, cycle = _lost_by_counter(grid, counter) if counter is not None else ({}, None)
    rows = clock_rows(grid, clock) if clock else 0
    if clock is None or rows < 2:
        rate = stated or file.options.rate
        return Pace(rate, 0.0, {row: n / rate for row, n in lost.items()}) if rate else None

    fit, first = _fit(grid, clock, rows, lost), float(_times(grid, clock, 0, _WINDOW, set())[0])
    known = stated or file.options.rate
    unit_s = clock.unit_s or _unit_s(first, fit.period, known)
    if unit_s is None:
        if not any(_is_raw_emg(grid, index, 1 / fit.period) for index in muscles):
            return None
        unit_s = 1.0
    measured = 1 / (fit.period * unit_s)
    if not (known or clock.unit_s) and unit_s == 1 and _may_be_minutes(measured, 2900):
        file.warn(
            f"the column {clock.name} has no unit and was read as seconds, which gives "
            f"{measured:.0f} Hz. If it is in minutes, import with --rate {measured / 60:.0f}."
        )
    # Printed times are rounded, so 2048 Hz comes out as 2047.9998.
    slack = max(1e-6, 4 * fit.residual / (fit.period * min(rows / (len(fit.breaks) + 1), _PIECE)))
    is_exact = not clock.is_arrival and fit.residual < 0.3 * fit.period and first * unit_s < 1e8
    tolerance = slack + (0.01 if is_exact else 0.1)
    if (
        known
        and not clock.unit_s
        and abs(fit.period - 1) < 1e-9
        and abs(measured / known - 1) > 0.01
    ):
        unit_s, measured = 1 / known, known  # the column counts samples
    if stated and abs(measured / stated - 1) > tolerance:
        stated = _settle(grid, clock, stated, measured)
        if abs(measured / stated - 1) > tolerance:
            return find_pace(grid, stated, None, counter)
    given = file.options.rate
    if not stated and given and not is_exact and abs(measured / given - 1) <= tolerance:
        stated = given
    if stated and (not is_exact or abs(measured / stated - 1) <= slack):
        rate = stated
        if abs(measured / stated - 1) > 0.005 + slack:
            file.warn(
                f"its rate is {stated:g} Hz, but the column {clock.name} shows "
                f"{measured:.5g} Hz. Samples may have been lost."
            )
    else:
        is_round = abs(round(measured) / measured - 1) <= max(slack / 8, 1e-6)
        rate = float(round(measured) if is_round else round(measured, 6))
        if fit.residual > 2 * fit.period:
            file.warn(
                f"the times in {clock.name} are uneven, by {1000 * fit.residual * unit_s:.3g} ms "
                f"RMS. The samples were read as evenly spaced, at {rate:g} Hz."
            )
        elif (
            fit.residual > 0.2 * fit.period
            and (faster := _rate_of_steps(grid, clock, unit_s))
            and faster > rate * (1 + 1e-4)
        ):
            file.warn(
                f"the times in {clock.name} were read as rounded times at {rate:g} Hz. The rate "
                f"could also be {faster:.5g} Hz, with some rows missing."
            )

    jumps_s = _jumps_s(grid, clock, fit, rows, unit_s)
    if is_exact or cycle is None:
        return Pace(rate, first * unit_s, {row: _in_samples(s, rate) for row, s in jumps_s.items()})
    # A counter tells exactly what was lost, but not how often it went round meanwhile.
    lost_s = {row: count / rate for row, count in lost.items()}
    for row, jump_s in jumps_s.items():
        near = min(lost, key=lambda at: abs(at - row), default=None)
        if jump_s > max(0.5, cycle / rate / 2) and cycle:
            if near is not None and abs(near - row) < rate:
                row, jump_s = near, max(jump_s, lost_s[near])
            lost_s[row] = _in_samples(jump_s, rate)
    return Pace(rate, first * unit_s, lost_s)


def possible_rates(grid: Grid, clock: Clock) -> str:
    """The rates that a column of times without a unit could mean, as a sentence."""
    if (rows := clock_rows(grid, clock)) < 2:
        return ""
    rate = 1 / _fit(grid, clock, rows, {}).period
    other, unit = (rate / 60, "minutes") if rate > _LEAST_DOUBTFUL_HZ else (rate * 1000, "ms")
    return f"In seconds it gives {rate:.6g} Hz, and in {unit} {other:.6g} Hz. "


def _is_raw_emg(grid: Grid, index: int, rate: float) -> bool:
    """Whether a column is like a raw surface EMG at this rate.

    If its times were minutes, the same column would hold almost nothing above 8 Hz. An EMG's
    envelope does that too, but it has only one sign. Drift and a steady rhythm are not broad.
    """
    values = grid.column(index, 0, _PIECE)
    values = values[np.isfinite(values)]
    length = round(rate / 10)  # for bins of 10 Hz
    if rate < _LEAST_DOUBTFUL_HZ or len(values) < length or not 0.25 < np.mean(values > 0) < 0.75:
        return False
    segments = (values - values.mean())[: len(values) // length * length].reshape(-1, length)
    power = np.sum(np.abs(np.fft.rfft(segments * np.hanning(length))) ** 2, axis=0)
    hertz = np.fft.rfftfreq(length, 1 / rate)
    inside = power[(hertz >= _EMG_BAND_HZ[0]) & (hertz <= _EMG_BAND_HZ[1])]
    is_broad = np.sort(inside)[-4:].sum() < 0.7 * inside.sum()
    return bool(is_broad and inside.sum() > 0.8 * power.sum())


def _rate_of_steps(grid: Grid, clock: Clock, unit_s: float) -> float | None:
    """The rate of the usual step, where nearly all steps are that and none is shorter."""
    steps = np.diff(grid.column(clock.index, 0, min(clock_rows(grid, clock), 5000)))
    shortest = float(steps.min())
    return 1 / (shortest * unit_s) if np.mean(steps < 1.05 * shortest) > 0.8 else None


def _in_samples(seconds: float, rate: float) -> float:
    whole = round(seconds * rate)
    return whole / rate if abs(seconds * rate - whole) < 0.25 else seconds


def _unit_s(first: float, period: float, rate: float | None) -> float | None:
    if rate:
        return min(_TIME_UNITS_S, key=lambda unit_s: abs(np.log(period * unit_s * rate)))
    for unit_s in _TIME_UNITS_S[:4]:
        if 1e9 < first * unit_s < 4e9:  # a date, counted from 1970
            return unit_s
    is_slow = period >= 0.05  # or fast, and in milliseconds
    return None if is_slow or _may_be_minutes(1 / period, _LEAST_DOUBTFUL_HZ) else 1.0


def _may_be_minutes(rate: float, least: float) -> bool:
    """Whether a rate read from seconds is 60 times a usual one, or too high for a biosignal."""
    in_minutes = rate / 60
    is_whole = abs(in_minutes - round(in_minutes)) < 2e-4 * in_minutes
    return rate > _HIGHEST_USUAL_HZ or (rate > least and is_whole)


def _settle(grid: Grid, clock: Clock, stated: float, measured: float) -> float:
    """Where the header and the times disagree, only the user can say which is right."""
    file, given = grid.text.file, grid.text.file.options.rate
    if not given or min(abs(given / each - 1) for each in (stated, measured)) > 0.01:
        raise MissingOption(
            f"{file.path} states {stated:g} Hz, but its column {clock.name} shows {measured:.6g} "
            "Hz. Find out which is right, and give it as --rate.",
            {} if given else {"rate": f"Which rate is right, {stated:g} or {measured:.6g} Hz"},
        )
    file.warn(f"it states {stated:g} Hz and its times show {measured:.6g} Hz. --rate was used.")
    return given


def _times(grid: Grid, clock: Clock, start: int, stop: int, strays: set[int]) -> np.ndarray:
    """The times of some rows. A few lone wrong ones are repaired, and added to `strays`."""
    times = grid.column(clock.index, start, stop)
    steps = np.diff(times)
    if len(times) < _WINDOW // 2 or (steps >= 0).all() or not (steps > 0).any():
        return times
    tick = float(np.median(steps[steps > 0]))
    # The ends have a neighbour on one side only, so the other is extrapolated from it.
    before, after = np.r_[times[1] - 2 * tick, times[:-1]], np.r_[times[1:], times[-2] + 2 * tick]
    is_lone = ~((before <= times) & (times <= after)) & (np.abs((after - before) / tick - 2) < 0.5)
    is_lone[[0, -1]] &= ~(steps[[0, -1]] >= 0) & (steps[[1, -2]] >= 0)
    if is_lone.sum() > 1 + len(times) / 500:
        return times
    strays.update((start + np.flatnonzero(is_lone)).tolist())
    return np.where(is_lone, (before + after) / 2, times)


def _fit(grid: Grid, clock: Clock, rows: int, lost: dict[int, int]) -> _Fit:
    breaks: list[int] = []
    sums, strays = np.zeros(3), set[int]()
    lost_at, lost_by = sorted(lost), np.cumsum([0, *(lost[row] for row in sorted(lost))])
    for start in range(0, rows, _PIECE):
        stop, before = min(start + _PIECE, rows), min(start, 2 * _WINDOW)
        times = _times(grid, clock, start - before, min(stop + 2 * _WINDOW, rows), strays)
        wrong = np.flatnonzero(~(np.diff(times) >= 0))
        if len(wrong) and clock.is_arrival and np.isfinite(times).all():
            times = np.maximum.accumulate(times)
        elif len(wrong) or times[-1] == times[0]:
            row = 0 if np.isnan(times[0]) else wrong[0] + 1 if len(wrong) else 1
            raise grid.text.file.error(
                f"{grid.where(start - before + int(row))}, column {clock.name}: the time is "
                "missing or does not rise. Put the rows in order, and keep one run per file."
            )
        own = [row for at in _breaks(times) if start <= (row := start - before + at) < stop]
        breaks += own
        for first, end in pairwise(sorted({start, *own, stop})):
            x = np.arange(first, end, dtype=float)
            x += lost_by[np.searchsorted(lost_at, x, side="right")] if lost else 0
            y = times[first - start + before : end - start + before]
            x, y = x - x.mean(), (y - y[0]) - (y - y[0]).mean()
            if len(x) > 1:
                sums += [x @ x, x @ y, np.sum((y - x * (x @ y) / (x @ x)) ** 2)]
    if strays:
        places = listed([grid.where(row) for row in sorted(strays)[:7]])
        grid.text.file.warn(
            f"the time in {places} of the column {clock.name} is missing or does not fit the rows "
            "around it, and was taken from those."
        )
    if sums[1] <= 0:
        raise grid.text.file.error(f"the times in {clock.name} do not rise. Export it again.")
    return _Fit(float(sums[1] / sums[0]), float(np.sqrt(sums[2] / rows)), breaks)


def _breaks(times: np.ndarray) -> list[int]:
    steps = np.diff(times)
    if steps.max() < 1.4 * steps.min() or not steps.any():
        return []
    tick = float(np.median(steps[steps > 0]))
    is_long = steps > 2.5 * tick
    if np.mean(steps > 0) < 4 / _WINDOW:  # stamps in whole seconds
        return (np.flatnonzero(is_long) + 1).tolist()
    if np.mean(steps < 0.4 * tick) > 0.01:  # late stamps catch up, unless a true gap comes first
        found = lasting_steps(times)
        following = [*found[1:], len(times) + _WINDOW]
        pairs = zip(found, following, strict=False)
        return [at for at, later in pairs if is_long[at - 1] or later - at > _WINDOW / 10]
    plain = (np.flatnonzero(is_long & (np.append(steps[1:], tick) > 0.6 * tick)) + 1).tolist()
    runs = pairwise([0, *plain, len(times)])
    return sorted([*plain, *(a + at for a, b in runs for at in _single_losses(times[a:b], tick))])


def _single_losses(times: np.ndarray, tick: float) -> list[int]:
    """A double step is a lost row, unless rounding the times of a lower rate explains it."""
    steps, index = np.diff(times), np.arange(len(times))
    if len(steps) > 2 and np.mean(np.abs(steps / tick - 1) < 0.05) > 0.8:
        late = times - times[0] - np.polyfit(index, times - times[0], 1)[0] * index
        doubles = np.flatnonzero((steps > 1.5 * tick) & (np.append(steps[1:], tick) > 0.6 * tick))
        if np.ptp(late) > 1.2 * tick or len(doubles) < len(steps) / 500:
            return (doubles + 1).tolist()
        return []
    return lasting_steps(times)


def _jumps_s(grid: Grid, clock: Clock, fit: _Fit, rows: int, unit_s: float) -> dict[int, float]:
    jumps_s, bounds = {}, [0, *fit.breaks, rows]
    for first, row, end in zip(bounds, bounds[1:], bounds[2:], strict=False):
        start = max(first, row - _WINDOW)
        times = _times(grid, clock, start, min(end, row + _WINDOW), set())
        late = times - times[0] - fit.period * np.arange(len(times))
        jump = float(np.median(late[row - start :]) - np.median(late[: row - start]))
        if jump > fit.period / 2:
            jumps_s[row] = jump * unit_s
    return jumps_s


def _lost_by_counter(grid: Grid, index: int) -> tuple[dict[int, int], float | None]:
    """The samples missing before some rows, and how many the counter takes to go round.

    The second is 0 if it never does, and None if the column does not count samples one by one.
    """
    extent, first_steps = grid.extents[index], np.diff(grid.column(index, 0, 5000))
    step = float(np.median(first_steps)) if len(first_steps) else 0.0
    if (
        not step > 0
        or not np.isfinite(extent.high - extent.low)
        or np.mean(first_steps == step) < 0.8
    ):
        return {}, None
    turn, lost, wraps = extent.high - extent.low + step, {}, False
    for start in range(0, extent.end, _PIECE):
        steps = np.diff(grid.column(index, start, start + _PIECE + 1))
        wraps |= bool((steps < 0).any())
        missing = np.rint((steps - step) % turn / step)
        for at in np.flatnonzero((missing > 0) & (steps != 0)):
            lost[start + int(at) + 1] = int(missing[at])
    return lost, turn / step if wraps else 0.0
