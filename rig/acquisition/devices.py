"""Read all of a rig's devices in the background, into one inbox."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from rig.acquisition.link import Link
from rig.config.model import Rig
from rig.devices.runtime import Runtime
from rig.errors import DeviceError
from rig.recording.recorder import Recorder
from rig.streams import Notice, StreamInfo
from rig.system.files import safe_name

_STARTED_TOGETHER_S = 0.25


class Acquisition:
    """A context manager. Blocks go to the recorder, if any, without waiting for `poll`."""

    def __init__(
        self,
        rig: Rig,
        runtime: Runtime,
        recorder: Recorder | None = None,
        capture_folder: Path | None = None,
        earlier: dict[str, StreamInfo] | None = None,
    ) -> None:
        self.runtime = runtime
        self._inbox: deque[Any] = deque()
        self._ready = threading.Event()
        self._stops: list[Callable[[], None]] = []
        self.links: dict[str, Link] = {}
        with ExitStack() as files:
            for name in rig.devices:
                capture = None
                if capture_folder:
                    capture_folder.mkdir(parents=True, exist_ok=True)
                    target = capture_folder / f"{safe_name(name)}.bin"
                    capture = files.enter_context(target.open("ab"))
                self.links[name] = Link(
                    name=name,
                    rig=rig,
                    runtime=runtime,
                    post=self.post,
                    recorder=recorder,
                    earlier=earlier,
                    capture=capture,
                )
            self._files = files.pop_all()

    def __enter__(self) -> Self:
        self._stops = [self.runtime.repeat(name, link.step) for name, link in self.links.items()]
        return self

    def __exit__(self, *exception: object) -> None:
        for stop in self._stops:
            stop()
        for link in self.links.values():
            link.close()
        self._files.close()

    def post(self, item: object) -> None:
        """Put anything into the inbox, from any thread."""
        self._inbox.append(item)
        self._ready.set()

    def poll(self, timeout_s: float) -> list[Any]:
        """The `Block`s and whatever else was posted, waiting at most `timeout_s` for the first."""
        self._ready.clear()
        if not self._inbox:
            self.runtime.wait(self._ready, timeout_s)
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def settle(self) -> dict[str, Notice]:
        """Wait until each device streams or fails; returns the failures. The inbox is kept."""
        slowest_s = max((link.driver.startup_s for link in self.links.values()), default=0)
        give_up = self.runtime.now() + slowest_s + 15
        failures: dict[str, Notice] = {}
        while True:
            for name, link in self.links.items():
                if link.streaming and not link.error:
                    failures.pop(name, None)
                elif failure := link.failure:
                    failures.setdefault(name, failure)
                elif self.runtime.now() > give_up:
                    failures[name] = Notice("connection", "no answer.", link.driver.remedy)
            if all(link.streaming or name in failures for name, link in self.links.items()):
                return failures
            self.runtime.sleep(0.02)

    def limit_to(self, seconds: float | None) -> None:
        """Keep this much of every device, counted from the start of the last one."""
        if seconds is None:
            return
        had_s = {
            link: link.samples / link.info.rate
            for link in self.links.values()
            if link.info and link.info.rate
        }
        for link in self.links.values():
            lead_s = had_s[link] - min(had_s.values()) if link in had_s else 0.0
            link.limit_s = seconds + (lead_s if lead_s > _STARTED_TOGETHER_S else 0.0)

    def require_all(self) -> None:
        if failures := self.settle():
            lines = (f"{self.links[name].address.where}: {why}" for name, why in failures.items())
            raise DeviceError("\n".join(lines))
