"""Load a protocol by name or from a lab's file, and check that it fits a rig."""

import inspect
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from rig.advice import to_name_the_arm
from rig.body.sides import Side
from rig.cues.own import check_file
from rig.errors import ProtocolError, suggest
from rig.protocol.base import Protocol, ProtocolSettings
from rig.protocol.checks import check_protocol
from rig.protocol.features.kinds import EegFeature, Survey
from rig.protocol.features.sources import choose_muscle
from rig.protocol.needs import check_needs
from rig.protocol.outputs import check_outputs
from rig.protocol.own_cues import find_kit, is_media
from rig.system.plugins import LabFile, plugins
from rig.tables import read_text

if TYPE_CHECKING:
    from rig.config.model import Rig


@dataclass(frozen=True)
class LoadedProtocol:
    cls: type[Protocol]
    source: str
    """The text of its file, to be archived. An archived source is never executed."""


def protocol_names() -> list[str]:
    return sorted(plugins("protocols"))


def load_protocol(name_or_path: str | os.PathLike[str]) -> LoadedProtocol:
    """An installed protocol by name, or the one in a .py file. A faulty one is refused."""
    text = os.fspath(name_or_path)
    name = text.strip().lower().replace("_", "-")
    if text.lower().endswith(".py"):
        loaded = _from_file(Path(text))
    elif point := plugins("protocols").get(text) or plugins("protocols").get(name):
        cls = point.load()
        cls.name = vars(cls).get("name") or point.name
        loaded = LoadedProtocol(cls, _installed_source(cls))
    else:
        raise ProtocolError(
            f"There is no protocol {text}. {suggest(name, protocol_names())} "
            "For one of your own, give the path of its .py file."
        )
    cls = loaded.cls
    check_protocol(cls)
    listed = tuple(name for name in cls.files if isinstance(name, str) and is_media(name))
    installed = not text.lower().endswith(".py")
    cls.cue_kit = find_kit(sys.modules[cls.__module__], loaded.source, listed, installed)
    return loaded


def _installed_source(cls: type[Protocol]) -> str:
    """Its module, and then those of its bases and its settings in the same package."""
    package = cls.__module__.partition(".")[0]
    names = dict.fromkeys(base.__module__ for base in (*cls.__mro__, cls.Settings))
    own = [sys.modules[name] for name in names if name.partition(".")[0] == package]
    return "\n\n".join(map(inspect.getsource, own))


def _from_file(path: Path) -> LoadedProtocol:
    file = LabFile(path, "protocol", read_text, ProtocolError)
    cls = file.one_class(Protocol, "rig.protocol.Protocol")
    cls.name = vars(cls).get("name") or file.name
    return LoadedProtocol(cls, file.source)


def check_fits(
    cls: type[Protocol], settings: ProtocolSettings, rig: "Rig", side: Side | None
) -> None:
    """Refuse a rig that lacks a signal, a muscle, an effort or a trigger line."""
    _check_closed_loop(cls, settings, rig, side)
    check_outputs(cls, settings, rig)
    check_needs(cls, settings, rig, side)
    if (wired := rig.triggers) is None:
        return
    for name, code in cls.triggers.items():
        if code >> wired.lines:
            raise ProtocolError(
                f"{cls.name}: the trigger {name!r} has the code {code}, which needs "
                f"{code.bit_length()} lines, but {rig.label} has lines = {wired.lines}. "
                "Wire more lines, or use a smaller code."
            )
        if code & wired.reward_mask:
            raise ProtocolError(
                f"{cls.name}: the trigger {name!r} has the code {code}, which would set off the "
                f"device on reward_bit = {wired.reward_bit} in {rig.label}.",
                remedy="Use another code, or a higher reward_bit.",
            )
        if code & wired.sync_mask:
            raise ProtocolError(
                f"{cls.name}: the trigger {name!r} has the code {code}, which uses the line of "
                f"the sync pulses (sync_bit = {wired.sync_bit} in {rig.label}). Use another "
                "code, or a higher sync_bit."
            )


def _check_closed_loop(
    cls: type[Protocol], settings: ProtocolSettings, rig: "Rig", side: Side | None
) -> None:
    muscles = {muscle.name: muscle for muscle in rig.muscle_list()}
    for feature in cls.live_features(settings).values():
        if (muscle := getattr(feature, "muscle", None)) is not None:
            choose_muscle(muscle, muscles, side, cls.name)
        is_placed = not isinstance(feature, EegFeature) or feature.site or feature.weights
        if not (side or is_placed or (isinstance(feature, Survey) and feature.both_hemispheres)):
            raise ProtocolError(
                f"{cls.name} reads the EEG opposite the tested arm, which is not known.",
                remedy=to_name_the_arm(),
            )
    if cls.uses_reward_line(settings) and not (rig.triggers and rig.triggers.reward_mask):
        raise ProtocolError(
            f"{cls.name} sends a pulse with each reward, but {rig.label} names no line for it.",
            remedy="Add reward_bit = 6, or whichever line your device is on, to [triggers].",
        )
    for key, value in settings:
        for name in value if isinstance(value, list | tuple) else (value,):
            if cls.cue_kit and is_media(name):
                check_file(cls.cue_kit.folder, name, f"{cls.name}, {key}")
