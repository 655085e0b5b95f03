"""What the methods that run on one recording share, so that each part is worked out once."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_KEPT_BYTES = 320 * 2**20
_RECENT_BYTES = 128 * 2**20


class Cache:
    """Bounded, and safe to use from several threads. No result may depend on what it holds.

    Methods pass through a recording from start to end. A cache that dropped its oldest entry would
    then never hold what the next method needs first. So it keeps the first entries for good, and
    beyond those only the most recent.
    """

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}
        self._recent: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._kept_bytes = self._recent_bytes = 0
        self._lock = threading.Lock()
        self._makers: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` returned for this key. Its `nbytes`, if it has that, count to the bound."""
        with self._lock:
            maker = self._makers.setdefault(key, threading.Lock())
        with maker:
            with self._lock:
                if key in self._kept:
                    return self._kept[key]
                if key in self._recent:
                    self._recent.move_to_end(key)
                    return self._recent[key][0]
            value = make()
            with self._lock:
                self._add(key, value, getattr(value, "nbytes", 0))
            return value

    def _add(self, key: Hashable, value: Any, size: int) -> None:
        if self._kept_bytes + size <= _KEPT_BYTES:
            self._kept[key] = value
            self._kept_bytes += size
            return
        self._recent[key] = value, size
        self._recent_bytes += size
        while self._recent_bytes > _RECENT_BYTES:
            self._recent_bytes -= self._recent.popitem(last=False)[1][1]
