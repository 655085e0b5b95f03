"""Which efforts, signals and muscles a protocol reads, and whether a rig has them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from rig.advice import to_name_the_arm
from rig.body.efforts import EffortSpec, torque_efforts
from rig.body.sides import Side
from rig.body.signals import BUILT_IN_SIGNALS, DIRECTIONS, JOINT_TORQUES, Muscle
from rig.body.stimulator import STIMULATOR
from rig.config.template import rig_text
from rig.errors import ProtocolError, suggest
from rig.protocol.base import Protocol, ProtocolSettings
from rig.protocol.efforts import EffortProtocol
from rig.protocol.features.sources import choose_muscle
from rig.protocol.source import source_of
from rig.recording.meta import TaskRecord

if TYPE_CHECKING:
    from rig.config.model import Rig


def signals_read(
    cls: type[Protocol], settings: ProtocolSettings, efforts: Mapping[str, EffortSpec]
) -> list[str]:
    """The names in `self.signals`: those declared, those in the source, and the efforts' own."""
    used = [efforts[name].signal for name in cls.efforts_used(settings, efforts) if name in efforts]
    declared = [
        efforts[name].signal if name in efforts else name
        for name in cls.signals_used(settings)
        # A task on torque that was given another effort does not need [torque].
        if not (name == "torque" and used and issubclass(cls, EffortProtocol))
    ]
    return list(dict.fromkeys([*used, *declared, *source_of(cls).looked_up("signals", settings)]))


def muscles_read(cls: type[Protocol], settings: ProtocolSettings) -> list[str]:
    """The names that the source looks up in `self.muscles`."""
    return source_of(cls).looked_up("muscles", settings)


def task_record(
    cls: type[Protocol],
    settings: ProtocolSettings,
    efforts: Mapping[str, EffortSpec],
    muscles: Sequence[Muscle],
    side: Side | None,
) -> TaskRecord:
    """What a recording says about its task. The protocol must have passed `check_needs`."""
    by_name = {muscle.name: muscle for muscle in muscles}
    used = [efforts[name] for name in cls.efforts_used(settings, efforts)]
    used.sort(key=lambda effort: effort.side(side) != side)
    own = [choose_muscle(one, by_name, side, cls.name).name for one in cls.muscles_used(settings)]
    own += [effort.muscle for effort in used if effort.muscle]
    return TaskRecord(
        efforts=[effort.name for effort in used],
        muscles=list(dict.fromkeys(own)),
        side=used[0].side(side) if used else side,
    )


def check_needs(
    cls: type[Protocol], settings: ProtocolSettings, rig: "Rig", side: Side | None
) -> None:
    """Refuse a protocol that reads an effort, a signal or a muscle which the rig does not have."""
    efforts, specs = rig.effort_specs(), rig.signal_specs(side)
    _check_efforts(cls, settings, rig)
    for name in signals_read(cls, settings, efforts):
        if name in specs or name in rig.muscles:
            continue
        if name == "torque" and rig.torque:
            raise ProtocolError(
                f"{cls.name} needs torque, which in {rig.label} depends on the arm. "
                f"{to_name_the_arm()}"
            )
        if name in BUILT_IN_SIGNALS:
            raise ProtocolError(
                f"{cls.name} needs {name}, but {rig.label} has no [{name}] table. Add one."
            )
        raise ProtocolError(
            f"{cls.name} reads the signal {name}, which {rig.label} does not have. "
            + suggest(name, [*specs, *rig.muscles]),
            remedy="Correct the name, or add a [signals.NAME] table with its channel.",
        )
    for name in (*muscles_read(cls, settings), *cls.muscles_used(settings)):
        if name and name not in rig.muscles:
            raise ProtocolError(
                f"{cls.name} reads the muscle {name}, which {rig.label} does not have. "
                + suggest(name, rig.muscles),
                remedy=f"Correct the name, or add [muscles.{name}].",
            )


def _check_efforts(cls: type[Protocol], settings: ProtocolSettings, rig: "Rig") -> None:
    efforts = rig.effort_specs()
    used = cls.efforts_used(settings, efforts)
    missing = [name for name in used if name not in efforts]
    for name in missing:
        if name not in DIRECTIONS:
            raise ProtocolError(
                f"{cls.name} needs the effort {name}, which {rig.label} does not have. "
                + suggest(name, efforts),
                remedy=f"Correct the name, or add [efforts.{name}] with its channel.",
            )
    if missing and rig.torque:
        raise ProtocolError(
            f"{cls.name} needs torque in {', '.join(missing)}, but {rig.label} measures "
            f"{', '.join(efforts)}. Set up a six-axis cell in [torque], or give "
            f"[efforts.{missing[0]}] a sensor of its own."
        )
    if missing:
        other = f" Its efforts are: {', '.join(efforts)}." if efforts else ""
        raise ProtocolError(
            f"{cls.name} needs torque in {', '.join(missing)}, but {rig.label} has no [torque] "
            f"table. Add one.{other}"
        )
    # Asked about a rig that has an effort, a protocol tells whether it would use one.
    if not used and cls.efforts_used(settings, torque_efforts(JOINT_TORQUES)):
        raise ProtocolError(
            f"{cls.name} needs a force or a torque, but {rig.label} measures none.",
            remedy="Add an [efforts.NAME] table, or a [torque] table.",
        )


def default_rig_text(
    cls: type[Protocol], settings: ProtocolSettings, amplifier: str | None, emg: str | None = None
) -> str:
    """A rig file on which the protocol can run: its own template, or the nearest one."""
    efforts = cls.efforts_used(settings, {})
    signals = signals_read(cls, settings, {})
    asks_for_effort = issubclass(cls, EffortProtocol) and (
        cls.uses_mvt(settings) or not cls.needs_mvt
    )
    template = cls.name
    if {"angle", "position", "force"} & set(signals):
        template = "reach"
    elif (efforts or asks_for_effort) and not set(efforts) & set(DIRECTIONS):
        template = "force-hold"
    elif template.startswith("force-") or (efforts and template == "mep"):
        template = "abduction-hold"
    six_axis = bool(set(efforts) & set(DIRECTIONS) - {"shoulder_abduction"})
    both_arms = "other_grip" in (*efforts, *signals)
    sweeps = cls.sweep_request(settings)
    return rig_text(
        template,
        amplifier,
        six_axis=six_axis,
        emg=emg,
        both_arms=both_arms,
        stimulator=bool(sweeps and STIMULATOR in sweeps.events),
        output=next(iter(cls.uses_outputs(settings)), "") if sweeps else "",
    )
