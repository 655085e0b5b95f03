"""Run, record and analyse EEG-EMG studies of arm movement after stroke.

The functions here are the front door for Python users. The commands and the console are below.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from analysis import analyze
    from analysis.analysed import load_result
    from analysis.analyzer import Analyzer
    from analysis.study import analyze_study, load_study
    from mocks import simulate
    from rig import CortirigError, open_recording
    from rig.formats import import_files
    from rig.formats.exporting import export
    from rig.session import run

__all__ = [
    "Analyzer",
    "CortirigError",
    "analyze",
    "analyze_study",
    "export",
    "import_files",
    "load_result",
    "load_study",
    "open_recording",
    "run",
    "simulate",
]

# Loaded on first use, so that `cortirig --help` imports nothing heavy.
_HOMES = {
    "CortirigError": "rig",
    "analyze": "analysis",
    "analyze_study": "analysis.study",
    "load_study": "analysis.study",
    "export": "rig.formats.exporting",
    "import_files": "rig.formats",
    "open_recording": "rig",
    "run": "rig.session",
    "simulate": "mocks",
    "Analyzer": "analysis.analyzer",
    "load_result": "analysis.analysed",
}
_PACKAGES = ("analysis", "drivers", "mocks", "protocols", "rig")


def _is_foreign(file: str | None) -> bool:
    ours = [Path(__file__).resolve().parents[1] / name / "__init__.py" for name in _PACKAGES]
    return file is not None and Path(file).resolve() not in ours


def _hides_a_package(folder: str) -> bool:
    specs = (PathFinder.find_spec(name, [folder]) for name in _PACKAGES)
    return any(spec and _is_foreign(spec.origin) for spec in specs)


# A lab's folder with its own analysis.py is searched last. Worker processes inherit this order.
sys.path.sort(key=_hides_a_package)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("cortirig")
    if name not in _HOMES:
        raise AttributeError(f"module 'cortirig' has no attribute {name!r}")
    for package in _PACKAGES:
        if _is_foreign(file := getattr(sys.modules.get(package), "__file__", None)):
            raise ImportError(f"{file} was imported in the place of Cortirig's own. Rename it.")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
