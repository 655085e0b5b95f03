"""Settle everything about a session before any device is opened."""

import os
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from rig.advice import advice, to_begin_again, to_calibrate, to_name_the_arm, to_recover, to_resume
from rig.body.sides import Side
from rig.config.model import Rig
from rig.devices.address import Address
from rig.errors import ConfigError, RecordingError
from rig.operator import Notice
from rig.protocol.adjusting import adjust, adjustable_settings, current_settings
from rig.protocol.base import Protocol, ProtocolSettings
from rig.protocol.loading import LoadedProtocol, check_fits, load_protocol
from rig.protocol.needs import signals_read, task_record
from rig.protocol.outputs import outputs_used
from rig.quality.needs import NEEDS
from rig.recording.calibration import Calibration
from rig.recording.joining import fingerprint, read_log
from rig.recording.log import SessionLog
from rig.recording.meta import Meta
from rig.recording.paths import recording_path
from rig.recording.replacing import refuse_taken
from rig.session.calibration import torque_setup, vet_calibration
from rig.session.mirror import emulated_side, emulator_port, rehearsal_observer
from rig.session.observer import Observer
from rig.session.outputs import missing_line_text
from rig.settings import check_seed
from rig.study import days
from rig.study.catalogue import Catalogue
from rig.study.departures import misfits, place
from rig.study.measurements import defaults_used, fitted, read_measurements
from rig.study.names import guess_from_name, new_recording_path
from rig.study.participants import Participant, find_participant
from rig.study.plan import load_plan
from rig.study.records import Record
from rig.study.visits import Course
from rig.system.plugins import plugins

_CLOCK_SLACK = timedelta(minutes=5)
"""Two computers of one lab may differ by this much."""


@dataclass
class SessionPlan:
    """Without a protocol it is a plain recording of `seconds`."""

    rig: Rig
    path: Path
    meta: Meta
    protocol: type[Protocol] | None = None
    settings: ProtocolSettings | None = None
    seconds: float | None = None
    earlier: SessionLog = field(default_factory=SessionLog)
    """What was recorded before a resume."""
    notices: list[Notice] = field(default_factory=list)
    """For the operator to see before it starts. Cut-off recordings have the topic "unfinished"."""
    replaces: str = ""
    """The fingerprint of the file that it may overwrite."""

    @property
    def warnings(self) -> list[str]:
        return [str(notice) for notice in self.notices]

    @property
    def observers(self) -> list[Callable[[Rig], Observer]]:
        """What makes those that come with the rig."""
        own = (point for name, point in plugins("observers").items() if getattr(self.rig, name, 0))
        return [*[rehearsal_observer] * self.meta.emulated, *(point.load() for point in own)]

    @property
    def duration_s(self) -> float | None:
        return self.protocol.duration_s(self.settings) if self.protocol else self.seconds


def plan_recording(
    rig: Rig, out: str | Path, seconds: float, overwrite: bool = False
) -> SessionPlan:
    if not 0 < seconds < float("inf"):
        raise ConfigError(f"{seconds:g} seconds cannot be recorded. Give a length above 0.")
    path = _free(Path(out), overwrite)
    return SessionPlan(rig, path, _rig_meta(rig, None), seconds=seconds, replaces=fingerprint(path))


def plan_session(
    protocol: str | os.PathLike[str],
    rig: Rig,
    participant: str,
    *,
    side: Side | None = None,
    visit: int | None = None,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    seed: int | None = None,
    calibration: dict[str, Any] | None = None,
    emulated: bool = False,
    step: str | None = None,
    reason: str = "",
) -> SessionPlan:
    """Decide and check everything about a session, before any device is opened.

    Args:
        protocol: A protocol's name, or its .py file.
        rig: The rig, from `load_rig`.
        participant: The participant's ID.
        side: The tested arm. By default it comes from the participants table, or else is the only
            arm that was calibrated. If neither gives it, it is stored as unknown, with a warning.
        visit: The visit's number. By default it follows from the study's plan.
        settings: The protocol's settings by name. The others come from the study's plan, or are the
            defaults.
        resume: Continue the participant's interrupted session.
        out: The recording to write. By default, a new file in the rig's data folder.
        overwrite: Whether to replace existing output.
        seed: The seed of the protocol's random order.
        calibration: An MVT calibration to use instead of the participant's stored one.
        emulated: Mark the recording as a rehearsal.
        step: The name of a step in the study's plan.
        reason: Why the session departs from the study's plan, if it does.
    """
    loaded = load_protocol(protocol)
    cls = loaded.cls
    if not participant.strip():
        raise ConfigError("The participant's ID is empty. Give one, such as --participant P01.")
    study = Catalogue.of_rig(rig)
    participant = study.spelling(participant) if rig.path else participant.strip()
    listed = find_participant(study.participants, participant, visit)
    emulated = emulated or emulator_port(rig) is not None
    if resume:
        named = recording_path(Path(out)) if out else None
        record = study.to_resume(participant, cls.name, side, visit, emulated, named)
        return _plan_resume(loaded, rig, study, record, side, settings or {}, reason)
    notices = _about_folder(study, participant) if rig.path else []
    side = _side(side, listed, rig, notices) or _calibrated_arm(
        study, participant, emulated, notices
    )
    # A simulation into a file of its own borrows the rig, and is no part of the study.
    in_study = bool(rig.path) and not (emulated and out)
    placed = own = None
    if in_study and (study_plan := load_plan(rig.folder)) and study_plan.steps:
        course = Course(study_plan, study, participant, side, emulated)
        visit = course.today if visit is None else visit
        placed = place(course, visit, cls, step, settings or {}, reason, os.fspath(protocol))
        notices += misfits(course, visit, rig, but=placed.record.name)
        notices += course.allocation.notices
    elif in_study:
        _refuse_without_plan(study.of(participant), cls.name, emulated, settings or {})
    chosen = cls.Settings.parse(placed.settings if placed else settings, cls.name)
    check_fits(cls, chosen, rig, side)
    notices += _about_outputs(cls, chosen, rig)
    home, stand_ins = study.home(participant), []
    if in_study:
        own = read_measurements(rig, home, side, emulated)
        uses_torque = "torque" in signals_read(cls, chosen, rig.effort_specs())
        stand_ins = defaults_used(rig, participant, own, uses_torque)
        rig = fitted(rig, home, own)
    meta = _rig_meta(rig, side)
    meta.measurements = own
    if placed:
        meta.step, meta.hidden_settings = placed.record, placed.hidden
        notices += placed.notices
    meta.participant, meta.visit, meta.emulated = participant, visit, emulated
    if in_study and (earlier := study.of(participant)):
        meta.follows = earlier[-1].order.isoformat()
        notices += _about_clock(earlier[-1])
    meta.lesion_side = listed.lesion_side if listed else None
    meta.protocol, meta.protocol_source = cls.name, loaded.source
    meta.analyses = _possible_analyses(cls, rig, notices)
    meta.settings = chosen.model_dump(mode="json")
    check_seed(seed or 0)
    meta.seed = secrets.randbits(31) if seed is None else seed
    meta.task = task_record(cls, chosen, meta.efforts, meta.muscles, side)
    calibrated = meta.task.efforts if cls.needs_mvt else []
    meta.calibration = calibration
    if calibration is None and cls.name != "mvt" and rig.path:
        in_force = _current_calibration(study, meta, bool(calibrated), notices)
        in_force = in_force and _with_earlier(in_force, study, meta, calibrated)
        meta.calibration = in_force.stored() if in_force else None
    meta.warnings += vet_calibration(meta, calibrated, rig)
    notices += [Notice("calibration", text) for text in meta.warnings]
    meta.warnings += [notice.text for notice in stand_ins]
    notices += stand_ins
    path = _free(Path(out), overwrite) if out else new_recording_path(home, cls.name, side)
    return SessionPlan(rig, path, meta, cls, chosen, notices=notices, replaces=fingerprint(path))


def _possible_analyses(cls: type[Protocol], rig: Rig, notices: list[Notice]) -> list[str]:
    """A rig of sensors alone is a study of behaviour, whatever else the protocol could offer."""
    has_biosignals = bool(rig.muscles) or any(
        Address.parse(device.url).scheme not in ("serial", "nidaq")
        or any(channel.kind in ("eeg", "emg") for channel in device.channels.values())
        for device in rig.devices.values()
    )
    impossible = [] if has_biosignals else [name for name in cls.analyses if name in NEEDS]
    if impossible:
        text = f"{rig.label} has no EEG or EMG, so {' and '.join(impossible)} will not be run."
        notices.append(Notice("analyses", text))
    return [name for name in cls.analyses if name not in impossible]


def _about_outputs(cls: type[Protocol], settings: ProtocolSettings, rig: Rig) -> list[Notice]:
    missing = [name for name in outputs_used(cls, settings) if name not in rig.output_masks]
    remedy = f"Add it to {rig.label} if a device is meant to get these pulses."
    notices = [Notice("output", missing_line_text(name), remedy) for name in missing]
    for name, needed in cls.pulses_needed(settings).items():
        if name in rig.outputs and needed > (cap := rig.outputs[name].max_pulses):
            text = (
                f"{cls.name} needs at least {needed} pulses on {name}, but {rig.label} allows "
                f"{cap} in a session. The session will end before its last trial."
            )
            notices.append(Notice("output", text, "Ask for fewer trials."))
    return notices


def _refuse_without_plan(
    own: list[Record], protocol: str, rehearsal: bool, given: Mapping[str, Any]
) -> None:
    """The protocol's default would silently take the place of a participant's allocation."""
    for record in (r for r in own if (r.protocol, r.rehearsal) == (protocol, rehearsal)):
        if lost := [key for key in record.meta.hidden_settings if key not in given]:
            raise ConfigError(
                f"A plan allocated {lost[0]} to {record.participant} in {record.path.name}, but "
                "there is no study.toml with steps beside the rig file now.",
                remedy="Put the study's plan and enrolment.json back"
                + advice(f", or give --set {lost[0]}=...", "."),
            )


def _about_clock(latest: Record) -> list[Notice]:
    if latest.started <= days.now() + _CLOCK_SLACK:
        return []
    text = (
        f"The latest recording, {latest.path.name}, is dated {latest.started:%Y-%m-%d %H:%M}, "
        "which is in the future."
    )
    remedy = "Check this computer's clock. New sessions still count as the later ones."
    return [Notice("clock", text, remedy)]


def _about_folder(study: Catalogue, participant: str) -> list[Notice]:
    notices = [
        Notice(
            "unfinished",
            f"{record.path} was cut off.",
            f"{to_resume()} If not: {to_recover(record.path)}",
        )
        for record in study.cut_off()
    ]
    for record in [*study.of(participant), *study.strays(participant)]:
        notices += [notice for notice in record.notices if notice.kind != "info"]
        if record.state == "unreadable" and record.protocol != "mvt":
            notices.append(Notice("unreadable", record.problem))
    return notices


def _current_calibration(
    study: Catalogue, meta: Meta, is_needed: bool, notices: list[Notice]
) -> Calibration | None:
    assert meta.participant
    try:
        found = study.calibration(meta.participant, meta.side, meta.emulated)
    except RecordingError as error:
        if is_needed:
            raise
        notices.append(Notice("calibration", error.cause, error.remedy))
        return None
    if is_needed and found and not guess_from_name(Path(found.file)).started:
        text = f"The target comes from {found.file}, the latest MVT, whatever it is called."
        remedy = "To set a calibration aside, move it out of the participant's folder."
        notices.append(Notice("calibration", text, remedy))
    if is_needed and not found:
        for record in study.records:
            named = {
                record.participant,
                record.meta.participant or "",
                unquote(record.path.parent.name),
            }
            ours = any(study.same(name, meta.participant) for name in named)
            if ours and record.protocol == "mvt" and (record.disputed or not record.at_home):
                raise ConfigError(
                    f"{meta.participant} has no MVT calibration for this arm. {record.path} is "
                    f"not used: it was recorded as {record.meta.participant}, and is not "
                    "directly in that participant's folder.",
                    remedy="Move it to where it belongs. If its ID was mistyped, enter the right "
                    f"one in the participants table too. {to_calibrate()}",
                )
    return found


def _with_earlier(
    latest: Calibration, study: Catalogue, meta: Meta, efforts: list[str]
) -> Calibration:
    """Add the efforts on other sensors, which may each have been calibrated in its own session."""
    assert meta.participant
    measured = {meta.efforts[name].signal for name in latest.mvt if name in meta.efforts}
    for name in (name for name in efforts if meta.efforts[name].signal not in measured):
        if source := study.calibration(meta.participant, meta.side, meta.emulated, name):
            latest = latest.with_effort(name, source)
    return latest


def _rig_meta(rig: Rig, side: Side | None) -> Meta:
    return Meta(
        side=side,
        rig=rig.text or None,
        mains_hz=rig.mains_hz,
        signals=rig.signal_specs(side),
        efforts=rig.effort_specs(),
        torque_setup=torque_setup(rig, side),
        muscles=rig.muscle_list(),
        stimulator=rig.stimulator,
        delays_ms=rig.channel_delays_ms(),
        emulated=emulator_port(rig) is not None,
    )


def _free(path: Path, overwrite: bool) -> Path:
    refuse_taken(path, overwrite)
    return path


def _side(
    given: Side | None, listed: Participant | None, rig: Rig, notices: list[Notice]
) -> Side | None:
    usual, played = listed.side if listed else None, emulated_side(rig)
    if listed and given and usual and given != usual:
        text = f"The participants table has the {usual} arm for {listed.id}, not the {given}."
        notices.append(Notice("arm", text))
    side = given or usual or played
    if played and side != played:
        remedy = f"Start it with emulate --side {side}."
        notices.append(Notice("arm", f"The emulator plays the {played} arm.", remedy))
    return side


def _calibrated_arm(
    study: Catalogue, who: str, rehearsal: bool, notices: list[Notice]
) -> Side | None:
    arms = study.calibrated_arms(who, rehearsal) - {None}
    if len(arms) > 1:
        raise ConfigError(
            f"{who} may be tested on either arm.",
            remedy=f"{to_name_the_arm()} Or enter {who} in the participants table.",
        )
    if not arms:
        text = (
            f"The tested arm of {who} is not known, so the analysis cannot tell contralateral from "
            "ipsilateral."
        )
        remedy = f"Enter {who} in the participants table" + advice(", or give analyze --side.", ".")
        notices.append(Notice("arm", text, remedy))
    return next(iter(arms), None)


def _plan_resume(
    loaded: LoadedProtocol,
    rig: Rig,
    study: Catalogue,
    record: Record,
    side: Side | None,
    settings: Mapping[str, Any],
    reason: str,
) -> SessionPlan:
    cls, path, log = loaded.cls, record.path, read_log(record.path)
    meta = log.meta()
    if meta.ending == "completed":
        remedy = to_recover(path)
        raise RecordingError(f"{path} cannot be resumed: it is complete.", remedy=remedy)
    if log.parts and log.parts[0].head.continues:
        raise RecordingError(
            f"{path} cannot be resumed: the earlier part of its session is in another file.",
            remedy="Put that file back under this name, or begin a new session.",
        )
    if hidden := [key for key in settings if key in meta.hidden_settings]:
        raise ConfigError(f"The plan allocated {hidden[0]}.", remedy="Leave out --set.")
    before = current_settings(meta)
    chosen = cls.Settings.parse({**before, **settings}, cls.name)
    dumped, adjusted = chosen.model_dump(mode="json"), []
    if changed := {key: dumped[key] for key in settings if dumped[key] != before.get(key)}:
        adjustable = adjustable_settings(cls, meta.hidden_settings)
        key = min(changed, key=lambda name: name in adjustable)
        is_allowed = key in adjustable
        if not (is_allowed and reason.strip()):
            raise ConfigError(
                f"A resumed session keeps its settings, and {path.name} began with "
                f"{key}={before.get(key)}.",
                remedy="Leave out --set" + (", or say why with --reason." if is_allowed else "."),
            )
        last_attempt = max((trial.attempt for trial in log.trials()), default=0)
        adjust(cls, meta, changed, reason, last_attempt)
        adjusted = [meta.adjustments[-1].sentence]
    check_fits(cls, chosen, rig, meta.side)
    rig = fitted(rig, study.home_of_measurements(record), meta.measurements)
    meta.visit = record.visit
    now = _rig_meta(rig, meta.side)
    kept = ("signals", "torque_setup", "muscles", "stimulator", "delays_ms")
    if any(getattr(now, name) != getattr(meta, name) for name in kept):
        raise ConfigError(
            f"{rig.label} now derives an effort, a signal or the EMG differently from when "
            f"{path.name} began.",
            remedy=f"Undo that change. {to_begin_again()}",
        )
    warnings = [str(notice) for notice in record.notices if notice.kind != "info"]
    if loaded.source != meta.protocol_source:
        warnings.append(f"The source of {cls.name} has changed since this session began.")
    if not record.is_of_today:
        warnings.append(f"This session began on another day ({record.started:%Y-%m-%d}).")
    usual = find_participant(study.participants, record.participant, meta.visit)
    if not side and usual and usual.side and meta.side not in (None, usual.side):
        warnings.append(f"This session is of the {meta.side} arm; the table has the {usual.side}.")
    for later in study.of(record.participant) if cls.needs_mvt else ():
        is_same_arm = (later.protocol, later.side, later.rehearsal) == (
            "mvt",
            meta.side,
            meta.emulated,
        )
        if is_same_arm and later.order > record.order and later.calibration.mvt:
            warnings.append("This session keeps the MVT that it began with, not the later one.")
    warnings = list(dict.fromkeys([*warnings, *adjusted]))
    meta.participant, meta.warnings = record.participant, meta.warnings + warnings
    notices = [Notice("resume", text) for text in warnings] + _about_outputs(cls, chosen, rig)
    return SessionPlan(rig, path, meta, cls, chosen, earlier=log, notices=notices)
