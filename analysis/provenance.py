"""What a result came from. Every cache compares this, and never a file's modification time."""

from __future__ import annotations

import ast
import glob
import hashlib
import json
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from analysis.methods import Method
from rig.recording.paths import is_companion

_ROOT = Path(__file__).resolve().parents[1]
_LIBRARIES = ("cortirig", "numpy", "scipy", "pandas", "mne", "h5py", "scikit-learn")
_NOT_SAMPLES = (".h5", ".html", ".journal")


def digest_of(value: Any) -> str:
    """The SHA-256 of anything that JSON can hold."""
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.sha256(text.encode("utf-8")).hexdigest()


def samples_digest(files: Iterable[Path]) -> str:
    """Of the files' content, wherever they lie and whatever they are called."""
    digests = []
    for path in (part for file in files for part in _parts_of(file)):
        with path.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return digests[0] if len(digests) == 1 else digest_of(digests)


@cache
def versions() -> dict[str, str]:
    """Of Cortirig and of the libraries that compute its numbers."""
    return {name: version(name) for name in _LIBRARIES}


@cache
def code_digest() -> str:
    """Of Cortirig's code behind one recording's results. The version alone would miss an edit."""
    paths = [path for top in ("analysis", "rig") for path in (_ROOT / top).rglob("*.py")]
    names = sorted(path.relative_to(_ROOT).as_posix() for path in paths)
    used = (name for name in names if not name.startswith(("analysis/study/", "analysis/stats/")))
    return _text_digest(_ROOT / name for name in used)


def method_digest(method: Method) -> str:
    """Of a lab's method and the lab's own modules that it imports. Empty for a built-in one."""
    file = Path(method.module.__file__ or "")
    if method.file is None and _ROOT / "analysis" in file.parents:
        return ""
    found: dict[Path, None] = {}
    _follow_imports(method.source, method.module.__package__ or "", found)
    return digest_of([method.source, _text_digest(found)])


def _parts_of(file: Path) -> list[Path]:
    """A vendor's header has its samples, markers and sidecars in other files."""
    from rig.formats.readers import is_ours

    if is_ours(file):
        return [file]
    from rig.formats.bids_sidecars import all_sidecars

    namesakes = file.parent.glob(f"{glob.escape(file.stem)}.*")
    others = {*namesakes, *all_sidecars(file), *(file.rglob("*") if file.is_dir() else ())}
    parts = {path for path in others if not (path.suffix in _NOT_SAMPLES or is_companion(path))} | {
        file
    }
    return sorted(path for path in parts if path.is_file())


def _text_digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:  # Git on Windows changes the ends of lines.
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _follow_imports(source: str | bytes, package: str, found: dict[Path, None]) -> None:
    for name in _imported(source, package):
        module = sys.modules.get(name)
        path = Path(getattr(module, "__file__", None) or "")
        is_sibling = bool(package) and name.partition(".")[0] == package.partition(".")[0]
        if path.suffix == ".py" and path not in found and (is_sibling or _is_the_labs(path)):
            found[path] = None
            _follow_imports(path.read_bytes(), getattr(module, "__package__", "") or "", found)


def _imported(source: str | bytes, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = package.rsplit(".", node.level - 1)[0] if node.level else ""
            base = ".".join(filter(None, (parent, node.module)))
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _is_the_labs(path: Path) -> bool:
    installed = [Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")]
    return not {*installed, _ROOT / "analysis", _ROOT / "rig"} & set(path.parents)
