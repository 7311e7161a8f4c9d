"""The two WebSockets."""

import asyncio
import json
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import Query, WebSocket, WebSocketDisconnect

from camlinkd.api.routing import CAMERA, TheCamera, TheFleet, new_router
from camlinkd.errors import CameraOffline, CamlinkError, InvalidRequest
from camlinkd.fleet.fleet import Fleet
from camlinkd.imaging.view import View
from camlinkd.runtime.audit import current_actor
from camlinkd.runtime.events import Event
from camlinkd.runtime.frame import Rendition
from camlinkd.runtime.viewer import Viewer

router = new_router("Frames")

PARTS = "camlinkd.parts"
"""Our addition to ASGI: a binary message in pieces, which the server writes without joining them."""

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
    window: Annotated[int | None, Query(ge=1, le=1 << 20)] = None,
    quality: Annotated[int, Query(ge=1, le=100)] = 85,
) -> None:
    rendition = Rendition(encoding, View(_rectangle(roi) if roi else None, max_width), quality)
    viewer = Viewer(queued=mode == "all", max_fps=max_fps)
    credit = asyncio.BoundedSemaphore(window) if window else None

    async def send() -> None:
        while True:
            if credit:
                await credit.acquire()
            parts = await (await viewer.next()).message(rendition)
            await socket.send({"type": "websocket.send", PARTS: parts})

    def hear(text: str | None) -> None:
        if text != "ack":
            raise InvalidRequest("The only message that this socket takes is the text ack.")
        if credit:
            with suppress(ValueError):
                credit.release()

    async def end_with_camera() -> None:
        await camera.closed.wait()
        raise CameraOffline("The camera was removed or set up afresh. Connect again.")

    with camera.require_stream().watch(viewer):
        await _converse(socket, fleet, hear, send, end_with_camera)


@router.websocket("/v1/events")
async def stream_events(socket: WebSocket, fleet: TheFleet) -> None:
    async def send() -> None:
        with fleet.host.events.listen() as queue:
            event: Event | None = None
            while True:
                event = event or {"type": "snapshot", "cameras": [asdict(fleet.status(camera)) for camera in fleet]}
                await socket.send_text(json.dumps(event))
                event = await queue.get()

    await _converse(socket, fleet, lambda _: None, send)


async def _converse(
    socket: WebSocket,
    fleet: Fleet,
    hear: Callable[[str | None], None],
    *duties: Callable[[], Coroutine[None, None, None]],
) -> None:
    """Only by listening does a handler learn that its client has gone."""

    async def listen() -> None:
        while (message := await socket.receive())["type"] != "websocket.disconnect":
            hear(message.get("text"))
        raise WebSocketDisconnect

    await socket.accept()
    try:
        async with asyncio.TaskGroup() as tasks:
            for duty in (*duties, listen):
                tasks.create_task(duty())
            tasks.create_task(fleet.access.lapse(current_actor()))
    except* WebSocketDisconnect:
        pass
    except* CamlinkError as errors:
        error = errors.exceptions[0]
        with suppress(WebSocketDisconnect, RuntimeError):
            code = _RESTARTING if isinstance(error, CameraOffline) else _POLICY_VIOLATION
            await socket.close(code, str(error)[:_CLOSE_REASON_BYTES])


def _rectangle(text: str) -> tuple[int, int, int, int]:
    with suppress(ValueError):
        x, y, width, height = (int(part) for part in text.split(","))
        if min(x, y) >= 0 and min(width, height) >= 1:
            return x, y, width, height
    raise InvalidRequest("roi takes four whole numbers, x,y,width,height, as in 0,0,640,480.")
