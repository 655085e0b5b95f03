"""What a protocol class's source says: its methods, and the names written in them."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from rig.protocol.base import Protocol

# The place among its arguments at which a method takes a trigger's name.
_TRIGGER_ARGUMENT = {"trigger": 0, "tone": 0, "show": 1, "countdown": 2}


@dataclass(frozen=True)
class SourceName:
    text: str
    where: str
    """The file and line."""


@dataclass(frozen=True)
class _Member:
    node: ast.AST
    file: str

    def where(self, node: ast.AST | None = None) -> str:
        return f"{self.file}, line {getattr(node or self.node, 'lineno', 1)}"


class ClassSource:
    """The methods and attributes of a protocol and of its bases below `Protocol`."""

    def __init__(self, cls: type[Protocol]) -> None:
        self.name = cls.__name__
        self.members: dict[str, list[_Member]] = {}
        """By name, the subclass's first."""
        self.complete = True
        self._where = cls.__name__
        for base in cls.__mro__:
            if base not in Protocol.__mro__:
                self._read(base, own=base is cls)

    def _read(self, base: type, own: bool) -> None:
        try:
            lines, first = inspect.getsourcelines(base)
            tree = ast.parse(textwrap.dedent("".join(lines)))
        except (OSError, TypeError, SyntaxError):
            self.complete = False
            return
        file = Path(inspect.getfile(base)).name
        if own:
            self._where = f"{file}, line {first}"
        for node in getattr(ast.increment_lineno(tree, first - 1).body[0], "body", []):
            target = node.targets[0] if isinstance(node, ast.Assign) else None
            target = getattr(node, "target", target)
            if name := getattr(node, "name", None) or getattr(target, "id", None):
                self.members.setdefault(name, []).append(_Member(node, file))

    def where(self, member: str = "", text: str | None = None) -> str:
        """The file and line of a member, or of a string in it; else of the class."""
        for found in self.members.get(member, [])[:1]:
            nodes = [n for n in ast.walk(found.node) if getattr(n, "value", n) == text]
            return found.where(min(nodes, key=lambda n: getattr(n, "lineno", 0), default=None))
        return self._where

    def strings(self) -> set[str]:
        """Every string written outside the table of transitions."""
        return {
            node.value
            for name, members in self.members.items()
            for member in members
            for node in ast.walk(member.node)
            if name != "transitions"
            and isinstance(node, ast.Constant)
            and isinstance(node.value, str)
        }

    def calls(self, *methods: str) -> set[str]:
        """What these methods call on self, directly or through one another."""
        seen: set[str] = set()
        due = list(methods)
        while due:
            for name, _, _ in self._calls(due.pop()):
                if name not in seen:
                    seen.add(name)
                    due.append(name)
        return seen

    def events(self, method: str) -> Iterator[SourceName]:
        for name, call, member in self._calls(method):
            if name == "fire":
                yield from _literals(call, 0, "event", member)

    def triggers(self, method: str) -> Iterator[SourceName]:
        for name, call, member in self._calls(method):
            if name in _TRIGGER_ARGUMENT:
                keyword = "name" if name == "trigger" else "trigger"
                yield from _literals(call, _TRIGGER_ARGUMENT[name], keyword, member)

    def columns(self, method: str) -> Iterator[SourceName]:
        """The names given to `mark`."""
        for name, call, member in self._calls(method):
            if name == "mark":
                yield from (SourceName(k.arg, member.where(k)) for k in call.keywords if k.arg)
            elif name == "show":
                yield from _literals(call, 2, "mark", member)

    def settings(self, method: str) -> Iterator[SourceName]:
        """The names read as self.settings.NAME."""
        for node, member in self._nodes(method):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self.settings":
                yield SourceName(node.attr, member.where(node))

    def looked_up(self, table: str, settings: object) -> list[str]:
        """The names in self.TABLE["name"] and self.TABLE[self.settings.KEY].

        One that the source also tests with `in self.TABLE` is optional, and is left out.
        """
        keys, optional = [], set()
        for node, _ in (found for method in self.members for found in self._nodes(method)):
            if isinstance(node, ast.Subscript) and _is_own(node.value, table):
                keys.append(node.slice)
            elif isinstance(node, ast.Compare) and _is_own(node.comparators[0], table):
                optional.add(ast.unparse(node.left))
        names = []
        for key in (key for key in keys if ast.unparse(key) not in optional):
            if isinstance(key, ast.Constant):
                names.append(key.value)
            elif isinstance(key, ast.Attribute) and _is_own(key.value, "settings"):
                names.append(getattr(settings, key.attr, None))
        return [name for name in dict.fromkeys(names) if name and isinstance(name, str)]

    def read_at_start(self) -> set[str]:
        """Every attribute that `__init__` reads. A later change of such a setting has no effect."""
        methods = ("__init__", *self.calls("__init__"))
        nodes = (node for method in methods for node, _ in self._nodes(method))
        return {node.attr for node in nodes if isinstance(node, ast.Attribute)}

    def _nodes(self, method: str) -> Iterator[tuple[ast.AST, _Member]]:
        for member in self.members.get(method, []):
            nodes = list(ast.walk(member.node))
            yield from ((node, member) for node in nodes)
            if not any(getattr(node, "id", "") == "super" for node in nodes):
                return

    def _calls(self, method: str) -> Iterator[tuple[str, ast.Call, _Member]]:
        for node, member in self._nodes(method):
            if (
                isinstance(node, ast.Call)
                and isinstance(node.func, ast.Attribute)
                and getattr(node.func.value, "id", "") == "self"
            ):
                yield node.func.attr, node, member


source_of: Callable[..., ClassSource] = lru_cache(maxsize=32)(ClassSource)
"""For a class that is asked about again and again."""


def _is_own(node: ast.AST, attribute: str) -> bool:
    """Whether the node is self.ATTRIBUTE."""
    is_named = isinstance(node, ast.Attribute) and node.attr == attribute
    return is_named and getattr(getattr(node, "value", None), "id", "") == "self"


def _literals(call: ast.Call, place: int, keyword: str, member: _Member) -> Iterator[SourceName]:
    due = [*call.args[place : place + 1], *(k.value for k in call.keywords if k.arg == keyword)]
    while due:
        node = due.pop()
        if isinstance(node, ast.IfExp):
            due += [node.body, node.orelse]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield SourceName(node.value, member.where(node))
