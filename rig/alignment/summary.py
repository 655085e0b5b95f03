"""Turn a stream's placed runs into its stored `Timing`, and say what an operator should know."""

from collections.abc import Sequence

import numpy as np

from rig.alignment.host import HostView
from rig.alignment.placement import Placement, largest, rank, rising, weakest
from rig.alignment.timing import Gap, Timing

_RATE_WARNING = 0.002
_UNCERTAINTY_WARNING_S = 0.001
_RESTS_ON = {
    "shared_channel": "a shared channel",
    "timestamps": "timestamps",
    "arrival_times": "arrival times",
}


def timing_of(placements: Sequence[Placement], gaps: tuple[Gap, ...], is_reference: bool) -> Timing:
    stream = placements[0].run.stream
    if is_reference:
        sides = [gap.sample + side for gap in gaps for side in (-1, 0)]
        corners = np.unique([0, *sides, stream.samples - 1])
        parts = [corners[(corners >= p.run.first) & (corners <= p.run.last)] for p in placements]
    else:
        placements = _without_overlap(placements)
        parts = [placed.knot_samples() for placed in placements]
    samples = np.concatenate(parts).astype(float)
    times = np.concatenate([p.times(part) for p, part in zip(placements, parts, strict=True)])
    knots = np.c_[samples, rising(samples, times, 1e-3 / stream.rate)]
    if len(knots) == 1:
        knots = np.vstack([knots, knots + np.array([1.0, 1 / stream.rate])])

    lengths = np.array([p.run.last - p.run.first + 1 for p in placements])
    longest = placements[int(np.argmax(lengths))]
    fitted = [k for k, placed in enumerate(placements) if placed.residual_s is not None]
    squares = [(placements[k].residual_s or 0.0) ** 2 for k in fitted]
    return Timing(
        knots,
        "reference" if is_reference else weakest(placed.method for placed in placements),
        gaps,
        residual_s=float(np.average(squares, weights=lengths[fitted]) ** 0.5) if fitted else None,
        uncertainty_s=largest(placed.uncertainty_s for placed in placements),
        measured_rate=(
            stream.rate
            if is_reference
            else stream.rate / longest.seconds_per_nominal_second()
            if fitted
            else None
        ),
        pulses_matched=sum(placed.pulses for placed in placements),
        delay_s=stream.delay_s,
    )


def _without_overlap(placements: Sequence[Placement]) -> list[Placement]:
    """Where two runs claim the same time, the one on weaker evidence gives way."""
    result = list(placements)
    for k in range(1, len(result)):
        before, after = result[k - 1], result[k]
        overlap_s = before.span()[1] - after.span()[0]
        if overlap_s >= 0 and rank(before.method) > rank(after.method):
            result[k - 1] = before.shifted(-overlap_s - 1 / after.run.rate)
        elif overlap_s >= 0 and rank(after.method) > rank("shared_channel"):
            result[k] = after.shifted(overlap_s + 1 / after.run.rate)
    return result


def quality_warnings(
    view: HostView, placed: Placement, refusals: Sequence[str], pulses_were_sent: bool
) -> list[str]:
    run, warnings = view.run, []
    ratio = view.best.seconds_per_nominal_second() if view.best else 1.0
    if abs(ratio - 1) > _RATE_WARNING and run.seconds(run.last) > 5.0:
        warnings.append(
            f"{run.describe()}: set up for {run.rate:g} Hz, but it ran at {run.rate / ratio:.5g} "
            "Hz by this computer's clock. Check the device's rate."
        )
    reasons = list(refusals)
    if view.refusal and not reasons and not placed.pulses:
        reasons.append(f"its pulses do not match those sent ({view.refusal})")
    if pulses_were_sent and len(run.stream.sync_samples) and not len(run.edges):
        reasons.append("it received no sync pulse")
    because = "".join(f"{reason}; " for reason in reasons)
    error = "" if placed.uncertainty_s is None else f"{placed.uncertainty_s * 1e3:.1f} ms"
    if placed.method == "nominal":
        warnings.append(
            f"{run.describe()}: {because}it could not be aligned with the other devices, so its "
            "times come only from its nominal rate. Do not compare them with other streams."
        )
    elif placed.method == "arrival_times" or (reasons and placed.method != "ttl"):
        warnings.append(
            f"{run.describe()}: {because}its times are based on {_RESTS_ON[placed.method]} and "
            f"may be off by {error or 'an unknown amount'}. For better accuracy, wire the sync "
            "pulses to every device."
        )
    elif (placed.uncertainty_s or 0.0) > max(_UNCERTAINTY_WARNING_S, 1 / run.rate) and (
        placed.method != "timestamps"
    ):
        evidence = "sync pulses" if placed.method == "ttl" else "movements on the shared channel"
        warnings.append(
            f"{run.describe()}: {evidence} are scarce in part of it, so its times there may be "
            f"off by {error}."
        )
    return warnings
