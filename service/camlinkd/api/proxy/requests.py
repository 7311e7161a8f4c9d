"""Requests for another node's camera or job. The path alone says whose they are, so no route knows of this."""

import asyncio
import re
from contextlib import AsyncExitStack
from dataclasses import asdict
from typing import Any
from urllib.parse import parse_qsl, unquote_plus

from fastapi import FastAPI, Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.types import Message as AsgiMessage

from camlinkd.api.middleware.guard import FORWARDED
from camlinkd.api.problems import problem
from camlinkd.api.proxy.frames import FrameRelay, is_for_frames
from camlinkd.cluster.membership.node_table import Node, as_unreachable
from camlinkd.cluster.rpc.messages import Message
from camlinkd.cluster.site import ClusterSite
from camlinkd.errors import CameraOffline, CamlinkError, TooLarge, WrongState
from camlinkd.fleet.rpc import rpc

_OWNED = re.compile(r"/v1/(cameras|jobs)/([^/]+)(/.*)?", re.DOTALL)
_ANSWER_BYTES = 256 << 20
# A token is never passed on. The rest describe this hop, or have been checked by this node's `Guard`.
_KEPT_BACK = (
    b"authorization",
    b"cookie",
    b"host",
    b"origin",
    b"referer",
    b"connection",
    b"transfer-encoding",
    b"expect",
)


class Proxy:
    """Middleware that forwards such a request to its node over NATS, or relays frames from there."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if FORWARDED in scope or not (owned := _OWNED.fullmatch(scope["path"])):
            return await self._app(scope, receive, send)
        site: ClusterSite = scope["app"].state.site
        (kind, name, rest), table = owned.groups(), site.table
        is_status = kind == "cameras" and not rest and scope.get("method") == "GET"
        async with AsyncExitStack() as stack:
            try:
                # A job's id begins with its node's.
                node = table.owner(name) if kind == "cameras" else table.nodes.get(name[: len(site.here.instance)])
                if node is None:
                    answer = self._app
                elif is_for_frames(scope):
                    query = dict(parse_qsl(_without_token(scope["query_string"]), keep_blank_values=True))
                    answer = await FrameRelay(site, scope, name, query).open(node, receive, stack)
                else:
                    answer = await _forward(site, node, scope, receive)
            except CamlinkError as error:
                answer = problem(error)
                if is_status and isinstance(error, CameraOffline | WrongState) and name in table.claims:
                    status = table.status(name)
                    answer = JSONResponse(asdict(status if status.stale else as_unreachable(status, error.detail)))
            return await answer(scope, receive, send)


def _without_token(query: bytes) -> str:
    return "&".join(p for p in query.decode("latin-1").split("&") if p and unquote_plus(p.partition("=")[0]) != "token")


async def _forward(site: ClusterSite, node: Node, scope: Scope, receive: Receive) -> Response:
    head = {
        "method": scope["method"],
        "path": scope["path"],
        "query": _without_token(scope["query_string"]),
        "headers": _as_text([header for header in scope["headers"] if header[0] not in _KEPT_BACK]),
    }
    acts = scope["method"] != "GET"
    body = await Request(scope, receive).body() if acts else b""
    answer = await site.client.call(node, forward_request, Message(head, body), acts=acts)
    response = Response(answer.body, answer.head["status"])
    response.raw_headers = _as_bytes(answer.head["headers"])
    return response


@rpc("request")
async def forward_request(app: FastAPI, request: Message) -> Message:
    """Through the whole application, as a client's request goes, so that each route checks its role here."""
    if not (owned := _OWNED.fullmatch(request.head["path"])):
        raise WrongState("This node takes no such request from another.")
    if owned[1] == "cameras":
        app.state.site.table.require_undisputed(owned[2])
    scope = {
        FORWARDED: True,
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "http_version": "1.1",
        "scheme": "http",
        "method": request.head["method"],
        "path": request.head["path"],
        "query_string": request.head["query"].encode("latin-1"),
        "headers": _as_bytes(request.head["headers"]),
    }
    incoming: asyncio.Queue[AsgiMessage] = asyncio.Queue()
    incoming.put_nowait({"type": "http.request", "body": request.body})
    head: dict[str, Any] = {}
    body = bytearray()

    async def send(message: AsgiMessage) -> None:
        if message["type"] == "http.response.start":
            head.update(status=message["status"], headers=_as_text(message["headers"]))
        body.extend(message.get("body", b""))
        if len(body) > _ANSWER_BYTES:
            raise TooLarge(
                f"An answer from another node can be {_ANSWER_BYTES >> 20} MiB at most. Ask that node itself."
            )

    await app(scope, incoming.get, send)
    return Message(head, bytes(body))


def _as_text(headers: list[tuple[bytes, bytes]]) -> list[list[str]]:
    return [[part.decode("latin-1") for part in header] for header in headers]


def _as_bytes(headers: list[list[str]]) -> list[tuple[bytes, bytes]]:
    return [(name.encode("latin-1"), value.encode("latin-1")) for name, value in headers]
