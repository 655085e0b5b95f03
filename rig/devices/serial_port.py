"""A serial port as a transport, named by path, by COM number or by USB id."""

import errno
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial
from serial.tools import list_ports

from rig.devices.address import split_host_port
from rig.devices.tcp import TcpTransport
from rig.devices.transport import Transport
from rig.errors import ConfigError, DeviceError

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import termios

    # pyserial lets termios.error through, and that is no OSError.
    _PORT_ERRORS = (OSError, ValueError, termios.error)

_USB_ID = re.compile(r"usb:(?:0x)?([0-9a-f]{1,4}):(?:0x)?([0-9a-f]{1,4})(?::(.+))?", re.IGNORECASE)
_HOST_PORT = re.compile(r"(?!usb:)([\w.-]+|\[[0-9a-f:]+\]):\d+", re.IGNORECASE)
_WINDOWS_BUFFER_BYTES = 2**20


def is_network_port(port: str) -> bool:
    """Whether this is HOST:PORT, which carries a serial port's bytes over TCP."""
    return _HOST_PORT.fullmatch(port) is not None


def open_serial(port: str, baud: int) -> Transport:
    """Open COM3, /dev/ttyUSB0, usb:VID:PID[:SERIAL] or HOST:PORT at 8N1."""
    if is_network_port(port):
        return TcpTransport(*split_host_port(port, "The serial port"))
    return SerialTransport(_find_usb(port) if port.lower().startswith("usb:") else port, baud)


class SerialTransport:
    def __init__(self, port: str, baud: int) -> None:
        self._name = port
        try:
            # Two readers of one port would each get half of the bytes.
            self._port = serial.Serial(port, baud, timeout=0.1, write_timeout=1.0, exclusive=True)
        except _PORT_ERRORS as error:
            raise _explain_refusal(port, error) from None
        if sys.platform == "win32":
            # The default of 4 kB is a third of a second, should this process be held up.
            self._port.set_buffer_size(rx_size=_WINDOWS_BUFFER_BYTES)

    def read(self, timeout_s: float) -> bytes:
        data = b""
        try:
            # Setting the timeout reprograms the port, so it is done only on a change.
            if self._port.timeout != timeout_s:
                self._port.timeout = timeout_s
            # Asking for more than has arrived would wait for the whole timeout.
            data = self._port.read(1)
            if data and (waiting := self._port.in_waiting):
                data += self._port.read(waiting)
        except _PORT_ERRORS as error:
            if not data:
                raise self._lost(error) from None
        return data

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            raise DeviceError(f"the port {self._name} accepts no data.") from None
        except _PORT_ERRORS as error:
            raise self._lost(error) from None

    def ask_for_latency(self, latency_ms: float) -> None:
        """Shorten the time for which an FTDI adapter holds bytes, where the system allows it."""
        if sys.platform != "linux":
            return
        with suppress(*_PORT_ERRORS):
            self._port.set_low_latency_mode(True)
        timer = Path(
            "/sys/bus/usb-serial/devices", Path(self._name).resolve().name, "latency_timer"
        )
        with suppress(OSError, ValueError):
            if int(timer.read_text(encoding="ascii")) > latency_ms:
                timer.write_text(str(max(int(latency_ms), 1)), encoding="ascii")

    def close(self) -> None:
        with suppress(*_PORT_ERRORS):
            self._port.close()

    def _lost(self, error: Exception) -> DeviceError:
        return DeviceError(f"the port {self._name} was lost ({_reason(error)}).")


def _find_usb(name: str) -> str:
    wanted = _USB_ID.fullmatch(name)
    if not wanted:
        raise ConfigError(
            f"{name} is not a USB id. Write usb:VID:PID or usb:VID:PID:SERIAL, such as "
            f"usb:0403:6001. {_ports_present()}"
        )
    found = [
        port
        for port in list_ports.comports()
        if (port.vid, port.pid) == (int(wanted[1], 16), int(wanted[2], 16))
        and (not wanted[3] or wanted[3].lower() == (port.serial_number or "").lower())
    ]
    if not found:
        raise DeviceError(f"no port has the id {name}.", remedy=f"{_ports_present()}")
    if len(found) > 1:
        raise DeviceError(
            f"{name} could be any of {', '.join(map(_describe, found))}.",
            remedy="Add the serial number, or name the port itself.",
        )
    return str(found[0].device)


def _explain_refusal(port: str, error: Exception) -> DeviceError:
    code = getattr(error, "errno", None)
    # On Windows pyserial keeps the cause only as text, and "denied" there means in use.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        remedy = "Close the program that has it open, such as a serial monitor or another Cortirig."
        return DeviceError(f"the port {port} is in use.", remedy=remedy)
    if code == errno.EACCES:
        remedy = "Join its group (usually with: sudo usermod -aG dialout $USER), then log in again."
        return DeviceError(f"you do not have permission to open the port {port}.", remedy=remedy)
    cause = f"{port} does not open as a serial port ({_reason(error)})."
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        cause = f"there is no port {port}."
    return DeviceError(cause, remedy=_ports_present())


def _reason(error: Exception) -> str:
    code = error.args[0] if error.args else None
    return os.strerror(code) if isinstance(code, int) else str(error).split(" (")[0]


def _ports_present() -> str:
    ports = sorted(list_ports.comports())
    if not ports:
        return "This computer shows no serial ports: plug the device in."
    return f"Plug it in, or name one of the ports present: {', '.join(map(_describe, ports))}."


def _describe(port: Any) -> str:
    if port.vid is None:
        return str(port.device)
    number = f":{port.serial_number}" if port.serial_number else ""
    return f"{port.device} ({port.description}, usb:{port.vid:04x}:{port.pid:04x}{number})"
