"""Whether one printed line follows another, judged by the sketch's counter or clock."""

from abc import ABC, abstractmethod

TICKS_PER_S = {"micros": 1e6, "millis": 1e3}


class Continuity(ABC):
    def __init__(self, name: str, column: int) -> None:
        self.name = name
        self.column = column

    @abstractmethod
    def missing(self, before: float, after: float) -> int | None:
        """How many lines lie between two values; None if that cannot be told."""

    @property
    def span_lines(self) -> float:
        """A loss of this many lines would leave no trace."""
        return float("inf")


class LineCounter(Continuity):
    """Counts by one, and wraps as a C integer does or at a round number."""

    _modulus: float | None = None

    def missing(self, before: float, after: float) -> int | None:
        step = after - before
        if step == 1:
            return 0
        if step > 0:
            return int(step) - 1
        if self._wraps(before, after):
            self._modulus = 1 - step
            return 0
        # Lines lost across the wrap look just like a board that has restarted.
        return None

    @property
    def span_lines(self) -> float:
        return self._modulus or float("inf")

    def _wraps(self, before: float, after: float) -> bool:
        top = int(before) + 1
        if self._modulus:
            return before - after + 1 == self._modulus
        if top >= 8 and top & (top - 1) == 0:
            return after in (0, -top)
        return after == 0 and (top == 10 or (top > 0 and top % 100 == 0))


class LineClock(Continuity):
    """millis() or micros(), which wrap at 32 bits."""

    def __init__(self, name: str, column: int, rate: float | None) -> None:
        super().__init__(name, column)
        self._period = TICKS_PER_S[name] / rate if rate else None

    def missing(self, before: float, after: float) -> int | None:
        step = elapsed_ticks(before, after)
        if step >= 2**31:
            return None
        # An Arduino's millis() now and then skips a value.
        if self._period is None or step <= max(1.5 * self._period, self._period + 2):
            return 0
        lines = step / self._period
        # Only a whole number of periods is a count of lines; anything else is a pause.
        exact = self._period >= 4 and abs(lines - round(lines)) <= 0.3
        return round(lines) - 1 if exact else None


def elapsed_ticks(before: float, after: float) -> float:
    return (after - before) % 2**32


def continuity_of(names: list[str], rate: float | None) -> Continuity | None:
    """The best evidence among these columns."""
    if "counter" in names:
        return LineCounter("counter", names.index("counter"))
    clock = next((name for name in TICKS_PER_S if name in names), None)
    return LineClock(clock, names.index(clock), rate) if clock else None
