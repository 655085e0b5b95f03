"""The data ports' bare floats, which have no header, counter or time."""

from dataclasses import replace

import numpy as np

from drivers.delsys.commands import AUX_PER_SLOT, SLOTS, Setup
from rig.devices import Decoder
from rig.dsp.pace import pace_hz
from rig.errors import DeviceError, suggest
from rig.streams import Channel, Message, Notice, Samples, StreamInfo

_LARGEST_VALUE = 1e5
_TTL_THRESHOLD_V = 1.5
_GLANCE_S, _MEASURE_S = 1.5, 5.0
_SAME_RATE = 0.015
"""Rates are whole numbers of samples per frame, and so at least 3 % apart around 2000 Hz."""
_SILENT_S = 0.5
_MOST_APART_S = 2.0


class _Rows:
    """Whole samples of one port, up to the first that no sensor can have sent."""

    def __init__(self, width: int, columns: list[int], byte_order: str) -> None:
        self._width, self._columns, self._dtype = width, columns, f"{byte_order}f4"
        self._rest = b""
        self.held = np.empty((0, len(columns)), np.float32)
        self.count = 0
        self.is_spoilt = False

    def add(self, data: bytes) -> None:
        if self.is_spoilt:
            return
        data = self._rest + data
        whole = len(data) // (4 * self._width) * self._width
        self._rest = data[4 * whole :]
        rows = np.frombuffer(data, self._dtype, whole).reshape(-1, self._width)
        with np.errstate(invalid="ignore"):
            wild = (np.abs(rows) > _LARGEST_VALUE).any(axis=1)
        if wild.any():
            self.is_spoilt, rows = True, rows[: wild.argmax()]
        self.held = np.concatenate([self.held, rows[:, self._columns]], dtype=np.float32)
        self.count += len(rows)


class TrignoDecoder(Decoder):
    """Holds the first samples until their rate is measured, because the server can misstate it.

    Each auxiliary sample is repeated for the EMG samples that it spans.
    """

    def __init__(self, setup: Setup, sync: str | None, rate: float | None = None) -> None:
        self.rate = rate
        self._setup = setup
        self._emg = _Rows(SLOTS, list(setup.emg), setup.byte_order)
        self._aux = _Rows(SLOTS * AUX_PER_SLOT, list(setup.aux), setup.byte_order)
        self._channels = [*setup.emg.values(), *setup.aux.values()]
        self._sync = None if sync is None else _sync_column(sync, self._channels)
        if self._sync is not None:
            self._channels[self._sync] = replace(self._channels[self._sync], kind="trigger")
        self._arrivals: list[tuple[int, float]] = []
        self._delivered = 0
        self._zeros = np.zeros(len(self._channels), int)
        self._silent: list[str] | None = None

    def feed_aux(self, data: bytes) -> None:
        self._aux.add(data)

    def feed(self, data: bytes, now: float) -> list[Message]:
        if self._emg.is_spoilt or self._aux.is_spoilt:
            raise DeviceError(
                "it sent values that no sensor can produce.",
                remedy="Check emg_port and aux_port in the Trigno Control Utility. If they are "
                "right, save its raw bytes for a bug report with cortirig check --capture.",
            )
        before = self._emg.count
        self._emg.add(data)
        if self.rate is None and self._emg.count > before:
            self._arrivals.append((self._emg.count, now))
            self.rate = self._measured_rate()
        if self.rate is None or not len(raw := self._take(self.rate)):
            return []
        messages: list[Message] = []
        if not self._delivered:
            messages.append(StreamInfo(tuple(self._channels), self.rate, "float32", 1))
        self._delivered += len(raw)
        messages += self._silent_sensors(raw, self.rate)
        if self._sync is not None:
            volts = raw[:, self._sync] * self._channels[self._sync].scale
            raw[:, self._sync] = volts > _TTL_THRESHOLD_V
        return [*messages, Samples(raw)]

    def _measured_rate(self) -> float | None:
        span_s, setup = self._arrivals[-1][1] - self._arrivals[0][1], self._setup
        if span_s < _GLANCE_S or (measured := pace_hz(np.array(self._arrivals))) is None:
            return None
        if abs(measured - setup.stated_rate) < _SAME_RATE * measured:
            return setup.stated_rate
        if span_s < _MEASURE_S:
            return None
        return round(max(round(measured * setup.frame_s), 1) / setup.frame_s, 6)

    def _take(self, rate: float) -> np.ndarray:
        emg, aux, aux_rate = self._emg, self._aux, self._setup.aux_rate
        if not self._setup.aux:
            raw, emg.held = emg.held, emg.held[:0]
            return raw
        if abs(emg.count / rate - aux.count / (aux_rate or np.inf)) > _MOST_APART_S:
            raise DeviceError(
                "its auxiliary samples do not keep pace with the EMG.",
                remedy="Check aux_port, or set aux = false.",
            )
        # In samples per frame, which are whole numbers.
        per_emg, per_aux = (round(hz * self._setup.frame_s) for hz in (rate, aux_rate))
        rows = (self._delivered + np.arange(len(emg.held))) * per_aux // per_emg
        rows = rows[rows < aux.count] - (aux.count - len(aux.held))
        raw = np.hstack([emg.held[: len(rows)], aux.held[rows]])
        emg.held, aux.held = emg.held[len(rows) :], aux.held[rows[-1] if len(rows) else 0 :]
        return raw

    def _silent_sensors(self, raw: np.ndarray, rate: float) -> list[Message]:
        """A sensor that does not transmit reads zero; so does every one on the wrong port."""
        sending = (raw != 0)[::-1]
        self._zeros = np.where(sending.any(axis=0), sending.argmax(axis=0), self._zeros + len(raw))
        muscles = [(k, c.name) for k, c in enumerate(self._channels) if c.kind == "emg"]
        silent = [name for k, name in muscles if self._zeros[k] >= _SILENT_S * rate]
        if silent == self._silent:
            return []
        self._silent = silent
        remedy = "Switch the sensor on, charge it, and keep the base station close and in view."
        if len(silent) == len(muscles):
            remedy += " If it shows a signal in the Control Utility, emg_port is wrong."
        text = f"Nothing is received from {', '.join(silent)}." if silent else ""
        return [Notice("sensors", text, remedy)]


def _sync_column(name: str, channels: list[Channel]) -> int:
    names = [channel.name for channel in channels]
    wanted = f"EMG{name}" if name.isdecimal() else name.upper()
    if wanted not in names:
        raise DeviceError(
            f"it has no channel {wanted} to take sync pulses from.",
            remedy=f"Pair the analog adapter in that slot and switch it on, or correct sync. "
            f"{suggest(wanted, names)}",
        )
    return names.index(wanted)
