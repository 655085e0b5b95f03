"""Judge a finished recording from what is stored in it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from rig.dsp.contact import open_electrodes
from rig.quality.clean import CENTRAL_SITES, EEG_ARTEFACT, CleanTime, clean_time
from rig.quality.needs import Need, need_of, spare_muscles
from rig.quality.outputs import OutputReport, output_reports
from rig.quality.streams import StreamQuality, assess_stream
from rig.recording.entries import Declared, Planned
from rig.recording.log import SessionLog
from rig.recording.reader import Recording

Status = Literal["pass", "warn", "fail"]

_ALIGNED_MS = 1.0
"""One millisecond is 7° of phase at 20 Hz."""
_NOTABLE_LOSS = 0.1
_SIGNALLESS = ("flat", "railed")
_VERDICTS: dict[Status, str] = {
    "pass": "The session is usable.",
    "warn": "The session is usable, with reservations.",
    "fail": "The session is not usable as it stands.",
}


@dataclass(frozen=True)
class Shortcoming:
    status: Status
    text: str


@dataclass(frozen=True)
class Quality:
    """The quality of a recorded session.

    Attributes:
        status: The overall grade.
        verdict: The same, as a sentence.
        findings: The problems that were found.
        streams: The quality of each device's data.
        trials_valid: The number of valid trials.
        trials_planned: The number of planned trials, if there was a plan.
        outcomes: How many attempts had each outcome.
        dropped_frames: The number of frames that the cue window dropped.
        not_counted: The outcomes of the attempts that are not valid.
        outputs: The pulses of each output.
        clean: How much of the valid trials' time an analysis can use.
        need: What the session's default analyses need.
    """

    status: Status
    verdict: str
    findings: list[Shortcoming]
    streams: list[StreamQuality]
    trials_valid: int
    trials_planned: int | None
    outcomes: dict[str, int]
    dropped_frames: int
    not_counted: dict[str, int] = field(default_factory=dict)
    outputs: list[OutputReport] = field(default_factory=list)
    clean: CleanTime | None = None
    need: Need = field(default_factory=Need)

    @property
    def usable(self) -> bool:
        return self.status != "fail"

    @property
    def attempts(self) -> int:
        return sum(self.outcomes.values())

    @property
    def trials_text(self) -> str:
        planned = f" of {self.trials_planned}" if self.trials_planned else ""
        failed = sum(self.not_counted.values())
        return (
            f"{self.trials_valid}{planned}"
            + f", in {self.trials_valid + failed} attempts" * bool(failed)
        )

    @property
    def clean_sentence(self) -> str:
        """How much can be analysed. Empty for a session without a task."""
        if not (self.clean and self.clean.total_s):
            return ""
        return " ".join(
            filter(None, [_clean_text(self.clean), _shortage_text(self.clean, self.need)])
        )

    @property
    def trials_sentence(self) -> str:
        def counted(outcomes: dict[str, int]) -> str:
            return ", ".join(f"{n} {how.replace('_', ' ')}" for how, n in outcomes.items() if n)

        valid = {how: n - self.not_counted.get(how, 0) for how, n in self.outcomes.items()}
        text = f"Valid trials: {self.trials_text}"
        if extra := sum(valid.values()) - self.trials_valid:
            text += f", and {extra} more outside the plan"
        if unusual := counted(valid | {"completed": 0}):
            text += f". Valid, though not completed: {unusual}"
        if self.not_counted:
            text += f". Attempts that did not count: {counted(self.not_counted)}"
        return f"{text}."


def assess(recording: Recording) -> Quality:
    """Judge the quality of a session from its trials, signals, gaps and alignment.

    Args:
        recording: An open recording.
    """
    log = SessionLog.of(recording)
    wired = {e.name for e in log.entries(Declared) if e.wired and e.masks[0] != 1}
    streams = [assess_stream(recording, s, name in wired) for name, s in recording.streams.items()]
    trials = recording.trials
    planned = (log.entries(Planned) or [Planned(0)])[-1].trials or None
    in_plan = trials.valid & (trials.number <= planned) if planned else trials.valid
    valid, dropped = int(in_plan.sum()), int(recording.cues.dropped_frames.sum())
    clean, need = clean_time(recording), need_of(recording.meta)
    share_done = valid / planned if planned and valid else 1.0
    outputs = output_reports(recording, log)
    findings = [
        *_session_findings(recording, valid, planned, outputs),
        *(_clean_findings(recording, clean, need, share_done) if clean else ()),
        *(Shortcoming("warn", text) for output in outputs for text in output.problems()),
        *(finding for stream in streams for finding in _stream_findings(recording, stream, clean)),
    ]
    findings.sort(key=lambda finding: finding.status != "fail")
    status = findings[0].status if findings else "pass"
    outcomes, failed = (
        {str(outcome): int(n) for outcome, n in own.outcome.value_counts().items()}
        for own in (trials, trials[~trials.valid])
    )
    return Quality(
        status=status,
        verdict=_VERDICTS[status],
        findings=findings,
        streams=streams,
        trials_valid=valid,
        trials_planned=planned,
        outcomes=outcomes,
        dropped_frames=dropped,
        not_counted=failed,
        outputs=outputs,
        clean=clean,
        need=need,
    )


def _clean_text(clean: CleanTime) -> str:
    lost = ", ".join(f"{seconds} s to {cause}" for cause, seconds in clean.lost_s.items())
    return f"Clean seconds: {clean.clean_s} of {clean.total_s}" + (
        f" (lost: {lost})." if lost else "."
    )


def _shortage_text(clean: CleanTime, need: Need) -> str:
    if clean.clean_s < need.seconds:
        return f"The default analysis needs at least {need.seconds}."
    if clean.clean_trials < need.trials:
        return (
            f"The default analysis needs {need.trials} clean trials, and has {clean.clean_trials}."
        )
    return ""


def _clean_findings(
    recording: Recording, clean: CleanTime, need: Need, share_done: float
) -> Iterator[Shortcoming]:
    """A session that was planned too short to be analysed, as a practice is, has not failed."""
    was_long_enough = (
        clean.total_s / share_done >= need.seconds and clean.trials / share_done >= need.trials
    )
    to_faults_s = sum(seconds for cause, seconds in clean.lost_s.items() if cause != EEG_ARTEFACT)
    shortage = _shortage_text(clean, need)
    if (shortage and was_long_enough) or (clean.total_s and not clean.clean_s):
        yield Shortcoming("fail", f"{_clean_text(clean)} {shortage}".strip())
    elif to_faults_s > _NOTABLE_LOSS * clean.total_s or 2 * clean.clean_s < clean.total_s:
        yield Shortcoming("warn", _clean_text(clean))
    if recording.meta.analyses and (lost := [s for s in CENTRAL_SITES if s in clean.dropped]):
        yield Shortcoming(
            "fail" if len(lost) == len(CENTRAL_SITES) else "warn",
            f"The analyses must leave out {' and '.join(lost)}, over the motor cortex.",
        )
    spares = spare_muscles(recording.meta)
    if lost := [name for name in spares if name in clean.dropped]:
        yield Shortcoming(
            "fail" if len(spares) - len(lost) < need.muscles else "warn",
            f"The analyses must leave out the EMG of {', '.join(lost)}, which was often faulty.",
        )


def _about_the_rest(recording: Recording, outputs: list[OutputReport]) -> str:
    """What the operator can do about the trials that an unfinished session lacks."""
    if any(correction.closed for correction in recording.meta.corrections):
        return "The session was closed."
    if capped := [output.name for output in outputs if output.is_at_cap]:
        return f"The output {capped[0]} has sent all the pulses that the rig allows in a session."
    return "Resume the session to record the others."


def _session_findings(
    recording: Recording, valid: int, planned: int | None, outputs: list[OutputReport]
) -> Iterator[Shortcoming]:
    meta = recording.meta
    if not any(map(len, recording.streams.values())):
        yield Shortcoming("fail", "No device delivered a sample.")
    elif "source" in recording.events:  # only imported files have it
        first_s, last_s = recording.reference.times_of([-1, len(recording.reference)])
        for source, times in recording.events.groupby("source")["time"]:
            if not times.between(first_s, last_s).any():
                which = f" of {source}" if source else ""
                yield Shortcoming(
                    "warn", f"All {len(times)} events{which} lie outside the samples."
                )
    if meta.protocol == "mvt" and not meta.result:
        yield Shortcoming("fail", "The calibration reached no result. Resume or repeat it.")
    if planned and valid < planned:
        yield Shortcoming(
            "warn" if 2 * valid >= planned else "fail",
            f"Trials done: {valid} of {planned}. {_about_the_rest(recording, outputs)}",
        )
    elif meta.ending not in (None, "completed"):
        yield Shortcoming("warn", f"It did not run to its end ({meta.ending}).")
    good = recording.trials[recording.trials.valid]
    reference = recording.reference if recording.streams else None
    spans = zip(good.start, good.stop, strict=True)
    if broken := sum(not (reference and reference.covers(*span)) for span in spans):
        yield Shortcoming("warn", f"Valid trials with a gap, which analyses leave out: {broken}.")


def _stream_findings(
    recording: Recording, stream: StreamQuality, clean: CleanTime | None
) -> Iterator[Shortcoming]:
    name = stream.name
    if "~" in name and name.partition("~")[0] in recording.streams:
        yield Shortcoming("warn", f"{name} holds what the device sent while it had other channels.")
        return
    if lost := stream.expected_samples - stream.samples:
        # Where clean seconds are counted they decide, since a pause may have been long.
        grave = stream.has_biosignals and lost > stream.samples and not (clean and clean.clean_s)
        text = f"{name} lacks {lost} samples ({lost / stream.rate:.3f} s)."
        yield Shortcoming("fail" if grave else "warn", text)
    if stream.triggers_sent != stream.triggers_received:
        text = f"{name} received {stream.triggers_received} of {stream.triggers_sent} triggers."
        yield Shortcoming("warn", text)
    uncertainty_ms = stream.uncertainty_ms
    # The slower channels of an imported file share its clock, and are "reference" too.
    is_on_clock = stream.alignment == "reference" and uncertainty_ms is None
    if name != recording.reference.name and stream.samples and not is_on_clock:
        if uncertainty_ms is None or stream.alignment == "nominal":
            text = f"{name} could not be aligned with the common clock."
            yield Shortcoming("fail" if stream.has_biosignals else "warn", text)
        elif uncertainty_ms > max(_ALIGNED_MS, 0 if stream.has_biosignals else 1000 / stream.rate):
            how = stream.alignment.replace("_", " ")
            yield Shortcoming("warn", f"{name} is aligned only to {uncertainty_ms:.1f} ms ({how}).")
    if stream.bad_channels:
        bad = ", ".join(f"{channel} ({why})" for channel, why in stream.bad_channels.items())
        yield Shortcoming("warn", f"{name} has bad channels: {bad}.")
    if share := stream.cms_out_share:
        part = f"{share:.0%}" if share > 0.005 else "under 1%"
        text = f"{name} had CMS out of range, and so no valid channel, {part} of the time."
        yield Shortcoming("fail" if share > 0.5 and not (clean and clean.clean_s) else "warn", text)
    if unplugged := open_electrodes(recording.meta.impedances_ohm.get(name, {})):
        text = f"{name}'s last impedance check found no contact at {', '.join(unplugged)}."
        yield Shortcoming("warn", text)
    scalp = [c.name for c in recording.streams[name].info.channels if c.kind == "eeg"]
    if 2 * sum(stream.bad_channels.get(site) in _SIGNALLESS for site in scalp) > len(scalp):
        yield Shortcoming("fail", f"Most of the EEG electrodes of {name} carry no signal.")
    for muscle in recording.meta.muscles:
        info = recording.streams[name].info
        used = [info.names[info.index(c)] for c in muscle.channels if muscle.stream == name]
        if any(stream.bad_channels.get(channel) in _SIGNALLESS for channel in used):
            others = len(recording.meta.muscles) > 1 or bool(clean and clean.clean_s)
            yield Shortcoming("warn" if others else "fail", f"There is no EMG of {muscle.name}.")
