"""cortirig check"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cortirig.cli.checks import show_checks
from cortirig.cli.common import (
    JsonOption,
    OverwriteOption,
    RigOption,
    print_json,
    progress_bars,
    say,
)
from rig.errors import CortirigError
from rig.system.files import remove

if TYPE_CHECKING:
    from rig.config.model import Rig
    from rig.preflight import Check


def command(
    rig_file: RigOption = Path("rig.toml"),
    minutes: Annotated[
        float | None,
        typer.Option(min=0, max=10_000, help="The planned session's length, for the disk check."),
    ] = None,
    display: Annotated[bool, typer.Option(help="Also test the screen and the sound.")] = True,
    capture: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Save every device's raw bytes in this folder, for a bug report."
        ),
    ] = None,
    test_output: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Also send one pulse on this output, after you confirm it."
        ),
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Test the devices, trigger lines, channels, screen and disk. Exit status 1 means a failure."""
    from rig.config.load import load_rig
    from rig.preflight import run_checks
    from rig.system.files import refuse_overwrite, safe_name

    rig = load_rig(rig_file)
    if test_output is not None:
        _confirm_pulse(rig, test_output)
    captures = [capture / f"{safe_name(name)}.bin" for name in rig.devices] if capture else []
    for path in captures:
        refuse_overwrite(path, overwrite)
        remove(path)
    with progress_bars() as progress:
        checks = run_checks(
            rig,
            planned_s=None if minutes is None else minutes * 60,
            display=display,
            capture_folder=capture,
            progress=progress,
        )
    if test_output is not None:
        checks.append(_test_pulse(rig, test_output, checks))
    passed = all(check.status != "fail" for check in checks)
    if as_json:
        print_json({"passed": passed, "checks": [asdict(check) for check in checks]})
    else:
        show_checks(checks)
        for path in captures:
            say(f"Captured {path.stat().st_size} bytes in {path}")
    if not passed:
        raise typer.Exit(1)


def _confirm_pulse(rig: "Rig", name: str) -> None:
    from rig.session.output_test import require_output

    require_output(rig, name)
    question = (
        f"One pulse will set off the device on {name} after the other checks. "
        "Is it away from everybody, or is the participant screened and ready?"
    )
    try:
        is_confirmed = typer.confirm(question, err=True)
    except typer.Abort:
        is_confirmed = False
    if not is_confirmed:
        raise CortirigError("The test pulse was not confirmed, so nothing was done.")


def _test_pulse(rig: "Rig", name: str, checks: list["Check"]) -> "Check":
    from rig.preflight import Check
    from rig.session.output_test import try_output

    if any(check.status == "fail" for check in checks):
        detail = "No pulse was sent, because another check failed."
        return Check(f"output {name}: test pulse", "fail", detail, "Fix that first.")
    return try_output(rig, name)
