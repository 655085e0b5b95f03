"""Measure a sensor's zero and scale from readings at known values."""

import math
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from rig.acquisition.devices import Acquisition
from rig.config.channels import ChannelConfig, split_reference
from rig.config.load import load_rig, parse_rig
from rig.config.typed import read_rig_text
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, CortirigError, DeviceError, suggest
from rig.preflight.listener import Listener
from rig.preflight.rig_edit import save_values, with_values
from rig.streams import Channel
from rig.tables.numbers import parse_number
from rig.tables.units import lookup_unit, parse_unit

QUANTITIES = {"N": "force", "Nm": "torque", "deg": "angle", "m": "position"}
MEASURING_S = 2.0
_LARGEST_ERROR = 0.02
"""Of the step between the two points."""
_ZERO_TOLERANCE = {"N": 0.5, "Nm": 0.1, "deg": 0.5, "m": 0.001}
_PIECES = 8
_LOST = "Samples were lost during the measurement. Check the cable, and try again."
GUIDANCE = {
    "force": (
        "Unload the sensor.",
        "Apply a known load, as large as those that you will measure. A mass may be typed as "
        "2 kg. It is positive if it acts as the participant's effort does.",
    ),
    "torque": (
        "Unload the sensor.",
        "Apply a known torque, as large as those that you will measure. It is positive if it acts "
        "as the participant's effort does.",
    ),
    "angle": (
        "Set the goniometer to a known angle.",
        "Set it to another known angle, far from the first.",
    ),
    "position": (
        "Bring the handle to a known position.",
        "Bring it to another known position, far from the first.",
    ),
}
"""By quantity: what to do for the first point, and for the second."""


@dataclass(frozen=True)
class SensorReading:
    """In the device's own terms: volts, or the number that a sketch prints."""

    mean: float
    unsteadiness: float
    """The range of its means over eighths of the measurement."""


def parse_value(text: str, unit: str) -> float:
    """A typed value in `unit`. It may bring a unit of its own, such as 2 kg for a force."""
    typed = re.fullmatch(r"\s*(.*\d\.?)\s*([^\d\s]\D*?)?\s*", text)
    value = parse_number(typed[1], None if "," in typed[1] else ".", "The value") if typed else None
    if typed is None or value is None or not math.isfinite(value):
        raise ConfigError(f"{text!r} is not a number. Type one, such as 0 or 19.6.")
    stored, factor = parse_unit(unit, "The unit")
    given = lookup_unit(typed[2] or unit)
    if given is None or given[0] != stored:
        raise ConfigError(f"{typed[2]} is not a unit of {QUANTITIES[stored]}. Give it in {unit}.")
    return value * given[1] / factor


def reading_of(
    raw: np.ndarray, channel: Channel, config: ChannelConfig | None = None
) -> SensorReading:
    """`config` is the calibration that `channel` has already, which is taken off again."""
    if len(raw) < 3 or not np.isfinite(raw).all():
        raise DeviceError(_LOST)
    if channel.limits and not channel.limits[0] < raw.min() <= raw.max() < channel.limits[1]:
        raise DeviceError("The input is at its limit. Use a smaller value, or a lower gain.")
    applied = (config or ChannelConfig()).apply(Channel(channel.name))
    readings = (raw.astype(float) * channel.scale + channel.offset - applied.offset) / applied.scale
    means = [piece.mean() for piece in np.array_split(readings, min(_PIECES, len(raw)))]
    return SensorReading(float(readings.mean()), float(np.ptp(means)))


def two_point(
    values: tuple[float, float], readings: tuple[SensorReading, SensorReading]
) -> dict[str, float]:
    """The `scale` and `zero` for which value = (reading − zero) × scale."""
    step = readings[1].mean - readings[0].mean
    unsteadiness = max(reading.unsteadiness for reading in readings)
    if values[0] == values[1]:
        raise ConfigError("The two values are the same. Use two values that are far apart.")
    if unsteadiness >= _LARGEST_ERROR * abs(step):
        raise DeviceError(
            f"The reading changed by {step:.4g} between the points, but varied by "
            f"{unsteadiness:.4g} at one of them. Check that this is the sensor's channel, hold "
            "it still, and use points that are further apart."
        )
    scale = (values[1] - values[0]) / step
    return {"scale": _rounded(scale), "zero": _rounded(readings[0].mean - values[0] / scale)}


def zero_only(value: float, reading: SensorReading, scale: float, unit: str) -> dict[str, float]:
    stored, factor = parse_unit(unit, "The unit")
    variation = abs(reading.unsteadiness * scale)
    if variation * factor > _ZERO_TOLERANCE[stored]:
        raise DeviceError(
            f"The reading varied by {variation:.3g} {unit}. Keep it still, and try again."
        )
    return {"zero": _rounded(reading.mean - value / scale)}


def _rounded(number: float) -> float:
    return float(f"{number:.8g}")


class Sensor:
    """One channel of a rig file, which need not be valid until that channel is calibrated."""

    def __init__(self, path: Path, reference: str | None) -> None:
        self.path = path / "rig.toml" if path.is_dir() else path
        try:
            self._text = read_rig_text(self.path)
            self._tables = tomllib.loads(self._text)
            self._find(reference)
        except (CortirigError, tomllib.TOMLDecodeError, AttributeError, TypeError) as error:
            if not isinstance(error, ConfigError):
                load_rig(self.path)  # It words these faults best.
            raise

    def _find(self, reference: str | None) -> None:
        devices = self._tables.get("devices", {})
        known = [
            f"{device}.{channel}"
            for device, table in devices.items()
            for channel, config in table.get("channels", {}).items()
            if (lookup_unit(config.get("unit", "")) or ("",))[0] in QUANTITIES
        ]
        if reference is None and len(known) == 1:
            reference = known[0]
        self.device, channel = split_reference(reference or "")
        if not channel:
            choices = f" This rig's sensors: {', '.join(known)}." if known else ""
            raise ConfigError(f"Name the channel as device.channel, such as eeg.Erg1.{choices}")
        if self.device not in devices:
            raise ConfigError(
                f"{self.path.name} has no [devices.{self.device}]. {suggest(self.device, devices)}"
            )
        self._configs: dict[str, dict[str, Any]] = devices[self.device].get("channels", {})
        self.channel = next(
            (
                key
                for key, config in self._configs.items()
                if channel.lower() in (key.lower(), config.get("name", "").lower())
            ),
            channel,
        )

    @property
    def config(self) -> dict[str, Any]:
        """Its table as the file had it."""
        return self._configs.get(self.channel, {})

    @property
    def _table(self) -> list[str]:
        return ["devices", self.device, "channels", self.channel]

    def require_fit(self, unit: str) -> None:
        """Refuse, before any measuring, a calibration that would make the rig wrong."""
        if parse_unit(unit, "The unit")[0] not in QUANTITIES:
            raise ConfigError(
                f"{unit} is not a unit of force, torque, angle or position. Use N, Nm, deg or m."
            )
        names = {f"{self.device}.{n}".lower() for n in (self.channel, self.config.get("name"))}
        users = {"torque": self._tables.get("torque", {}), **self._tables.get("muscles", {})}
        for user, table in users.items():
            if names & {reference.lower() for reference in table.get("channels", ())}:
                owner = "the six-axis cell's matrix" if user == "torque" else f"the muscle {user}"
                raise ConfigError(
                    f"{self.device}.{self.channel} must stay in volts, for {owner}. "
                    "Choose another channel."
                )
        after = self._fault(with_values(self._text, self._table, {"unit": unit, "scale": 1.0}))
        if after and not self._fault(self._text):
            raise ConfigError(f"The rig file cannot use this channel in {unit}:\n{after}")

    def save(self, values: dict[str, Any]) -> str:
        """Returns what is still wrong with the file, such as another uncalibrated channel."""
        save_values(self.path, self._table, values)
        return self._fault(read_rig_text(self.path))

    def _fault(self, text: str) -> str:
        try:
            parse_rig(text, self.path)
        except ConfigError as error:
            return str(error)
        return ""

    @contextmanager
    def connected(self, runtime: Runtime) -> Iterator["Meter"]:
        """Its device alone, and open throughout: opening a port restarts many boards."""
        table = dict(self._tables["devices"][self.device])
        for key in ("shared_channel", "positions"):
            table.pop(key, None)
        table["channels"] = {
            channel: {"limits": config["limits"]} if "limits" in config else {}
            for channel, config in self._configs.items()
        }
        alone = tomlkit.dumps({"mains_hz": 50, "devices": {self.device: table}})
        with Acquisition(parse_rig(alone, self.path), runtime) as acquisition:
            acquisition.require_all()
            info = acquisition.links[self.device].info
            assert info
            column = info.index(self.channel)
            if info.channels[column].kind in ("trigger", "counter"):
                raise ConfigError(
                    f"{self.channel} is a {info.channels[column].kind}, not a sensor."
                )
            # A second table under the input's other name would be applied on top of the first.
            for key in self._configs:
                if key != self.channel and info.index(key) == column:
                    raise ConfigError(f"The rig file has this input as {key}. Use that name.")
            meter = Meter(acquisition, self.device, column)
            try:
                yield meter
            finally:
                meter.stop_discarding()


class Meter:
    """Reads one channel on demand. What arrives while the operator is busy is dropped."""

    def __init__(self, acquisition: Acquisition, device: str, column: int) -> None:
        self._acquisition, self._device, self._column = acquisition, device, column
        self._discard()

    def _discard(self) -> None:
        def step(timeout_s: float) -> None:
            if timeout_s:
                self._acquisition.poll(timeout_s)

        self.stop_discarding = self._acquisition.runtime.repeat("discard", step)

    def read(self) -> SensorReading:
        self.stop_discarding()
        listener = Listener(self._acquisition)
        try:
            # What was sampled before the key press may still be on its way.
            listener.listen(0.5)
            listener.forget()
            listener.listen(MEASURING_S)
        finally:
            self._discard()
        link, heard = listener.links[self._device], listener.heard[self._device]
        if problem := link.problem(listener.runtime.now()):
            raise DeviceError(problem)
        if heard.gaps or not heard.blocks:
            raise DeviceError(_LOST)
        return reading_of(heard.raw()[:, self._column], heard.blocks[0].info.channels[self._column])
