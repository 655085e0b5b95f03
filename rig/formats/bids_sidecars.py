"""What a BIDS data set says about one of its recordings, beyond the recording's own file."""

import csv
import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from rig.body.efforts import EffortSpec
from rig.body.signals import Muscle, SignalSpec
from rig.body.stimulator import Stimulator
from rig.errors import RecordingError
from rig.formats.source import Annotation, SidecarEntry, VendorFile
from rig.recording.annotations import BAD_INTERVAL
from rig.recording.entries import IS_DURATION
from rig.recording.meta import TaskRecord
from rig.recording.writer import RecordingWriter
from rig.tables.numbers import is_number
from rig.tables.text import read_text
from rig.words import listed

_BAD = re.compile(BAD_INTERVAL)
_LINE = "\tline"
"""The key of a row's line number. No column can have a tab in its name."""
_STANDARD = ("name", "type", "units", "status", "onset", "duration", "trial_type", "value")
_NAME = re.compile(r"sub-[^_]+(?:_[a-zA-Z]+-[^_]+)*_(eeg|emg)\.[\w.]+")
_OUR_TRIALS = ("trial/", "BAD_trial/")
_NOT_OF_TRIALS = ("onset", "duration", "trial_type", "value", "sample", "lost_s", _LINE)


def bids_root(path: Path) -> Path | None:
    """The data set of which a file is a recording."""
    if not _NAME.fullmatch(path.name):
        return None
    folders = path.absolute().parents[:4]
    return next((f for f in folders if (f / "dataset_description.json").is_file()), None)


def entities(path: Path) -> dict[str, str]:
    """Such as {"sub": "01", "task": "hold"}."""
    return dict(part.split("-", 1) for part in path.name.split("_")[:-1] if "-" in part)


def sidecars(path: Path, ending: str) -> list[Path]:
    """Those that apply to a recording, the most general first."""
    if (root := bids_root(path)) is None:
        return []
    folders = [folder for folder in path.absolute().parents if folder.is_relative_to(root)]
    own = entities(path).items()
    found = [
        each
        for folder in reversed(folders)
        for each in sorted(folder.glob(f"*{ending}"), key=lambda each: len(entities(each)))
        if each.name.rpartition("_")[2] == ending and not each.name.startswith(".")
    ]
    return [each for each in found if entities(each).items() <= own]


def all_sidecars(path: Path) -> list[Path]:
    endings = ("eeg.json", "emg.json", "channels.tsv", "events.tsv")
    return [each for ending in endings for each in sidecars(path, ending)]


def description(path: Path) -> dict[str, Any]:
    """The recording's JSON sidecars, merged. Empty for a file of no data set."""
    merged: dict[str, Any] = {}
    for each in sidecars(path, path.name.rpartition("_")[2].partition(".")[0] + ".json"):
        try:
            merged |= json.loads(read_text(each))
        except (ValueError, TypeError) as error:
            cause = f"{each} is not valid JSON ({error})."
            raise RecordingError(
                cause, remedy="Correct it. The BIDS validator shows where."
            ) from None
    return merged


def apply_tables(file: VendorFile) -> None:
    """Apply channels.tsv and events.tsv. The user's `--kind` and `--unit` still win."""
    _apply_channels(file)
    _apply_events(file)
    stated = description(file.path).get("SamplingFrequency")
    rates = [source.rate for source in file.sources]
    if isinstance(stated, int | float) and all(abs(stated / rate - 1) > 0.001 for rate in rates):
        file.warn(
            f"its JSON sidecar gives the SamplingFrequency {stated:g} Hz, but the file gives "
            f"{rates[0]:g} Hz, which was used. Check that the sidecar belongs to this file."
        )


def _apply_channels(file: VendorFile) -> None:
    rows = _rows(file.path, "channels.tsv", "name")
    if not rows:
        return
    by_name = {row["name"].casefold(): row for row in rows}
    _rename_by_position(file, rows)
    channels = [channel for source in file.sources for channel in source.channels]
    unlisted = []
    for channel in channels:
        if (row := by_name.get(channel.name.casefold())) is None:
            unlisted += [channel.name] if channel.kind != "trigger" else []
            continue
        file.sidecar[channel.name] = SidecarEntry(row.get("type", ""), row.get("units"))
        if row.get("status", "").lower() == "bad":
            file.bad_channels.append(channel.name)
    own = {channel.name.casefold() for channel in channels}
    if unused := [
        row["name"] + (" (marked bad)" if row.get("status", "").lower() == "bad" else "")
        for name, row in by_name.items()
        if name not in own and not name.endswith("df annotations")
    ]:
        file.warn(
            f"channels.tsv lists {listed(unused)}, which the file does not have, so those rows "
            "were not used."
            + (f" The file has {listed(unlisted)} instead." if unlisted else "")
            + " Correct the names in channels.tsv."
        )


def _rename_by_position(file: VendorFile, rows: list[dict[str, str]]) -> None:
    """BIDS lists the channels in the file's order, so a row can name the channel at its place."""
    channels, names = file.sources[0].channels, [row["name"] for row in rows]
    own = [channel.name.casefold() for channel in channels]
    if len(file.sources) > 1 or len(names) != len(own):
        return
    changed = [index for index, name in enumerate(names) if name.casefold() != own[index]]
    # A name at another place shows that the order differs, and then a place proves nothing.
    if not changed or any(names[index].casefold() in own for index in changed):
        return
    renamed = [f"{channels[index].name} as {names[index]}" for index in changed]
    file.warn(
        "channels.tsv and the file's header name some channels differently. They were matched by "
        f"their order, and have the names from channels.tsv: {listed(renamed)}."
    )
    for index in changed:
        old = channels[index].name
        channels[index] = replace(channels[index], name=names[index], label=old)
        file.bad_channels = [names[index] if name == old else name for name in file.bad_channels]


def _apply_events(file: VendorFile) -> None:
    """Each row replaces one marker that the file has at that time. Bad intervals are kept."""
    notes, skipped = [], []
    is_ours = "CortirigFingerprint" in description(file.path)
    own = sorted(file.annotations, key=lambda note: note.time_s)
    times_s, superseded = np.array([note.time_s for note in own]), set[int]()
    within_s = 1.01 / file.sources[0].rate
    for row in _rows(file.path, "events.tsv", "onset", keep_incomplete=True):
        onset_s, duration_s = _seconds(row.get("onset", "")), _seconds(row.get("duration", "0"))
        if onset_s is None or duration_s is None:
            column = "onset" if onset_s is None else "duration"
            skipped.append(f"line {row[_LINE]} ({column} {row.get(column, 'n/a')!r})")
            continue
        kind, label = row.get("trial_type") or row.get("event_type", ""), row.get("value", "")
        note = Annotation(_on_clock(file, onset_s), kind or label or "event", duration_s)
        if kind and label not in ("", kind) and not is_number(label):
            note = replace(note, name=f"{kind}/{label}", type=kind)
        same = range(*np.searchsorted(times_s, [note.time_s - within_s, note.time_s + within_s]))
        # Converters number the types as they please, so a code that the file has comes first.
        codes = [own[index].code for index in same if own[index].code]
        whole = re.fullmatch(r"(\d{1,9})(\.0*)?", row.get("value", ""))
        value = int(whole[1]) if whole else 0
        code = value if is_ours or value in codes else note.code or (*codes, value)[0]
        others = [
            k for k in same if k not in superseded and not _adds_bad_time(own[k], note, within_s)
        ]
        others.sort(key=lambda k: (own[k].name != note.name, own[k].code != code))
        superseded.update(same if is_ours else others[:1])
        if not (is_ours and _is_our_trial(row)):
            notes.append(replace(note, stated_code=code))
    if skipped:
        file.warn(
            f"these events of events.tsv were left out, because a time is not a number of seconds: "
            f"{listed(skipped)}."
        )
    if superseded or notes:
        file.annotations = notes + [n for index, n in enumerate(own) if index not in superseded]


def _adds_bad_time(own: Annotation, row: Annotation, within_s: float) -> bool:
    is_repeated = _BAD.match(row.name) and row.duration_s >= own.duration_s - within_s
    return bool(_BAD.match(own.name)) and not is_repeated


def apply_description(file: VendorFile, writer: RecordingWriter, stream: str) -> None:
    """The mains; and of our own export the protocol, muscles, torque and trials."""
    described, meta = description(file.path), writer.meta
    if described.get("PowerLineFrequency") in (50, 60):
        meta.mains_hz = meta.mains_hz or float(described["PowerLineFrequency"])
    if "CortirigFingerprint" not in described:
        return
    side = entities(file.path).get("acq")
    meta.side = meta.side or ("left" if side == "left" else "right" if side == "right" else None)
    if described.get("TaskName") != "recording":
        meta.protocol = meta.protocol or described.get("TaskName")
    meta.analyses = described.get("CortirigAnalyses", [])
    meta.settings = described.get("CortirigSettings", {})
    meta.calibration = described.get("CortirigCalibration") or None
    meta.emulated = bool(described.get("CortirigEmulated"))
    if late := described.get("CortirigDelaysMs"):
        meta.delays_ms = {stream: late} | meta.delays_ms
    try:
        meta.muscles = [Muscle(**m, stream=stream) for m in described.get("CortirigMuscles", [])]
        meta.signals = {
            name: SignalSpec(**spec, stream=stream, matrix=np.eye(len(spec["channels"])).tolist())
            for name, spec in described.get("CortirigSignals", {}).items()
        }
        meta.efforts = {
            name: EffortSpec(**spec) for name, spec in described.get("CortirigEfforts", {}).items()
        }
        meta.task = TaskRecord(**task) if (task := described.get("CortirigTask")) else None
        if stimulator := described.get("CortirigStimulator"):
            meta.stimulator = Stimulator(**stimulator)
    except (ValidationError, TypeError, KeyError):
        raise file.error(
            "the Cortirig entries in its JSON sidecar are damaged. Export it again."
        ) from None
    rows = _rows(file.path, "events.tsv", "onset")
    if trials := list(filter(_is_our_trial, rows)):
        writer.set_table("trials", pd.DataFrame([_trial(file, row) for row in trials]))


def _is_our_trial(row: dict[str, str]) -> bool:
    return row.get("trial_type", "").startswith(_OUR_TRIALS) and "condition" in row


def _trial(file: VendorFile, row: dict[str, str]) -> dict[str, Any]:
    onset_s, duration_s = _number(file, row, "onset"), _number(file, row, "duration")
    trial: dict[str, Any] = {
        "start": _on_clock(file, onset_s),
        "stop": _on_clock(file, onset_s + duration_s),
        "valid": row["trial_type"].startswith("trial/"),
    }
    for key in (key for key in row if key not in _NOT_OF_TRIALS):
        trial[key] = {"True": True, "False": False}.get(row[key], row[key])
        if key.endswith("_time") and key + IS_DURATION not in row:
            trial[key] = _on_clock(file, _number(file, row, key))
        elif key not in ("condition", "outcome"):
            with suppress(ValueError):
                trial[key] = int(row[key]) if row[key].isdecimal() else float(row[key])
    return trial


def _on_clock(file: VendorFile, onset_s: float) -> float:
    """BIDS counts the samples that are there, and our clock the pauses as well."""
    source = file.sources[0]
    if source.timing is None or not source.timing.gaps:
        return onset_s
    return float(source.timing.times_of(onset_s * source.rate, source.rate))


def _seconds(text: str) -> float | None:
    """A table with tabs between its cells has no other use for a comma than as a decimal mark."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _number(file: VendorFile, row: dict[str, str], column: str) -> float:
    if (value := _seconds(row.get(column, ""))) is None:
        raise file.error(
            f"line {row[_LINE]} of events.tsv has {row.get(column, 'n/a')!r} as the {column} of a "
            "trial. Give a number of seconds there."
        )
    return value


def _rows(
    path: Path, ending: str, needed: str, keep_incomplete: bool = False
) -> list[dict[str, str]]:
    """The rows of the nearest such table, without the cells that are n/a."""
    for table in sidecars(path, ending)[-1:]:
        numbered = enumerate(read_text(table).split("\n"), 1)
        lines = [(number, _cells(line)) for number, line in numbered if line.strip()]
        header = (
            [name.lower() if name.lower() in _STANDARD else name for name in lines[0][1]]
            if lines
            else [needed]
        )
        if needed not in header:
            raise RecordingError(
                f"{table} has no column {needed}.",
                remedy="Give it a header row, and put tabs between its cells.",
            )
        rows = [
            {
                key: cell
                for key, cell in zip(header, cells, strict=False)
                if cell.lower() not in ("", "n/a")
            }
            | {_LINE: str(number)}
            for number, cells in lines[1:]
        ]
        return [row for row in rows if keep_incomplete or needed in row]
    return []


def _cells(line: str) -> list[str]:
    """BIDS puts quotation marks around a cell that holds a tab."""
    is_quoted = '"' in line and line.count('"') % 2 == 0
    cells = next(csv.reader([line], delimiter="\t")) if is_quoted else line.split("\t")
    return [cell.strip() for cell in cells]
