"""Write measured values into a rig file, and leave its comments and layout as they are."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from rig.config.typed import read_rig_text
from rig.errors import ConfigError
from rig.system.files import write_text_durably


def with_values(text: str, table: Sequence[str], values: Mapping[str, Any]) -> str:
    """`text` with these keys set in the table at this path, which is added if need be."""
    for key, value in values.items():
        expected = node = tomllib.loads(text)
        for name in table:
            node = node.setdefault(name, {})
        node[key] = value
        # A table can be spelled in many ways, so each edit is proved by reading it back.
        edits = (edit for edit in _edits(text, table, key, value) if _reads_as(edit, expected))
        if not (text := next(edits, "")):
            raise ConfigError(
                "The rig file's layout cannot be edited safely. Enter this by hand:\n"
                + _as_table(table, values)
            )
    return text


def save_values(path: Path, table: Sequence[str], values: Mapping[str, Any]) -> None:
    """The file is read again, as it may have been edited during the measurement."""
    write_text_durably(path.resolve(), with_values(read_rig_text(path), table, values))


def _edits(text: str, table: Sequence[str], key: str, value: Any) -> Iterator[str]:
    """The tidiest first: tomlkit would put a new key below the next table's comments."""
    lines = text.rstrip().split("\n")
    for end in range(len(lines), 0, -1):
        if lines[end - 1].strip()[:1] not in ("", "#"):
            yield "\n".join([*lines[:end], tomlkit.dumps({key: value}).rstrip(), *lines[end:], ""])
    yield f"{text.rstrip()}\n\n{_as_table(table, {key: value})}"
    with suppress(TOMLKitError, ValueError):
        document = tomlkit.parse(text)
        node: Any = document
        for name in table:
            if name not in node:
                node[name] = tomlkit.inline_table()
            node = node[name]
        node[key] = value
        yield tomlkit.dumps(document)


def _reads_as(text: str, expected: dict[str, Any]) -> bool:
    try:
        return tomllib.loads(text) == expected
    except tomllib.TOMLDecodeError:
        return False


def _as_table(table: Sequence[str], values: Mapping[str, Any]) -> str:
    header = ".".join(tomlkit.key(name).as_string() for name in table)
    return f"[{header}]\n{tomlkit.dumps(values)}"
