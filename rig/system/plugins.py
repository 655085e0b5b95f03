"""What labs add to Cortirig: from an installed package's entry point, or from one file."""

import itertools
import linecache
import sys
import traceback
from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from rig.errors import ConfigError, CortirigError

_module_numbers = itertools.count(1)


@cache
def plugins(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"cortirig.{group}")}


class LabFile:
    """A lab's .py file, run. `kind` is what it should hold; `read` is `rig.tables.read_text`."""

    def __init__(
        self,
        path: Path,
        kind: str,
        read: Callable[[Path], str],
        error: type[CortirigError] = ConfigError,
    ) -> None:
        if not path.is_file():
            raise error(f"There is no {kind} file {path}.", remedy="Check its folder and name.")
        self.path, self.kind, self.error = path, kind, error
        self.name, self.source = path.stem.replace("_", "-"), read(path)
        # Not an import: no stale bytecode, and what runs is exactly what is archived.
        self.module = ModuleType(f"_cortirig_{kind}_{next(_module_numbers)}")
        file = self.module.__file__ = str(path.resolve())
        sys.modules[self.module.__name__] = self.module
        linecache.cache[file] = (len(self.source), None, self.source.splitlines(True), file)
        try:
            exec(compile(self.source, file, "exec"), vars(self.module))
        except (Exception, SystemExit) as failure:
            del sys.modules[self.module.__name__]
            raise self.explain(failure) from None

    def classes(self, base: type) -> list[Any]:
        """Those that the file itself bases on `base`, and derives no further."""
        found = dict.fromkeys(v for v in vars(self.module).values() if isinstance(v, type))
        own = [c for c in found if c.__module__ == self.module.__name__ and issubclass(c, base)]
        return [cls for cls in own if not any(cls in other.__mro__[1:] for other in own)]

    def one_class(self, base: type, public_name: str) -> Any:
        found, holds = self.classes(base), f"{self.path.name} holds"
        if not found:
            remedy = f"Define one class based on {public_name}."
            raise self.error(f"{holds} no {self.kind}.", remedy=remedy)
        if len(found) > 1:
            names = ", ".join(cls.__name__ for cls in found)
            raise self.error(f"{holds} several {self.kind}s: {names}.", remedy="Keep one per file.")
        return found[0]

    def explain(self, failure: BaseException) -> CortirigError:
        """What the file's code raised, with the line to fix."""
        file, frames = self.module.__file__, traceback.extract_tb(failure.__traceback__)
        line = next((frame.lineno for frame in reversed(frames) if frame.filename == file), 1)
        reason = f"{type(failure).__name__}: {failure}"
        if isinstance(failure, SyntaxError) and failure.filename == file:
            line, reason = failure.lineno, failure.msg
        remedy = "Correct that line."
        if isinstance(failure, ImportError):
            remedy = f"Check the spelling, or install that package. Each {self.kind} is one file."
        return self.error(f"{self.path.name}, line {line}: {reason.rstrip('.')}.", remedy=remedy)
