"""Motion JPEG, for HMIs that can only be given a URL. They cannot show an error, so the picture tells of it."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import Query, Response
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from camlinkd.access.audit import current_actor
from camlinkd.access.tokens import Authenticator
from camlinkd.acquisition.encoders import FrameDropped
from camlinkd.acquisition.frame import Frame, Rendition
from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.acquisition.sinks.viewer import Viewer
from camlinkd.api.routing import CAMERA, TheCamera, TheFleet, new_router
from camlinkd.api.sending import disconnection, memory_of
from camlinkd.errors import CameraOffline, CamlinkError
from camlinkd.imaging.notice import Notice, draw_notice, notice_size
from camlinkd.imaging.view import View
from camlinkd.runtime.camera import Camera

router = new_router("Frames", CAMERA)

_POLL_SECONDS = 0.2
# A browser shows a part only once the next has begun, so a picture that nothing follows is sent a second time.
_REPEAT_SECONDS, _FREE_RUNNING_REPEAT_SECONDS = 0.04, 0.6

Show = Callable[[bytes | memoryview], Awaitable[None]]

_MEDIA_TYPE = "multipart/x-mixed-replace"
_BOUNDARY = b"camlinkd-frame"
_FRAME_LABEL = re.compile(rb"X-Frame-Seq: \d+\r\nX-Frame-Timestamp-Ns: \d+")
_PART_HEAD_BYTES = 256
_HEADERS = [
    (b"content-type", b"%b; boundary=%b" % (_MEDIA_TYPE.encode(), _BOUNDARY)),
    (b"cache-control", b"no-store"),
    (b"connection", b"close"),
    (b"x-accel-buffering", b"no"),
]


@router.get(
    "/stream.mjpg",
    response_class=Response,
    responses={
        200: {
            "description": "JPEG parts without end. A frame's part has `X-Frame-Seq`, and a notice's `X-Notice`.",
            "content": {_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}},
        }
    },
)
async def stream_mjpeg(
    fleet: TheFleet,
    camera: TheCamera,
    max_fps: Annotated[float | None, Query(ge=0.001, le=1e6, description="The most new frames a second.")] = None,
    max_width: Annotated[int | None, Query(ge=1, le=1 << 20, description="Shrink by a whole factor to fit.")] = None,
    quality: Annotated[int, Query(ge=1, le=100)] = 85,
    cards: Annotated[bool, Query(description="False for a program: no notices, and each frame only once.")] = True,
) -> Response:
    """The live picture, as for an `<img>`. While there is none, a drawn notice says why.

    A part is sent again when no other follows it soon, because a browser shows it only then.
    """
    rendition = Rendition("jpeg", View(None, max_width), quality)
    return _MotionJpeg(camera, fleet.access, max_fps, rendition, cards=cards)


class _MotionJpeg(Response):
    """One client's stream of one of this host's cameras."""

    def __init__(
        self, camera: Camera, access: Authenticator, max_fps: float | None, rendition: Rendition, *, cards: bool
    ) -> None:
        super().__init__()
        self._camera = camera
        self._stream = camera.require_stream()
        self._access = access
        self._max_fps = max_fps
        self._rendition = rendition
        self._cards = cards

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._stream.watch(max_fps=self._max_fps, last=not _trouble(self._camera)) as viewer:
            camera, play = self._camera, partial(self._play, viewer, memory_of(scope))
            await send_parts(
                receive, send, self._access, camera.id, self._notice_size, play, camera.closed, cards=self._cards
            )

    async def _play(self, viewer: Viewer[Frame], memory: FrameMemory, show: Show) -> None:
        # Only parts are kept, and not their frames, which may be far larger.
        newest: memoryview | None = None
        shown: memoryview | Notice | None = None
        part: bytes | memoryview = b""
        repeat_at = time.monotonic() + _POLL_SECONDS
        while True:
            arrived = await self._next_part(viewer, memory, min(repeat_at - time.monotonic(), _POLL_SECONDS))
            trouble = _trouble(self._camera)
            # A frame from before the trouble must not pass for the line after it.
            newest = arrived or (None if trouble else newest)
            picture = trouble or newest or _waiting(self._camera)
            if picture != shown if isinstance(picture, Notice) else picture is not shown:
                followed = isinstance(shown, memoryview) and picture is newest and self._stream.health.runs_freely
                shown = picture
                part = await notice_part(picture, self._notice_size()) if isinstance(picture, Notice) else picture
                pause = _FREE_RUNNING_REPEAT_SECONDS if followed else _REPEAT_SECONDS
            elif time.monotonic() >= repeat_at:
                pause = self._camera.services.timeouts.mjpeg_keep_alive
            else:
                continue
            await show(part)
            repeat_at = time.monotonic() + pause

    async def _next_part(self, viewer: Viewer[Frame], memory: FrameMemory, seconds: float) -> memoryview | None:
        """That of the next frame, if one comes within `seconds`."""
        with suppress(TimeoutError, FrameDropped):
            async with asyncio.timeout(seconds):
                frame = await viewer.next()
            _, jpeg = await frame.message(self._rendition)
            return memory.adopt(_part(jpeg, f"X-Frame-Seq: {frame.seq}\r\nX-Frame-Timestamp-Ns: {frame.timestamp_ns}"))
        return None

    def _notice_size(self) -> tuple[int, int]:
        view, known = self._rendition.view, self._camera.known
        if not (known and (geometry := known.geometry)):
            return notice_size(None, view.max_width)
        *_, step = view.placement(geometry.width, geometry.height)
        return notice_size((-(-geometry.width // step), -(-geometry.height // step)), view.max_width)


async def send_parts(
    receive: Receive,
    send: Send,
    access: Authenticator,
    camera: str,
    size: Callable[[], tuple[int, int]],
    play: Callable[[Show], Coroutine[None, None, None]],
    closed: asyncio.Event,
    *,
    cards: bool,
) -> None:
    """The whole answer: what `play` shows, and a last notice if the stream ends before its client does.

    Without `cards`, notices and repeated parts are left out, since a program would take each for a new frame.
    """
    last_label = b""

    async def show(part: bytes | memoryview) -> None:
        nonlocal last_label
        if not cards:
            label = _FRAME_LABEL.search(bytes(part[:_PART_HEAD_BYTES]))
            if not label or label[0] == last_label:
                return
            last_label = label[0]
        await send({"type": "http.response.body", "body": part, "more_body": True})

    async def listen() -> None:
        await disconnection(receive)
        raise ClientDisconnect

    async def end_when_closed() -> None:
        await closed.wait()
        raise CameraOffline("The camera was removed or set up afresh, or the service has stopped. Connect again.")

    last_notice = None
    await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
    try:
        async with asyncio.TaskGroup() as tasks:
            for work in (play(show), listen(), end_when_closed(), access.lapse(current_actor())):
                tasks.create_task(work)
    except* ClientDisconnect:
        pass
    except* CamlinkError as errors:
        last_notice = Notice(camera, "Stream ended", str(errors.exceptions[0]))
    if last_notice:
        last = await notice_part(last_notice, size()) if cards else b""
        await send({"type": "http.response.body", "body": b"%b%b--%b--\r\n" % (last, last, _BOUNDARY)})


async def notice_part(notice: Notice, size: tuple[int, int]) -> bytes:
    return _part(await asyncio.to_thread(draw_notice, notice, size), f"X-Notice: {notice.headline}")


def _part(jpeg: bytes | memoryview, label: str) -> bytes:
    headers = f"Content-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n{label}"
    return b"".join((b"--%b\r\n%b\r\n\r\n" % (_BOUNDARY, headers.encode()), jpeg, b"\r\n"))


def _trouble(camera: Camera) -> Notice | None:
    """Why the newest frame is not current. Frames that still flow are shown, even if control has been lost."""
    stream = camera.require_stream()
    state, problem, _ = stream.health.condition
    if (problem or state != "streaming") and not camera.usable:
        return Notice(camera.id, f"Camera {camera.state}", camera.reason or "")
    if state == "stopped" and not stream.lacks_size:
        return Notice(camera.id, "Acquisition stopped", "The picture returns when it is started.")
    problem = "The camera does not tell the size of its picture." if state == "stopped" else stream.outage or problem
    return Notice(camera.id, "No frames", problem) if problem else None


def _waiting(camera: Camera) -> Notice:
    headline = "Waiting for a frame" if camera.require_stream().health.runs_freely else "Waiting for a trigger"
    return Notice(camera.id, headline, camera.reason or "")
