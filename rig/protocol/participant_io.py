"""What a protocol may write on the participant's screen, and whether it reads their buttons."""

import ast
import inspect
from collections.abc import Iterator
from contextlib import suppress

from rig.config.model import Rig
from rig.cues.config import DisplayConfig
from rig.protocol.base import Protocol, ProtocolSettings
from rig.protocol.source import ClassSource


def display_for(
    rig: Rig, protocol: type[Protocol] | None = None, settings: ProtocolSettings | None = None
) -> DisplayConfig:
    """The rig's display, with the other texts that its window must try before it opens."""
    texts = [effort.text for effort in rig.efforts.values()]
    texts += _written_in(protocol) if protocol else ()
    texts += [value for _, value in settings or () if isinstance(value, str)]
    tried = dict.fromkeys([*rig.display.other_texts, *(t for t in texts if not t.isascii())])
    return rig.display.model_copy(update={"other_texts": tuple(tried)})


def takes_responses(protocol: type[Protocol]) -> bool:
    """Whether it asks a question or reads the participant's presses."""
    nodes = (
        node
        for members in ClassSource(protocol).members.values()
        for member in members
        for node in ast.walk(member.node)
    )
    return any(getattr(node, "attr", "") in ("ask", "presses") for node in nodes)


def _written_in(protocol: type[Protocol]) -> Iterator[str]:
    """The strings in its file, but for docstrings."""
    with suppress(OSError, TypeError, SyntaxError):
        nodes = list(
            ast.walk(ast.parse(inspect.getsource(inspect.getmodule(protocol) or protocol)))
        )
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                yield node.value if isinstance(node.value, str) else ""
