"""`socket://host:port`: a serial device server in raw mode."""

import asyncio
import socket

from camlinkd.errors import CameraOffline
from camlinkd.links.pipe import Listener, Pipe

_CONNECT_SECONDS = 3


class TcpPipe(Pipe, asyncio.Protocol):
    """A peer that vanishes without closing needs no keep-alive: background reads meet its silence."""

    sets_baud = False

    def __init__(self, listener: Listener, name: str) -> None:
        self._listener = listener
        self._name = name
        self._transport: asyncio.Transport
        self._closed = asyncio.Event()

    def data_received(self, data: bytes) -> None:
        self._listener.received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()
        self._listener.lost(f"{self._name} hung up. Check the device server, and that no other program is using it.")

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    async def set_baud(self, baud: int) -> bool:
        return False

    async def close(self) -> None:
        self._transport.abort()
        await self._closed.wait()


async def open_tcp(host: str, port: int, listener: Listener) -> Pipe:
    pipe = TcpPipe(listener, f"{host}:{port}")
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            pipe._transport, _ = await asyncio.get_running_loop().create_connection(lambda: pipe, host, port)
    except socket.gaierror as error:
        raise CameraOffline(f"The host {host} is not known. Check the name in `link`.") from error
    except OSError as error:
        why = "refused the connection" if isinstance(error, ConnectionRefusedError) else "cannot be reached"
        raise CameraOffline(
            f"{host}:{port} {why}. Check the address, and that the device server is running."
        ) from error
    return pipe
