"""Streams from formats in which each channel has its own rate, start and pauses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rig.formats.clocks import segmented
from rig.formats.source import FileStream, VendorFile, spans
from rig.streams import Channel
from rig.tables.units import lookup_unit


@dataclass(frozen=True)
class WaveformRun:
    """Samples of one channel that follow each other without a pause."""

    start_s: float
    samples: int
    read: Callable[[int, int], np.ndarray]
    """The raw values from a start to a stop."""

    @classmethod
    def of(cls, start_s: float, values: np.ndarray) -> "WaveformRun":
        return cls(start_s, len(values), lambda start, stop: values[start:stop])


@dataclass(frozen=True)
class Waveform:
    channel: Channel
    rate: float
    dtype: str
    runs: Sequence[WaveformRun]


def add_waveforms(
    file: VendorFile, waveforms: Sequence[Waveform], reason: str = "sampling was paused"
) -> None:
    """Add a source for each set of channels that were sampled together."""
    groups: list[list[Waveform]] = []
    for waveform in waveforms:
        if not sum(run.samples for run in waveform.runs):
            continue
        group = next((group for group in groups if _together(group[0], waveform)), None)
        if group is None:
            groups.append([waveform])
        else:
            group.append(waveform)
    for group in groups:
        rate, runs = round(group[0].rate, 6), group[0].runs
        lengths = np.min([[run.samples for run in each.runs] for each in group], axis=0).tolist()
        firsts = np.cumsum([0, *lengths]).tolist()
        starts = [(first, run.start_s) for first, run in zip(firsts, runs, strict=False)]
        timing = segmented(starts, firsts[-1], rate, reason)
        dtype = np.result_type(*(each.dtype for each in group)).name
        channels, blocks = [each.channel for each in group], partial(_blocks, group, lengths)
        file.sources.append(FileStream(channels, rate, dtype, firsts[-1], blocks, timing))
    if len({len(group[0].runs) for group in groups}) > 1:
        most = max(groups, key=lambda group: len(group[0].runs))[0]
        file.warn(
            f"{most.channel.name} has pauses that other channels do not have. It is stored in a "
            "separate stream, with a gap for each pause."
        )


def joined(blocks: Sequence[Sequence[Waveform]]) -> list[Waveform]:
    """Continue each channel through the blocks in which it has the same rate and quantity."""
    found: dict[tuple[object, ...], Waveform] = {}
    for block in blocks:
        for number, each in enumerate(block):
            name = each.channel.name
            unit, factor = lookup_unit(each.channel.unit) or (each.channel.unit, 1.0)
            twins = sum(other.channel.name == name for other in block[:number])
            first = found.setdefault((name, twins, each.rate, unit), replace(each, runs=[]))
            ratio = factor / (lookup_unit(first.channel.unit) or ("", 1.0))[1]
            runs = [replace(run, read=partial(_scaled, run.read, ratio)) for run in each.runs]
            found[name, twins, each.rate, unit] = replace(first, runs=[*first.runs, *runs])
    return list(found.values())


def _scaled(
    read: Callable[[int, int], np.ndarray], ratio: float, start: int, stop: int
) -> np.ndarray:
    return read(start, stop) * ratio


def _together(first: Waveform, other: Waveform) -> bool:
    # The converter takes the channels in turn, so those of one rate start a fraction of a sample
    # apart, and the last round may be incomplete.
    return (first.rate, len(first.runs)) == (other.rate, len(other.runs)) and all(
        abs(a.start_s - b.start_s) * first.rate < 1 - 1e-6 and abs(a.samples - b.samples) <= 1
        for a, b in zip(first.runs, other.runs, strict=True)
    )


def _blocks(group: list[Waveform], lengths: list[int]) -> Iterator[np.ndarray]:
    for index, length in enumerate(lengths):
        for start, stop in spans(length, len(group)):
            yield np.column_stack([each.runs[index].read(start, stop) for each in group])
