"""Run jobs in this computer's processes, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from analysis.study.jobs import JobOutcome, SessionJob, WrongWorkerError, run_job
from rig.errors import ConfigError, CortirigError

Runner = Callable[[Sequence[SessionJob]], Iterator[tuple[int, JobOutcome]]]
"""Yields each job's position and outcome as it finishes."""

_CONNECT_S = 10
_FIRST_WORKER_S = 60
_DIED = JobOutcome(
    error="The process that analysed it died. The file may be damaged, or memory ran out."
)


@contextmanager
def open_runner(processes: int | None, scheduler: str | None, shared: Path) -> Iterator[Runner]:
    """`shared` is a folder that a cluster's workers must be able to see."""
    if processes is not None and processes < 1:
        raise ConfigError(f"--jobs is {processes}. Give 1 or more, or leave it out for all cores.")
    if scheduler is None:
        yield partial(_on_this_computer, processes)
        return
    if processes is not None:
        raise ConfigError("--jobs counts this computer's processes. Leave it out with --scheduler.")
    with _connect(scheduler) as client:
        _check_workers(client, scheduler, shared)
        yield partial(_on_cluster, client)


def _numbered(position: int, job: SessionJob) -> tuple[int, JobOutcome]:
    return position, run_job(job)


def _on_this_computer(
    processes: int | None, jobs: Sequence[SessionJob]
) -> Iterator[tuple[int, JobOutcome]]:
    from joblib import Parallel, cpu_count, delayed

    def spread(positions: Sequence[int], count: int) -> Iterator[tuple[int, JobOutcome]]:
        parallel = Parallel(count, "loky", return_as="generator_unordered", batch_size=1)
        return parallel(delayed(_numbered)(position, jobs[position]) for position in positions)

    if not jobs:
        return
    count = min(processes or cpu_count(), len(jobs))
    waiting = dict.fromkeys(range(len(jobs)))
    try:
        for position, outcome in spread(list(waiting), count):
            del waiting[position]
            yield position, outcome
    except BrokenProcessPool:
        # Alone, a job has all the memory, and a death has only one suspect.
        for position in waiting:
            try:
                yield from spread([position], 2)
            except BrokenProcessPool:
                yield position, _DIED


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise CortirigError('--scheduler needs Dask: pip install "cortirig[cluster]"') from None
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CortirigError(
            f"No Dask scheduler answers at {address} ({error}). Start one with dask scheduler, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None


def _check_workers(client: Any, address: str, shared: Path) -> None:
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
    except TimeoutError:
        raise CortirigError(
            f"The scheduler at {address} has no workers. Start some with: dask worker {address}"
        ) from None
    for worker, sees in client.run(Path.is_dir, shared).items():
        if not sees:
            raise WrongWorkerError(
                f"The worker at {worker} cannot see {shared}. Put the study on a drive that has "
                "the same path on every computer."
            )


def _on_cluster(client: Any, jobs: Sequence[SessionJob]) -> Iterator[tuple[int, JobOutcome]]:
    from distributed import KilledWorker, as_completed

    futures = client.map(run_job, jobs, pure=False)
    positions = {future.key: position for position, future in enumerate(futures)}
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = _DIED
        except CortirigError:
            raise
        except Exception as error:
            raise WrongWorkerError(
                f"The cluster could not do the work ({type(error).__name__}: {error}). Check that "
                "it is running, and that the scheduler and workers have this Cortirig installed. "
                "What was finished is kept."
            ) from None
        yield positions[future.key], outcome
