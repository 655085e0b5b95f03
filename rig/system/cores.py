"""Share NumPy's and SciPy's work between threads, one for each core that may be used."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_THREADS = 8  # beyond this, Python's own share of the work leaves nothing to gain
_THREADS = ContextVar("threads", default=1)


def available_cores() -> int:
    """Those that this process may use, which on a cluster are fewer than the computer has."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def cores_in_use() -> int:
    return _THREADS.get()


@contextmanager
def use_cores(count: int | None = None) -> Iterator[None]:
    """Let `spread` use this many, by default all. Outside this, `spread` is `map`."""
    from threadpoolctl import threadpool_limits

    token = _THREADS.set(count or min(available_cores(), _MOST_THREADS))
    try:
        # BLAS's own threads spin while they wait, and sums that they split round differently.
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _THREADS.reset(token)


def spread(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """`map` for work without side effects. The caller's thread makes the items, a few ahead."""
    if (threads := _THREADS.get()) == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        begun: deque[Future[_Result]] = deque()
        for item in items:
            begun.append(pool.submit(copy_context().run, _alone, work, item))  # with np.errstate
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


def _alone(work: Callable[[_Item], _Result], item: _Item) -> _Result:
    _THREADS.set(1)  # Work that is spread already starts no further threads.
    return work(item)
