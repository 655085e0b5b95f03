"""Numbers and lists as they are written in verdicts and Methods paragraphs."""

from collections.abc import Iterable


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def p_cell(p_value: float | None) -> str | None:
    """For a column that is headed p."""
    return None if p_value is None else p_text(p_value).removeprefix("p ").removeprefix("= ")


def delay_text(delay_ms: float, interval_ms: tuple[float, float]) -> str:
    """No finer than its interval allows: 20.4 ms, 20 ms, or about 20 ms to the nearest five."""
    width_ms = interval_ms[1] - interval_ms[0]
    if width_ms >= 20:
        return f"about {5 * round(delay_ms / 5)} ms"
    return f"{delay_ms:.{int(width_ms < 2)}f} ms"


def span_text(edges: tuple[float, float], unit: str = "Hz") -> str:
    """15–25 Hz, or -1.5 to 4.5 s where a dash would be read as a minus."""
    return f"{edges[0]:g}{' to ' if edges[0] < 0 else '–'}{edges[1]:g} {unit}"


def list_text(items: Iterable[object]) -> str:
    """a, b and c."""
    *others, last = [str(item) for item in items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def untested_text(sites: list[str]) -> str:
    """A sentence to append to a negative verdict, which says nothing about these sites."""
    return f" {list_text(sites)} could not be tested, and may still be coupled." if sites else ""


def muscle_text(name: str) -> str:
    return name.replace("_", " ")


def muscle_title(name: str) -> str:
    """With a capital; FCR stays FCR."""
    return name[:1].upper() + muscle_text(name[1:])


def setting_text(value: object) -> str:
    """As it would be typed after `--set`."""
    if isinstance(value, list | tuple):
        return ",".join(map(setting_text, value)) or "none"
    if isinstance(value, float):
        return f"{value:g}"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def emg_text(muscle: str) -> str:
    """Such as "biceps EMG", to follow "the". A channel that is called EMG is not named twice."""
    return muscle if muscle.upper().endswith("EMG") else f"{muscle} EMG"
