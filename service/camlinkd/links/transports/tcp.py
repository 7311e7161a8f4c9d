"""`socket://host:port`: a serial device server in raw mode."""

import asyncio
import socket
import struct
import sys
from contextlib import suppress
from typing import cast

from camlinkd import running_time
from camlinkd.errors import CameraOffline
from camlinkd.links.transports.base import Listener, Transport

_CONNECT_SECONDS = 3
_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class TcpTransport(Transport, asyncio.Protocol):
    """A peer that vanishes without closing needs no keep-alive: background reads meet its silence."""

    sets_baud = False

    def __init__(self, listener: Listener, host: str, port: int) -> None:
        self._listener = listener
        self._address = host, port
        self._name = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        self._hung_up = f"{self._name} hung up. Check the device server, and that no other program is using it."
        self._transport: asyncio.Transport
        self._closed = asyncio.Event()

    async def connect(self) -> None:
        try:
            async with running_time.timeout(_CONNECT_SECONDS):
                await asyncio.get_running_loop().create_connection(lambda: self, *self._address)
        except socket.gaierror as error:
            raise CameraOffline(f"The host {self._address[0]} is not known. Check the name in `link`.") from error
        except OSError as error:
            why = "refused the connection" if isinstance(error, ConnectionRefusedError) else "cannot be reached"
            raise CameraOffline(
                f"{self._name} {why}. Check the address, and that the device server is running."
            ) from error

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        with suppress(OSError):
            # Otherwise the system goes on sending after the close, and a write that was given up during a network
            # fault reaches the camera when the network is back.
            transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)

    def data_received(self, data: bytes) -> None:
        self._listener.received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()
        self._listener.lost(self._hung_up)

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    async def set_baud(self, baud: int) -> bool:
        return False

    async def close(self) -> None:
        self._transport.abort()
        await self._closed.wait()


async def open_tcp(host: str, port: int, listener: Listener) -> Transport:
    pipe = TcpTransport(listener, host, port)
    await pipe.connect()
    return pipe
