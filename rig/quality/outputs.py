"""What a session's outputs did: the pulses sent and refused, and what was wrong with them."""

from collections.abc import Iterator
from dataclasses import dataclass

from rig.recording.entries import OutputDeclared
from rig.recording.log import SessionLog
from rig.recording.reader import Recording
from rig.triggers.outputs import REFUSALS, REWARD
from rig.words import count_of

_UNEXPECTED = ("no_line", "disarmed", "cap", "stale", "trigger_box", "lost")
"""A refusal in a pause or within the interval is the rules' ordinary work."""
_LONGEST_PULSE_MS = 150.0
"""Half as much again as the longest `pulse_ms`."""


@dataclass(frozen=True)
class OutputReport:
    """One output of a finished session.

    Attributes:
        sent: All pulses that were sent, with the test pulses.
        refused: The number of refused pulses by their reason, a key of `REFUSALS`.
        limits: The rig file's limits, in words. Empty for the reward line.
        is_at_cap: Whether it has sent all the pulses that the rig file allows in a session.
    """

    name: str
    sent: int
    tests: int
    refused: dict[str, int]
    shortest_interval_s: float | None
    longest_ms: float | None
    limits: str
    is_at_cap: bool = False

    @property
    def refusals_text(self) -> str:
        return "; ".join(f"{count} because {_why(key)}" for key, count in self.refused.items())

    def problems(self) -> Iterator[str]:
        """Sentences for the top of the quality page."""
        for reason, count in self.refused.items():
            pulses = count_of(count, "pulse")
            if reason == "no_line":
                table = "reward_bit" if self.name == REWARD else f"[outputs.{self.name}]"
                yield f"The protocol asked for {pulses} on {self.name}, but the rig has no {table}."
            elif reason in _UNEXPECTED:
                yield f"{self.name}: {pulses} refused, because {_why(reason)}."
        if self.longest_ms and self.longest_ms > _LONGEST_PULSE_MS:
            yield f"{self.name}: a pulse lasted {self.longest_ms:.0f} ms, as the computer stalled."


def output_reports(recording: Recording, log: SessionLog) -> list[OutputReport]:
    """One for each named output of the rig, and each other output that the protocol asked for."""
    declared = {entry.output: entry for entry in log.entries(OutputDeclared)}
    pulses, reports = recording.pulses, []
    for name in dict.fromkeys([*declared, *pulses.output]):
        own = pulses[pulses.output == name]
        if name == REWARD and recording.meta.hidden_settings and "no_line" not in set(own.reason):
            continue  # The number of rewards could tell a sham from real feedback.
        sent, limits = own[own.sent], declared.get(name)
        reports.append(
            OutputReport(
                name=name,
                sent=len(sent),
                tests=int(sent.test.sum()),
                refused={str(k): int(n) for k, n in own.reason[~own.sent].value_counts().items()},
                shortest_interval_s=float(sent.time.diff().min()) if len(sent) > 1 else None,
                longest_ms=float(sent.width_ms.max()) if len(sent) else None,
                limits=f"at most {limits.max_pulses}, at least {limits.min_interval_s:g} s apart"
                if limits
                else "",
                is_at_cap=bool(limits and len(sent) >= limits.max_pulses),
            )
        )
    return reports


def _why(reason: str) -> str:
    return next((text for key, text in REFUSALS.items() if key == reason), reason)
