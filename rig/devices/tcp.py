"""A TCP connection as a transport."""

import socket

from rig.errors import DeviceError

_CONNECT_TIMEOUT_S = 2.0
_READ_BYTES = 2**18


class TcpTransport:
    def __init__(self, host: str, port: int) -> None:
        self._peer = f"{host}:{port}"
        try:
            self._socket = socket.create_connection((host, port), _CONNECT_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DeviceError(f"nothing answers at {self._peer} ({reason}).") from None
        if self._socket.getsockname() == self._socket.getpeername():
            # Retrying a closed local port can land on that very port.
            self.close()
            raise DeviceError(f"nothing answers at {self._peer}.")
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Room for seconds of data, should this process be held up.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**24)

    def read(self, timeout_s: float) -> bytes:
        try:
            if self._socket.gettimeout() != timeout_s:
                self._socket.settimeout(timeout_s)
            data = self._socket.recv(_READ_BYTES)
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError as error:
            raise self._lost(error) from None
        if not data:
            raise DeviceError(f"{self._peer} closed the connection.")
        return data

    def write(self, data: bytes) -> None:
        try:
            self._socket.settimeout(1.0)
            self._socket.sendall(data)
        except OSError as error:
            raise self._lost(error) from None

    def close(self) -> None:
        self._socket.close()

    def _lost(self, error: OSError) -> DeviceError:
        return DeviceError(f"the connection to {self._peer} was lost ({error.strerror or error}).")
