"""Tie a run straight to another stream, by pulses or a signal that both saw.

The host's clock takes no part, so its jitter cancels.
"""

from collections.abc import Callable
from dataclasses import replace
from math import hypot

import numpy as np

from rig.alignment.analog import match_signals
from rig.alignment.fit import fit_clock
from rig.alignment.host import HostView, match_run
from rig.alignment.placement import (
    ClockStep,
    Placement,
    combined,
    pin,
    place,
    weakest,
    with_steps_outside,
)
from rig.alignment.reference import CommonClock
from rig.alignment.refusal import CannotAlignError
from rig.alignment.runs import Run
from rig.alignment.timing import Method, Timing

_ALONE_S = 10.0  # this far from any pulse that the reference saw, the host's clock takes over
_SEAM_ERROR_S = 0.003  # a step this small at a gap in the reference is that gap's own error


def by_pulses(view: HostView, clock: CommonClock) -> Placement:
    """Pulse to pulse with the reference, and through the host wherever the reference was down."""
    run = view.run
    rough = clock.adopt(view.coarse) if view.coarse else None
    guide = clock.adopt(view.best) if view.best else None
    if guide is not None and guide.uncertainty_s is None:
        rough = guide = None  # the reference itself has no place on the host's clock
    periods_s = np.array([1 / run.rate, clock.period_s])
    edges, times, ratio = match_run(run, guide, clock.pulses, 0.002 + periods_s.sum())

    own = view.matched_edges
    after = np.clip(np.searchsorted(edges, own), 1, len(edges) - 1)
    nearest = np.minimum(np.abs(own - edges[after - 1]), np.abs(own - edges[after]))
    alone = own[nearest > _ALONE_S * run.rate]
    through_host = np.r_[np.zeros(len(edges), bool), np.ones(len(alone), bool)]
    if len(alone) and guide is not None:
        edges, times = np.r_[edges, alone], np.r_[times, guide.times(alone)]
    order = np.argsort(edges)
    placed = _fit_between_outages(
        run,
        clock,
        run.seconds(edges[order]),
        times[order],
        through_host[order],
        "ttl",
        noise_s=hypot(*periods_s) / np.sqrt(12),
        min_jump_s=max(0.6 * periods_s.min(), 0.3 * periods_s.max(), 1e-4),
        rate_ratio=ratio,
    )
    placed = with_steps_outside(placed, guide if view.by_pulses else rough, edges[order])
    return replace(placed, pulses=len(edges))


def by_shared_channel(
    view: HostView,
    clock: CommonClock,
    own: np.ndarray,
    other: np.ndarray,
    other_rate: float,
    other_timing: Timing,
) -> Placement:
    """Against another stream's analog data, so neither device's delay is left in the result."""
    run = view.run
    if len(own) != run.stream.samples or len(other) != other_timing.knots[-1, 0] + 1:
        raise CannotAlignError("the shared channel is not as long as its stream")
    start_s, stop_s = other_timing.knots[[0, -1], 1]
    prior_s, ratio = None, 1.0
    rough = clock.adopt(view.best) if view.best else None
    if rough is not None and rough.uncertainty_s is not None:
        begins_s, ends_s = rough.span()
        start_s, stop_s = max(start_s, begins_s - 3.0), min(stop_s, ends_s + 3.0)
        prior_s, ratio = begins_s - start_s, rough.seconds_per_nominal_second()
        ratio = ratio if abs(ratio - 1) > 300e-6 else 1.0

    ticks = np.arange(round(float(run.seconds(run.last)) * run.rate) + 1) / run.rate
    grid = np.arange(start_s, stop_s, 1 / other_rate)
    match = match_signals(
        _evenly(own, run.samples, ticks, [cut.sample for cut in run.counted]),
        run.rate / ratio,
        _evenly(
            other,
            lambda times: other_timing.samples_at(times, other_rate),
            grid,
            [gap.sample for gap in other_timing.gaps],
        ),
        other_rate,
        prior_offset_s=prior_s,
    )
    seconds = match.a_times / ratio
    placed = _fit_between_outages(
        run,
        clock,
        seconds,
        match.b_times + start_s,
        np.zeros(len(seconds), bool),
        weakest(["shared_channel", other_timing.method]),
        noise_s=max(match.error_s, 2e-5),
        min_jump_s=max(0.003, 0.6 / run.rate),
        rate_ratio=ratio,
    )
    placed = with_steps_outside(placed, rough, run.samples(seconds))
    if other_timing.method == "reference":
        return placed
    return replace(placed, uncertainty_s=combined(placed.uncertainty_s, other_timing.uncertainty_s))


def _evenly(
    values: np.ndarray,
    samples_at: Callable[[np.ndarray], np.ndarray],
    times: np.ndarray,
    gaps: list[int],
) -> np.ndarray:
    """`values` at `times`, with NaN for the times that fall in a gap."""
    samples = samples_at(times)
    even = np.interp(samples, np.arange(len(values)), values)
    even[np.isin(np.ceil(samples), gaps)] = np.nan
    return np.asarray(even)


def _fit_between_outages(
    run: Run,
    clock: CommonClock,
    seconds: np.ndarray,
    times: np.ndarray,
    through_host: np.ndarray,
    method: Method,
    *,
    noise_s: float,
    min_jump_s: float,
    rate_ratio: float,
) -> Placement:
    """Fit with a free step at each outage of the reference, whose length is only an estimate.

    The run then agrees with the reference right up to both edges, and takes up the difference
    while the reference has no data.
    """
    piece = np.searchsorted(clock.outages.ravel(), times)
    seams = seconds[1:][(np.diff(piece) != 0) | np.diff(through_host)]
    fit = fit_clock(
        seconds,
        times,
        noise_s=noise_s,
        min_jump_s=min_jump_s,
        seams=seams.tolist(),
        rate_ratio=rate_ratio,
    )
    steps = []
    for jump in fit.steps:
        if jump in fit.jumps:
            continue
        after_s, before_s = fit([jump.after, jump.before])
        doubt_s = clock.link(after_s, before_s)[1]
        if doubt_s is not None and abs(jump.size_s) > _SEAM_ERROR_S + 3 * doubt_s + 0.6 / run.rate:
            steps.append(pin(run, jump))
            continue
        begin, end = jump.after, jump.before
        crossed = clock.outages[(clock.outages[:, 1] > after_s) & (clock.outages[:, 0] < before_s)]
        if len(crossed):
            begin += max(crossed[0, 0] - after_s, 0.0) / rate_ratio
            end -= max(before_s - crossed[-1, 1], 0.0) / rate_ratio
        start, stop = (int(sample) for sample in run.samples([begin, end]))
        start = min(start, run.last - 1)
        steps.append(ClockStep(start, max(stop, start + 1), jump.size_s, is_gap=False))
    return place(run, fit, method, seconds, steps)
