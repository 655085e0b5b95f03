"""cortirig timing"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import JsonOption, RigOption, print_json, print_table, progress_bars, say
from rig.errors import ConfigError, DeviceError

_PATHS = {
    "trigger": "trigger sent to its sample received",
    "input": "trigger input to {}",
    "screen": "flip to light on {}",
    "sound": "tone's stored onset to sound on {}",
}


def command(
    rig_file: RigOption = Path("rig.toml"),
    seconds: Annotated[int, typer.Option(min=10, max=120, help="Seconds to measure.")] = 20,
    loopback: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE.CHANNEL",
            help="An analog input that is wired to the sync line. Repeatable.",
        ),
    ] = None,
    microphone: Annotated[
        str | None,
        typer.Option(
            metavar="DEVICE.CHANNEL",
            help="An analog input with a microphone at the speaker, or wired to the sound output.",
        ),
    ] = None,
    save: Annotated[
        bool, typer.Option("--save", help="Write each loop-back's delay_ms into the rig file.")
    ] = False,
    display: Annotated[
        bool, typer.Option(help="Measure the screen's delay, if a photodiode is wired.")
    ] = True,
    as_json: JsonOption = False,
) -> None:
    """Measure the delay of the triggers, and of the screen and sound if sensors are wired."""
    from rig.config.load import load_rig
    from rig.preflight.rig_edit import save_values
    from rig.preflight.timing import measure_timing

    if save and not loopback:
        raise ConfigError("Only a loop-back measures delay_ms. Add --loopback DEVICE.CHANNEL.")
    rig = load_rig(rig_file)
    assert rig.path
    with progress_bars() as progress:
        result = measure_timing(
            rig,
            seconds=seconds,
            loopbacks=loopback or (),
            microphone=microphone,
            display=display,
            progress=progress,
        )
    if as_json:
        print_json(asdict(result))
    elif result.delays:
        rows = [
            [
                d.device,
                _PATHS[d.path].format(d.channel),
                f"{d.delay_ms:.2f}",
                f"{d.jitter_ms:.2f}",
                d.count,
            ]
            for d in result.delays
        ]
        print_table(["Device", "From, to", "Delay (ms)", "Jitter (SD, ms)", "Count"], rows)
        say(
            "\nThe sync pulses remove the trigger delay from every recording, so it needs no "
            "setting."
        )
    for delay in (delay for delay in result.delays if delay.path == "input"):
        delay_ms = round(delay.delay_ms, 2)
        if save:
            save_values(rig.path, ["devices", delay.device], {"delay_ms": delay_ms})
        if not as_json:
            verb = "Saved" if save else "Add --save, or set"
            say(f"{verb} delay_ms = {delay_ms} in [devices.{delay.device}].")
    if result.failures:
        raise DeviceError("\n".join(result.failures))
