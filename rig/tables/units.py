"""Units as people and devices spell them, converted to SI (angles to degrees)."""

import math
import re
import unicodedata

from rig.errors import ConfigError

_POUND_FORCE_N = 4.4482216152605
_STANDARD_GRAVITY = 9.80665

_SPELLINGS: dict[tuple[str, float], str] = {
    ("V", 1.0): "v volt volts voltage vdc",
    ("V", 1e-3): "mv mvolt mvolts millivolt millivolts milliv",
    ("V", 1e-6): "uv uvolt uvolts microvolt microvolts microv mikrovolt muv",
    ("V", 1e-9): "nv nvolt nanovolt nanovolts",
    ("V", 1e-12): "pv",
    ("N", 1.0): "n newton newtons",
    ("N", 1e3): "kn",
    ("N", _POUND_FORCE_N): "lbf lb lbs",
    ("N", _STANDARD_GRAVITY): "kgf kg",
    ("Nm", 1.0): "nm newtonmetre newtonmeter newtonmetres newtonmeters",
    ("Nm", 1e-2): "ncm",
    ("Nm", 1e-3): "nmm",
    ("Nm", _POUND_FORCE_N * 0.0254): "inlbf inlb inlbs lbfin lbin",
    ("Nm", _POUND_FORCE_N * 0.3048): "ftlbf ftlb ftlbs lbfft lbft",
    ("deg", 1.0): "deg degree degrees degs ° 度",
    ("deg", 180 / math.pi): "rad radian radians",
    ("m", 1.0): "m metre metres meter meters",
    ("m", 1e-2): "cm",
    ("m", 1e-3): "mm",
    ("s", 1.0): "s sec secs second seconds 秒 초",
    ("s", 1e-3): "ms msec millis millisec millisecond milliseconds 毫秒 ミリ秒 밀리초",
    ("s", 1e-6): "us usec micros microsec microsecond microseconds",
    ("s", 1e-9): "ns nsec nanoseconds",
    ("s", 60.0): "min mins minute minutes 分 분",
    ("s", 3600.0): "hr hrs hour hours",
    ("deg/s", 1.0): "deg/s deg/sec °/s degrees/s degrees/sec dps",
    ("deg/s", 180 / math.pi): "rad/s",
    ("m/s", 1.0): "m/s",
    ("m/s", 1e-3): "mm/s",
    ("m/s²", 1.0): "m/s^2 m/s2",
    ("S", 1e-6): "microsiemens microsiemen",
    ("g", 1.0): "g",
    ("%", 1.0): "%",
    ("", 1.0): "none n/a na count counts au",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# Only letter case tells siemens from seconds.
_CASE_SENSITIVE = {"S": ("S", 1.0), "mS": ("S", 1e-3), "uS": ("S", 1e-6), "": ("", 1.0)}


def lookup_unit(text: str) -> tuple[str, float] | None:
    """The stored unit and the factor that converts to it, or None for an unknown unit."""
    text = re.sub("Âµ|Î¼|\x83\xca", "u", text)  # µ in UTF-8 or Shift-JIS, read as Latin-1
    text = unicodedata.normalize("NFKC", text)  # East Asian fonts have one character for "mV"
    plain = re.sub(r"[\s·.*_-]", "", text).replace("μ", "u")
    return _CASE_SENSITIVE.get(plain) or _UNITS.get(plain.lower())


def parse_unit(text: str, where: str) -> tuple[str, float]:
    """Like `lookup_unit`, but an unknown unit is an error that starts with `where`."""
    unit = lookup_unit(text)
    if unit is None:
        raise ConfigError(f"{where}: {unknown_unit(text)}")
    return unit


def unknown_unit(text: str) -> str:
    known = "V, mV, uV, N, kgf, lbf, Nm, in·lbf, deg, rad, m, cm, mm or none"
    return f"the unit {text!r} is unknown. Use {known}."
