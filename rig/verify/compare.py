"""Compare an open recording with the vendor's own."""

from dataclasses import dataclass
from itertools import islice

from rig.errors import RecordingError
from rig.recording.reader import Recording
from rig.recording.stream import Stream
from rig.system.progress import Progress, no_progress
from rig.triggers.edges import Edge
from rig.verify.channels import channel_findings
from rig.verify.comparison import Comparison
from rig.verify.continuity import continuity_findings
from rig.verify.findings import HEADINGS, Finding
from rig.verify.matching import Matching, match_channels
from rig.verify.pair import data_columns, namesakes
from rig.verify.runs import MatchedRun, follow
from rig.verify.search import Outline
from rig.verify.triggers import trigger_findings

_ANCHORS_TRIED = 3
_CLEARLY_ALIKE = 0.6
_TOPICS = {
    "names": "names",
    "order": "channel order",
    "scale": "scale",
    "sign": "sign",
    "rate": "rate",
    "triggers": "triggers",
    "loss": "lost samples",
    "samples": "samples",
    "gap": "gaps",
    "channels": "some channels",
    "overlap": "other devices",
}


@dataclass(frozen=True)
class Verification:
    findings: list[Finding]
    """Faults first."""
    matching: Matching
    comparison: Comparison | None
    """None if the files resemble each other but no channel agrees."""
    runs: list[MatchedRun]
    vendor_triggers: list[Edge]

    @property
    def agrees(self) -> bool:
        return bool(self.runs) and all(finding.status != "fault" for finding in self.findings)

    @property
    def compared_s(self) -> float:
        pair = self.matching.pair
        return sum(run.stop - run.start for run in self.runs) / float(pair.theirs.rate * pair.ratio)

    @property
    def verdict(self) -> str:
        def topics(status: str) -> str:
            kinds = [finding.kind for finding in self.findings if finding.status == status]
            return ", ".join(dict.fromkeys(_TOPICS[kind] for kind in kinds if kind in _TOPICS))

        if not self.agrees:
            return f"The recording disagrees with the vendor's file in: {topics('fault')}."
        channels = len(self.matching.proofs) + bool(self.matching.pivot)
        text = (
            f"The recording agrees with the vendor's file, on {channels} "
            f"channel{'s' * (channels != 1)} for {self.compared_s:.1f} s."
        )
        return f"{text} Not fully proved: {topics('unchecked')}." if topics("unchecked") else text


def compare(
    recording: Recording, vendor: Recording, progress: Progress = no_progress
) -> Verification:
    """Raises `RecordingError` if no stretch of samples is common to both."""
    theirs = vendor.reference
    streams = [
        s for s in dict.fromkeys([recording.reference, *recording.streams.values()]) if len(s)
    ]
    streams.sort(key=lambda stream: -len(namesakes(stream, theirs)))
    outline = Outline(theirs, streams, progress)
    matching = _best_matching(outline, streams)
    if matching is None:
        raise RecordingError(
            f"{recording.path.name} and {vendor.path.name} are unrelated: no stretch of samples is "
            "common to both.",
            remedy="Name the file that the vendor's program saved during this recording. The two "
            "must overlap by a few seconds, with a live signal on the inputs.",
        )

    findings = channel_findings(matching)
    comparison = Comparison(matching) if matching.proofs else None
    runs = follow(comparison, outline, progress) if comparison else []
    edges: list[Edge] = []
    if comparison and runs:
        findings += continuity_findings(comparison, runs)
        about_triggers, edges = trigger_findings(recording, vendor, comparison, runs)
        findings += about_triggers
    else:
        text = "The files show the same events, but their samples match only for short periods."
        findings.append(
            Finding("samples", "fault", f"{text} Losses and triggers were not compared.")
        )
    findings += _extent(recording, vendor, matching, runs)
    findings.sort(key=lambda finding: list(HEADINGS).index(finding.status))
    return Verification(findings, matching, comparison, runs, edges)


def _best_matching(outline: Outline, streams: list[Stream]) -> Matching | None:
    """An artefact or a loss can spoil one stretch, so several are tried."""
    best: Matching | None = None
    for stream in streams:
        possible = min(len(data_columns(stream)), len(data_columns(outline.theirs)))
        for attempt, anchors in enumerate(outline.anchors(stream)):
            for anchor in islice(anchors, _ANCHORS_TRIED):
                if not anchor.is_unique and anchor.likeness < _CLEARLY_ALIKE:
                    continue
                matching = match_channels(anchor)
                proofs, exact = matching.merit
                is_alike = anchor.is_unique and (proofs or anchor.likeness > _CLEARLY_ALIKE)
                if not (exact or is_alike):
                    continue
                if best is None or matching.merit > best.merit:
                    best = matching
                if len(matching.proofs) + bool(matching.pivot) == possible:
                    return best
            if best and best.proofs and (attempt or len(best.matches) > possible / 2):
                return best
    return best


def _extent(
    recording: Recording, vendor: Recording, matching: Matching, runs: list[MatchedRun]
) -> list[Finding]:
    ours, theirs = matching.pair.ours, matching.pair.theirs
    findings = []
    if runs:
        common = sum(run.stop - run.start for run in runs)
        first_s, last_s = ours.times_of([runs[0].start, runs[-1].stop - 1])
        text = (
            f"{100 * common / len(ours):.3g} % of our samples were found in the vendor's file, "
            f"from {first_s:.1f} to {last_s:.1f} s."
        )
        findings.append(Finding("overlap", "agrees", text))
    for file, used, whose in (
        (recording, ours, "Our recording"),
        (vendor, theirs, "The vendor's file"),
    ):
        if others := [s for s in file.streams.values() if s is not used and len(s)]:
            what = ", ".join(f"{len(s.channels)} channels at {s.rate:g} Hz" for s in others)
            text = f"{whose} also holds other streams, which were not compared: {what}."
            findings.append(Finding("overlap", "unchecked", text))
    return findings
