from pathlib import Path
from typing import Annotated

import typer

from cortirig.cli.common import OverwriteOption, progress_bars, say
from cortirig.cli.rehearsal import ProfileOption, SeedOption
from rig.errors import CortirigError
from rig.system.files import refuse_overwrite

_REST_S = 3


def command(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the demo. Default: a new folder called cortirig-demo.",
        ),
    ] = None,
    profile: ProfileOption = "stroke",
    seed: SeedOption = 1,
    overwrite: OverwriteOption = False,
) -> None:
    """Calibrate, run and analyse a hold session on a virtual participant."""
    from analysis import analyze
    from mocks.simulation import simulate

    out = out or _unused(Path("cortirig-demo"), overwrite)
    for name in ("session.h5", "results.json", "report.html"):
        refuse_overwrite(out / name, overwrite)
    say(
        f"A virtual participant ({profile}) does an MVT calibration and 25 holds at 20 % of it. "
        f"Rests are shortened to {_REST_S} s from the protocol's 60 s."
    )
    try:
        with progress_bars() as progress:
            outcome = simulate(
                "abduction-hold",
                out / "session.h5",
                profile=profile,
                seed=seed,
                settings={"rest_s": _REST_S},
                overwrite=overwrite,
                progress=progress,
            )
            results = analyze(outcome.path, out, overwrite=overwrite, progress=progress)
    except KeyboardInterrupt as stopped:
        raise CortirigError(str(stopped) or "Stopped.") from None
    planted_ms = (outcome.meta.truth or {})["contralateral"]["delay_ms"]
    found_ms = results["contralateral"]["delay_ms"]
    say(results["verdict"])
    say(f"Delay from brain to muscle: planted {_delay(planted_ms)}, found {_delay(found_ms)}.")
    say(f"Recording: {outcome.path}\nResults:   {out / 'results.json'}")
    say(f"Report:    {out / 'report.html'}")


def _delay(milliseconds: float | None) -> str:
    return "none" if milliseconds is None else f"{milliseconds:.1f} ms"


def _unused(folder: Path, overwrite: bool) -> Path:
    chosen, number = folder, 1
    while chosen.exists() and not overwrite:
        number += 1
        chosen = folder.with_name(f"{folder.name}-{number}")
    return chosen
