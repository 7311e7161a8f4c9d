"""A camera that other programs can reach: on a pseudo-terminal, or behind a socket as at a serial device server."""

import asyncio
import contextlib
import os
import sys
from abc import ABC, abstractmethod
from typing import cast

from camlinkd.errors import ConfigError
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.links.line import Line

if sys.platform != "win32":
    import termios
    import tty

_UNREAD_BYTES = 65_536


class Served(ABC):
    """An open pseudo-terminal or socket, and the camera behind it."""

    link: str
    """What to put in a configuration to reach it."""

    def __init__(self, camera: SimulatedCamera) -> None:
        self._camera = camera

    @property
    def camera(self) -> SimulatedCamera:
        """Set it, on the event loop, to move the cable to another camera. Clients stay connected."""
        return self._camera

    @camera.setter
    def camera(self, camera: SimulatedCamera) -> None:
        self._camera = camera
        self._replug()

    @abstractmethod
    def _replug(self) -> None: ...

    @abstractmethod
    async def close(self) -> None:
        """May be called twice."""


if sys.platform != "win32":
    _RATES = {code: int(name[1:]) for name, code in vars(termios).items() if name[0] == "B" and name[1:].isdigit()}

    class _ServedPty(Served):
        """The master side of a pseudo-terminal."""

        def __init__(self, camera: SimulatedCamera) -> None:
            super().__init__(camera)
            # Holding the slave open, unlocked, keeps the master from failing between one client and the next.
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            self.link = os.ttyname(self._slave)
            self._closed = False
            self._line = Line(camera, self._write, self._baud)
            asyncio.get_running_loop().add_reader(self._master, self._read)

        def _baud(self) -> int:
            code: int = termios.tcgetattr(self._slave)[5]
            return _RATES.get(code, code)

        def _read(self) -> None:
            with contextlib.suppress(BlockingIOError):
                self._line.send(os.read(self._master, 4096))

        def _write(self, data: bytes) -> None:
            with contextlib.suppress(BlockingIOError):  # a UART that nobody reads overruns
                os.write(self._master, data)

        def _replug(self) -> None:
            if not self._closed:
                self._line.close()
                self._line = Line(self.camera, self._write, self._baud)

        async def close(self) -> None:
            if not self._closed:
                self._closed = True
                self._line.close()
                asyncio.get_running_loop().remove_reader(self._master)
                os.close(self._master)
                os.close(self._slave)


async def serve_pty(camera: SimulatedCamera) -> Served:
    if sys.platform != "win32":
        return _ServedPty(camera)
    raise ConfigError("Windows has no pseudo-terminals. Offer the camera on a socket instead.")


class _Client(asyncio.Protocol):
    """One TCP connection, with a serial line of its own."""

    def __init__(self, served: "_ServedTcp") -> None:
        self._served = served
        self.gone: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._line = Line(self._served.camera, self._write, lambda: None)
        self._served.clients.add(self)
        if self._served.closed:
            self.transport.abort()

    def data_received(self, data: bytes) -> None:
        self._line.send(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.close()
        self._served.clients.discard(self)
        self.gone.set_result(None)

    def replug(self) -> None:
        self._line.close()
        self._line = Line(self._served.camera, self._write, lambda: None)

    def _write(self, data: bytes) -> None:
        if not self.transport.is_closing() and self.transport.get_write_buffer_size() < _UNREAD_BYTES:
            self.transport.write(data)


class _ServedTcp(Served):
    """A listening socket and its clients."""

    def __init__(self, camera: SimulatedCamera) -> None:
        super().__init__(camera)
        self.clients: set[_Client] = set()
        self.closed = False

    async def listen(self, host: str, port: int) -> None:
        self._server = await asyncio.get_running_loop().create_server(lambda: _Client(self), host, port)
        port = self._server.sockets[0].getsockname()[1]
        self.link = f"socket://[{host}]:{port}" if ":" in host else f"socket://{host}:{port}"

    def _replug(self) -> None:
        for client in self.clients:
            client.replug()

    async def close(self) -> None:
        self.closed = True
        self._server.close()
        for client in tuple(self.clients):
            client.transport.abort()
        if self.clients:
            await asyncio.wait([client.gone for client in self.clients])


async def serve_tcp(camera: SimulatedCamera, host: str, port: int) -> Served:
    """Port 0 takes any free port. Every baud rate is heard."""
    served = _ServedTcp(camera)
    try:
        await served.listen(host, port)
    except (OSError, OverflowError) as error:
        raise ConfigError(f"Cannot listen on {host}:{port} ({error}). Choose another address.") from error
    return served
