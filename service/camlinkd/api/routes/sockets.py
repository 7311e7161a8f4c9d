"""The two WebSockets."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import Query, WebSocket, WebSocketDisconnect

from camlinkd.access.audit import current_actor
from camlinkd.acquisition.encoders import FrameDropped
from camlinkd.acquisition.frame import Message, Rendition
from camlinkd.api.routing import CAMERA, TheCamera, TheFleet, TheSite, new_router
from camlinkd.api.sending import memory_of
from camlinkd.errors import CameraOffline, CamlinkError, InvalidRequest
from camlinkd.fleet.fleet import Fleet
from camlinkd.imaging.view import View
from camlinkd.runtime.events import Event

router = new_router("Frames")

PARTS = "camlinkd.parts"
"""Our extension of ASGI: a binary message in pieces, which `api.server` writes without joining them."""

MAX_WINDOW = 1 << 20
_POLICY_VIOLATION, _RESTARTING = 1008, 1012
_CLOSE_REASON_BYTES = 123


@router.websocket(f"{CAMERA}/frames")
async def stream_frames(
    socket: WebSocket,
    fleet: TheFleet,
    camera: TheCamera,
    encoding: Annotated[Literal["raw", "jpeg"], Query(alias="format")] = "raw",
    mode: Literal["latest", "all"] = "latest",
    max_fps: Annotated[float | None, Query(ge=0.001, le=1e6)] = None,
    max_width: Annotated[int | None, Query(ge=1, le=1 << 20)] = None,
    roi: Annotated[str | None, Query(max_length=40)] = None,
    window: Annotated[int | None, Query(ge=1, le=MAX_WINDOW)] = None,
    quality: Annotated[int, Query(ge=1, le=100)] = 85,
    last: bool = False,
) -> None:
    rendition = Rendition(encoding, View(_rectangle(roi) if roi else None, max_width), quality)

    async def next_message() -> Message:
        while True:
            try:
                return await (await viewer.next()).message(rendition)
            except FrameDropped:
                viewer.count_loss()

    async def end_with_camera() -> None:
        await camera.closed.wait()
        raise CameraOffline("The camera was removed or set up afresh. Connect again.")

    stream = camera.require_stream()
    with stream.sinks.watch(queued=mode == "all", max_fps=max_fps) as viewer:
        if last and (frame := stream.current):
            viewer.offer(frame)
        await send_frames(socket, fleet, window, next_message, end_with_camera)


@router.websocket("/v1/events")
async def stream_events(socket: WebSocket, site: TheSite) -> None:
    async def send() -> None:
        with site.events.listen() as queue:
            event: Event | None = None
            while True:
                event = event or {"type": "snapshot", "cameras": list(map(asdict, await site.cameras()))}
                await socket.send_text(json.dumps(event))
                event = await queue.get()

    await _serve_socket(socket, site.fleet, lambda _: None, send)


async def send_frames(
    socket: WebSocket,
    fleet: Fleet,
    window: int | None,
    next_message: Callable[[], Awaitable[Message]],
    failure: Callable[[], Coroutine[None, None, None]],
) -> None:
    credit = asyncio.BoundedSemaphore(window) if window else None
    takes_parts = PARTS in (socket.scope.get("extensions") or ())

    async def send() -> None:
        while True:
            if credit:
                await credit.acquire()
            if takes_parts:
                await socket.send({"type": "websocket.send", PARTS: await next_message()})
            else:
                await send_copy(b"".join(await next_message()))

    async def send_copy(message: bytes) -> None:
        with memory_of(socket.scope).reserve(len(message)):
            await socket.send_bytes(message)

    def on_text(text: str | None) -> None:
        if text != "ack":
            raise InvalidRequest("The only message that this socket takes is the text ack.")
        if credit:
            with suppress(ValueError):
                credit.release()

    await _serve_socket(socket, fleet, on_text, send, failure)


async def _serve_socket(
    socket: WebSocket,
    fleet: Fleet,
    on_text: Callable[[str | None], None],
    *loops: Callable[[], Coroutine[None, None, None]],
) -> None:
    """Only by listening does a handler learn that its client has gone."""

    async def listen() -> None:
        while (message := await socket.receive())["type"] != "websocket.disconnect":
            on_text(message.get("text"))
        raise WebSocketDisconnect

    await socket.accept()
    try:
        async with asyncio.TaskGroup() as tasks:
            for loop in (*loops, listen):
                tasks.create_task(loop())
            tasks.create_task(fleet.access.lapse(current_actor()))
    except* WebSocketDisconnect:
        pass
    except* CamlinkError as errors:
        error = errors.exceptions[0]
        with suppress(WebSocketDisconnect, RuntimeError):
            code = _RESTARTING if isinstance(error, CameraOffline) else _POLICY_VIOLATION
            await socket.close(code, str(error).encode()[:_CLOSE_REASON_BYTES].decode(errors="ignore"))


def _rectangle(text: str) -> tuple[int, int, int, int]:
    with suppress(ValueError):
        x, y, width, height = (int(part) for part in text.split(","))
        if min(x, y) >= 0 and min(width, height) >= 1:
            return x, y, width, height
    raise InvalidRequest("roi takes four whole numbers, x,y,width,height, as in 0,0,640,480.")
