"""Carries out steps on the caller's thread."""

import socket
import time
from contextlib import suppress
from typing import TypeVar

import httpx

from camlinkd_client._endpoint import CONNECT_SECONDS, Endpoint
from camlinkd_client._steps import Pause, Receive, Send, SocketStep, Steps
from camlinkd_client._websocket import GOODBYE, watch_peer

T = TypeVar("T")


class Blocking:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.http = httpx.Client(**endpoint.http_options())
        self.connections: set[BlockingConnection] = set()

    def run(self, steps: Steps[T]) -> T:
        try:
            step = next(steps)
            while True:
                if isinstance(step, Pause):
                    time.sleep(step.seconds)
                    step = next(steps)
                    continue
                try:
                    response = self.http.send(step)
                except httpx.RequestError as error:
                    step = steps.throw(error)
                else:
                    step = steps.send(response)
        except StopIteration as end:
            result: T = end.value
            return result

    def close(self) -> None:
        for connection in list(self.connections):
            connection.close()
        self.http.close()


class Overdue(Exception):
    """The caller's deadline has passed. The step took nothing, and can be tried again."""


class BlockingConnection:
    def __init__(self, io: Blocking) -> None:
        self.closed = False
        self._io = io
        io.connections.add(self)
        self._socket: socket.socket | None = None
        self._receiving = False

    def perform(self, step: SocketStep, deadline: float | None) -> int | None:
        left = None if deadline is None else max(deadline - time.monotonic(), 1e-6)
        if isinstance(step, Receive):
            return self._receive(step.into, left)
        if isinstance(step, Send):
            self._open(CONNECT_SECONDS).sendall(step.data)
        elif isinstance(step, Pause):
            if left is not None and left < step.seconds:
                time.sleep(left)
                step.seconds -= left
                raise Overdue
            time.sleep(step.seconds)
        else:
            self._connect()
        return None

    def close(self) -> None:
        self.closed = True
        self._io.connections.discard(self)
        # TLS cannot write while another thread reads.
        if not self._receiving:
            with suppress(OSError):
                self._open(0).send(GOODBYE)
        self._hang_up()

    def _receive(self, into: memoryview, seconds: float | None) -> int:
        self._receiving = True
        try:
            return self._open(seconds).recv_into(into)
        except TimeoutError as error:
            # With a number it is the system's own: the other end has vanished.
            if error.errno is None:
                raise Overdue from None
            raise
        finally:
            self._receiving = False

    def _open(self, seconds: float | None) -> socket.socket:
        if (sock := self._socket) is None:
            raise ConnectionAbortedError
        if sock.gettimeout() != seconds:
            sock.settimeout(seconds)
        return sock

    def _connect(self) -> None:
        self._hang_up()
        endpoint = self._io.endpoint
        self._socket = socket.create_connection((endpoint.host, endpoint.port), CONNECT_SECONDS)
        watch_peer(self._socket)
        if endpoint.tls:
            self._socket = endpoint.tls.wrap_socket(self._socket, server_hostname=endpoint.host)

    def _hang_up(self) -> None:
        sock, self._socket = self._socket, None
        if sock:
            # Closing alone would not wake another thread that is receiving.
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()
