"""Fetching frames from their node over HTTP: a WebSocket's messages, the parts of Motion JPEG, or one picture.

A node proves itself with a ticket that it has just been given over NATS, good once and for one path. The other proves
itself by knowing that ticket, and under TLS by the very certificate that it announced.
"""

import asyncio
import json
import re
import secrets
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol
from urllib.parse import quote

import httpx
import numpy as np
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.rpc.client import RpcClient
from camlinkd.errors import CameraOffline, CamlinkError, InvalidRequest, TooMany, Unauthenticated, error_of_code
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.site import TICKET_HEADER
from camlinkd.timeouts import Timeouts

MAX_TICKETS = 4096
# Motion JPEG sends something every five seconds.
_SILENCE_SECONDS = 8
_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.25
_PART_HEAD = re.compile(rb"\A--[^\r]*\r\n(?:[^\r]+\r\n)*?Content-Length: (\d+)\r\n(?:[^\r]+\r\n)*\r\n")


class Tickets:
    """The tickets that this node has given out and that are not used yet, oldest first."""

    def __init__(self, timeouts: Timeouts) -> None:
        self._timeouts = timeouts
        self._paths_and_ends: dict[str, tuple[str, float]] = {}

    def issue(self, path: str) -> str:
        tickets, now = self._paths_and_ends, time.monotonic()
        while tickets and tickets[oldest := next(iter(tickets))][1] < now:
            del tickets[oldest]
        if len(tickets) >= MAX_TICKETS:
            raise TooMany("The camera's node has given out too many tickets that were not used. Check its url.")
        tickets[ticket := secrets.token_urlsafe(32)] = path, now + self._timeouts.ticket
        return ticket

    def redeem(self, ticket: str, path: str) -> bool:
        good_for, until = self._paths_and_ends.pop(ticket, ("", 0.0))
        return good_for == path and time.monotonic() <= until


@rpc("ticket")
async def issue_ticket(tickets: Tickets, path: str) -> str:
    return tickets.issue(path)


@dataclass(frozen=True)
class Endpoint:
    """Where and how to make one request to a node. Its headers hold the ticket."""

    node: Node
    url: str
    headers: dict[str, str]
    tls: ssl.SSLContext


async def endpoint_for(client: RpcClient, node: Node, path: str, query: str) -> Endpoint:
    ticket = await client.call(node, issue_ticket, path)
    url = f"{node.info.url}{quote(path)}{'?' * bool(query)}{query}"
    return Endpoint(node, url, {TICKET_HEADER: ticket}, _trusting(node.info.certificate))


@lru_cache(maxsize=1024)
def _trusting(certificate: str | None) -> ssl.SSLContext:
    """With none, a proxy speaks for the node, and is checked in the usual way."""
    context = ssl.create_default_context(cadata=certificate)
    if certificate:
        context.check_hostname = False
        context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


class Sink(Protocol):
    """What a stream is fetched into: a `fan_out.Feed`."""

    def opened(self) -> None: ...
    def offer(self, message: bytes) -> None: ...


class _Connect(connect):
    def process_redirect(self, exc: Exception) -> Exception:
        """The library would follow it, and show the ticket wherever it leads."""
        return exc


async def pump_socket(endpoint: Endpoint, sink: Sink, wanted: Callable[[], Awaitable[None]] | None) -> None:
    """Ends only with an error. With `wanted`, each message is acknowledged once someone wants the next."""
    node, url = endpoint.node, "ws" + endpoint.url.removeprefix("http")
    try:
        async with _Connect(
            url,
            additional_headers=endpoint.headers,
            ssl=endpoint.tls if url.startswith("wss") else None,
            proxy=None,
            compression=None,
            max_size=None,
            open_timeout=_CONNECT_SECONDS,
            ping_interval=1,
            ping_timeout=_SILENCE_SECONDS,
            close_timeout=0.1,
        ) as socket:
            sink.opened()

            async def acknowledge() -> None:
                while wanted:
                    await wanted()
                    with suppress(ConnectionClosed):
                        await socket.send("ack")

            acknowledging = asyncio.create_task(acknowledge())
            try:
                while True:
                    sink.offer(await socket.recv(decode=False))
            finally:
                acknowledging.cancel()
    except InvalidStatus as refusal:
        raise _refusal(node, refusal.response.status_code, bytes(refusal.response.body)) from None
    except ConnectionClosed as end:
        if end.rcvd and end.rcvd.reason:
            raise (InvalidRequest if end.rcvd.code == 1008 else CameraOffline)(end.rcvd.reason) from None
        raise CameraOffline(f"The connection to node {node.name} was lost. Connect again.") from None
    except (OSError, WebSocketException) as error:
        raise _unreachable(node, str(error) or "no answer") from None


async def pump_parts(endpoint: Endpoint, sink: Sink) -> None:
    """Ends only with an error."""
    async with _response(endpoint, _SILENCE_SECONDS) as response:
        sink.opened()
        held = bytearray()
        async for data in response.aiter_raw():
            held += data
            while (head := _PART_HEAD.match(held)) and len(held) >= (end := head.end() + int(head[1]) + 2):
                sink.offer(bytes(held[:end]))
                del held[:end]
    raise CameraOffline(f"Node {endpoint.node.name} has ended the stream.")


async def fetch_picture(endpoint: Endpoint, memory: FrameMemory) -> tuple[httpx.Headers, memoryview]:
    """An exposure can be long, so the wait ends only when the node is lost."""

    async def fetch() -> tuple[httpx.Headers, memoryview]:
        async with _response(endpoint, None) as response:
            if not (length := response.headers.get("content-length", "")).isdecimal():
                raise _unreachable(endpoint.node, "something else answers there")
            await memory.admission(size := int(length))
            picture, filled = memory.adopt(np.empty(size, np.uint8).data), 0
            with memory.transfer(size):
                async for data in response.aiter_raw():
                    picture[filled : filled + len(data)] = data
                    filled += len(data)
            return response.headers, picture

    fetching = asyncio.create_task(fetch())
    try:
        while not (await asyncio.wait([fetching], timeout=_POLL_SECONDS))[0]:
            endpoint.node.require_present()
        return fetching.result()
    finally:
        fetching.cancel()
        await asyncio.gather(fetching, return_exceptions=True)


@asynccontextmanager
async def _response(endpoint: Endpoint, silence: float | None) -> AsyncIterator[httpx.Response]:
    timeout = httpx.Timeout(_CONNECT_SECONDS, read=silence)
    try:
        async with (
            httpx.AsyncClient(verify=endpoint.tls, trust_env=False, timeout=timeout) as client,
            client.stream("GET", endpoint.url, headers={**endpoint.headers, "accept-encoding": "identity"}) as response,
        ):
            if response.status_code != httpx.codes.OK:
                raise _refusal(endpoint.node, response.status_code, await response.aread())
            yield response
    except httpx.HTTPError as error:
        raise _unreachable(endpoint.node, str(error) or "no answer") from None


def _refusal(node: Node, status: int, body: bytes) -> CamlinkError:
    try:
        fields = json.loads(body)
        kind, detail = error_of_code(fields["code"]), fields["detail"]
    except (ValueError, KeyError, TypeError):
        return _unreachable(node, f"something else answers there, with status {status}")
    if kind is Unauthenticated:
        return _unreachable(node, "another camlinkd answers there")
    return kind(detail, **{k: v for k, v in fields.items() if k not in ("type", "title", "status", "code", "detail")})


def _unreachable(node: Node, why: object) -> CameraOffline:
    return CameraOffline(
        f"Frames come straight from node {node.name}, which does not answer at {node.info.url} ({why}). Check its "
        "host under [server], its firewall, and its url under [cluster].",
        node=node.name,
    )
