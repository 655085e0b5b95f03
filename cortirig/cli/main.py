"""Gather the commands, and turn every expected failure into a message."""

import functools
import io
import keyword
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Annotated, Any

import typer

from cortirig.cli import commands
from cortirig.cli.help import PlainCommand, PlainGroup
from rig.errors import CortirigError
from rig.system.version import software_version

_PANELS = {
    "Try it without hardware": ["demo", "simulate", "cohort", "emulate", "protocols"],
    "Set up a rig": ["init", "check", "monitor", "calibrate", "timing", "verify", "about"],
    "Run a visit": ["console", "visit", "measure", "mvt", "run", "record", "recover"],
    "Keep track of a study": ["status", "report", "correct", "copy"],
    "Work with recordings": ["info", "view", "import", "analyze", "study", "compare", "export"],
}


def _without_tracebacks(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def guarded(*args: Any, **kwargs: Any) -> None:
        try:
            command(*args, **kwargs)
        except CortirigError as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(1) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            typer.echo(
                f"Error: {error.filename or 'a file'}: {error.strerror or error}. Check the path, "
                "its permissions and the free space, and close programs that have it open.",
                err=True,
            )
            raise typer.Exit(1) from None

    return guarded


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"cortirig {software_version()}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Run, record and analyse EEG-EMG studies of arm movement after stroke."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        cls=PlainGroup,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    app.callback()(_options)
    for panel, names in _PANELS.items():
        for name in names:
            module = f"{commands.__name__}.{name}{'_' * keyword.iskeyword(name)}"
            command = import_module(module).command
            app.command(name, cls=PlainCommand, rich_help_panel=panel)(_without_tracebacks(command))
    return app


def main() -> None:
    # A redirected Windows console has a code page without µ or ±.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    build_app()(prog_name="cortirig")
