"""Sending a viewer's frames over a WebSocket, within the client's window."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Protocol

from starlette.websockets import WebSocket

from camlinkd.acquisition.encoders import FrameDropped
from camlinkd.acquisition.frame import Frame, Message, Rendition
from camlinkd.acquisition.sinks.local_reader import BATCHES_IN_FLIGHT, LocalReader
from camlinkd.acquisition.sinks.viewer import Viewer
from camlinkd.api.sending import memory_of
from camlinkd.errors import InvalidRequest

PARTS = "camlinkd.parts"
"""Our extension of ASGI: a binary message in pieces, which `api.server` writes without joining them."""
SHARED_MEMORY = "camlinkd-shared-memory"
"""The header with which a client asks for shared memory, and the service offers it."""


class Outlet(Protocol):
    """What `api.server` offers under `PARTS`, as `outlet`."""

    def open_direct(self) -> Callable[[Callable[[], Message]], bool] | None:
        """A function for any thread. It sends the message that its argument makes, if the socket is free at once."""

    async def drained(self) -> None: ...


class FrameSocket:
    """One client's frames socket. Its handler runs `pump` or `send`, and passes what the client says to `hear`."""

    def __init__(self, socket: WebSocket, window: int | None, reader: LocalReader | None = None) -> None:
        self._socket, self._reader, self._memory = socket, reader, memory_of(socket.scope)
        self._outlet: Outlet | None = (socket.scope.get("extensions") or {}).get(PARTS, {}).get("outlet")
        self._window = window or (BATCHES_IN_FLIGHT if reader else None)
        self._is_open = reader is None
        # Each has one writer at a time, since frames are also sent from the capture thread.
        self._asked = self._acknowledged = 0
        self._heard = asyncio.Event()

    @property
    def _has_credit(self) -> bool:
        return self._is_open and (self._window is None or self._asked - self._acknowledged < self._window)

    def hear(self, text: str | None) -> None:
        if text == "ack":
            if self._acknowledged < self._asked:
                if self._reader:
                    self._reader.acknowledged()
                self._acknowledged += 1
        elif text == "mapped" and not self._is_open:
            self._is_open = True
        else:
            raise InvalidRequest("The only message that this socket takes is the text ack.")
        self._heard.set()

    async def ready(self) -> None:
        """Wait until the client and the connection can take a message."""
        while not self._has_credit:
            self._heard.clear()
            await self._heard.wait()
        if self._outlet:
            await self._outlet.drained()

    async def send(self, message: Message, frame: Frame | None = None) -> None:
        # The traceback of an error keeps these variables, and must not keep the frame.
        event = {"type": "websocket.send", PARTS: self._count(message, frame)}
        del message, frame
        if self._outlet:
            await self._socket.send(event)
        else:
            joined = b"".join(event.pop(PARTS))  # type: ignore[arg-type]
            with self._memory.reserve(len(joined)):
                await self._socket.send_bytes(joined)

    async def pump(self, viewer: Viewer[Frame], rendition: Rendition) -> None:
        """Send the viewer's frames for ever. While it has none waiting, the capture thread sends whole ones itself."""
        try_send = self._outlet.open_direct() if self._outlet and rendition.is_whole else None
        direct = partial(self._send_directly, try_send) if try_send else None
        while True:
            await viewer.wait(direct)
            await self.ready()
            try:
                await self.send(*await _rendered(await viewer.next(), rendition))
            except FrameDropped:
                viewer.count_loss()

    def _send_directly(self, try_send: Callable[[Callable[[], Message]], bool], frame: Frame) -> bool:
        if not self._has_credit or self._memory.is_tight:
            return False
        # The kernel's copy of the pixels takes the capture thread's time, so it makes one for each frame at most.
        if not (self._reader and self._reader.can_lend(frame)):
            if frame.sent_directly:
                return False
            frame.sent_directly = True
        return try_send(lambda: self._count(frame.whole(), frame))

    def _count(self, message: Message, frame: Frame | None) -> Message:
        wants_ack = True
        if self._reader and frame:
            message, wants_ack = self._reader.wrap(frame, message)
        self._asked += wants_ack
        return message


async def _rendered(frame: Frame, rendition: Rendition) -> tuple[Message, Frame]:
    return await frame.message(rendition), frame
