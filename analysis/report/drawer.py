"""Draw a command's figures in a second process, while the first goes on estimating.

Matplotlib is pure Python, so a thread would only take turns with the analysis. This module imports
nothing heavy: the second process loads its libraries while the first loads its own.
"""

from __future__ import annotations

import gc
import hashlib
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

from analysis.report import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Draw = Callable[[], "Figure"]

_SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from analysis.report.drawer import serve; serve()"
)


class Drawer:
    """Turns figures into SVG, and draws equal ones once. Close it, or use `with`.

    A figure that the second process cannot draw, such as a lab's own, is drawn in this one.

    Args:
        in_parallel: whether to start the second process.
    """

    def __init__(self, in_parallel: bool = False) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._asker = ThreadPoolExecutor(1)
        self._begun: dict[object, Future[bytes | None]] = {}
        self._drawn: dict[object, bytes] = {}
        with suppress(OSError):
            self._process = _start() if in_parallel else None

    def begin(self, draw: Draw) -> Callable[[], bytes]:
        """Returns what waits for the figure's SVG."""
        if (package := _pack(draw)) is None:
            return lambda: style.render_svg(draw)
        packed, is_whole = package
        # Two figures may differ only in a function that was left behind.
        key = hashlib.sha256(packed).digest() if is_whole else object()
        if self._process and key not in self._begun:
            self._begun[key] = self._asker.submit(self._ask, packed)

        def finish() -> bytes:
            if key not in self._drawn:
                begun = self._begun.get(key)
                self._drawn[key] = (begun and begun.result()) or style.render_svg(draw)
            return self._drawn[key]

        return finish

    def close(self) -> None:
        if self._process:
            self._process.kill()
        self._asker.shutdown(cancel_futures=True)
        if self._process:
            with suppress(OSError), self._process:
                pass  # This closes its pipes and waits for it.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(self, packed: bytes) -> bytes | None:
        assert self._process and self._process.stdin and self._process.stdout
        try:
            pickle.dump(packed, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None


def serve() -> None:
    """The second process. It ends when the first closes its input, or is gone."""
    gc.disable()  # It lives for seconds, and searching Matplotlib's objects takes a tenth of them.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a library prints is no answer.
    style.render_svg(lambda: style.new_figure()[0])
    for module in ("analysis.steps.signals", "mne.viz.topomap"):
        __import__(module)
    while True:
        packed, svg = pickle.load(sys.stdin.buffer), None
        with suppress(Exception):
            svg = style.render_svg(pickle.loads(packed))
        pickle.dump(svg, answers)
        answers.flush()


def _start() -> subprocess.Popen[bytes]:
    # Not multiprocessing, which would run a user's script again in the new process.
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    assert process.stdin
    pickle.dump(sys.path, process.stdin)
    process.stdin.flush()
    return process


def _pack(draw: Draw) -> tuple[bytes, bool] | None:
    """A figure's function and data without the open file, and whether nothing was left out."""
    from analysis.cache import Cache
    from rig.recording.contents import Contents
    from rig.recording.stream import Stream

    left_out = []

    class Packer(pickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, Contents):
                return SimpleNamespace, (), {"meta": value.meta}
            is_local = callable(value) and "<locals>" in getattr(value, "__qualname__", "")
            if isinstance(value, Stream | Cache) or is_local:
                left_out.append(value)
                return SimpleNamespace, ()  # A figure that does use it fails, and is drawn here.
            return NotImplemented

    if "<locals>" in getattr(getattr(draw, "func", draw), "__qualname__", "<locals>"):
        return None
    try:
        Packer(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(draw)
    except Exception:
        return None
    return buffer.getvalue(), not left_out
