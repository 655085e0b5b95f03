"""MATLAB files as FieldTrip saves them, and as Spike2 and LabChart export them."""

from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import whosmat

from rig.formats.readers import fieldtrip
from rig.formats.readers.mat_file import read_variables, texts_of
from rig.formats.readers.spike2 import add_events
from rig.formats.source import NO_UNIT, Annotation, VendorFile
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms, joined
from rig.streams import Channel
from rig.tables.text import read_bytes
from rig.words import listed


def holds_samples(path: Path) -> bool:
    """Judged by the names and classes of its variables, where those can be had quickly."""
    if b"7.3" in read_bytes(path, 12):
        return True
    try:
        variables = whosmat(path)
    except (OSError, ValueError, TypeError):
        return False
    return any(n in ("datastart", "data_block1") or kind == "struct" for n, _, kind in variables)


def read(file: VendorFile) -> None:
    variables = read_variables(file, file.path)
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    data_sets = fieldtrip.find_data_sets(variables)
    spike2 = [s for s in structs.values() if "title" in s and {"values", "times"} & s.keys()]
    if len(data_sets) > 1:
        raise file.error(
            f"it holds several FieldTrip data sets: {listed(list(data_sets))}. Save one data set "
            "in each file."
        )
    if data_sets:
        fieldtrip.read_data_set(file, next(iter(data_sets.values())), variables.get("event"))
    elif {"datastart", "dataend", "titles", "samplerate"} <= variables.keys():
        _labchart(file, variables)
    elif "data_block1" in variables:
        _simple_labchart(file, variables)
    elif spike2:
        _spike2(file, spike2)
    elif "EEG" in structs or {"nbchan", "srate", "pnts"} <= variables.keys():
        raise file.error("it holds an EEGLAB data set. Rename it to end in .set.")
    else:
        raise file.error(
            f"its variables ({listed(_variable_names(variables))}) are neither FieldTrip's raw "
            "data nor an export of Spike2 or LabChart. In MATLAB, save the samples as CSV with "
            "writetable."
        )


def _variable_names(variables: dict[str, Any]) -> list[str]:
    """SciPy cannot read a MATLAB object, and calls it None."""
    names = []
    for name, value in variables.items():
        if name == "None" or type(value).__name__ == "MatlabOpaque":
            name = "a MATLAB object, such as a table, which only MATLAB can read"
        names.append(name)
    return names


def _spike2(file: VendorFile, structs: list[dict[str, Any]]) -> None:
    waveforms = []
    for each in structs:
        name, times_s = "".join(texts_of(each["title"])), np.ravel(each.get("times", []))
        if "codes" in each and "values" in each and "interval" in each:
            file.warn(f"its spike (WaveMark) channel {name} was left out.")
        elif "interval" in each:
            waveforms.append(_spike2_waveform(each, name, times_s))
        elif len(times_s):
            codes, level = each.get("codes"), each.get("level")
            add_events(
                file,
                name,
                times_s,
                codes=None if codes is None else np.reshape(codes, (len(times_s), -1))[:, 0],
                texts=texts_of(each["text"]) if "text" in each else None,
                starts_low=None if level is None else bool(np.ravel(level)[0]),
            )
    add_waveforms(file, waveforms)


def _spike2_waveform(struct: dict[str, Any], name: str, times_s: np.ndarray) -> Waveform:
    values, interval_s = np.ravel(struct["values"]), float(struct["interval"])
    pauses = (np.flatnonzero(np.diff(times_s) > 1.5 * interval_s) + 1).tolist()
    starts_s = times_s[[0, *pauses]].tolist() if len(times_s) else [float(struct.get("start", 0))]
    runs = [
        WaveformRun.of(at_s, part)
        for at_s, part in zip(starts_s, np.split(values, pauses), strict=True)
    ]
    # The scale is there even when it has been applied.
    scaling = (struct["scale"], struct["offset"]) if values.dtype.kind == "i" else (1, 0)
    unit = "".join(texts_of(struct.get("units", ""))) or NO_UNIT
    channel = Channel(name, "misc", unit, float(scaling[0]), float(scaling[1]))
    return Waveform(channel, 1 / interval_s, values.dtype.name, runs)


def _labchart(file: VendorFile, variables: dict[str, Any]) -> None:
    titles, units = texts_of(variables["titles"]), texts_of(variables.get("unittext", []))
    values, shape = np.ravel(variables["data"]), (len(titles), -1)
    firsts = np.reshape(variables["datastart"], shape).astype(int)

    def table(name: str, default: float) -> np.ndarray:
        """Channels × blocks."""
        return np.reshape(variables.get(name, np.full(firsts.shape, default)), shape)

    ends, rates, unit_numbers = (
        table("dataend", 0),
        table("samplerate", 0),
        table("unittextmap", -1),
    )
    scales, offsets = table("scaleunits", 1), table("scaleoffset", 0)
    days = np.ravel(variables.get("blocktimes", np.zeros(firsts.shape[1])))
    blocks, starts_s, end_s = [], [], 0.0
    for block in range(firsts.shape[1]):
        starts_s.append(max(float(days[block] - days[0]) * 86400, end_s))
        waveforms = []
        for index in np.flatnonzero(firsts[:, block] > 0):
            at = (index, block)
            part = (values[firsts[at] - 1 : int(ends[at])] + float(offsets[at])) * scales[at]
            unit = units[int(unit_numbers[at]) - 1] if unit_numbers[at] > 0 else ""
            run = WaveformRun.of(starts_s[-1] - table("firstsampleoffset", 0)[at] / rates[at], part)
            channel = Channel(titles[index], unit=unit or NO_UNIT)
            waveforms.append(Waveform(channel, float(rates[at]), "float64", [run]))
            end_s = max(end_s, starts_s[-1] + len(part) / rates[at])
        blocks.append(waveforms)
    add_waveforms(file, joined(blocks))
    comments, tick_rates = (
        texts_of(variables.get("comtext", [])),
        np.ravel(variables.get("tickrate", [])),
    )
    for number, block, tick, kind, text in np.reshape(variables.get("com", []), (-1, 5)).astype(
        int
    ):
        file.annotations.append(
            Annotation(
                float(starts_s[block - 1] + tick / tick_rates[block - 1]),
                comments[text - 1] or "comment",
                source=f"channel {number}" if number > 0 else "",
                type="Comment" if kind == 1 else "Event marker",
            )
        )


def _simple_labchart(file: VendorFile, variables: dict[str, Any]) -> None:
    """The simple format has one rate in each block, and does not say when blocks began."""
    blocks, start_s = [], 0.0
    for number in takewhile(lambda n: f"data_block{n}" in variables, count(1)):
        block = {k.removesuffix(f"_block{number}"): v for k, v in variables.items()}
        titles, times_s = texts_of(block["titles"]), np.ravel(block["ticktimes"])
        units = [*texts_of(block.get("units", [])), *[""] * len(titles)]
        rate = float(f"{(len(times_s) - 1) / (times_s[-1] - times_s[0]):.9g}")
        rows = np.reshape(block["data"], (len(titles), -1))
        blocks.append(
            [
                Waveform(
                    Channel(title, unit=unit or NO_UNIT),
                    rate,
                    "float64",
                    [WaveformRun.of(start_s, row)],
                )
                for title, unit, row in zip(titles, units, rows, strict=False)
            ]
        )
        comments = zip(
            np.ravel(block.get("comtick", [])), texts_of(block.get("comtext", [])), strict=True
        )
        file.annotations += [
            Annotation(start_s + float(tick) / rate, text, type="Comment")
            for tick, text in comments
        ]
        start_s += len(times_s) / rate
    if len(blocks) > 1:
        file.warn(
            "it does not give the length of the pauses between its blocks. Each is stored as a gap."
        )
    add_waveforms(file, joined(blocks))
