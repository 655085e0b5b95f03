"""Whether the destination takes a recording, and has room for it."""

import re
from collections.abc import Iterator, Sequence
from io import FileIO
from pathlib import Path

import numpy as np

from rig.errors import CortirigError
from rig.preflight.check import Check
from rig.streams import StreamInfo
from rig.system.disk import Disk
from rig.system.files import replace_durably, scratch_folder
from rig.system.lock import exclusive

_USUAL_VISIT_S = 2 * 3600
_RESERVE_BYTES = 64 * 2**20
_ROOM_FOR_REPEATS = 1.5


def check_storage(
    disk: Disk, destination: Path, layouts: Sequence[StreamInfo | None], planned_s: float | None
) -> Iterator[Check]:
    """`destination` is a recording or its folder. Neither is created.

    A device that did not answer has None for a layout.
    """
    wanted = destination.parent if destination.suffix == ".h5" else destination
    wanted = wanted.absolute()
    try:
        if any(re.fullmatch("[A-Za-z]:", name) for name in wanted.parts[1:]):
            raise OSError("it names a Windows drive, which this computer does not have")
        folder = next((path for path in (wanted, *wanted.parents) if path.exists()), wanted)
        _rehearse_a_recording(disk, folder, wanted.relative_to(folder))
        free_bytes = disk.free_bytes(folder)
    except (OSError, CortirigError) as error:
        yield Check(
            "disk: writing",
            "fail",
            f"A recording cannot be made in {wanted}: {getattr(error, 'strerror', None) or error}.",
            "Fix the folder's permissions or free some space, or set data_dir to a local disk.",
        )
        return
    yield Check("disk: writing", "pass", f"A test file for {wanted} was written and read back.")
    if all(layouts):
        rates = [len(i.channels) * np.dtype(i.dtype).itemsize * i.rate for i in layouts if i]
        yield _space(free_bytes, sum(rates), planned_s)
    else:
        detail = (
            f"{free_bytes / 1e9:.2f} GB are free. The space that the session needs is not known "
            "yet."
        )
        yield Check("disk: space", "warn", detail, "Check again when every device is connected.")


def _rehearse_a_recording(disk: Disk, folder: Path, to_create: Path) -> None:
    """Each step that a drive may refuse: the names, lock, append, sync, HDF5 and rename."""
    import h5py

    with scratch_folder(".cortirig-check-", folder) as scratch:
        inner = scratch.joinpath(*(name for name in to_create.parts if name != ".."))
        inner.mkdir(parents=True, exist_ok=True)
        journal, draft, finished = (inner / name for name in ("journal", "draft", "done"))
        samples = np.arange(4096)
        with exclusive(finished):
            with FileIO(journal, "ab") as file:
                disk.write(file, memoryview(samples.tobytes()))
                disk.sync(file)
            with h5py.File(draft, "w", locking=False) as stored:
                stored["samples"] = np.frombuffer(journal.read_bytes(), np.uint8)
            replace_durably(draft, finished)
        with h5py.File(finished, "r", locking=False) as stored:
            if stored["samples"][:].tobytes() != samples.tobytes():
                raise OSError("what was read back differs from what was written")


def _space(free_bytes: int, bytes_per_s: float, planned_s: float | None) -> Check:
    seconds = _USUAL_VISIT_S if planned_s is None else planned_s
    # The journal is removed only once the finished file has been verified.
    needed = 2 * bytes_per_s * seconds + _RESERVE_BYTES
    detail = (
        f"{free_bytes / 1e9:.2f} GB are free; {seconds / 60:.0f} min need {needed / 1e9:.2f} GB."
    )
    if free_bytes >= _ROOM_FOR_REPEATS * needed:
        return Check("disk: space", "pass", detail)
    certain = free_bytes < (_RESERVE_BYTES if planned_s is None else needed)
    remedy = "Free some space, or set data_dir to another disk. Repeated trials need room too."
    return Check("disk: space", "fail" if certain else "warn", detail, remedy)
