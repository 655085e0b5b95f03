"""Which outputs a protocol uses, and whether a rig has them."""

import ast
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rig.errors import ProtocolError
from rig.protocol.base import Protocol, ProtocolSettings
from rig.protocol.source import ClassSource
from rig.triggers.outputs import REWARD

if TYPE_CHECKING:
    from rig.config.model import Rig


def outputs_used(cls: type[Protocol], settings: ProtocolSettings) -> list[str]:
    """The outputs that a protocol declares, or else those that its source pulses by name."""
    used = [*cls.uses_outputs(settings), *[REWARD] * bool(cls.uses_reward_line(settings))]
    if not _overrides(cls, "uses_reward_line") and any(_calls(cls, "reward")):
        used.append(REWARD)
    if not _overrides(cls, "uses_outputs"):
        first = (call.args[0] for call in _calls(cls, "pulse") if call.args)
        used += [str(name.value) for name in first if isinstance(name, ast.Constant)]
    return list(dict.fromkeys(used))


def check_outputs(cls: type[Protocol], settings: ProtocolSettings, rig: "Rig") -> None:
    """Refuse a rig that lacks a declared output, and an event code on an output's line."""
    for name in cls.uses_outputs(settings):
        if name not in rig.outputs:
            raise ProtocolError(
                f"{cls.name} sends pulses on the output {name}, but {rig.label} has no "
                f"[outputs.{name}] table.",
                remedy="Add one, with the bit of the line that the device is wired to.",
            )
    for trigger, code in cls.triggers.items():
        if rig.stimulator and code & rig.stimulator.mask:
            raise ProtocolError(
                f"{cls.name}: the trigger {trigger!r} has the code {code}, which would be "
                f"mistaken for a stimulus ([stimulator] has bit = {rig.stimulator.bit} in "
                f"{rig.label}).",
                remedy="Use another code, or wire the stimulator to another line.",
            )
    if request := cls.sweep_request(settings):
        request.resolve(rig, cls.triggers, cls.name)
    for name, output in rig.outputs.items():
        for trigger, code in cls.triggers.items():
            if code & 1 << output.bit:
                raise ProtocolError(
                    f"{cls.name}: the trigger {trigger!r} has the code {code}, which would set off "
                    f"the device on [outputs.{name}] (bit = {output.bit} in {rig.label}).",
                    remedy="Use another code, or wire the device to another line.",
                )


def _overrides(cls: type[Protocol], method: str) -> bool:
    return any(method in vars(base) for base in cls.__mro__ if base not in Protocol.__mro__)


def _calls(cls: type[Protocol], method: str) -> Iterator[ast.Call]:
    """Where the source calls this method of `Protocol` on self."""
    if _overrides(cls, method):
        return
    for members in ClassSource(cls).members.values():
        for node in (node for member in members for node in ast.walk(member.node)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == f"self.{method}":
                yield node
