"""What the formats that MNE reads have in common."""

from collections.abc import Iterator, Sequence

import mne
import numpy as np

from rig.formats.clocks import segmented
from rig.formats.source import Annotation, Source, VendorFile, spans
from rig.streams import Channel


def calibrations(raw: mne.io.BaseRaw) -> list[float]:
    """What MNE multiplies each channel's stored values by."""
    return [float(channel["cal"] * channel["range"]) or 1.0 for channel in raw.info["chs"]]


def add_raw(
    file: VendorFile,
    raw: mne.io.BaseRaw,
    channels: list[Channel],
    factors: Sequence[float],
    dtype: str,
    segments: Sequence[tuple[int, float | None]] = ((0, 0.0),),
) -> None:
    """Add a Raw, block by block. Dividing by `factors` gives back the values in the file."""
    rate, samples = float(raw.info["sfreq"]), int(raw.n_times)

    def blocks() -> Iterator[np.ndarray]:
        for start, stop in spans(samples, len(channels)):
            values = raw.get_data(start=start, stop=stop, verbose="error").T / factors
            yield (np.rint(values) if dtype.startswith("int") else values).astype(dtype)

    if not samples:
        return
    timing = segmented(segments, samples, rate, "the recording was paused")
    file.sources.append(Source(channels, rate, dtype, samples, blocks, timing))
    notes = raw.annotations
    times = timing.times_of((notes.onset - raw.first_time) * rate, rate)
    file.annotations += [
        Annotation(float(time_s), str(name), float(duration_s), int(extras.get("code") or 0))
        for time_s, name, duration_s, extras in zip(
            times, notes.description, notes.duration, notes.extras, strict=True
        )
    ]
    file.bad_channels = list(raw.info["bads"])
    if raw.info["meas_date"]:  # MNE calls the local time of these formats UTC
        file.started = raw.info["meas_date"].replace(tzinfo=None)
