"""Zero or calibrate a force or angle sensor, on the live signals."""

from typing import Any

from PyQt6.QtWidgets import QLineEdit

from cortirig.console import style
from cortirig.console.live.buffer import in_units
from cortirig.console.live.feed import LiveFeed
from rig.config.model import Rig
from rig.errors import CortirigError, DeviceError
from rig.preflight import calibration
from rig.preflight.calibration import GUIDANCE, MEASURING_S, QUANTITIES, Sensor, SensorReading

_SETTLING_S = 0.5


class SensorPanel(style.Card):
    saved = style.Signal()
    """The rig file has changed."""

    def __init__(self, feed: LiveFeed) -> None:
        super().__init__()
        self._feed = feed
        self._keys: list[tuple[str, str]] = []
        self._points: list[tuple[float, SensorReading]] = []
        self._found: dict[str, Any] = {}
        self._since: int | None = None
        self._wanted = 0
        self.table = style.ReadOnlyTable(["Sensor", "Reads"], wide=[0, 1])
        self.table.itemSelectionChanged.connect(self._ask)
        self.advice, self.value = style.Banner(), QLineEdit()
        self.zero = style.button("Zero", lambda: self._ask(1))
        self.calibrate = style.button("Calibrate", lambda: self._ask(2))
        self.measure = style.button("Measure", self._measure, "primary")
        self.save = style.button("Save in the rig file", self._save, "primary")
        self.cancel = style.button("Cancel", self._ask)
        doing = (self.zero, self.calibrate, self.value, self.measure, self.save)
        self.fill((self.table, 1), self.advice, style.row(*doing, None, self.cancel))

    def show_sensors(self, rig: Rig, may_save: bool = True) -> None:
        self._rig, self._may_save = rig, may_save
        self._keys = [
            (device, key)
            for device in rig.devices.keys() & self._feed.buffers.keys()
            for key, config in rig.devices[device].channels.items()
            if config.stored_unit in QUANTITIES
        ]
        self._keys.sort()
        self.table.show_rows([(".".join(key), "") for key in self._keys])
        self.table.selectRow(0)
        self._ask()

    def refresh(self) -> None:
        for place, (device, key) in enumerate(self._keys):
            buffer = self._feed.buffers[device]
            column, raw = buffer.info.index(key), buffer.last(0.5)
            text = "No signal"
            if len(raw) and self._feed.status and device not in self._feed.silent:
                value = in_units(raw, buffer.info, [column]).mean()
                text = f"{value:z.3f} {buffer.info.channels[column].unit}"
            if cell := self.table.item(place, 1):
                cell.setText(text)
        if self._since is not None:
            try:
                self._take_point(self._since)
            except CortirigError as error:
                self._since = None
                self.advice.say(str(error))
            self.measure.setEnabled(self._since is None)

    def _ask(self, points: int = 0) -> None:
        """Begins again: with one point for the zero, with two for the scale too, or with none."""
        self._wanted, self._points, self._found, self._since = points, [], {}, None
        hint = "Zero a sensor that does not read 0 at rest. Calibrate a new or remounted one."
        none = "No sensor with a unit is streaming. A six-axis cell is zeroed before each trial."
        self._show(hint if self._keys else none)

    @property
    def _chosen(self) -> tuple[str, str, Any]:
        device, key = self._keys[max(self.table.currentRow(), 0)]
        return device, key, self._rig.devices[device].channels[key]

    def _show(self, text: str = "") -> None:
        is_asking = len(self._points) < self._wanted
        if is_asking:
            config = self._chosen[2]
            text = GUIDANCE[QUANTITIES[config.stored_unit]][len(self._points)]
            text += f" Type its value in {config.unit}, and measure once it is still."
            # Nothing says that a goniometer rests at 0.
            self.value.setText("0" * (not self._points and config.stored_unit in ("N", "Nm")))
        self.advice.say(text, "")
        for widget in (self.zero, self.calibrate):
            widget.setVisible(bool(self._keys) and not self._wanted)
        for field in (self.value, self.measure):
            field.setVisible(is_asking)
        self.measure.setEnabled(True)
        self.save.setVisible(bool(self._found))
        self.cancel.setVisible(bool(self._wanted))

    def _measure(self) -> None:
        device, _, config = self._chosen
        try:
            self._value = calibration.parse_value(self.value.text(), config.unit)
        except CortirigError as error:
            self.advice.say(str(error))
        else:
            self._since = self._feed.buffers[device].end
            self.advice.say(f"Measuring {self._value:.5g} {config.unit}: keep it still.", "")

    def _take_point(self, since: int) -> None:
        device, key, config = self._chosen
        buffer = self._feed.buffers[device]
        if device in self._feed.silent or buffer.start > since:
            raise DeviceError(
                f"{device} lost its signal.", remedy="Check the cable, and try again."
            )
        if buffer.end - since < (_SETTLING_S + MEASURING_S) * buffer.rate:
            return
        column, self._since = buffer.info.index(key), None
        raw = buffer.last(MEASURING_S)[:, column]
        reading = calibration.reading_of(raw, buffer.info.channels[column], config)
        if self._wanted == 1:
            self._found = calibration.zero_only(self._value, reading, config.scale, config.unit)
        elif self._points:
            value, earlier = self._points[0]
            self._found = calibration.two_point((value, self._value), (earlier, reading))
        self._points.append((self._value, reading))
        changes = [f"{k} = {v:.6g} (was {getattr(config, k):.6g})" for k, v in self._found.items()]
        channels = [effort.channel for effort in self._rig.efforts.values()]
        is_effort = f"{device}.{key}" in (*channels, self._rig.torque and self._rig.torque.channel)
        again = " With a new scale, an MVT must be measured again." * bool(
            is_effort and "scale" in self._found
        )
        self._show(f"Found: {', '.join(changes)}.{again}")

    def _save(self) -> None:
        device, key, _ = self._chosen
        assert self._rig.path
        if not self._may_save:
            self._ask()
            self.advice.say("This is training, so the rig file was not changed.", "")
            return
        try:
            Sensor(self._rig.path, f"{device}.{key}").save(self._found)
        except (CortirigError, OSError) as error:
            self.advice.say(str(error))
        else:
            self._ask()
            self.saved.emit()
