"""The two WebSockets."""

import asyncio
import json
import sys
from collections.abc import Callable, Coroutine, Iterable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from typing import Annotated, Literal

from fastapi import Query, WebSocket, WebSocketDisconnect

from camlinkd.access.audit import current_actor
from camlinkd.acquisition.frame import Rendition
from camlinkd.acquisition.sinks.local_reader import LocalReader
from camlinkd.api.frame_socket import SHARED_MEMORY, FrameSocket
from camlinkd.api.routing import CAMERA, TheCamera, TheFleet, TheSite, new_router
from camlinkd.api.sending import memory_of
from camlinkd.errors import CameraOffline, CamlinkError, InvalidRequest
from camlinkd.fleet.fleet import Fleet
from camlinkd.imaging.view import View
from camlinkd.links.listening import is_loopback
from camlinkd.runtime.events import Event

router = new_router("Frames")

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

    async def end_with_camera() -> None:
        await camera.closed.wait()
        raise CameraOffline("The camera was removed or set up afresh. Connect again.")

    with ExitStack() as stack:
        stream, reader, headers = camera.require_stream(), None, []
        if (name := socket.headers.get(SHARED_MEMORY)) and _may_be_local(socket):
            reader = LocalReader.connect(name, memory_of(socket.scope), ack_each=bool(window))
        if reader:
            stack.callback(reader.close)
            headers = [(SHARED_MEMORY.encode(), reader.probe_id.encode())]
        local = bool(reader) and rendition.is_whole
        viewer = stack.enter_context(stream.watch(queued=mode == "all", max_fps=max_fps, last=last, local=local))
        frames = FrameSocket(socket, window, reader)
        await serve_socket(
            socket, fleet, frames.hear, partial(frames.pump, viewer, rendition), end_with_camera, headers=headers
        )


def _may_be_local(socket: WebSocket) -> bool:
    """Only Windows needs this guess. Elsewhere the service can tell by the client's own socket."""
    client, server = socket.scope.get("client"), socket.scope.get("server")
    return sys.platform != "win32" or bool(client and server and (is_loopback(client[0]) or client[0] == server[0]))


@router.websocket("/v1/events")
async def stream_events(socket: WebSocket, site: TheSite) -> None:
    async def send() -> None:
        with site.events.listen() as queue:
            event: Event | None = None
            while True:
                event = event or {"type": "snapshot", "cameras": list(map(asdict, await site.cameras()))}
                await socket.send_text(json.dumps(event))
                event = await queue.get()

    await serve_socket(socket, site.fleet, lambda _: None, send)


async def serve_socket(
    socket: WebSocket,
    fleet: Fleet,
    on_text: Callable[[str | None], None],
    *loops: Callable[[], Coroutine[None, None, None]],
    headers: Iterable[tuple[bytes, bytes]] = (),
) -> None:
    """Only by listening does a handler learn that its client has gone."""

    async def listen() -> None:
        while (message := await socket.receive())["type"] != "websocket.disconnect":
            on_text(message.get("text"))
        raise WebSocketDisconnect

    await socket.accept(headers=headers)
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
