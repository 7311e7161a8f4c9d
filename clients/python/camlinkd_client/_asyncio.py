"""Carries out steps on the running event loop."""

import asyncio
from typing import TypeVar

import httpx

from camlinkd_client._endpoint import CONNECT_SECONDS, Endpoint
from camlinkd_client._steps import Pause, Receive, Send, SocketStep, Steps
from camlinkd_client._websocket import GOODBYE, watch_peer

T = TypeVar("T")

_SPARE_BYTES = 16 << 10


class Asyncio:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.http = httpx.AsyncClient(**endpoint.http_options())
        self.connections: set[AsyncConnection] = set()

    async def run(self, steps: Steps[T]) -> T:
        try:
            step = next(steps)
            while True:
                if isinstance(step, Pause):
                    await asyncio.sleep(step.seconds)
                    step = next(steps)
                    continue
                try:
                    response = await self.http.send(step)
                except httpx.RequestError as error:
                    step = steps.throw(error)
                else:
                    step = steps.send(response)
        except StopIteration as end:
            result: T = end.value
            return result

    async def close(self) -> None:
        for connection in list(self.connections):
            connection.close()
        await self.http.aclose()


class AsyncConnection:
    """A step that is cancelled loses nothing, and can be tried again."""

    def __init__(self, io: Asyncio) -> None:
        self.closed = False
        self._io = io
        io.connections.add(self)
        self._transport: asyncio.Transport | None = None
        self._inlet = _Inlet()
        self._pausing: tuple[Pause, float] | None = None

    async def perform(self, step: SocketStep) -> int | None:
        if isinstance(step, Receive):
            return await self._inlet.receive(step.into)
        if isinstance(step, Send):
            if self._transport and not self._transport.is_closing():
                self._transport.write(step.data)
        elif isinstance(step, Pause):
            now = asyncio.get_running_loop().time()
            if not (self._pausing and self._pausing[0] is step):
                self._pausing = step, now + step.seconds
            await asyncio.sleep(self._pausing[1] - now)
        else:
            await self._connect()
        return None

    def close(self) -> None:
        self.closed = True
        self._io.connections.discard(self)
        if self._transport and not self._transport.is_closing():
            self._transport.write(GOODBYE)
        self._hang_up()

    async def _connect(self) -> None:
        self._hang_up()
        endpoint = self._io.endpoint
        async with asyncio.timeout(CONNECT_SECONDS):
            self._transport, self._inlet = await asyncio.get_running_loop().create_connection(
                _Inlet, endpoint.host, endpoint.port, ssl=endpoint.tls
            )
        watch_peer(self._transport.get_extra_info("socket"))

    def _hang_up(self) -> None:
        transport, self._transport = self._transport, None
        if transport:
            transport.abort()


class _Inlet(asyncio.BufferedProtocol):
    """Has the loop read straight into the caller's buffer, and stops reading while nobody asks."""

    _transport: asyncio.Transport

    def __init__(self) -> None:
        self._into: memoryview | None = None
        self._filled = 0
        self._spare = memoryview(bytearray(_SPARE_BYTES))
        self._unasked = bytearray()
        self._ended = False
        self._news = asyncio.Event()

    async def receive(self, into: memoryview) -> int:
        if self._into is None:
            self._into, self._filled = into, min(len(into), len(self._unasked))
            into[: self._filled] = self._unasked[: self._filled]
            del self._unasked[: self._filled]
        if not (self._filled or self._ended):
            self._news.clear()
            self._transport.resume_reading()
            await self._news.wait()
        self._into = None
        return self._filled

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport  # type: ignore[assignment]

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._room() or self._spare

    def buffer_updated(self, nbytes: int) -> None:
        if self._room():
            self._filled += nbytes
            self._news.set()
        else:
            self._unasked += self._spare[:nbytes]
            self._transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended = True
        self._news.set()

    def _room(self) -> memoryview | None:
        return None if self._into is None else self._into[self._filled :]
