"""Put the files of one session on one clock, by the triggers or the channel that they share."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from rig.alignment import CannotAlignError, fit_clock, match_pulses, match_signals
from rig.alignment.fit import ClockFit, Jump
from rig.alignment.timing import Method
from rig.errors import ConfigError, suggest
from rig.formats.imported import Imported
from rig.recording.writer import StreamWriter

_PULSE_LINE = re.compile(r"(?i)trig|ttl|sync|pulse")
_MOVEMENT_KINDS = ("angle", "position", "force", "torque")
_MOST_CHANNEL_PAIRS = 6
_WANDER = 10e-6
_NOTABLE_S = 0.002
_DRIFT = 100e-6  # between two ordinary crystals, at worst

ByFile = str | Sequence[str] | Mapping[str | Path, float] | None
"""Seconds by file: "emg.csv=3.2", a list of these, or a mapping."""

_Column = tuple[StreamWriter, int]


@dataclass(frozen=True)
class _Match:
    """The same moments on the clock of the file to be placed, and on the common clock."""

    own_s: np.ndarray
    common_s: np.ndarray
    noise_s: float
    method: Method


def parse_offsets(given: ByFile, paths: list[Path]) -> dict[Path, float]:
    """Each file may be named by its path, its name or its stem."""
    if isinstance(given, Mapping):
        given = [f"{name}={seconds}" for name, seconds in given.items()]
    offsets_s: dict[Path, float] = {}
    for text in [given] if isinstance(given, str) else given or []:
        name, _, value = (part.strip() for part in text.rpartition("="))
        try:
            seconds = float(re.sub(r",(?!\d{3}$)", ".", value))
        except ValueError:
            seconds = math.nan
        if not name or not math.isfinite(seconds):
            raise ConfigError(
                f"--offset {text} is not understood.",
                remedy=f"Give FILE=SECONDS, such as {paths[-1].name}=3.2.",
            )
        found = [path for path in paths if path.resolve() == Path(name).resolve()] or [
            path
            for path in paths
            if name.casefold() in (path.name.casefold(), path.stem.casefold())
        ]
        if len(found) != 1 or found[0] in offsets_s:
            raise ConfigError(
                f"--offset {text} must name one of the imported files, and each only once.",
                remedy=f"Choose from: {', '.join(map(str, paths))}.",
            )
        offsets_s[found[0]] = seconds
    return offsets_s


def align_files(
    files: list[Imported], main: Imported, shared: Sequence[str], offsets_s: Mapping[Path, float]
) -> None:
    """Move every file onto the clock of `main`, directly or through another file.

    Each of `shared` is "NAME" or "NAME=OTHER": one signal's channel in two files.
    """
    pairs = [_named_pair(text, files) for text in shared]
    placed, waiting = [main], [file for file in files if file is not main]
    if main.file.path in offsets_s:
        if len(waiting) != 1 or len(offsets_s) > 1:
            raise ConfigError(
                f"--offset: {main.name} sets the clock, so it has no offset.",
                remedy="Give the seconds by which each other file starts after it.",
            )
        offsets_s = {waiting[0].file.path: -offsets_s[main.file.path]}
    for file in [file for file in waiting if file.file.path in offsets_s]:
        _start_at(file, main, offsets_s[file.file.path])
        waiting.remove(file)
        placed.append(file)
    refusals: dict[tuple[Imported, Imported], str] = {}
    while waiting:
        untried = [pair for pair in product(waiting, placed) if pair not in refusals]
        if not untried:
            file = waiting[0]
            raise CannotAlignError(
                f"{file.name} cannot be aligned with {main.name}: {refusals[file, main]}. Check "
                "that the files are from the same session. If both recorded one signal, name it "
                "with --shared-channel NAME or NAME=OTHER. " + _offset_advice(file, main)
            )
        file, other = untried[0]
        try:
            match = _match(file, other, pairs)
        except CannotAlignError as refusal:
            refusals[file, other] = str(refusal)
            continue
        _place(file, other, placed, match)
        waiting.remove(file)
        placed.append(file)


def _start_at(file: Imported, main: Imported, offset_s: float) -> None:
    (first_s, last_s), (main_first_s, main_last_s) = file.span_s(), main.span_s()
    shift_s = main_first_s + offset_s - first_s
    overlap_s = min(last_s + shift_s, main_last_s) - max(first_s + shift_s, main_first_s)
    if overlap_s <= 0:
        raise ConfigError(
            f"With --offset {offset_s:g} s, {file.name} ({last_s - first_s:.1f} s long) and "
            f"{main.name} ({main_last_s - main_first_s:.1f} s) do not overlap in time.",
            remedy="Give the offset in seconds, and check its sign.",
        )
    drift_s = _DRIFT * (overlap_s + max(-offset_s, 0.0))
    uncertainty_s = drift_s + 1 / min(file.main.info.rate, main.main.info.rate)
    for stream in file.streams.values():
        timing = file.timing(stream)
        stream.timing = replace(
            timing,
            knots=timing.knots + np.array([0, shift_s]),
            method="nominal",
            uncertainty_s=float(uncertainty_s),
        )
    file.events["time"] += shift_s
    file.file.warn(
        f"it was placed by --offset alone, so the drift of its clock from that of {main.name} is "
        f"unknown. At {_DRIFT * 1e6:g} ppm it would be {1000 * drift_s:.3g} ms off at the end, "
        "which biases delays and weakens coherence between the two."
    )


def _offset_advice(file: Imported, main: Imported) -> str:
    advice = f"If you know how long after {main.name} it starts, give --offset {file.name}=SECONDS"
    own, theirs = (
        next((times[0] - each.span_s()[0] for times, _ in _trains(each) if len(times) < 3), None)
        for each in (file, main)
    )
    if theirs is not None:
        means = "started it" if own is None else "is also this file's first trigger"
        advice += f" ({theirs - (own or 0):.4f}, if the first trigger of {main.name} {means})"
    return advice + "."


def _named_pair(text: str, files: list[Imported]) -> tuple[str, str]:
    first, _, second = (part.strip() for part in text.partition("="))
    pair = (first, second or first)
    holders = [[file for file in files if _columns(file, name)] for name in pair]
    for name, found in zip(pair, holders, strict=True):
        if not found:
            known = [n for file in files for s in file.streams.values() for n in s.info.names]
            raise ConfigError(
                f"--shared-channel: there is no channel {name}. {suggest(name, known)}"
            )
    if len({*holders[0], *holders[1]}) < 2:
        raise ConfigError(
            f"--shared-channel {text}: only {holders[0][0].name} has it. Give its name in each "
            "of two files, as NAME=OTHER."
        )
    return pair


def _columns(file: Imported, name: str | None = None) -> list[_Column]:
    return [
        (stream, index)
        for stream in file.streams.values()
        for index, channel in enumerate(stream.info.channels)
        if name is None or name.casefold() in (channel.name.casefold(), channel.label.casefold())
    ]


def _match(file: Imported, other: Imported, pairs: list[tuple[str, str]]) -> _Match:
    for names in pairs:
        for own, theirs in (names, names[::-1]):
            for columns in product(_columns(file, own), _columns(other, theirs)):
                return _match_channels(*columns)
    try:
        return _match_triggers(file, other)
    except CannotAlignError as refusal:
        reasons = [str(refusal)]
    for columns in _similar_channels(file, other)[:_MOST_CHANNEL_PAIRS]:
        try:
            return _match_channels(*columns)
        except CannotAlignError as refusal:
            stream, index = columns[0]
            reasons.append(f"on {stream.info.names[index]}, {refusal}")
    raise CannotAlignError("; ".join(reasons[:2]))


def _match_triggers(file: Imported, other: Imported) -> _Match:
    period_s = sum(1 / each.main.info.rate for each in (file, other))
    refusal = None
    for (own, own_codes), (theirs, their_codes) in product(_trains(file), _trains(other)):
        # A second system often has one input for all codes, or is wired to other lines.
        shares_codes = len(set(own_codes) & set(their_codes) - {0}) > 1
        codes = (own_codes, their_codes) if shares_codes else (None, None)
        try:
            found = match_pulses(
                own, theirs, tolerance_s=0.003 + period_s, codes_a=codes[0], codes_b=codes[1]
            )
        except CannotAlignError as error:
            refusal = refusal or error
        else:
            return _Match(own[found.a_index], theirs[found.b_index], period_s / 4, "ttl")
    if refusal is None:
        lacking = file if next(_trains(file), None) is None else other
        raise CannotAlignError(f"{lacking.name} has no triggers")
    raise refusal


def _trains(file: Imported) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Times and codes of the file's events, then of the pulses on each analog trigger input."""
    if len(file.events):
        times = file.events["time"].to_numpy()
        rate = file.main.info.rate
        at = file.timing(file.main).samples_at(times, rate)
        # An edge that is known only by its first sample came half a sample earlier, on average.
        on_samples = np.allclose(at, np.rint(at), rtol=0, atol=0.01)
        times, first = np.unique(times - on_samples * 0.5 / rate, return_index=True)
        yield times, file.events["code"].to_numpy()[first]
    for stream, index in _columns(file):
        channel = stream.info.channels[index]
        if channel.kind != "trigger" and _PULSE_LINE.search(channel.name):
            values = np.nan_to_num(stream.read_column(index) * channel.scale)
            high = values > (values.min() + values.max()) / 2
            active = high if high.mean() <= 0.5 else ~high
            edges = np.flatnonzero(active[1:] & ~active[:-1]) + 0.5
            if 0 < len(edges) < len(values) / 20:  # more than that is noise on an open input
                yield file.timing(stream).times_of(edges, stream.info.rate), np.zeros(len(edges))


def _similar_channels(file: Imported, other: Imported) -> list[tuple[_Column, _Column]]:
    """Channels that may carry one signal: first those of one name, then those of one kind."""
    same_name, alike = [], []
    for own, theirs in product(_columns(file), _columns(other)):
        first, second = (stream.info.channels[index] for stream, index in (own, theirs))
        if {first.kind, second.kind} & {"eeg", "trigger", "counter"}:
            continue
        if first.name.casefold() == second.name.casefold():
            same_name.append((own, theirs))
        elif first.kind == second.kind and first.kind in _MOVEMENT_KINDS:
            alike.append((own, theirs))
    return same_name + alike


def _match_channels(own: _Column, theirs: _Column) -> _Match:
    (own_start_s, own_values), (their_start_s, their_values) = map(_evenly, (own, theirs))
    found = match_signals(own_values, own[0].info.rate, their_values, theirs[0].info.rate)
    own_s, common_s = found.a_times + own_start_s, found.b_times + their_start_s
    return _Match(own_s, common_s, max(found.error_s, 2e-5), "shared_channel")


def _evenly(column: _Column) -> tuple[float, np.ndarray]:
    """A channel's first time, and its values at even steps from then on; NaN in its gaps."""
    stream, index = column
    timing, rate = Imported.timing(stream), stream.info.rate
    first_s, last_s = timing.times_of([0, stream.samples - 1], rate)
    at = timing.samples_at(np.arange(first_s, last_s, 1 / rate), rate)
    values = np.interp(at, np.arange(stream.samples), stream.read_column(index))
    for gap in timing.gaps:
        values[(at > gap.sample - 1) & (at < gap.sample)] = np.nan
    return float(first_s), values


def _place(file: Imported, other: Imported, placed: list[Imported], match: _Match) -> None:
    """Give each pause or loss its true length; what remains is a smooth map between clocks."""
    own_s, common_s = match.own_s.copy(), match.common_s.copy()

    def fitted() -> ClockFit:
        least_s = 0.003 if match.method == "shared_channel" else max(4 * match.noise_s, 0.001)
        return fit_clock(own_s, common_s, noise_s=match.noise_s, min_jump_s=least_s)

    for jump in sorted(fitted().jumps, key=lambda jump: -jump.after):
        later = match.own_s >= jump.before
        theirs = Jump(common_s[~later].max(), common_s[later].min(), -jump.size_s)
        own_pause, their_pause = file.pause_within(jump), other.pause_within(theirs)
        if own_pause is not None or (their_pause is None and jump.size_s > 0):
            file.lengthen(_where(file, jump, own_pause), jump.size_s)
            own_s[later] += jump.size_s
        else:
            at_s = _where(other, theirs, their_pause)
            for each in placed:
                each.lengthen(at_s, theirs.size_s, is_break=each is other)
            common_s[later] += theirs.size_s

    fit = fitted()
    if fit.jumps:
        raise CannotAlignError(
            f"{file.name} and {other.name} have clocks that cannot be matched. Check that "
            "the files are from the same session, or import them separately."
        )
    for each, matched_s in ((file, own_s), (other, common_s)):
        for pause_s in each.pauses_s():
            before_s, after_s = matched_s[matched_s < pause_s], matched_s[matched_s > pause_s]
            if not (len(before_s) and len(after_s)):
                each.file.warn(
                    f"nothing {'after' if len(before_s) else 'before'} its gap at {pause_s:.1f} s "
                    f"could be matched, so {file.name} and {other.name} may be misaligned there."
                )

    first_s, last_s = fit.smooth(file.span_s())
    first_s, last_s = max(first_s, other.span_s()[0]), min(last_s, other.span_s()[1])
    unproven_s = max(common_s.min() - first_s, last_s - common_s.max(), 0.0)
    slope_error = max(_WANDER, 2 * fit.uncertainty_s / max(np.ptp(own_s), 1.0))
    uncertainty_s = fit.uncertainty_s + slope_error * unproven_s
    if uncertainty_s > _NOTABLE_S:
        file.file.warn(
            f"its alignment with {other.name} is based on {np.ptp(own_s):.0f} s of "
            f"{last_s - first_s:.0f} s, and may be wrong by {1000 * uncertainty_s:.0f} ms at the "
            "ends."
        )
    if other is not placed[0]:
        uncertainty_s += other.timing(other.main).uncertainty_s or 0.0
    file.move(fit, match.method, uncertainty_s)


def _where(file: Imported, jump: Jump, pause_s: float | None) -> float:
    if pause_s is not None:
        return pause_s
    file.file.warn(
        f"{jump.size_s:.4g} s are missing somewhere between {jump.after:.1f} and "
        f"{jump.before:.1f} s. A gap is marked in the middle, and times in that part may be "
        "wrong by that much."
    )
    return (jump.after + jump.before) / 2
