"""Reaching a camera's node straight over HTTP, for its frames.

A node proves itself with a ticket that it has just been given over NATS, good once and for one path. The other proves
itself by knowing that ticket, and under TLS by the very certificate that it announced.
"""

import secrets
import ssl
import time
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import quote

from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.rpc.client import RpcClient
from camlinkd.errors import TooMany
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.site import TICKET_HEADER
from camlinkd.timeouts import Timeouts

MAX_TICKETS = 4096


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
