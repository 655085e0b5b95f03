"""Decide which moments belong to the same day of a study. A visit may pass midnight."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta

LONGEST_BREAK = timedelta(hours=6)
"""Longer than any session with the break after it, and shorter than a night."""


def now() -> datetime:
    """The local time, with its offset from UTC."""
    return datetime.now().astimezone()


def is_same_day(first: datetime, second: datetime) -> bool:
    """Whether two moments have the same local date, or lie close together around midnight."""
    first, second = first.astimezone(), second.astimezone()
    return first.date() == second.date() or abs(first - second) < LONGEST_BREAK


def is_today(moment: datetime | str | None) -> bool:
    """Whether a moment, or its ISO 8601 text, is of the same day as the present."""
    try:
        parsed = moment if isinstance(moment, datetime) else datetime.fromisoformat(moment or "")
        return is_same_day(parsed, now())
    except (ValueError, OSError, OverflowError):
        return False


def visit_days(starts: Iterable[datetime]) -> dict[datetime, date]:
    """For the start of each of one person's sessions, the date on which its visit began."""
    days: dict[datetime, date] = {}
    previous = None
    for start in sorted(starts):
        goes_on = previous is not None and is_same_day(previous, start)
        days[start] = days[previous] if previous and goes_on else start.astimezone().date()
        previous = start
    return days
