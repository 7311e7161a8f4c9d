"""A camera behind a socket, as a serial device server would offer it."""

import asyncio
from typing import cast

from camlinkd.errors import ConfigError
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.links.line import Line
from camlinkd.simulator.links.served import Served

_UNREAD_BYTES = 65_536


class _Client(asyncio.Protocol):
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
