"""Ask at the terminal for what a vendor's file does not say about itself."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from cortirig.cli.common import progress_bars

if TYPE_CHECKING:
    from rig.recording.reader import Recording

_T = TypeVar("_T")
_PANEL = "If a vendor's file does not state these"

RateOption = Annotated[
    float | None, typer.Option(metavar="HZ", help="Samples per second.", rich_help_panel=_PANEL)
]
UnitOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[CH=]UNIT",
        help="The unit of the values, such as mV. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
SampleWidthOption = Annotated[
    int | None,
    typer.Option(
        metavar="BITS", help="Bits per sample of a CNT file: 16 or 32.", rich_help_panel=_PANEL
    ),
]
DelayOption = Annotated[
    list[str] | None,
    typer.Option(metavar="CHANNEL=MS", help="A channel's or muscle's known latency. Repeatable."),
]


def asking_for_file_options(action: Callable[[dict[str, Any]], _T], given: dict[str, Any]) -> _T:
    """Run `action` with the options of `open_any`, adding those that it finds missing.

    A script has nobody to ask, so it gets the error, which names the options.
    """
    from rig.formats import MissingOption

    options = {name: value for name, value in given.items() if value is not None}
    while True:
        try:
            return action(options)
        except MissingOption as error:
            if not sys.stdin.isatty():
                raise
            for name, question in error.questions.items():
                if name == "unit":
                    options[name] = [*options.get(name, []), typer.prompt(question, err=True)]
                else:
                    kind = float if name == "rate" else int
                    options[name] = typer.prompt(question, type=kind, err=True)


def open_asking(
    stack: ExitStack,
    path: Path,
    rate: float | None,
    unit: list[str] | None,
    sample_width: int | None,
) -> "Recording":
    """A recording or a vendor's file, open for as long as `stack`."""
    from rig.formats import open_any

    def opened(options: dict[str, Any]) -> "Recording":
        with progress_bars() as progress:
            return stack.enter_context(open_any(path, **options, progress=progress))

    given = {"rate": rate, "unit": unit, "sample_width": sample_width}
    return asking_for_file_options(opened, given)
