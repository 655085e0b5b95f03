"""Ask at the terminal for what a vendor's file does not say about itself."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import typer

_T = TypeVar("_T")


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
