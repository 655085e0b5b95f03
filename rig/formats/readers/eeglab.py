"""EEGLAB's data sets, with the samples in the .set file or in a .fdt file beside it."""

import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rig.body.electrodes import HEAD_RADIUS_M, standard_name
from rig.formats.clocks import segmented
from rig.formats.readers.mat_file import number_of, read_variables, records_of, text_of
from rig.formats.source import (
    NO_UNIT,
    Annotation,
    FileStream,
    TypedChannel,
    VendorFile,
    blocks_of,
    spans,
)
from rig.streams import Channel
from rig.words import listed

_BOUNDARIES = ("boundary", "-99")
# The turn about the vertical axis that puts the nose on +Y, for each `chaninfo.nosedir`.
_TURNS = {"+X": 1j, "-X": -1j, "+Y": 1, "-Y": -1}


def read(file: VendorFile) -> None:
    path = file.path if file.path.suffix.lower() == ".set" else file.path.with_suffix(".set")
    if not path.is_file():
        raise file.error(f"its header {path.name} is missing. Put it in the same folder.")
    variables = read_variables(file, path)
    eeg = variables.get("EEG", variables.get("ALLEEG", variables))
    eeg = eeg.get("EEG", eeg) if isinstance(eeg, dict) else {}
    for field in ("srate", "nbchan", "pnts"):
        if not 0 < number_of(eeg.get(field)) < math.inf:
            raise file.error(
                f"it has no single number in EEG.{field}. Save one data set with pop_saveset."
            )
    if (trials := number_of(eeg.get("trials"))) > 1:
        raise file.error(
            f"it holds {trials:g} epochs. Import the continuous data set that they were cut from."
        )
    rate, count = number_of(eeg["srate"]), int(number_of(eeg["nbchan"]))
    samples, blocks = _samples(file, path, eeg, count)
    if not samples:
        return
    events = _timed_events(file, eeg)
    timing = segmented(_segments(events, rate), samples, rate, "the recording was paused")
    channels = _channels(file, eeg, count)
    file.sources.append(FileStream(channels, rate, "float32", samples, blocks, timing))
    for event in events:
        if (name := _name(event)) not in _BOUNDARIES:
            time_s = float(timing.times_of(number_of(event["latency"]) - 1, rate))
            duration_s = float(np.nan_to_num(number_of(event.get("duration")))) / rate
            kind = name.rpartition("/")[0].partition("/")[0]
            file.annotations.append(Annotation(time_s, name, duration_s, _code(name), type=kind))


def _samples(
    file: VendorFile, path: Path, eeg: dict[str, Any], count: int
) -> tuple[int, Callable[[], Iterator[np.ndarray]]]:
    samples, stored = int(number_of(eeg["pnts"])), eeg.get("data", [])
    if not isinstance(stored, str):
        if np.shape(np.squeeze(stored)) != tuple(n for n in (count, samples) if n != 1):
            raise file.error(
                f"EEG.data has the size {np.shape(stored)}, but EEG.nbchan is {count} and EEG.pnts "
                f"is {samples}. Run eeg_checkset in EEGLAB, and save it again."
            )
        return samples, blocks_of(np.asarray(stored, np.float32).reshape(count, samples).T)
    named = path.with_name(re.split(r"[\\/]", stored)[-1])
    data = named if named.is_file() else path.with_suffix(".fdt")  # both files were renamed
    if not data.is_file():
        raise file.error(f"its data file {named.name} is missing. Put it in the same folder.")
    present, is_by_channel = data.stat().st_size // (4 * count), data.suffix.lower() == ".dat"
    if present > samples or (present < samples and is_by_channel):
        raise file.error(
            f"{data.name} holds {present} samples of {count} channels, but EEG.pnts is {samples}. "
            "Check that the two files belong together."
        )
    if present < samples:
        file.incomplete(f"{data.name} is truncated: it holds {present} of {samples} samples")
    if is_by_channel:
        return samples, blocks_of(np.fromfile(data, "<f4", count * samples).reshape(count, -1).T)

    def blocks() -> Iterator[np.ndarray]:
        for start, stop in spans(present, count):
            values = np.fromfile(data, "<f4", (stop - start) * count, offset=4 * start * count)
            yield values.reshape(-1, count)

    return present, blocks


def _channels(file: VendorFile, eeg: dict[str, Any], count: int) -> list[Channel]:
    entries = records_of(eeg.get("chanlocs"), "labels")
    if len(entries) > count:  # some data sets list the landmarks too
        entries = [entry for entry in entries if text_of(entry.get("type")).upper() != "FID"]
    if len(entries) != count:
        if entries:
            file.warn(
                f"EEG.chanlocs has {len(entries)} entries for {count} channels, and was not used."
            )
        entries = [{}] * count
    names = [text_of(entry.get("labels")) or f"EEG {k:03}" for k, entry in enumerate(entries)]
    info = eeg.get("chaninfo")
    nose = text_of(info.get("nosedir")) if isinstance(info, dict) else ""
    needs_positions = sum(standard_name(name) is None for name in names) > count / 2
    positions = _positions(entries, nose) if needs_positions else [None] * count
    return [
        TypedChannel(
            name,
            unit=text_of(entry.get("unit")) or text_of(entry.get("units")) or NO_UNIT,
            position=position,
            header_type=text_of(entry.get("type")),
            format_type="eeg",
            format_unit="uV",
        )
        for name, entry, position in zip(names, entries, positions, strict=True)
    ]


def _positions(entries: list[dict[str, Any]], nose: str) -> list[Any]:
    """In metres in the head frame. EEGLAB states no unit, so the head's size tells it."""
    points = np.array([[number_of(entry.get(axis)) for axis in "XYZ"] for entry in entries])
    radii = np.linalg.norm(points, axis=1)
    if not (radii > 0).any():
        return [None] * len(entries)
    radius = float(np.median(radii[radii > 0]))
    points *= 10.0 ** round(math.log10(HEAD_RADIUS_M / radius))
    turned = (points[:, 0] + 1j * points[:, 1]) * _TURNS.get(nose, 1j)
    points = np.column_stack([turned.real, turned.imag, points[:, 2]])
    return [tuple(at.tolist()) if 0.03 < np.linalg.norm(at) < 0.2 else None for at in points]


def _timed_events(file: VendorFile, eeg: dict[str, Any]) -> list[dict[str, Any]]:
    events = records_of(eeg.get("event"), "latency")
    is_timed = [math.isfinite(number_of(event.get("latency"))) for event in events]
    if untimed := [f"{k + 1} ({_name(events[k])})" for k, ok in enumerate(is_timed) if not ok]:
        file.warn(f"these events have no latency and were left out: number {listed(untimed)}.")
    timed = [event for event, ok in zip(events, is_timed, strict=True) if ok]
    return sorted(timed, key=lambda event: number_of(event["latency"]))


def _name(event: dict[str, Any]) -> str:
    """From BrainVision, EEGLAB keeps a marker's description as `type` and its type as `code`."""
    name, kind = text_of(event.get("type")), text_of(event.get("code"))
    if kind.lower() == "bad interval" and not name.lower().startswith("bad"):
        return f"{kind}/{name}"
    return name or kind or "event"


def _code(name: str) -> int:
    return int(found[1]) if (found := re.fullmatch(r"[SR] *(\d{1,3})", name)) else 0


def _segments(events: list[dict[str, Any]], rate: float) -> list[tuple[int, float | None]]:
    """A boundary marks a cut, and its duration is the number of samples that were cut out."""
    cut_s = 0.0
    starts: dict[int, float | None] = {0: 0.0}
    for event in events:
        sample = math.ceil(number_of(event["latency"]) - 1.01)
        if _name(event) in _BOUNDARIES and sample > 0:
            duration_s = float(np.nan_to_num(number_of(event.get("duration")))) / rate
            cut_s += duration_s
            starts[sample] = sample / rate + cut_s if duration_s else None
    return sorted(starts.items())
