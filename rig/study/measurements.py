"""Each participant's own arm and digitised electrodes, which take the place of the rig file's."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from rig.body.sides import Side
from rig.config.model import Rig
from rig.errors import ConfigError, suggest
from rig.operator import Notice
from rig.recording.meta import Measurements
from rig.system.files import write_text_durably
from rig.tables.text import read_bytes, read_text
from rig.tables.writing import replace_file


class BodyQuantity(NamedTuple):
    words: str
    how: str
    unit: str
    least: float
    most: float


QUANTITIES = {
    "lever_arm_m": BodyQuantity("lever arm", "from the shoulder's axis to the cell", "m", 0.1, 0.8),
    "upper_arm_m": BodyQuantity("upper arm", "from the shoulder to the elbow", "m", 0.15, 0.45),
    "forearm_m": BodyQuantity("forearm", "from the elbow to the wrist", "m", 0.12, 0.4),
    "abduction_deg": BodyQuantity("abduction", "of the shoulder, 0 hanging down", "deg", 10, 170),
    "elbow_deg": BodyQuantity("elbow flexion", "0 is a straight arm", "deg", 0, 160),
}
_FOREARM_PER_UPPER_ARM = (0.55, 1.1)
"""About 0.8 in adults. Above this, the two were probably swapped."""


class _Stored(BaseModel):
    format: Literal["cortirig-measurements"] = "cortirig-measurements"
    format_version: Literal[1] = 1
    arms: dict[Side, dict[str, float]] = {}
    positions: dict[str, str] = {}


def wanted(rig: Rig) -> dict[str, float]:
    """What this rig's torque depends on, with the rig file's values."""
    if rig.torque is None:
        return {}
    keys = [key for key in QUANTITIES if (key == "lever_arm_m") == bool(rig.torque.channel)]
    return {key: value for key in keys if (value := getattr(rig.torque, key)) is not None}


def lengths_lacking(rig: Rig, own: Measurements | None) -> list[str]:
    """Postures are not among them: a study usually prescribes those."""
    return [k for k in wanted(rig) if QUANTITIES[k].unit == "m" and getattr(own, k, None) is None]


def read_measurements(
    rig: Rig, home: Path, side: Side | None, rehearsal: bool = False
) -> Measurements:
    """`home` is the participant's folder. A rehearsal has its own, and else uses the real ones."""
    stored = _read(_file(home, False))
    arm = stored.arms.get(side, {}) if side else {}
    if rehearsal:
        rehearsed = _read(_file(home, True))
        arm |= rehearsed.arms.get(side, {}) if side else {}
        stored.positions |= rehearsed.positions
    own = {key: arm[key] for key in wanted(rig) if key in arm}
    check_plausible(own, f"{_file(home, rehearsal)}: ")
    positions = {device: name for device, name in stored.positions.items() if device in rig.devices}
    return Measurements.model_validate({**own, "positions": positions})


def fitted(rig: Rig, home: Path, own: Measurements | None) -> Rig:
    if own is None:
        return rig
    arm = {key: value for key in wanted(rig) if (value := getattr(own, key)) is not None}
    devices = {
        name: device.model_copy(update={"positions": str(home.absolute() / own.positions[name])})
        if name in own.positions
        else device
        for name, device in rig.devices.items()
    }
    torque = rig.torque and rig.torque.model_copy(update=arm)
    return rig.model_copy(update={"torque": torque, "devices": devices})


def defaults_used(
    rig: Rig, participant: str, own: Measurements | None, uses_torque: bool = True
) -> list[Notice]:
    """`rig` is as its file has it."""
    values, lacking = wanted(rig), lengths_lacking(rig, own) if uses_torque else []
    used = [f"{QUANTITIES[key].words} {values[key]:g} m" for key in lacking]
    used += [
        f"electrodes of {device.positions}"
        for name, device in rig.devices.items()
        if device.positions and not (own and name in own.positions)
    ]
    text = f"The rig file's values are used instead of {participant}'s own: {', '.join(used)}."
    remedy = "Enter the measured ones in the console, or with cortirig measure."
    return [Notice("measurements", text, remedy)] if used else []


def check_plausible(values: Mapping[str, float], where: str = "") -> None:
    for key, value in values.items():
        words, how, unit, least, most = QUANTITIES[key]
        if not least <= value <= most:
            hint = f" For centimetres, type {value:g} cm." * (unit == "m" and value > 2)
            raise ConfigError(
                f"{where}{value:g} {unit} is not a plausible {words} ({least:g} to {most:g} "
                f"{unit}).",
                remedy=f"Measure it again: {how}.{hint}",
            )
    upper_arm_m, forearm_m = values.get("upper_arm_m"), values.get("forearm_m")
    low, high = _FOREARM_PER_UPPER_ARM
    if upper_arm_m and forearm_m and not low <= forearm_m / upper_arm_m <= high:
        raise ConfigError(
            f"{where}A forearm of {forearm_m:g} m does not fit an upper arm of {upper_arm_m:g} m.",
            remedy="Check that they are not swapped, and that the forearm ends at the wrist.",
        )


def save_arm(
    home: Path, side: Side, values: Mapping[str, float | None], rehearsal: bool = False
) -> None:
    """None removes a measurement. Recordings keep the values that they were made with."""
    stored = _read(_file(home, rehearsal))
    merged = {**stored.arms.get(side, {}), **values}
    stored.arms[side] = {key: value for key, value in merged.items() if value is not None}
    check_plausible({k: v for k, v in stored.arms[side].items() if k in QUANTITIES})
    _write(_file(home, rehearsal), stored)


def save_positions(
    rig: Rig, home: Path, file: Path | None, device: str | None = None, rehearsal: bool = False
) -> None:
    """Keeps a copy, under a name of its own: a session that is resumed needs the earlier one."""
    from rig.config.positions import read_points

    names = sorted(rig.devices, key=lambda one: (not rig.devices[one].positions, one != "eeg"))
    device = device or names[0]
    if device not in names:
        raise ConfigError(f"There is no device {device}. {suggest(device, names)}")
    stored = _read(_file(home, rehearsal))
    stored.positions.pop(device, None)
    if file:
        read_points(file)
        data = read_bytes(file)
        name = stored.positions[device] = f"electrodes-{zlib.crc32(data):08x}{file.suffix.lower()}"
        replace_file(home / name, data)
    _write(_file(home, rehearsal), stored)


def measurement_files(home: Path) -> list[Path]:
    """The files in a participant's folder that hold their real measurements and electrodes."""
    return [path for path in (_file(home, False), *home.glob("electrodes-*")) if path.is_file()]


def _file(home: Path, rehearsal: bool) -> Path:
    return home / ("measurements.rehearsal.json" if rehearsal else "measurements.json")


def _read(file: Path) -> _Stored:
    if not file.exists():
        return _Stored()
    try:
        return _Stored.model_validate_json(read_text(file))
    except ValidationError:
        raise ConfigError(
            f"{file} is damaged, or was written by a newer Cortirig.",
            remedy="Upgrade, or remove it and enter the measurements again.",
        ) from None


def _write(file: Path, stored: _Stored) -> None:
    write_text_durably(file, stored.model_dump_json(indent=1) + "\n")
