"""Write the journal in the background, so that acquisition never waits for the disk."""

import math
import os
import shutil
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import numpy as np

from rig.devices.runtime import Runtime
from rig.errors import RecordingError
from rig.recording import journal
from rig.recording.entries import JournalEntry, is_time
from rig.recording.journal import SampleRecord
from rig.recording.paths import journal_path, rescue_path
from rig.system.files import remove_quietly, sync_folder

WRITE_EVERY_S = 0.05
SYNC_EVERY_S = 0.1
BUFFER_BYTES = 192 * 2**20
"""Over 20 s at the highest data rate. The session stops when three quarters are used."""
_STALL_ALARM_S = 1.5
_RESERVE_BYTES = 64 * 2**20
_WARNING_AHEAD_S = 15 * 60


@dataclass(slots=True)
class Arrival:
    stream_id: int
    rate: float
    first: int
    raw: np.ndarray
    time: float
    stamp: float | None


class Recorder:
    """Appends to a recording's journal. The caller holds the recording's lock.

    Host times are stored as seconds since the session began; `elapsed_s` is that time now.
    """

    def __init__(self, path: Path, runtime: Runtime, elapsed_s: float = 0.0) -> None:
        self.path = path
        self.origin = runtime.now() - elapsed_s
        self.free_bytes: int | None = None
        self.rescued: Path | None = None
        """The recording's new place, if its folder had gone when it closed."""
        self._runtime = runtime
        self._queue: deque[bytes | Arrival] = deque()
        self._unwritten: deque[memoryview] = deque()
        self._buffered = 0
        self._counting = threading.Lock()
        self._error = ""
        self._opened = self._last_pass = self._last_progress = runtime.now()
        self._last_sync = time.monotonic()
        self._last_look = -math.inf
        self._written = 0
        try:
            self._open()
        except OSError as error:
            raise RecordingError(
                f"{journal_path(path)} cannot be written ({error.strerror or error}). "
                "Check the folder's permissions and free space."
            ) from None
        # Syncing has a thread of its own: a slow sync must not hold back what a kill would lose.
        self._stops = [runtime.repeat("journal", self._write), runtime.repeat("sync", self._sync)]

    def _open(self) -> None:
        target = journal_path(self.path)
        header = b""
        if target.exists():
            with target.open("rb") as earlier:
                self._salt = journal.read_salt(earlier)
        else:
            header, self._salt = journal.new_header()
        self._file = FileIO(target, "a+b")
        try:
            self._file.write(header)
            self._runtime.disk.sync(self._file)
        except OSError:
            self._file.close()
            if header:
                remove_quietly(target)
            raise
        sync_folder(target.parent)
        # A resumed recording is rebuilt whole, so its earlier parts need room too.
        self._earlier_bytes = sum(p.stat().st_size for p in (target, self.path) if p.exists())

    def log(self, entry: JournalEntry) -> None:
        """Safe to call from any thread, like `add`. It is encoded here, before it can change."""
        fields = entry.tagged()
        for key, value in fields.items():
            if value is not None and is_time(key):
                fields[key] = value - self.origin
        self._queue.append(journal.encode(fields, self._salt))

    def add(self, arrival: Arrival) -> None:
        with self._counting:
            if self._buffered + arrival.raw.nbytes > BUFFER_BYTES:
                return  # The jump in the sample index is stored as a gap.
            self._buffered += arrival.raw.nbytes
        self._queue.append(arrival)

    def alarm(self, now: float) -> str:
        stalled = now - min(self._last_progress, self._last_pass) > _STALL_ALARM_S
        if stalled and self._buffered:
            return (
                "The disk is not taking data, so the recording is being kept in memory. Close "
                "other programs that use the disk, or check the network drive."
            )
        return ""

    def warning(self, now: float) -> str:
        bytes_per_s = self._written / max(now - self._opened, 1.0)
        # Each byte of journal needs up to another for the finished file.
        if self._spare_bytes() < 2 * bytes_per_s * _WARNING_AHEAD_S:
            return (
                "The disk is nearly full: it has room for less than 15 minutes of recording. "
                "Free some space."
            )
        return ""

    def reason_to_stop(self) -> str:
        if self._error:
            return f"The recording cannot be written ({self._error})."
        if self._buffered > 0.75 * BUFFER_BYTES:
            return "The disk has taken no data for too long."
        if self._spare_bytes() < 0:
            return (
                "The disk is full. Only the space that is needed to finish the recording is left."
            )
        return ""

    def close(self) -> bytes:
        """Write and sync what is left. Returns the records that the disk would not take."""
        for stop in self._stops:
            stop()
        give_up = self._runtime.now() + 30
        self._flush()
        while self._unwritten and not self._error and self._runtime.now() < give_up:
            self._runtime.sleep(WRITE_EVERY_S)
            self._flush()
        with suppress(OSError), self._file:
            if not os.path.exists(journal_path(self.path)):  # noqa: PTH110 (it never raises)
                self._rescue()
            self._runtime.disk.sync(self._file)
        return b"".join(self._unwritten)

    def _rescue(self) -> None:
        """Its folder was moved or deleted, and the journal lives only as long as it is open."""
        path = rescue_path(self.path)
        path.parent.mkdir(exist_ok=True)
        self._file.seek(0)
        with journal_path(path).open("wb") as copy:
            shutil.copyfileobj(self._file, copy)
        self.rescued = path

    def _spare_bytes(self) -> float:
        if self.free_bytes is None:
            return math.inf
        return self.free_bytes - self._earlier_bytes - self._written - _RESERVE_BYTES

    def _write(self, timeout_s: float) -> None:
        if timeout_s:
            self._runtime.sleep(min(timeout_s, WRITE_EVERY_S))
        elif self._runtime.now() - self._last_pass < WRITE_EVERY_S:
            return
        self._flush()

    def _flush(self) -> None:
        self._encode_queue()
        while self._unwritten:
            try:
                taken = self._runtime.disk.write(self._file, self._unwritten[0])
            except OSError as error:
                self._error = error.strerror or str(error)
                break
            if not taken:
                break
            self._last_progress = self._runtime.now()
            self._written += taken
            self._count(-taken)
            self._unwritten[0] = self._unwritten[0][taken:]
            if not self._unwritten[0]:
                self._unwritten.popleft()
        self._last_pass = self._runtime.now()
        if not self._unwritten:
            self._last_progress = self._last_pass

    def _encode_queue(self) -> None:
        records: list[bytes] = []
        runs: dict[int, list[Arrival]] = {}
        raw_bytes = 0
        for _ in range(len(self._queue)):
            item = self._queue.popleft()
            if not isinstance(item, Arrival):
                records.append(item)
                continue
            raw_bytes += item.raw.nbytes
            run = runs.setdefault(item.stream_id, [])
            if run and not _extends(run, item):
                records.append(self._encode(run))
                run.clear()
            run.append(item)
        records += map(self._encode, runs.values())
        encoded = [memoryview(record) for record in records]
        self._unwritten += encoded
        self._count(sum(map(len, encoded)) - raw_bytes)

    def _count(self, change: int) -> None:
        with self._counting:
            self._buffered += change

    def _encode(self, run: list[Arrival]) -> bytes:
        # Only the promptest arrival says anything about the device's clock.
        best = min(run, key=lambda a: a.time - (a.first + len(a.raw)) / a.rate)
        stamp = math.nan if best.stamp is None else best.stamp - self.origin
        count = best.first + len(best.raw)
        raw = b"".join([arrival.raw.tobytes() for arrival in run])
        arrival = best.time - self.origin
        record = SampleRecord(best.stream_id, run[0].first, count, arrival, stamp, raw)
        return journal.encode(record, self._salt)

    def _sync(self, timeout_s: float) -> None:
        if timeout_s:
            self._runtime.sleep(min(timeout_s, SYNC_EVERY_S))
        try:
            # Power cuts happen in wall time, however fast the session's clock runs.
            if time.monotonic() - self._last_sync >= SYNC_EVERY_S:
                self._runtime.disk.sync(self._file)
                self._last_sync = time.monotonic()
            if self._runtime.now() - self._last_look >= 1:
                self._last_look = self._runtime.now()
                self.free_bytes = self._runtime.disk.free_bytes(self.path.parent)
        except OSError as error:
            self._error = error.strerror or str(error)


def _extends(run: list[Arrival], item: Arrival) -> bool:
    follows = item.first == run[-1].first + len(run[-1].raw)
    run_bytes = (item.first - run[0].first) * item.raw.nbytes // len(item.raw)
    return follows and run_bytes < journal.MAX_RECORD_BYTES // 16
