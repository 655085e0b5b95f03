"""Make strict TOML of a rig file or plan as people type it. Comments and line numbers are kept."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rig.config.backslashes import with_literal_paths
from rig.errors import ConfigError
from rig.settings import DECIMAL_COMMA
from rig.tables import read_text

_TEXT_OR_COMMENT = re.compile(
    r'''#.*|"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
    r"""|[“”„][^“”„"\n]*[“”"]|[‘’][^‘’'\n]*[‘’']"""
)
_HELD = re.compile("\0([0-9]+)\0")
_KEY = r"[\w\0-]+(?: *\. *[\w\0-]+)*"
_INLINE_KEY = re.compile(r"(?i)(?<=[{,]) *(name|kind|unit|scale|zero|limits|channels|arm|url) *=")
_INLINE_VALUE = re.compile(r"(?<==)( *)([^\s\0{}\[\]]+?)(?= *\}|, +|,[A-Za-z])")
_PAIR = re.compile(r"\[ *([+-]?\d+(?:[.,]\d+)?) *(?:, +|; *)([+-]?\d+(?:[.,]\d+)?) *\]")
# In these, [1,2, 3] is three numbers.
_LONGER_LISTS = {"visits", "allocate", "offset_m", "axis_signs", "matrix"}
_NUMBERS = re.compile(r"\[([-+\d.,; ]+)\]")
_KEYWORDS = ("arm", "kind", "photodiode", "axes", "terminal", "scope")
_REFERENCES = ("channel", "channels", "shared_channel", "devices")
_DEEPEST, _MOST_DIGITS = 20, 100
_SIDES = {"l": "left", "r": "right"}


def read_rig_text(path: Path) -> str:
    return strict_toml(read_text(path), path.name)


def strict_toml(text: str, label: str = "rig.toml") -> str:
    """Correct letter case, decimal commas, backslashes, curly quotes and no-break spaces."""
    held: list[str] = []

    def hold(match: re.Match[str]) -> str:
        piece = match[0]
        held.append(piece if piece[0] in "#\"'" else f'"{piece[1:-1]}"')
        return f"\0{len(held) - 1}\0"

    code = re.sub("[\xa0\u202f\u3000]", " ", _TEXT_OR_COMMENT.sub(hold, with_literal_paths(text)))
    _refuse_oversized(code, label)
    # A device keeps the spelling of its first mention.
    names = re.findall(r"(?im)^\s*\[ *devices *\. *([\w-]+)", code)
    devices = {name.lower(): name for name in reversed(names)}
    table: list[str] = []
    lines = []
    for line in code.split("\n"):
        if header := re.fullmatch(rf"(\s*\[\[? *)({_KEY})( *\]\]?\s*(?:\0\d+\0)?)", line):
            table = _spelled([], header[2], devices)
            line = header[1] + ".".join(table) + header[3]
        elif entry := re.fullmatch(rf"(\s*)({_KEY})(\s*=\s*)(.*)", line):
            keys = _spelled(table, entry[2], devices)
            value = _INLINE_KEY.sub(lambda key: key[0].lower(), entry[4])
            value = _INLINE_VALUE.sub(lambda one: one[1] + _plain_value(one[2]), value)
            if "[" in value:
                value = re.sub(r"(?i)\b(true|false)\b", lambda word: word[0].lower(), value)
            if _LONGER_LISTS.isdisjoint([*table, *keys, *re.findall(r"\w+", value.lower())]):
                value = _PAIR.sub(_plain_pair, value)
            elif "allocate" in (*table, *keys):
                value = _NUMBERS.sub(_plain_numbers, value)
            line = entry[1] + ".".join(keys) + entry[3] + _plain_value(value)
            for key, values in re.findall(r"(\w+)\s*=\s*(\[[^\]]*\]|\0\d+\0)", line):
                for index in map(int, _HELD.findall(values)):
                    held[index] = _plain_text(key, held[index], devices)
        lines.append(line)
    return _HELD.sub(lambda match: held[int(match[1])], "\n".join(lines))


def _refuse_oversized(code: str, label: str) -> None:
    """Such a file would take minutes to read, or end in one of Python's own limits."""
    depth = 0
    for number, line in enumerate(code.split("\n"), start=1):
        deepest = 0
        for bracket in re.findall(r"[\[\]{}]", line):
            depth = depth + 1 if bracket in "[{" else max(depth - 1, 0)
            deepest = max(deepest, depth)
        dots = max(piece.count(".") for piece in re.split("[=,;]", line))
        if max(deepest, dots) > _DEEPEST:
            raise ConfigError(
                f"{label}, line {number}: tables or lists are nested more than {_DEEPEST} deep.",
                remedy="No setting needs that. Remove the extra brackets or dots.",
            )
        if any(len(digits) > _MOST_DIGITS for digits in re.findall(r"\d[\da-fA-F_x]*", line)):
            raise ConfigError(
                f"{label}, line {number}: a number has more than {_MOST_DIGITS} digits.",
                remedy="Use a smaller one.",
            )


def _spelled(table: list[str], dotted: str, devices: dict[str, str]) -> list[str]:
    """Keys in lower case, except the names that the user chose."""
    path = list(table)
    for key in dotted.split("."):
        parents = [part.strip() for part in path]
        is_channel = parents[:1] == ["devices"] and parents[2:] == ["channels"]
        if parents == ["devices"]:
            path.append(devices.get(key.lower(), key))
        else:
            path.append(key if is_channel or parents in (["muscles"], ["outputs"]) else key.lower())
    return path[len(table) :]


def _plain_value(value: str) -> str:
    bare = re.match(r"[^\s\0]*", value)[0]  # type: ignore[index]
    if bare.lower() in ("true", "false"):
        return bare.lower() + value[len(bare) :]
    if DECIMAL_COMMA.fullmatch(bare):
        return value.replace(",", ".", 1)
    return value


def _plain_pair(pair: re.Match[str]) -> str:
    first, second = map(_plain_value, pair.groups())
    return f"[{first}, {second}]"


def _plain_numbers(numbers: re.Match[str]) -> str:
    """[1,5; 2] and [1,5, 2,5] are two numbers each."""
    items = re.split("; *|, +", numbers[1].strip())
    if ";" in numbers[1] or (len(items) > 1 and all(map(DECIMAL_COMMA.fullmatch, items))):
        return f"[{', '.join(map(_plain_value, items))}]"
    return numbers[0]


def has_doubtful_commas(line: str) -> bool:
    """As in [1,5, 2], which may be two numbers or three."""
    return any(re.search(r"\d,\d", one) and ", " in one for one in _NUMBERS.findall(line))


def line_of(text: str, *keys: str | int) -> int | None:
    """The line of strict TOML that sets these keys, or else as many of the first as any does."""
    lines, best = text.split("\n"), (0, 0)
    for count in range(1, len(lines) + 1):
        try:
            value: Any = tomllib.loads("\n".join(lines[:count]))
        except tomllib.TOMLDecodeError:
            continue
        for depth, key in enumerate(keys, start=1):
            if isinstance(value, list):
                value = dict(enumerate(value))
            found = {str(k).lower(): v for k, v in value.items()} if isinstance(value, dict) else {}
            if (value := found.get(str(key).lower())) is None:
                break
            best = max(best, (depth, -count))
    return -best[1] or None


def _plain_text(key: str, quoted: str, devices: dict[str, str]) -> str:
    quote, text = quoted[0], quoted[1:-1]
    if quote == "#":
        return quoted
    if key in _KEYWORDS:
        text = _SIDES.get(text.strip().lower(), text.strip().lower())
    elif key in _REFERENCES:
        device, dot, channel = text.partition(".")
        if dot or key == "devices":
            text = devices.get(device.lower(), device) + dot + channel
    elif DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    return quote + text + quote
