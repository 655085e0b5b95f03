"""The text files of OpenSignals, from BITalino and biosignalsplux devices."""

import json
from contextlib import suppress
from datetime import datetime
from typing import Any

from rig.formats.readers.text.columns import Column, add_tables, build_table, digital_input
from rig.formats.readers.text.grid import Grid
from rig.formats.readers.text.lines import TextFile
from rig.formats.source import NO_UNIT
from rig.streams import Channel

# The converter's range in volts, and each sensor's gain, as PLUX's own tools convert counts.
_BITALINO = (3.3, {"EMG": 1009, "ECG": 1100, "EEG": 40000})
_PLUX = (3.0, {"EMG": 1000, "ECG": 1019, "EEG": 41990})
_PLUX_DEVICES = ("bioplux", "biosignalsplux", "channeller", "rachimeter", "swifter", "ddme")
_CONVERTED_UNITS = {"EMG": "mV", "ECG": "mV", "EEG": "uV"}


def matches(head: list[str]) -> bool:
    return any("OpenSignals Text File Format" in line for line in head[:3])


def read(text: TextFile) -> None:
    head = text.head(12)
    try:
        described = next(line for line in head if "{" in line)
        devices = json.loads(described[described.index("{") : described.rindex("}") + 1])
        text.skip(next(n for n, line in enumerate(head, 1) if "EndOfHeader" in line))
    except (StopIteration, ValueError):
        raise text.file.error(
            "its header, which describes the device, is cut off or was edited. Import the file "
            "as OpenSignals saved it."
        ) from None
    grid = Grid(text).read()
    columns: list[Column] = []
    ordered = sorted(devices.values(), key=lambda device: device.get("position", 0))
    for number, device in enumerate(ordered, 1):
        for name in device["column"]:
            label = f"{name} (device {number})" if len(ordered) > 1 else name
            channel = _channel(grid, len(columns), device, name, label)
            columns.append(Column(len(columns), channel, float(device["sampling rate"])))
    if max(grid.extents, default=0) >= len(columns):
        raise text.file.error("it has more columns than its header names. Save it again.")
    add_tables(text.file, [build_table(grid, columns)])
    with suppress(KeyError, ValueError):
        started = f"{ordered[0]['date']} {ordered[0]['time'].partition('.')[0]}"
        text.file.started = datetime.strptime(started, "%Y-%m-%d %H:%M:%S")


def _channel(grid: Grid, index: int, device: dict[str, Any], name: str, label: str) -> Channel:
    sensors = device.get("sensor", [])
    from_end = device["column"].index(name) - len(device["column"])  # the analog inputs come last
    if name == "nSeq":
        return Channel(label, "counter")
    if -from_end > len(sensors):
        return digital_input(grid, index, label)
    sensor, model = sensors[from_end][:3].upper(), device.get("device", "bitalino")
    kind: Any = {"EMG": "emg", "EEG": "eeg"}.get(sensor, "misc")
    label = f"{label} ECG" if sensor == "ECG" else label
    if device.get("convertedValues"):
        return Channel(label, kind, _CONVERTED_UNITS.get(sensor, NO_UNIT))
    is_bitalino = "bitalino" in model and device["column"][1] != "DI"
    range_v, gains = _BITALINO if is_bitalino else _PLUX
    if sensor not in gains or not (is_bitalino or model.startswith(_PLUX_DEVICES)):
        return Channel(label, kind, NO_UNIT)
    span_v, counts = range_v / gains[sensor], 2 ** device["resolution"][from_end]
    return Channel(label, kind, "V", span_v / counts, -span_v / 2, limits=(0, counts - 1))
