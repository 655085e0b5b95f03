"""Put the matching into words: names, order, scale, sign, rate and the harmless differences."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from rig.streams import Channel
from rig.verify.findings import Finding
from rig.verify.likeness import FilterResponse, Line
from rig.verify.matching import Match, Matching
from rig.verify.pair import data_columns, namesakes
from rig.verify.search import stated_ratio
from rig.words import count_of, listed

_EXACT_SCALE, _FILTERED_SCALE = 0.002, 0.05
_NOTABLE_OFFSET_V = 2e-6
_NUMBERED = re.compile(r"(?i)(?:ch|chan|channel)?[ _]?0*(\d+)")


def channel_findings(matching: Matching) -> list[Finding]:
    parts = (_rate, _identities, _gains, _rounding, _filters, _reference)
    return [finding for part in parts for finding in part(matching)]


def _channels(matching: Matching, match: Match) -> tuple[Channel, Channel]:
    pair = matching.pair
    return pair.ours.info.channels[match.ours], pair.theirs.info.channels[match.theirs]


def _rate(matching: Matching) -> Iterator[Finding]:
    pair = matching.pair
    ours, theirs = pair.ours.rate, pair.theirs.rate
    if pair.ratio != stated_ratio(pair.ours, pair.theirs):
        yield Finding(
            "rate",
            "fault",
            f"Our recording states {ours:g} Hz, but the vendor's file shows that its samples "
            f"came at {float(theirs * pair.ratio):g} Hz, so its times and frequencies are wrong. "
            "Set the rate in the device's address to that of the vendor's program.",
        )
    elif pair.ratio == 1:
        yield Finding("rate", "agrees", f"Both files have {ours:g} samples a second.")
    else:
        how = {
            "pick": f"keeps one sample in {pair.step}",
            "mean": f"holds the means of {pair.step} samples",
            "filter": f"was resampled, so they were compared up to {0.35 * pair.rate:.0f} Hz",
        }[pair.thinning]
        text = f"Ours has {ours:g} Hz and the vendor's {theirs:g} Hz: the slower {how}."
        yield Finding("decimation", "harmless", text)


def _identities(matching: Matching) -> Iterator[Finding]:
    ours, theirs = matching.pair.ours, matching.pair.theirs
    named = namesakes(ours, theirs)
    found = {match.theirs: match.ours for match in matching.proofs}
    if matching.pivot:
        found[matching.pivot[1]] = matching.pivot[0]
    faint = {m.theirs: m.ours for m in matching.matches if m.theirs not in found}
    moved, renamed, numbered = [], [], []
    for column, mine in found.items():
        our_name, their_name = ours.channels[mine], theirs.channels[column]
        number = _NUMBERED.fullmatch(their_name)
        if named.get(column) == mine:
            continue
        if column in named or mine in named.values():
            moved.append(f"our {our_name} is the vendor's {their_name}")
        elif number and int(number[1]) == data_columns(ours).index(mine) + 1:
            numbered.append(our_name)
        else:
            renamed.append(f"our {our_name} is the vendor's {their_name}")
    if moved:
        yield Finding(
            "order",
            "fault",
            f"Signals are under the wrong names: {listed(moved)}. Check the channels that the "
            "vendor's program sends against the device's address and the rig file.",
        )
    if renamed:
        text = f"The names differ: {listed(renamed)}. Correct the rig file or the vendor's setup."
        yield Finding("names", "fault", text)
    if numbered:
        text = (
            "The vendor's file only numbers its channels, so these names cannot be checked: "
            f"{listed(numbered)}."
        )
        yield Finding("names", "unchecked", text)
    if right := len(found) - len(moved) - len(renamed) - len(numbered):
        in_order = [found[column] for column in sorted(found)] == sorted(found.values())
        order = "and order" if in_order else "in another order, which does no harm"
        if not (moved or renamed):
            text = f"{count_of(right, 'channel')} carry the same signals under the same names"
            yield Finding("names", "agrees", f"{text}{' ' if in_order else ', '}{order}.")

    taken, seen = {*found.values(), *faint.values()}, {*found, *faint}
    unlike = {mine for column, mine in named.items() if column not in seen or mine not in taken}
    unlike -= taken
    if unlike:
        yield Finding(
            "samples",
            "fault",
            f"The signal of {listed([ours.channels[mine] for mine in sorted(unlike)])} differs "
            "from the vendor's, and no rounding, reference or filter explains it. See the "
            "overlays.",
        )
    left = {
        "Too little signal to compare": [ours.channels[mine] for mine in faint.values()],
        "Only in our recording": [
            ours.channels[c] for c in data_columns(ours) if c not in taken | unlike
        ],
        "Only in the vendor's file": [
            theirs.channels[c]
            for c in data_columns(theirs)
            if c not in seen and named.get(c) not in unlike
        ],
    }
    for why, names in left.items():
        if names:
            yield Finding("channels", "unchecked", f"{why}: {listed(names)}.")


def _gains(matching: Matching) -> Iterator[Finding]:
    wrong: dict[str, list[str]] = {}
    inverted, unitless, offsets, errors = [], [], [], []
    for match in matching.proofs:
        (ours, theirs), gain = _channels(matching, match), match.fit.gain
        is_calibrated = ours.unit != theirs.unit and bool(ours.unit and theirs.unit)
        if gain < 0 and not is_calibrated:
            inverted.append(ours.name)
        if ours.unit != theirs.unit or not ours.unit:
            unitless.append(ours.name)
            continue
        error, allowed = abs(1 / abs(gain) - 1), _FILTERED_SCALE
        if isinstance(match.fit, Line):
            # Rounding both files blurs the gain of a small signal.
            allowed = (
                _EXACT_SCALE + 4 * (match.fit.doubt / gain) ** 2 + match.fit.doubt / abs(gain) / 5
            )
            level = abs(match.fit.offset + (gain - 1) * match.fit.centre) - match.fit.tolerance
            if ours.unit == "V" and error <= allowed and gain > 0 and level > _NOTABLE_OFFSET_V:
                offsets.append(ours.name)
        if error > allowed:
            wrong.setdefault(f"{1 / abs(gain):.3g}", []).append(ours.name)
        errors.append(error)
    if wrong:
        factors = [f"{factor} times the vendor's on {listed(on)}" for factor, on in wrong.items()]
        text = f"Our values are {'; '.join(factors[:4])}. Check the gain and unit in the rig file."
        yield Finding("scale", "fault", text)
    elif errors:
        text = f"The scale agrees within {max(100 * max(errors), 0.001):.2g} %"
        yield Finding("scale", "agrees", f"{text} on {count_of(len(errors), 'channel')}.")
    if unitless:
        text = (
            f"The files do not give the same unit for {listed(unitless)}, so the scale could not "
            "be checked."
        )
        yield Finding("scale", "unchecked", text)
    if inverted:
        text = f"The sign of {listed(inverted)} is inverted. Check the scale in the rig file."
        yield Finding("sign", "fault", text)
    elif errors:
        yield Finding("sign", "agrees", "No channel is inverted.")
    if offsets:
        text = f"{listed(offsets)} differ by a constant, as when a program removes the DC level."
        yield Finding("offset", "harmless", text)


def _rounding(matching: Matching) -> Iterator[Finding]:
    volts = [m for m in matching.proofs if _channels(matching, m)[1].unit == "V"]
    if not volts:
        return
    their_step = float(np.median([matching.their_steps[m.theirs] for m in volts]))
    our_step = float(np.median([matching.our_steps[m.ours] for m in volts]))
    for whose, step, other in (
        ("The vendor's file", their_step, our_step),
        ("Ours", our_step, their_step),
    ):
        if step > 1.5 * other and step > 1e-9:
            yield Finding("rounding", "harmless", f"{whose} is rounded to {1e6 * step:.3g} µV.")


def _filters(matching: Matching) -> Iterator[Finding]:
    fits = [match.fit for match in matching.matches if isinstance(match.fit, FilterResponse)]
    filtered = [fit for fit in fits if fit.is_filter]
    seen = []
    for what, edges in (
        ("a high-pass", [fit.highpass_hz for fit in filtered]),
        ("a low-pass", [fit.lowpass_hz for fit in filtered]),
        ("a notch", [fit.notch_hz for fit in filtered]),
    ):
        if len(found := [hz for hz in edges if hz is not None]) > len(fits) / 8:
            hz = float(np.median(found))
            seen.append(
                f"{what} near {float(f'{hz:.2g}'):g} Hz" if hz else f"{what} of a few Hz or less"
            )
    narrower = sum(fit.ours_is_narrower for fit in filtered) > len(filtered) / 2
    if seen or narrower:
        what = f"The vendor's file has {', '.join(seen)} that ours does not have"
        if narrower:
            what = "Our samples went through a filter that the vendor's file did not"
        yield Finding("filter", "harmless", f"{what}, on {count_of(len(filtered), 'channel')}.")
    if fits:
        yield Finding(
            "samples",
            "unchecked",
            f"{count_of(len(fits), 'channel')} could be compared only in the band that both "
            "files hold, so single wrong samples, and a scale error under "
            f"{100 * _FILTERED_SCALE:g} %, could be missed. For a full proof, save the vendor's "
            "file unfiltered and at the rate that it sends.",
        )


def _reference(matching: Matching) -> Iterator[Finding]:
    if matching.pivot is None:
        return
    pair = matching.pair
    columns = [(m.ours, m.theirs) for m in matching.matches if m.is_referenced] + [matching.pivot]
    ours, theirs = ([each[side] for each in columns] for side in (0, 1))
    _, x, y = pair.read(matching.start, matching.stop, matching.shift, ours, theirs)
    names = [pair.ours.channels[column] for column in ours]
    text = "The files have different references"
    if found := _zero_of(y, names):
        text = f"The vendor's file is referenced to {found}"
    elif found := _zero_of(x, names):
        text = f"Ours is referenced to {found}, unlike the vendor's file"
    text += f": {count_of(len(columns), 'channel')} differ by one common signal."
    yield Finding("reference", "harmless", text)


def _zero_of(values: np.ndarray, names: list[str]) -> str | None:
    """A file's reference is the mean of channels that is zero throughout."""
    covariance = np.cov(values.T)
    small = 1e-3 * np.median(np.diag(covariance))
    for count in (1, 2):
        for group in combinations(range(len(names)), count):
            if sum(covariance[a, b] for a in group for b in group) < small:
                return ("the mean of " if count > 1 else "") + " and ".join(names[i] for i in group)
    return "the average" if covariance.mean() < small else None
