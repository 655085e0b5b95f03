"""A rig's live signals for an observer, with nothing recorded and no trigger sent."""

from rig.acquisition.devices import Acquisition
from rig.body.sides import Side
from rig.config.model import Rig
from rig.recording.meta import Meta
from rig.session.observer import DeviceStatus, Observer, Status
from rig.streams import StreamInfo

_STATUS_EVERY_S = 0.2


class Monitor:
    """Call `step` in a loop. Devices may come and go: the cap is fitted before all are on."""

    def __init__(
        self, rig: Rig, side: Side | None, acquisition: Acquisition, observer: Observer
    ) -> None:
        self._acquisition, self._observer = acquisition, observer
        self._began = self._status_at = acquisition.runtime.now()
        self._layouts: dict[str, StreamInfo] = {}
        observer.started(None, Meta(side=side, mains_hz=rig.mains_hz, muscles=rig.muscle_list()))

    def step(self) -> None:
        for block in self._acquisition.poll(_STATUS_EVERY_S):
            if self._layouts.get(block.device) is not block.info:
                self._layouts[block.device] = block.info
                self._observer.stream(block.device, block.info)
            self._observer.samples(block)
        if (now := self._acquisition.runtime.now()) >= self._status_at:
            self._status_at = now + _STATUS_EVERY_S
            devices = {
                name: DeviceStatus(
                    link.samples,
                    link.gaps,
                    link.problem(now),
                    tuple(map(str, link.notices.values())),
                    None,
                    dict(link.impedances_ohm),
                )
                for name, link in self._acquisition.links.items()
            }
            self._observer.status(
                Status(
                    elapsed_s=now - self._began,
                    state="",
                    trials_done=0,
                    trials_discarded=0,
                    trials_planned=0,
                    remaining_s=None,
                    alarms=(),
                    devices=devices,
                    disk_free_bytes=None,
                )
            )
