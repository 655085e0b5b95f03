"""A file in a study's folder that opens the console on it with a double click."""

import shlex
import sys
from pathlib import Path

from rig.errors import CortirigError
from rig.system.files import write_text_durably

_ARGUMENTS = "-m cortirig console --rig rig.toml"
_SUFFIXES = {"win32": ".cmd", "darwin": ".command"}
_DESKTOP_ESCAPES = str.maketrans({"\n": r"\n", "\r": r"\r", "\t": r"\t"})


def write_launcher(folder: Path) -> Path:
    """It names this Python. If the console cannot start, its window stays open with the reason."""
    path = folder / f"Open console{_SUFFIXES.get(sys.platform, '.desktop')}"
    text = {".cmd": _batch, ".command": _shell, ".desktop": _desktop}[path.suffix](folder)
    # Not --overwrite, which would also replace the study's rig file.
    if path.exists() and path.read_text("utf-8", "replace") != text:
        raise CortirigError(
            f"{path} exists already, and was edited or made for another installation.",
            remedy="Delete it, and run this again.",
        )
    write_text_durably(path, text)
    path.chmod(path.stat().st_mode | 0o111)
    return path


def _batch(folder: Path) -> str:
    # Unlike cd, pushd takes a folder on a network share.
    python = sys.executable.replace("%", "%%")
    return (
        f'@echo off\nchcp 65001 >nul\npushd "%~dp0" && "{python}" {_ARGUMENTS}\n'
        "if errorlevel 1 pause\n"
    )


def _shell(folder: Path) -> str:
    return f'#!/bin/sh\ncd "$(dirname "$0")" && {_command()}\n'


def _desktop(folder: Path) -> str:
    quoted = "".join("\\\\" + c if c in '"`$' else c for c in _command().replace("\\", 4 * "\\"))
    quoted = quoted.replace("%", "%%")
    place = str(folder.resolve()).replace("\\", "\\\\")
    # A line break in a name would otherwise end the entry, and begin another.
    place, quoted = (text.translate(_DESKTOP_ESCAPES) for text in (place, quoted))
    return (
        "[Desktop Entry]\nType=Application\nName=Open console\nTerminal=true\n"
        f'Path={place}\nExec=sh -c "{quoted}"\n'
    )


def _command() -> str:
    return f"{shlex.quote(sys.executable)} {_ARGUMENTS} || read -r answer"
