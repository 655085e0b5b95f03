"""What the console asks of a child process."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel

from rig.body.sides import Side

if TYPE_CHECKING:
    from rig.config.model import Rig
    from rig.session.plan import SessionPlan
    from rig.study.visits import Course

# -P keeps a lab's own analysis.py in the working folder from hiding the package of that name.
WORKER = (sys.executable, "-P", "-m", "cortirig.console.worker")


class Job(BaseModel):
    kind: Literal["check", "monitor", "session", "recover", "analyze", "visit", "study"] = "session"
    rig: Path
    training: bool = False
    faults: list[str] = []
    """To rehearse, in training."""
    participant: str = ""
    side: Side | None = None
    visit: int | None = None
    protocol: str = ""
    settings: dict[str, str] = {}
    step: str | None = None
    reason: str = ""
    """For departing from the plan."""
    recording: Path | None = None
    """The one to resume, recover or analyse."""

    def but(self, **changes: object) -> "Job":
        return self.model_copy(update=changes)

    def plan(self, rig: "Rig") -> "SessionPlan":
        from rig.session.plan import plan_session

        return plan_session(
            self.protocol,
            rig,
            self.participant,
            side=self.side,
            visit=self.visit,
            settings=self.settings,
            resume=self.recording is not None,
            out=self.recording,
            emulated=self.training,
            step=self.step,
            reason=self.reason,
        )

    def is_rehearsal(self, rig: "Rig") -> bool:
        from rig.session.mirror import is_emulated

        return self.training or is_emulated(rig)

    def course(self, rig: "Rig") -> "Course":
        from rig.study.catalogue import Catalogue
        from rig.study.plan import load_plan
        from rig.study.visits import Course

        study, rehearsal = Catalogue.of_rig(rig), self.is_rehearsal(rig)
        return Course(load_plan(rig.folder), study, self.participant, self.side, rehearsal)


def warnings_of(plan: "SessionPlan") -> list[str]:
    """Less those that have a place of their own in the console."""
    return [
        str(notice) for notice in plan.notices if notice.topic not in ("unfinished", "departure")
    ]
