"""Spike2's 32-bit files, through Neo."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from neo.rawio import Spike2RawIO

from rig.formats.clocks import segmented
from rig.formats.source import NO_UNIT, Annotation, Source, VendorFile, spans
from rig.streams import Channel


def read(file: VendorFile) -> None:
    # Ungrouped, each channel is a Neo stream of its own, with its own start and length.
    smr = Spike2RawIO(str(file.path), try_signal_grouping=False)
    try:
        smr.parse_header()
    except (IndexError, ValueError) as error:
        raise file.truncated("a block of samples lies beyond its end") from error
    signals = smr.header["signal_channels"]
    segments = range(smr.segment_count(0))
    starts = np.array(
        [[smr.get_signal_t_start(0, s, i) for s in segments] for i in range(len(signals))]
    )
    sizes = np.array(
        [[smr.get_signal_size(0, s, i) for s in segments] for i in range(len(signals))]
    )

    # The converter takes the channels in turn, so those of one rate start a fraction of a sample
    # apart, and the last round may be incomplete.
    groups: list[list[int]] = []
    for index, signal in enumerate(signals):
        for group in groups:
            first = group[0]
            if (
                signals[first]["sampling_rate"] == signal["sampling_rate"]
                and np.abs(starts[index] - starts[first]).max() * signal["sampling_rate"] < 1
                and np.abs(sizes[index] - sizes[first]).max() <= 1
            ):
                group.append(index)
                break
        else:
            groups.append([index])

    for group in groups:
        rate = round(float(signals[group[0]]["sampling_rate"]), 6)
        lengths = sizes[group].min(axis=0).tolist()
        firsts = np.cumsum([0, *lengths]).tolist()
        begins = list(zip(firsts, starts[group[0]].tolist(), strict=False))
        timing = segmented(begins, firsts[-1], rate, "sampling was paused")
        dtype = "int16" if set(signals[group]["dtype"]) == {"int16"} else "float32"
        channels = [_channel(signals[index]) for index in group]
        blocks = partial(_blocks, smr, group, lengths)
        file.sources.append(Source(channels, rate, dtype, firsts[-1], blocks, timing))

    for index, channel in enumerate(smr.header["event_channels"]):
        found: dict[float, str] = {}
        for segment in segments:
            ticks, _, labels = smr.get_event_timestamps(0, segment, index)
            times = smr.rescale_event_timestamp(ticks, "float64", index)
            found |= dict(zip(times.tolist(), labels, strict=True))
        file.annotations += [
            Annotation(time_s, f"{channel['name']}/{label}" if label else str(channel["name"]))
            for time_s, label in found.items()
        ]
    if len(smr.header["spike_channels"]):
        file.warn("its spike (WaveMark) channels were left out.")


def _channel(signal: np.void) -> Channel:
    return Channel(
        str(signal["name"]).strip(),
        unit=str(signal["units"]).strip() or NO_UNIT,
        scale=float(signal["gain"]),
        offset=float(signal["offset"]),
        limits=(-32768, 32767) if signal["dtype"] == "int16" else None,
    )


def _blocks(smr: Spike2RawIO, group: list[int], lengths: list[int]) -> Iterator[np.ndarray]:
    for segment, length in enumerate(lengths):
        for start, stop in spans(length, len(group)):
            yield np.hstack([smr.get_analogsignal_chunk(0, segment, start, stop, i) for i in group])
