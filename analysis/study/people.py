"""What is known of each person: the participants table, and the settings of their sessions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property

import pandas as pd

from analysis.stats.columns import label, number_or_factor
from analysis.study.sessions import Problem, StudyContents, StudySession
from rig.study.participants import Participant
from rig.study.vendor_names import number_visits

Cell = str | float | None
LISTED = "listed_"
"""In front of a column of the participants table, if measures.csv has another of that name."""
_OWN_COLUMNS = [each.name for each in fields(Participant) if each.name not in ("id", "extra")]


@dataclass
class People:
    """Everybody who is in the participants table or has a recording."""

    rows: Sequence[Participant] = ()
    headers: dict[str, str] = field(default_factory=dict)
    """Each column of the table, from the name that it has there to the one that is used here."""
    sessions: Sequence[StudySession] = ()
    problems: Sequence[Problem] = ()
    table_name: str = "the participants table"
    _columns: dict[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of(cls, found: StudyContents) -> People:
        # A BIDS data set may keep a visit's score outside the participants table.
        more = [s.row for s in found.sessions if s.row and s.row.visit and s.row not in found.rows]
        rows = list(dict.fromkeys([*found.rows, *more]))
        name = found.table.name if found.table else cls.table_name
        return cls(rows, found.headers, found.sessions, found.problems, name)

    @cached_property
    def ids(self) -> list[str]:
        recorded = [session.participant for session in self.sessions]
        failed = [problem.participant for problem in self.problems if problem.participant]
        return list(dict.fromkeys([*(row.id for row in self.rows), *recorded, *failed]))

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*_OWN_COLUMNS, *self.headers.values()]))

    def has_extra(self, name: str) -> bool:
        """Whether the table has this column, and it is none of those that Cortirig defines."""
        return name in self.columns and name not in _OWN_COLUMNS

    def _in_table(self, name: str) -> str:
        plain = name.removeprefix(LISTED)
        return plain if name not in self.columns and self.has_extra(plain) else name

    def is_column(self, name: str) -> bool:
        return self._in_table(name) in self.columns

    @cached_property
    def settings(self) -> set[str]:
        """The protocols' settings, which can serve as columns too."""
        return {name for session in self.sessions for name in session.settings}

    def is_hidden(self, name: str) -> bool:
        """Whether a column would tell an allocation that the plan hides."""
        return not self.is_column(name) and any(
            name == hidden or name.startswith(f"{hidden}_")
            for session in self.sessions
            for hidden in session.hidden_settings
        )

    def group_of(self, participant: str) -> str | None:
        return next((row.group for row in self.rows if row.id == participant), None)

    def typed(self, name: str) -> pd.Series:
        """A column as it was typed, with one value for each of `rows`: numbers, or labels."""
        name = self._in_table(name)
        if name not in self._columns:
            cells = [
                getattr(r, name) if name in _OWN_COLUMNS else r.extra.get(name) for r in self.rows
            ]
            frame = pd.DataFrame({name: cells}, [f"of {row.id}" for row in self.rows], dtype=object)
            frame.attrs["path"] = self.table_name
            if name in ("group", "visit"):
                column = frame[name].map(label)
            else:
                column = number_or_factor(frame, name)
            self._columns[name] = column.astype(object).reset_index(drop=True)
        return self._columns[name]

    def values(
        self, name: str, places: Sequence[tuple[str, str | None]], fill: bool = True
    ) -> list[Cell]:
        """A column's value for each participant and visit, the visit as the table spells it.

        With `fill`, a column in which nobody has two values need be typed only once a person.
        """
        if not self.is_column(name):
            return [self._setting(name, participant) for participant, _ in places]
        by_visit: dict[tuple[str, str | None], Cell] = {}
        by_person: dict[str, set[Cell]] = defaultdict(set)
        for row, cell in zip(self.rows, self.typed(name), strict=True):
            if not pd.isna(cell):
                by_visit[row.id, row.visit] = cell
                by_person[row.id].add(cell)
        if fill and all(len(cells) == 1 for cells in by_person.values()):
            return [next(iter(by_person[participant]), None) for participant, _ in places]
        return [by_visit.get(place) for place in places]

    def visit_order(self) -> list[str]:
        """The table's visits as labels, from first to last."""
        numbers = self.visit_numbers()
        return sorted(numbers, key=numbers.__getitem__)

    def visit_numbers(self) -> dict[str, int]:
        """The number, counted from 1, of each of the table's labels of visits."""
        typed = list(dict.fromkeys(row.visit for row in self.rows if row.visit))
        return {str(label(each)): n for each, n in number_visits(typed, self.rows).items()}

    def why_absent(self, participant: str, method: str, visit: int | None = None) -> str:
        """Why there is no result of a method, for this person or for one of their visits."""
        for problem in self.problems:
            is_theirs = problem.participant == participant and problem.method in (None, method)
            if is_theirs and visit in (None, problem.visit):
                return f"{problem.file} could not be analysed. {problem.reason}".rstrip(".")
        own = [
            s for s in self.sessions if s.participant == participant and visit in (None, s.visit)
        ]
        return f"there is no recording for {method}" if own else "there is no recording"

    def _setting(self, name: str, participant: str) -> Cell:
        own = [s for s in self.sessions if s.participant == participant and name in s.settings]
        allocated = [session for session in own if name in session.hidden_settings]
        found = {setting_cell(session.settings[name]) for session in allocated or own}
        return found.pop() if len(found) == 1 else None


def setting_cell(value: object) -> Cell:
    return float(value) if type(value) in (int, float) else str(value).lower()  # type: ignore[arg-type]
