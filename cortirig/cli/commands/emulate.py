from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.asking import RateOption, SampleWidthOption, UnitOption, open_asking
from cortirig.cli.common import SideOption, say
from cortirig.cli.rehearsal import FaultOption, ProfileOption, RealisticOption, SeedOption
from rig.errors import ConfigError


def command(
    urls: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[URL]...", help="Device addresses, such as biosemi://127.0.0.1:8888?cap=32."
        ),
    ] = None,
    rig: Annotated[
        Path | None,
        typer.Option("--rig", metavar="FILE", help="Emulate every device in this rig file."),
    ] = None,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Play this Cortirig recording or vendor's file."),
    ] = None,
    profile: ProfileOption = "control",
    seed: SeedOption = 1,
    side: SideOption = None,
    faults: FaultOption = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    sample_width: SampleWidthOption = None,
    realistic: RealisticOption = False,
) -> None:
    """Run emulated devices on this computer, until you press Ctrl-C."""
    from mocks.emulation import emulation, servable_rig
    from mocks.simulation import Simulation
    from rig.config.load import load_rig, rig_from_urls
    from rig.system.interrupts import stop_on_interrupt

    if bool(urls) == bool(rig):
        raise ConfigError("Give either device URLs or --rig FILE.")
    served = servable_rig(load_rig(rig) if rig else rig_from_urls(urls or ()))
    person = Simulation(profile, seed, side or "right", realistic=realistic)
    stops: list[bool] = []
    with ExitStack() as stack:
        played = open_asking(stack, replay, rate, unit, sample_width) if replay else None
        server = stack.enter_context(emulation(served, person, played, faults or (), say))
        stack.enter_context(stop_on_interrupt(lambda: stops.append(True)))
        for name, device in served.devices.items():
            say(f"{name}: {device.url}")
        if served.triggers:
            say(f"triggers: {served.triggers.url}")
        say(f"Playing {replay or f'a virtual participant ({profile}, {person.side} arm)'}.")
        if served.path and served.effort_specs() and not replay:
            options = f'--rig "{served.path}" --participant P01'
            say(f"In another terminal:\n  cortirig mvt {options}")
            say(f"  cortirig run {'abduction' if served.torque else 'force'}-hold {options}")
        elif served.path:
            say(f'In another terminal, use --rig "{served.path}"')
        if rig and served.path and served.path.name.endswith(".emulated.toml"):
            say(f"That file is a copy of {rig}: start this again after editing the original.")
        say("Ready. Ctrl-C stops it.")
        while not stops:
            server.step()
