"""Another node's frames, for a client of this one. They come straight from that node, not through NATS."""

import asyncio
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import parse_qsl, urlencode

import numpy as np
from fastapi import APIRouter
from pydantic import BaseModel, Field, ValidationError
from starlette.responses import Response
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket

from camlinkd.acquisition.frame import Message
from camlinkd.acquisition.sinks.viewer import Viewer
from camlinkd.api.problems import invalid, problem
from camlinkd.api.routes import mjpeg, snapshots
from camlinkd.api.routes.sockets import MAX_WINDOW, send_frames
from camlinkd.api.sending import memory_of, while_connected
from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.plant import Plant
from camlinkd.cluster.relay.endpoints import way_to
from camlinkd.cluster.relay.fan_out import Feed, Relays
from camlinkd.cluster.relay.fetch import fetch_picture
from camlinkd.errors import CameraOffline, CamlinkError, WrongState
from camlinkd.imaging.notice import Notice, notice_size

_RETRY_SECONDS = 1
_REPEAT_SECONDS = 0.7
_OF_THE_HOP = (b"date", b"connection", b"x-content-type-options", b"referrer-policy", b"x-frame-options")


class _Pace(BaseModel):
    """What this node sees to itself, for each client. The camera's node checks the rest."""

    window: Annotated[int | None, Field(ge=1, le=MAX_WINDOW)] = None
    cards: bool = True
    last: bool = False


@dataclass
class Relay:
    scope: Scope
    camera: str
    query: dict[str, str]

    @classmethod
    def of(cls, scope: Scope, camera: str, query: str) -> "Relay | None":
        """None for a request that is not for frames."""
        is_picture = scope.get("method") == "GET" and _matches(scope, snapshots.router, mjpeg.router)
        return cls(scope, camera, dict(parse_qsl(query, True))) if scope["type"] == "websocket" or is_picture else None

    @property
    def _plant(self) -> Plant:
        plant: Plant = self.scope["app"].state.plant
        return plant

    async def answer(self, node: Node) -> ASGIApp:
        if self.scope["type"] == "websocket":
            return lambda scope, receive, send: self._socket(node, receive, send)
        if _matches(self.scope, mjpeg.router):
            return lambda scope, receive, send: self._motion_jpeg(node, receive, send)
        return lambda scope, receive, send: self._picture(node, receive, send)

    async def _picture(self, node: Node, receive: Receive, send: Send) -> None:
        try:
            way = await way_to(self._plant, node, *self._request())
            headers, picture = await while_connected(receive, fetch_picture(node, way, memory_of(self.scope)))
        except CamlinkError as error:
            return await problem(error)(self.scope, receive, send)
        response = Response(picture)
        response.raw_headers = [(n.lower(), v) for n, v in headers.raw if n.lower() not in _OF_THE_HOP]
        return await response(self.scope, receive, send)

    def _request(self) -> tuple[str, str]:
        return self.scope["path"], urlencode(sorted(self.query.items()))

    def _watch(self, node: Node, *, socket: bool) -> AbstractAsyncContextManager[tuple[Feed, Viewer[memoryview]]]:
        relays: Relays = self.scope["app"].state.relays
        queued = socket and self.query.get("mode") == "all" and "max_fps" not in self.query
        return relays.watch(self._plant, node, *self._request(), socket=socket, queued=queued)

    async def _socket(self, node: Node, receive: Receive, send: Send) -> None:
        async def next_message() -> Message:
            return b"", await feed.next(viewer)

        async with AsyncExitStack() as stack:
            try:
                window = self._take_option("window").window
                # The camera's node needs this one too, for the client that opens the feed.
                last = self._option("last").last
                feed, viewer = await stack.enter_async_context(self._watch(node, socket=True))
            except CamlinkError as error:
                return await problem(error)(self.scope, receive, send)
            if last and feed.latest and viewer.is_empty:
                viewer.offer(feed.latest)
            socket = WebSocket(self.scope, receive, send)
            return await send_frames(socket, self._plant.fleet, window, next_message, feed.failure)

    async def _motion_jpeg(self, node: Node, receive: Receive, send: Send) -> None:
        """An HMI never connects again, so while the node is away the stream goes on with a notice."""

        async def play(show: mjpeg.Show) -> None:
            while True:
                try:
                    async with self._watch(self._owner(), socket=False) as (feed, viewer):
                        await stack.aclose()
                        await _play_feed(feed, viewer, show)
                except (CameraOffline, WrongState) as error:
                    await stack.aclose()
                    notice = Notice(self.camera, "Camera offline", error.detail)
                    await show(2 * await mjpeg.notice_part(notice, size))
                await asyncio.sleep(_RETRY_SECONDS)

        size = notice_size(None, None)
        async with AsyncExitStack() as stack:
            try:
                # The camera's node still sends its notices, which show that it is there.
                cards = self._take_option("cards").cards
                # Before the answer begins, so that a bad request is still told so.
                with suppress(CameraOffline):
                    await stack.enter_async_context(self._watch(node, socket=False))
            except CamlinkError as error:
                return await problem(error)(self.scope, receive, send)
            fleet = self._plant.fleet
            return await mjpeg.send_parts(
                receive, send, fleet.access, self.camera, lambda: size, play, fleet.stopping, cards=cards
            )

    def _take_option(self, name: str) -> _Pace:
        pace = self._option(name)
        self.query.pop(name, None)
        return pace

    def _option(self, name: str) -> _Pace:
        try:
            return _Pace.model_validate({name: self.query[name]} if name in self.query else {})
        except ValidationError as error:
            raise invalid([{**found, "loc": ("query", *found["loc"])} for found in error.errors()]) from None

    def _owner(self) -> Node:
        if node := self._plant.directory.owner(self.camera):
            return node
        raise CameraOffline("No other node has this camera any more. Connect again.")


async def _play_feed(feed: Feed, viewer: Viewer[memoryview], show: mjpeg.Show) -> None:
    """The node repeats a part for the browser's sake, but a slow or late client may have missed one of the two."""
    if feed.latest:
        viewer.offer(feed.latest)
    part, shown_twice = memoryview(b""), True
    while not (feed.pumping.done() and viewer.is_empty):
        try:
            async with asyncio.timeout(_REPEAT_SECONDS):
                new = await viewer.next()
        except TimeoutError:
            if shown_twice:
                continue
            new = part
        part, shown_twice = new, np.array_equal(new, part)
        await show(part)
    await feed.failure()


def _matches(scope: Scope, *routers: APIRouter) -> bool:
    return any(route.matches(scope)[0] is Match.FULL for router in routers for route in router.routes)
