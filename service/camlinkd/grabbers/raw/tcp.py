"""Bytes from a TCP server. Each connection begins with the first byte of a frame."""

import socket
import sys
import time
from urllib.parse import urlsplit

from camlinkd.errors import GrabberError
from camlinkd.grabbers.raw.stream import EndOfStream

CONNECT_SECONDS = 0.4
RETRY_SECONDS = 0.1
REPORT_AFTER_SECONDS = 5.0
"""How long a server may take to come back before its absence is reported."""

# We never send, so only probes can show that the peer has vanished: after 2 + 3 × 1 seconds.
KEEPALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPALIVE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}
_BUFFER_BYTES = 8 * 1024 * 1024


def parse_address(url: str) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        has_more = parts.path.strip("/") or parts.query or parts.fragment or parts.username
        if parts.scheme == "tcp" and parts.hostname and parts.port and not has_more:
            return parts.hostname.encode("idna").decode(), parts.port
    except ValueError:
        pass
    raise ValueError("an address must read tcp://host:port, with a port from 1 to 65535")


class TcpStream:
    """The byte source of a `StreamFrames`, which connects anew whenever it has lost its place."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._socket: socket.socket | None = None
        self._retry_at = 0.0
        self._report_at = 0.0

    def start(self, unit: int) -> None:
        self.close()
        self._connect()

    def read_into(self, buffer: memoryview, timeout: float) -> int:
        if self._socket is None:
            self._reconnect(timeout)
            return 0
        try:
            self._socket.settimeout(timeout)
            if count := self._socket.recv_into(buffer):
                return count
        except BlockingIOError:
            return 0
        except OSError as error:
            if isinstance(error, TimeoutError) and error.errno is None:  # ours; a failed keepalive has a number
                return 0
        self.close()
        self._report_at = time.monotonic() + REPORT_AFTER_SECONDS
        raise EndOfStream

    def stop(self) -> None:
        self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _reconnect(self, timeout: float) -> None:
        wait = max(0.0, self._retry_at - time.monotonic())
        time.sleep(min(wait, timeout))
        if wait <= timeout:
            try:
                self._connect()
            except GrabberError:
                if time.monotonic() >= self._report_at:
                    raise

    def _connect(self) -> None:
        self._retry_at = time.monotonic() + RETRY_SECONDS
        try:
            self._socket = socket.create_connection(parse_address(self._url), CONNECT_SECONDS)
        except ConnectionRefusedError as error:
            raise GrabberError(
                f"{self._url} refused the connection. Start the program that serves the frames there, "
                "or correct the grabber's 'source'."
            ) from error
        except OSError as error:
            raise GrabberError(
                f"{self._url} cannot be reached: {error.strerror or error}. Check the host's name, the network, "
                "and that the program that serves the frames is running."
            ) from error
        _keep_alive(self._socket)
        _enlarge_buffer(self._socket)


def _keep_alive(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    if sys.platform == "win32":
        # Every Windows has this call, while only newer ones take the options. It sends ten probes.
        connection.ioctl(socket.SIO_KEEPALIVE_VALS, (1, 1000 * KEEPALIVE["TCP_KEEPIDLE"], 300))
        return
    for name, value in KEEPALIVE.items():
        if hasattr(socket, name):  # macOS has a name of its own for the idle time
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def _enlarge_buffer(connection: socket.socket) -> None:
    """Asking for a size turns automatic growth off, so first try whether the system would grant it."""
    with socket.socket(connection.family) as trial:
        try:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        except OSError:
            return
        if trial.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) >= _BUFFER_BYTES:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
