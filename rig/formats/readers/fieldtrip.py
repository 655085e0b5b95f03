"""FieldTrip's raw data in a MAT file, continuous or in trials."""

import math
from typing import Any

import numpy as np

from rig.formats.readers.mat_file import number_of, records_of, text_of, texts_of
from rig.formats.source import (
    NO_UNIT,
    Annotation,
    MissingOption,
    TypedChannel,
    VendorFile,
    given_for,
)
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms
from rig.words import listed

_FIELDS = {"trial", "label", "time"}


def find_data_sets(variables: dict[str, Any], depth: int = 2) -> dict[str, dict[str, Any]]:
    """The raw data sets by their MATLAB names, also inside cell arrays and structs."""
    found = {}
    for name, value in variables.items():
        inner: dict[str, Any] = {}
        if isinstance(value, dict) and value.keys() >= _FIELDS:
            labels = value["label"]
            if not (isinstance(labels, list) and labels and isinstance(labels[0], list)):
                found[name] = value
                continue
            inner = {f"{name}({k})": each for k, each in enumerate(records_of(value, "label"), 1)}
        elif isinstance(value, dict):
            inner = {f"{name}.{key}": each for key, each in value.items()}
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
            cells = value if isinstance(value, list) else value.ravel()
            inner = {f"{name}{{{k}}}": each for k, each in enumerate(cells, 1)}
        found |= find_data_sets(inner, depth - 1) if depth else {}
    return found


def read_data_set(file: VendorFile, data: dict[str, Any], events: Any) -> None:
    labels, header = texts_of(data["label"]), data.get("hdr")
    header = header if isinstance(header, dict) else {}
    is_single = np.ndim(data["time"][0]) == 0
    if is_single and np.size(data["trial"]) != len(labels) * len(data["time"]):
        raise file.error("it holds time-locked data. Save the output of ft_preprocessing instead.")
    times = [np.ravel(each) for each in ([data["time"]] if is_single else data["time"])]
    trials = [np.atleast_2d(each) for each in ([data["trial"]] if is_single else data["trial"])]
    for number, (trial, own) in enumerate(zip(trials, times, strict=True), 1):
        if trial.shape != (len(labels), len(own)):
            raise file.error(
                f"trial {number} has the size {trial.shape}, but there are {len(labels)} labels "
                f"and {len(own)} times. Each trial must be channels × times."
            )
    rate, step = _rate(file, data, times)
    starts_s = _trial_starts_s(file, data, [len(each) for each in times], rate)
    file.is_eeg_format = True
    waveforms = [
        Waveform(
            channel,
            rate,
            "float64",
            [
                WaveformRun.of(at_s, trial[index])
                for at_s, trial in zip(starts_s, trials, strict=True)
            ],
        )
        for index, channel in enumerate(_channels(file, labels, header))
    ]
    add_waveforms(file, waveforms, "the next trial starts")

    if len(trials) > 1:
        codes = np.reshape(data.get("trialinfo", np.zeros(len(trials))), (len(trials), -1))
        for at_s, own, row in zip(starts_s, times, codes, strict=True):
            code = number_of(row[:1])
            name = f"{code:.0f}" if code > 0 and code % 1 == 0 else "trial"
            file.annotations.append(
                Annotation(at_s - float(own[0]) / step / rate, name, type="Trial")
            )
    elif isinstance(events := events if isinstance(events, dict) else _kept_events(data), dict):
        # Events count the samples of the original file, whatever was done to the data since.
        original_rate = float(header.get("Fs", rate))
        first = np.ravel(data.get("sampleinfo", 1 + max(times[0][0], 0) * original_rate))[0]
        _add_events(file, events, first, original_rate)


def _channels(file: VendorFile, labels: list[str], header: dict[str, Any]) -> list[TypedChannel]:
    known = texts_of(header.get("label", []))
    units, types = (
        dict(zip(known, texts_of(header.get(key, [])), strict=False))
        for key in ("chanunit", "chantype")
    )
    units = {label: unit for label, unit in units.items() if unit not in ("unknown", "")}
    is_told = file.options.unit or any(given_for(label, file.options.units) for label in labels)
    if not units.keys() & labels and not is_told:
        raise MissingOption(
            f"{file.path} does not give its unit. Import it with --unit. FieldTrip mostly uses uV.",
            {"unit": f"Unit of {listed(labels)} (such as uV)"},
        )
    return [
        TypedChannel(label, unit=units.get(label, NO_UNIT), header_type=types.get(label, ""))
        for label in labels
    ]


def _rate(file: VendorFile, data: dict[str, Any], times: list[np.ndarray]) -> tuple[float, float]:
    """The rate in Hz, and the step of `time` in its own unit, which should be seconds."""
    longest = max(times, key=len).astype(float)
    step = float(np.ptp(longest)) / max(len(longest) - 1, 1)
    for number, own in enumerate(times, 1):
        # Half a step, or more where single precision cannot tell the samples apart.
        tolerance = step / 2 + 2 * float(np.spacing(np.abs(own).max()))
        if not (step > 0 and np.abs(own - own[0] - step * np.arange(len(own))).max() <= tolerance):
            raise file.error(
                f"the times of trial {number} do not rise in even steps at the rate of the other "
                "samples. Save each unbroken run as a trial, and all at one rate."
            )
    measured, stated = float(f"{1 / step:.9g}"), number_of(data.get("fsample"))
    if not stated > 0:
        return measured, step
    if abs(measured / stated - 1) <= 1e-3:
        return stated if abs(measured / stated - 1) * len(longest) < 0.5 else measured, step
    conflict = f"has an fsample of {stated:g} Hz, but its times show {measured:.6g} Hz."
    given = file.options.rate or math.inf
    chosen = min(stated, measured, key=lambda rate: abs(given / rate - 1))
    if abs(given / chosen - 1) > 0.01:
        raise file.ask_for_rate(conflict)
    file.warn(f"it {conflict} {chosen:g} Hz was used, as --rate says.")
    return chosen, step


def _kept_events(step: Any) -> Any:
    """Each step of processing keeps the settings of the one before it."""
    while isinstance(step, dict) and not isinstance(step.get("event"), dict):
        step = step.get("cfg", step.get("previous"))
    return step["event"] if isinstance(step, dict) else None


def _trial_starts_s(
    file: VendorFile, data: dict[str, Any], lengths: list[int], rate: float
) -> list[float]:
    """Where the trials were in the original file, or else one after the other."""
    spans = np.reshape(data.get("sampleinfo", []), (-1, 2)).astype(float)
    is_current = (spans[:, 1] - spans[:, 0] + 1).tolist() == lengths  # not after resampling
    if is_current and (spans[1:, 0] > spans[:-1, 1]).all():
        return ((spans[:, 0] - spans[0, 0]) / rate).tolist()
    if len(lengths) > 1:
        file.warn(
            "its trials overlap, or it does not say where they were. They are stored one after "
            "the other, and any samples that two of them share count twice."
        )
    return (np.cumsum([0, *lengths[:-1]]) / rate).tolist()


def _add_events(file: VendorFile, events: dict[str, Any], first: float, rate: float) -> None:
    for event in records_of(events, "type"):
        kind, text = text_of(event.get("type")), text_of(event.get("value"))
        file.annotations.append(
            Annotation(
                (number_of(event.get("sample")) - first) / rate,
                f"{kind}/{text}" if text else kind,
                float(np.nan_to_num(number_of(event.get("duration")))) / rate,
                int(text) if text.isdecimal() else 0,
                type=kind,
            )
        )
