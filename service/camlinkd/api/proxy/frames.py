"""Another node's frames, for a client of this one. They come straight from that node, not through NATS."""

import asyncio
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlencode

import numpy as np
from fastapi import APIRouter
from pydantic import BaseModel, Field
from starlette.responses import Response
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocket

from camlinkd.acquisition.sinks.viewer import Viewer
from camlinkd.api.frame_socket import FrameSocket
from camlinkd.api.problems import parse
from camlinkd.api.routes import mjpeg, snapshots
from camlinkd.api.routes.sockets import MAX_WINDOW, serve_socket
from camlinkd.api.sending import memory_of, while_connected
from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.relay.fan_out import Feed
from camlinkd.cluster.relay.fetch import endpoint_for, fetch_picture
from camlinkd.cluster.site import ClusterSite
from camlinkd.errors import CameraOffline, WrongState
from camlinkd.imaging.notice import Notice, notice_size

_RETRY_SECONDS = 1
_REPEAT_SECONDS = 0.7
_OF_THE_HOP = (b"date", b"connection", b"x-content-type-options", b"referrer-policy", b"x-frame-options")


class _ClientOptions(BaseModel):
    """What this node sees to itself, for each client. The camera's node checks the rest."""

    window: Annotated[int | None, Field(ge=1, le=MAX_WINDOW)] = None
    cards: bool = True
    last: bool = False


def is_for_frames(scope: Scope) -> bool:
    return scope["type"] == "websocket" or (
        scope["method"] == "GET" and _matches(scope, snapshots.router, mjpeg.router)
    )


@dataclass
class FrameRelay:
    """One client's request for a picture, a socket or Motion JPEG. `query` is what goes on to the camera's node."""

    site: ClusterSite
    scope: Scope
    camera: str
    query: dict[str, str]

    async def open(self, node: Node, receive: Receive, stack: AsyncExitStack) -> ASGIApp:
        """Do all that the request can be refused for, and return what sends the answer. `stack` must outlast that."""
        if self.scope["type"] == "websocket":
            return await self._socket(node, stack)
        if _matches(self.scope, mjpeg.router):
            return await self._motion_jpeg(node, stack)
        endpoint = await endpoint_for(self.site.client, node, *self._request())
        headers, picture = await while_connected(receive, fetch_picture(endpoint, memory_of(self.scope)))
        response = Response(picture)
        response.raw_headers = [(n.lower(), v) for n, v in headers.raw if n.lower() not in _OF_THE_HOP]
        return response

    async def _socket(self, node: Node, stack: AsyncExitStack) -> ASGIApp:
        async def serve(scope: Scope, receive: Receive, send: Send) -> None:
            async def pump() -> None:
                while True:
                    await frames.ready()
                    await frames.send((b"", await feed.next(viewer)))

            frames = FrameSocket(socket := WebSocket(scope, receive, send), window)
            await serve_socket(socket, self.site.fleet, frames.hear, pump, feed.failure)

        window = self._options("window").window
        self.query.pop("window", None)
        # The camera's node needs this one too, for the client that opens the feed.
        last = self._options("last").last
        feed, viewer = await stack.enter_async_context(self._watch(node, socket=True))
        if last and feed.latest and viewer.is_empty:
            viewer.offer(feed.latest)
        return serve

    async def _motion_jpeg(self, node: Node, stack: AsyncExitStack) -> ASGIApp:
        """An HMI never connects again, so while the node is away the stream goes on with a notice."""

        async def play(show: mjpeg.Show) -> None:
            while True:
                try:
                    if not (owner := self.site.table.owner(self.camera)):
                        raise CameraOffline("No other node has this camera any more. Connect again.")
                    async with self._watch(owner, socket=False) as (feed, viewer):
                        await stack.aclose()
                        await _play_feed(feed, viewer, show)
                except (CameraOffline, WrongState) as error:
                    await stack.aclose()
                    await show(2 * await mjpeg.notice_part(Notice(self.camera, "Camera offline", error.detail), size))
                await asyncio.sleep(_RETRY_SECONDS)

        fleet, size, cards = self.site.fleet, notice_size(None, None), self._options("cards").cards
        # The camera's node still sends its notices, which show that it is there.
        self.query.pop("cards", None)
        with suppress(CameraOffline):
            await stack.enter_async_context(self._watch(node, socket=False))
        return lambda _, receive, send: mjpeg.send_parts(
            receive, send, fleet.access, self.camera, lambda: size, play, fleet.stopping, cards=cards
        )

    def _options(self, name: str) -> _ClientOptions:
        return parse(_ClientOptions, {name: self.query[name]} if name in self.query else {}, "query")

    def _request(self) -> tuple[str, str]:
        return self.scope["path"], urlencode(sorted(self.query.items()))

    def _watch(self, node: Node, *, socket: bool) -> AbstractAsyncContextManager[tuple[Feed, Viewer[memoryview]]]:
        queued = socket and self.query.get("mode") == "all" and "max_fps" not in self.query
        return self.site.relays.watch(node, *self._request(), socket=socket, queued=queued)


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
