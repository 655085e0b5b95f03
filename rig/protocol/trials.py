"""The book of trials: which are still due, and how each attempt ended."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from rig.errors import ProtocolError
from rig.recording.entries import Trial

# Not the participant's doing, so they do not count towards the cap on attempts.
INTERRUPTIONS = frozenset(
    {"interrupted", "paused", "stopped", "discarded", "device_fault", "channel_fault"}
)
_TAKEN = {"attempt", "number", "condition", "start", "stop", "valid", "outcome", "type"}


class TrialBook:
    """Every change of a trial is passed to `store`, so that none is lost in a crash."""

    def __init__(
        self, plan: Sequence[str], store: Callable[[Trial], None], earlier: Iterable[Trial] = ()
    ) -> None:
        self.plan = list(plan)
        self.attempts = list(earlier)
        self.current: Trial | None = None
        self._store = store
        self._inherited = self._failures_from = len(self.attempts)
        self._conditions = list(dict.fromkeys(self.plan))
        """Those that the present settings ask for."""
        self._is_replanned = False

    @property
    def inherited(self) -> int:
        """How many of `attempts` are from before a resume."""
        return self._inherited

    @property
    def valid(self) -> list[Trial]:
        return [trial for trial in self.attempts if trial.valid]

    @property
    def last(self) -> Trial | None:
        """The latest attempt of this run."""
        return self.attempts[-1] if len(self.attempts) > self._inherited else None

    @property
    def failures(self) -> int:
        """The participant's failed attempts in this run, since the settings last changed."""
        ours = self.attempts[self._failures_from :]
        return sum(not trial.valid and trial.outcome not in INTERRUPTIONS for trial in ours)

    @property
    def next_number(self) -> int | None:
        done = {trial.number for trial in self.valid}
        return next((n for n in range(1, len(self.plan) + 1) if n not in done), None)

    @property
    def next_condition(self) -> str:
        """Of the trial that is due. Empty if none is."""
        if (number := self.next_number) is None:
            return ""
        if self._is_replanned and self.plan[number - 1] not in self._conditions:
            # A trial at a target that has been changed since was discarded.
            return min(self._conditions, key=[t.condition for t in self.valid].count)
        return self.plan[number - 1]

    def replan(self, wanted: Sequence[str], length_before: int) -> int:
        """Follow a new plan. Valid trials keep their places, and count towards their conditions.

        Args:
            wanted: The plan that the new settings give.
            length_before: The length of the plan under which the earlier trials were numbered.

        Returns:
            By how many trials the plan has grown.
        """
        done = {t.number: t.condition for t in self.valid if t.number <= length_before}
        credit, due = Counter(done.values()), []
        for condition in wanted:
            credit[condition] -= 1
            due += [condition] * (credit[condition] < 0)
        plan = []
        for number in range(1, max(done, default=0) + 1):
            plan.append(done.get(number) or (due.pop(0) if due else (wanted or self.plan)[-1]))
        self.plan, self._conditions = plan + due, list(dict.fromkeys(wanted or plan))
        self._is_replanned = True
        added = max(len(self.plan) - length_before, 0)
        for trial in self.attempts:
            trial.number += added * (trial.number > length_before)
        return added

    def forget_failures(self) -> None:
        """The task has changed, so earlier failures do not count towards giving up."""
        self._failures_from = len(self.attempts)

    def begin(
        self, now: float, condition: str | None = None, columns: Mapping[str, float] | None = None
    ) -> Trial:
        """Open the first trial that is due, or one outside the plan if `condition` is given."""
        self.end(now, "interrupted", valid=False)
        attempt = max((trial.attempt for trial in self.attempts), default=0) + 1
        number = len(self.plan) + attempt if condition else self.next_number
        if number is None:
            raise ProtocolError(
                "A trial was begun, but the plan has none left. Call finish_if_done() first, "
                "in enter_rest."
            )
        self.current = Trial(attempt, number, condition or self.next_condition, now)
        self.current.values.update(columns or {})
        self.attempts.append(self.current)
        self._store(self.current)
        return self.current

    def mark(self, **values: float) -> None:
        if self.current:
            for key, value in values.items():
                # Under its own name it would be lost behind the table's own column.
                self.current.values[f"marked_{key}" if key in _TAKEN else key] = float(value)
            self._store(self.current)

    def end(self, now: float, outcome: str, valid: bool) -> None:
        trial, self.current = self.current, None
        if trial:
            trial.stop, trial.outcome, trial.valid = now, str(outcome), bool(valid)
            self._store(trial)

    def revoke(self, trial: Trial, outcome: str) -> None:
        """Make a finished trial due again."""
        if trial.valid:
            trial.valid, trial.outcome = False, outcome
            self._store(trial)

    def revoke_since(self, time: float, outcome: str) -> None:
        for trial in self.attempts[self._inherited :]:
            if trial.stop is not None and trial.stop >= time:
                self.revoke(trial, outcome)
