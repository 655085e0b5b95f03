"""BIDS. mne-bids lays the data set out; its tables are then given what MNE cannot hold."""

import hashlib
import json
import re
import shutil
import unicodedata
import warnings
import zlib
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import mne
import mne_bids

from rig.errors import CortirigError
from rig.formats.writers.bids_runs import (
    draft_folder,
    files_of,
    headers_of,
    publish,
    read_json,
    remove_run,
)
from rig.formats.writers.brainvision import one_line, stored_unit, write_brainvision
from rig.recording.calibration import Calibration
from rig.recording.corrections import session_key
from rig.recording.mne_view import View
from rig.study.participants import Participant
from rig.system.files import refuse_overwrite, remove, replace_durably, write_text_durably
from rig.system.progress import Progress
from rig.system.version import software_version
from rig.tables.writing import as_text

_TYPES = {"eeg": "EEG", "emg": "EMG", "eog": "EOG", "trigger": "TRIG"}
_PERSON_COLUMNS = {
    "source_id": "The ID in the lab's own records",
    "group": "The study group",
    "lesion_side": "The lesioned hemisphere",
    "dominant_side": "The dominant arm",
}
_README = """\
EEG, EMG and arm mechanics, exported by Cortirig.

ses- is the visit, task- the protocol, and acq- the tested arm. Every device was put on the clock
of one reference stream (the EEG), whose samples are unchanged; CortirigAlignment in each sidecar
says how, and how closely. Torque, force, angle and position are MISC channels, with their kind
and unit in channels.tsv. Events that start with BAD_ mark lost data and discarded trials.
Electrode positions are the cap's template unless the lab digitised them.
"""


def fingerprint(view: View) -> str:
    """Tells recordings apart without saying anything about them."""
    checksum = view.reference.raw.parent.attrs["crc32"]
    return f"{zlib.crc32(f'{checksum} {view.samples}'.encode('ascii')):08x}"


def _identifiers(view: View) -> dict[str, str]:
    """A session stays the same when it is resumed or filled. Its random seed hides its date."""
    meta = view.recording.meta
    digest = hashlib.sha256(session_key(meta).encode("utf-8")).hexdigest()
    session = {} if meta.seed is None else {"CortirigSession": digest[:16]}
    return session | {"CortirigFingerprint": fingerprint(view)}


def write_bids(
    view: View,
    root: Path,
    person: Participant,
    overwrite: bool,
    progress: Progress,
    earlier_ids: Sequence[str] = (),
) -> Path:
    """Add a recording to the data set at `root`, and return the path of its header.

    `earlier_ids` are those under which it may have been exported before it was corrected.
    """
    people = _read_rows(root / "participants.tsv", "participant_id")
    target = _target(view, root, _subject(person, people, root))
    refuse_overwrite(target.fpath, overwrite)
    outdated = {
        header
        for who in earlier_ids
        for header in headers_of(_identifiers(view), root, _label(who))
        if header != target.fpath
    }
    refuse_outdated(sorted(outdated), overwrite)

    with draft_folder(root) as folder:
        draft = target.copy().update(root=folder / "bids")
        scans = f"sub-{target.subject}_ses-{target.session}_scans.tsv"
        old_scans, new_scans = (path.directory.with_name(scans) for path in (target, draft))
        if old_scans.exists():
            new_scans.parent.mkdir(parents=True)
            shutil.copyfile(old_scans, new_scans)
        _write_run(view, folder / "draft.vhdr", draft, progress)
        if not (description := root / "dataset_description.json").exists():
            made_by = [{"Name": "Cortirig", "Version": software_version()}]
            values = read_json(draft.root / description.name)
            write_text_durably(root / "README", _README)
            _update_json(description, values | {"Name": "Cortirig export", "GeneratedBy": made_by})
        target.directory.mkdir(parents=True, exist_ok=True)
        _write_person(person, target, people)
        publish(draft.fpath, target.fpath)
        replace_durably(new_scans, old_scans)
        for header in outdated:
            remove_run(header)
    return target.fpath


def source_ids(root: Path) -> list[str]:
    """The lab's own IDs of the people in a data set."""
    people = _read_rows(root / "participants.tsv", "participant_id").values()
    return [str(row["source_id"]) for row in people if "source_id" in row]


def refuse_outdated(files: Sequence[Path], overwrite: bool) -> None:
    """Raises if a corrected recording would be in an export twice."""
    if files and not overwrite:
        raise CortirigError(
            f"It was exported as {files[0]} before it was corrected.",
            remedy="Add --overwrite to replace that, or export into a new folder.",
        )


def _write_run(view: View, header: Path, run: mne_bids.BIDSPath, progress: Progress) -> None:
    write_brainvision(view, header, progress)
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")  # about units and events, which are written below
        mne_bids.write_raw_bids(
            _described(header, view),
            run,
            overwrite=True,
            readme=False,
            electrodes_tsv_task=True,  # the protocols of one visit may use different caps
        )

    def beside(suffix: str, extension: str) -> Path:
        return run.copy().update(suffix=suffix, extension=extension).fpath

    _complete_channels(view, beside("channels", ".tsv"))
    _write_events(view, beside("events", ".tsv"))
    _update_json(beside("eeg", ".json"), _sidecar(view))


def _label(text: str) -> str:
    """BIDS allows only unaccented letters and digits. Other scripts become code points."""
    letters = [c for c in unicodedata.normalize("NFKD", text) if c.isalnum()]
    return "".join(c if c.isascii() else f"u{ord(c):x}" for c in letters)


def _subject(person: Participant, people: dict[str, dict[str, str]], root: Path) -> str:
    label = _label(person.id)
    if not 0 < len(label) <= 64:
        raise CortirigError(
            f"The ID {person.id!r} cannot be a BIDS label, which is 1 to 64 letters and digits. "
            "Export it with --participant ID."
        )
    for name, row in people.items():
        if name.casefold() == f"sub-{label}".casefold():
            other = row.get("source_id", "n/a")
            if other.casefold() not in ("n/a", _cell(person.id).casefold()):
                raise CortirigError(
                    f"{person.id!r} and {other!r} would both be {name} in {root}. Export this "
                    "recording with --participant and another ID."
                )
            return name.removeprefix("sub-")
    return label


def _target(view: View, root: Path, subject: str) -> mne_bids.BIDSPath:
    """The run that holds this very recording already, or else the first free one."""
    meta = view.recording.meta
    first, *rest = re.split(r"[\W_]+", meta.protocol or "recording")
    target = mne_bids.BIDSPath(
        subject=subject,
        session=str(1 if meta.visit is None else meta.visit),
        task=_label(first + "".join(map(str.capitalize, rest)))[:64] or "recording",
        acquisition=meta.side,
        datatype="eeg",
        suffix="eeg",
        extension=".vhdr",
        root=root,
    )
    runs = (target.copy().update(run=run) for run in count(1))
    own = headers_of(_identifiers(view), root, subject)
    own = [header for header in own if _without_run(header) == _without_run(target.fpath)]
    if own:
        return next(run for run in runs if run.fpath.name == own[0].name)
    return next(run for run in runs if not files_of(run.directory / run.basename))


def _without_run(header: Path) -> str:
    return re.sub(r"_run-[1-9]\d*_", "_", header.name)


def _described(header: Path, view: View) -> mne.io.BaseRaw:
    raw, info = mne.io.read_raw_brainvision(header), view.info()
    types = info.get_channel_types()
    # mne-bids wants an EEG channel. The tables get the true types afterwards.
    types[0] = types[0] if "eeg" in types else "eeg"
    raw.set_channel_types(dict(zip(raw.ch_names, types, strict=True)), on_unit_change="ignore")
    raw.set_montage(info.get_montage() if info["dig"] else None, on_missing="ignore")
    raw.info["bads"], raw.info["line_freq"] = info["bads"], info["line_freq"]
    return raw.set_annotations(None)


def _complete_channels(view: View, path: Path) -> None:
    rows = list(_read_rows(path, "name").values())
    muscles = {name: m.name for m in view.recording.meta.muscles for name in m.channels}
    for row, channel in zip(rows, view.channels, strict=True):
        muscle = muscles.get(channel.name) or muscles.get(channel.label)
        row["type"], row["units"] = _TYPES.get(channel.kind, "MISC"), stored_unit(channel)
        row["description"] = muscle if muscle and channel.kind == "emg" else channel.kind
        # mne-bids gives 0 Hz and half the rate, but the amplifier's filters are not known.
        row["low_cutoff"] = row["high_cutoff"] = "n/a"
    _write_rows(path, rows)


def _write_events(view: View, path: Path) -> None:
    described = {
        "trial_type": "The event's name. trial/ spans a valid trial, and BAD_ data not to use",
        "value": "The trigger code",
        "sample": "The sample, counted from 0",
        "lost_s": "Seconds that were not recorded between this sample and the one before",
    }
    rows = []
    for mark in view.marks:
        row = {
            "onset": round(mark.start / view.rate, 7),
            "duration": round(max(mark.stop - mark.start, 0) / view.rate, 7),
            "trial_type": mark.text,
            "value": mark.code or None,
            "sample": round(mark.start),
        }
        for key, value in mark.details.items():
            name = f"trial_{key}" if key in row else key
            row[name] = value
            clock = ", in seconds like onset" if key.endswith("_time") else ""
            described.setdefault(name, f"The trial's {key.replace('_', ' ')}{clock}")
        rows.append(row)
    remove(path)
    if rows:
        _write_rows(path, rows)
        columns = {name: {"Description": text} for name, text in described.items()}
        _update_json(path.with_suffix(".json"), columns)


def _sidecar(view: View) -> dict[str, Any]:
    meta, kinds = view.recording.meta, [channel.kind for channel in view.channels]
    calibration = Calibration.of(meta)
    return {
        "TaskName": meta.protocol or "recording",
        "Manufacturer": "n/a",  # mne-bids takes it from the file's format
        "RecordingType": "discontinuous" if view.reference.timing.gaps else "continuous",
        "EEGChannelCount": kinds.count("eeg"),
        "EMGChannelCount": kinds.count("emg"),
        "EOGChannelCount": kinds.count("eog"),
        "TriggerChannelCount": kinds.count("trigger"),
        "MiscChannelCount": sum(kind not in _TYPES for kind in kinds),
        **_identifiers(view),
        "CortirigSettings": meta.settings,
        "CortirigHiddenSettings": meta.hidden_settings,
        "CortirigPractice": bool(meta.step and meta.step.practice),
        **_roles(view),
        "CortirigEfforts": {
            name: one.model_dump(mode="json") for name, one in meta.efforts.items()
        },
        "CortirigTask": meta.task.model_dump(mode="json") if meta.task else None,
        "CortirigStimulator": meta.stimulator.model_dump() if meta.stimulator else None,
        "CortirigCalibration": calibration.model_dump(include={"mvt_nm", "mvt_n", "max_emg_v"}),
        "CortirigAlignment": {
            view.labels[name]: {
                "rate_hz": stream.rate,
                "method": stream.timing.method,
                "residual_s": stream.timing.residual_s,
                "uncertainty_s": stream.timing.uncertainty_s,
            }
            for name, stream in view.recording.streams.items()
        },
    }


def _roles(view: View) -> dict[str, Any]:
    """What an analysis of the export needs to know of its channels, by their exported names."""
    recording, meta = view.recording, view.recording.meta
    sources = [(stream, name) for stream in view.streams for name in stream.channels]
    names = {source: channel.name for source, channel in zip(sources, view.channels, strict=True)}

    def exported(stream_name: str, channel: str) -> str | None:
        stream = recording.streams.get(stream_name)
        return names.get((stream, stream.channels[stream.info.index(channel)])) if stream else None

    muscles = [
        {"name": muscle.name, "arm": muscle.arm, "channels": channels}
        for muscle in meta.muscles
        if all(channels := [exported(muscle.stream, name) for name in muscle.channels])
    ]
    signals = {
        name: {
            "channels": [names[signal, part] for part in signal.channels],
            "components": signal.channels,
            "unit": meta.signals[name].unit,
        }
        for name, signal in recording.signals.items()
        if len(signal)
    }
    delays = {
        name: delay_ms
        for stream, late in meta.delays_ms.items()
        for channel, delay_ms in late.items()
        if (name := exported(stream, channel))
    }
    return {
        "CortirigAnalyses": [] if meta.step and meta.step.practice else meta.analyses,
        "CortirigEmulated": meta.emulated,
        "CortirigMuscles": muscles,
        "CortirigSignals": signals,
        "CortirigDelaysMs": delays,
    }


def _write_person(
    person: Participant, target: mne_bids.BIDSPath, people: dict[str, dict[str, str]]
) -> None:
    name = f"sub-{target.subject}"
    known = {"source_id": person.id}
    known |= {key: value for key in _PERSON_COLUMNS if (value := getattr(person, key, None))}
    people[name] = {"participant_id": name, **people.get(name, {}), **known}
    _write_rows(target.root / "participants.tsv", [people[key] for key in sorted(people)])
    columns = {key: {"Description": text} for key, text in _PERSON_COLUMNS.items()}
    _update_json(target.root / "participants.json", columns)

    if person.fugl_meyer is not None:
        path, session = target.root / name / f"{name}_sessions.tsv", f"ses-{target.session}"
        visits = _read_rows(path, "session_id")
        visits.setdefault(session, {"session_id": session})["fugl_meyer"] = f"{person.fugl_meyer:g}"
        _write_rows(path, list(visits.values()))
        _update_json(path.with_suffix(".json"), {"fugl_meyer": {"Description": "Fugl-Meyer score"}})


def _cell(value: object) -> str:
    """BIDS tables have no quoting, and people open them in spreadsheets."""
    if isinstance(value, _Written) or not isinstance(value, str):
        return "n/a" if value is None else str(value)
    return str(as_text(one_line(value).replace('"', "'"))) or "n/a"


def _read_rows(path: Path, key: str) -> dict[str, dict[str, Any]]:
    if not path.exists():
        return {}
    header, *lines = (line.split("\t") for line in path.read_text("utf-8-sig").split("\n") if line)
    rows = [dict(zip(header, map(_Written, line), strict=False)) for line in lines]
    return {row[key]: row for row in rows}


class _Written(str):
    """A cell that is in a table already, and goes back as it is."""


def _write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    header = list(dict.fromkeys(column for row in rows for column in row))
    cells = [[row.get(column) for column in header] for row in rows]
    lines = ["\t".join(map(_cell, header)), *("\t".join(map(_cell, line)) for line in cells)]
    write_text_durably(path, "\n".join(lines) + "\n")


def _update_json(path: Path, values: Mapping[str, Any]) -> None:
    write_text_durably(path, json.dumps(read_json(path) | dict(values), indent=2) + "\n")
