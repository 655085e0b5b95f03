"""cortirig calibrate"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cortirig.cli.common import RigOption, say, warn
from rig.errors import ConfigError, CortirigError

if TYPE_CHECKING:
    from rig.preflight.calibration import Meter, SensorReading


def command(
    channel: Annotated[
        str | None,
        typer.Argument(
            metavar="[DEVICE.CHANNEL]",
            help="The sensor's channel. You can omit it if the rig has only one sensor.",
        ),
    ] = None,
    rig_file: RigOption = Path("rig.toml"),
    unit: Annotated[
        str | None,
        typer.Option(help="A unit such as N, Nm, deg or m. Default: the channel's current unit."),
    ] = None,
    zero: Annotated[
        bool, typer.Option("--zero", help="Measure only the zero, and keep the scale.")
    ] = False,
) -> None:
    """Calibrate a force or angle sensor at two known values, and save that in the rig file."""
    from rig.devices.runtime import Runtime
    from rig.preflight.calibration import GUIDANCE, QUANTITIES, Sensor, two_point, zero_only
    from rig.tables.units import parse_unit

    sensor = Sensor(rig_file, channel)
    before = sensor.config
    if zero and (not before.get("unit") or before.get("scale") == 0):
        raise ConfigError(f"{sensor.channel} has no scale to keep. Calibrate it without --zero.")
    if zero and unit not in (None, before["unit"]):
        raise ConfigError(
            "To change the unit, the scale must be measured again. Leave out --zero or --unit."
        )
    unit = str(unit or before.get("unit") or typer.prompt("Its unit (N, Nm, deg or m)")).strip()
    sensor.require_fit(unit)
    first_step, second_step = GUIDANCE[QUANTITIES[parse_unit(unit, "The unit")[0]]]

    say(f"Connecting to {sensor.device} ...")
    found: dict[str, Any]
    with sensor.connected(Runtime()) as meter:
        value, reading = _take_point(meter, first_step, unit, "0")
        if zero:
            found = zero_only(value, reading, before.get("scale", 1.0), unit)
        else:
            other_value, other_reading = _take_point(meter, second_step, unit, None)
            found = {"unit": unit, **two_point((value, other_value), (reading, other_reading))}

    say(f"\n{sensor.device}.{sensor.channel}: value = (reading - zero) * scale")
    for key, new in found.items():
        say(f"  {key} = {new}" + (f"   (was {before[key]})" if before.get(key, new) != new else ""))
    if not typer.confirm(f"Save this in {sensor.path}?", default=True):
        say("Nothing was changed.")
        return
    remaining = sensor.save(found)
    say("Saved.")
    if remaining:
        warn(remaining)


def _take_point(
    meter: "Meter", instruction: str, unit: str, default: str | None
) -> tuple[float, "SensorReading"]:
    """Asks again after a slip, so that it does not cost the point before."""
    from rig.preflight.calibration import MEASURING_S, parse_value

    say(f"\n{instruction}")
    while True:
        try:
            value = parse_value(
                typer.prompt(f"When the sensor is still, type its value in {unit}", default), unit
            )
            say(f"Measuring {value:.5g} {unit} for {MEASURING_S:g} s ...")
            reading = meter.read()
        except CortirigError as error:
            warn(str(error))
        else:
            say(f"It reads {reading.mean:.7g}.")
            return value, reading
