"""What the formats that MNE reads have in common."""

from collections.abc import Iterator, Sequence

import mne
import numpy as np

from rig.body.electrodes import standard_name
from rig.formats.clocks import segmented
from rig.formats.source import Annotation, FileStream, TypedChannel, VendorFile, spans
from rig.recording.mne_view import FIF_UNITS
from rig.streams import Channel


def calibrations(raw: mne.io.BaseRaw) -> list[float]:
    """What MNE multiplies each channel's stored values by."""
    return [float(channel["cal"] * channel["range"]) or 1.0 for channel in raw.info["chs"]]


def channels_of(raw: mne.io.BaseRaw) -> list[Channel]:
    """Names, kinds and units. A cap whose labels are no standard sites gets its positions too."""
    kinds = raw.get_channel_types()
    eeg = [name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind == "eeg"]
    needs_positions = sum(standard_name(name) is None for name in eeg) > len(eeg) / 2
    units = {code: unit for unit, code in FIF_UNITS.items()}
    channels: list[Channel] = []
    for described, kind in zip(raw.info["chs"], kinds, strict=True):
        at = described["loc"][:3]
        is_placed = needs_positions and kind == "eeg" and 0.03 < np.linalg.norm(at) < 0.2
        channels.append(
            TypedChannel(
                described["ch_name"],
                unit=units.get(described["unit"], ""),
                header_type="" if kind == "eeg" else kind,
                format_type="eeg",  # MNE's default
                position=tuple(at.tolist()) if is_placed else None,
            )
        )
    return channels


def add_raw(
    file: VendorFile,
    raw: mne.io.BaseRaw,
    channels: list[Channel],
    factors: Sequence[float],
    dtype: str,
    segments: Sequence[tuple[int, float | None]] = ((0, 0.0),),
    *,
    notes: mne.Annotations | None = None,
    samples: int | None = None,
    multiple: int = 1,
) -> None:
    """Add a Raw, block by block. Dividing by `factors` gives back the values in the file.

    `notes` and `samples` replace the Raw's own, and each block is a `multiple` of samples long.
    """
    rate, length = float(raw.info["sfreq"]), int(raw.n_times) if samples is None else samples

    def blocks() -> Iterator[np.ndarray]:
        for start, stop in spans(length, len(channels), multiple):
            values = raw.get_data(start=start, stop=stop, verbose="error").T / factors
            yield (np.rint(values) if dtype.startswith("int") else values).astype(dtype)

    if not length:
        return
    timing = segmented(segments, length, rate, "the recording was paused")
    file.sources.append(FileStream(channels, rate, dtype, length, blocks, timing))
    notes = raw.annotations if notes is None else notes
    times = timing.times_of((notes.onset - raw.first_time) * rate, rate)
    file.annotations += [
        Annotation(
            float(time_s),
            str(name),
            float(np.nan_to_num(duration_s)),
            int(code) if str(code := extras.get("code")).isdecimal() else 0,
            type=str(name).rpartition("/")[0].partition("/")[0],
        )
        for time_s, name, duration_s, extras in zip(
            times, notes.description, notes.duration, notes.extras, strict=True
        )
    ]
    file.bad_channels = list(raw.info["bads"])
    if raw.info["meas_date"]:  # MNE calls the local time of these formats UTC
        file.started = raw.info["meas_date"].replace(tzinfo=None)
