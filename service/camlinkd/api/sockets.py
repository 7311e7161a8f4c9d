"""The two WebSockets."""

import asyncio
import json
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import asdict
from typing import Annotated, Literal

from fastapi import Query, WebSocket, WebSocketDisconnect

from camlinkd.api.routing import CAMERA, TheCamera, TheFleet, new_router
from camlinkd.errors import CamlinkError, InvalidRequest
from camlinkd.imaging.view import View
from camlinkd.runtime.events import Event
from camlinkd.runtime.frame import Rendition
from camlinkd.runtime.status import camera_status
from camlinkd.runtime.viewer import Viewer

router = new_router("Frames")

_POLICY_VIOLATION = 1008
_CLOSE_REASON_BYTES = 123


@router.websocket(f"{CAMERA}/frames")
async def stream_frames(
    socket: WebSocket,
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
            await socket.send_bytes(await (await viewer.next()).message(rendition))

    def hear(text: str | None) -> None:
        if text != "ack":
            raise InvalidRequest("The only message that this socket takes is the text ack.")
        if credit:
            with suppress(ValueError):
                credit.release()

    with camera.require_stream().watch(viewer):
        await _converse(socket, send, hear)


@router.websocket("/v1/events")
async def stream_events(socket: WebSocket, fleet: TheFleet) -> None:
    async def send() -> None:
        with fleet.events.listen() as queue:
            event: Event | None = None
            while True:
                event = event or {"type": "snapshot", "cameras": [asdict(camera_status(camera)) for camera in fleet]}
                await socket.send_text(json.dumps(event))
                event = await queue.get()

    await _converse(socket, send, lambda _: None)


async def _converse(
    socket: WebSocket, send: Callable[[], Coroutine[None, None, None]], hear: Callable[[str | None], None]
) -> None:
    """Only by listening does a handler learn that its client has gone."""

    async def listen() -> None:
        while (message := await socket.receive())["type"] != "websocket.disconnect":
            hear(message.get("text"))
        raise WebSocketDisconnect

    await socket.accept()
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(send())
            tasks.create_task(listen())
    except* WebSocketDisconnect:
        pass
    except* CamlinkError as errors:
        with suppress(WebSocketDisconnect, RuntimeError):
            await socket.close(_POLICY_VIOLATION, str(errors.exceptions[0])[:_CLOSE_REASON_BYTES])


def _rectangle(text: str) -> tuple[int, int, int, int]:
    with suppress(ValueError):
        x, y, width, height = (int(part) for part in text.split(","))
        if min(x, y) >= 0 and min(width, height) >= 1:
            return x, y, width, height
    raise InvalidRequest("roi takes four whole numbers, x,y,width,height, as in 0,0,640,480.")
