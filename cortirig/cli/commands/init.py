"""cortirig init"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cortirig.cli.common import OverwriteOption, protocol_names, say, warn
from rig.errors import CortirigError, ProtocolError

if TYPE_CHECKING:
    from rig.protocol.base import Protocol, ProtocolSettings


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The study's folder.")],
    amplifier: Annotated[
        str | None,
        typer.Option(
            help="biosemi, neuroscan, curry, brainproducts or lsl. Default: the amplifier in the "
            "protocol's paper.",
            show_default=False,
        ),
    ] = None,
    protocol: Annotated[
        str,
        typer.Option(
            help=f"{', '.join(protocol_names())}, or your own .py file.",
            autocompletion=protocol_names,
        ),
    ] = "abduction-hold",
    overwrite: OverwriteOption = False,
    launcher: Annotated[
        bool,
        typer.Option(
            "--launcher",
            help="Create a shortcut that opens the console. In an existing study, nothing else "
            "is changed.",
        ),
    ] = False,
    emg: Annotated[
        str | None,
        typer.Option(metavar="delsys", help="Record the muscles with a Delsys Trigno."),
    ] = None,
) -> None:
    """Create a study folder with a commented rig.toml, a plan and a participants table."""
    from cortirig.launcher import write_launcher
    from rig.protocol.loading import load_protocol
    from rig.protocol.needs import default_rig_text
    from rig.study.participants import find_table, write_template
    from rig.study.plan import PLAN_NAME
    from rig.study.plan_template import plan_text
    from rig.system.files import refuse_overwrite, write_text_durably

    cls = load_protocol(protocol).cls
    own_file = Path(protocol).absolute().as_posix() if protocol.lower().endswith(".py") else ""
    protocol = cls.name
    if folder.exists() and not folder.is_dir():
        raise CortirigError(f"{folder} is a file. Name a folder for the study.")
    defaults = cls.Settings.model_construct()
    text, uses_mvt = default_rig_text(cls, defaults, amplifier, emg), cls.uses_mvt(defaults)
    rig_file = folder / "rig.toml"
    if launcher and rig_file.is_file() and not overwrite:
        say(f"Wrote {write_launcher(folder)}")
        return
    refuse_overwrite(rig_file, overwrite)
    # A table that is there may list real people, so even --overwrite leaves it alone.
    table = find_table(folder) if folder.is_dir() else None
    write_text_durably(rig_file, text)
    say(f"Wrote {rig_file}")
    # Likewise a plan, which participants may have begun.
    if plan := next((p for p in folder.iterdir() if p.name.lower() == PLAN_NAME), None):
        say(f"Kept {plan}")
    else:
        write_text_durably(
            folder / PLAN_NAME, plan_text(protocol, own_file, uses_mvt, "torque" in cls.needs)
        )
        say(f"Wrote {folder / PLAN_NAME}")
    if table:
        say(f"Kept {table}")
    else:
        write_template(folder / "participants.csv")
        say(f"Wrote {folder / 'participants.csv'}")
    if launcher:
        say(f"Wrote {write_launcher(folder)}")
    if own_file:
        _warn_of_what_is_missing(cls, defaults, text)
    say(
        "\nNext, put your devices' addresses and calibration in rig.toml, and test them:\n  "
        f"cortirig check --rig {_quoted(rig_file)}\nOr rehearse without hardware:\n  cortirig "
        f"emulate --rig {_quoted(rig_file)}\nThat writes {folder / 'rig.emulated.toml'}. Use "
        "that file as --rig in a second terminal."
    )


def _warn_of_what_is_missing(
    cls: "type[Protocol]", settings: "ProtocolSettings", rig_text: str
) -> None:
    """No template knows where a lab's own signals, muscles and outputs are wired."""
    from rig.config.load import parse_rig
    from rig.protocol.needs import check_needs
    from rig.protocol.outputs import check_outputs

    rig = parse_rig(rig_text)
    try:
        check_needs(cls, settings, rig, "right")
    except ProtocolError as error:
        warn(str(error))
    try:
        check_outputs(cls, settings, rig)
    except ProtocolError as error:
        warn(str(error))


def _quoted(path: Path) -> str:
    return f'"{path}"' if " " in str(path) else str(path)
