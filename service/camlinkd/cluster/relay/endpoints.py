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

from camlinkd.access.audit import Actor
from camlinkd.access.tokens import RELAY
from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.plant import Plant, question
from camlinkd.cluster.rpc.client import PATIENCE_SECONDS
from camlinkd.errors import CameraOffline, TooMany, Unauthenticated

TICKET_HEADER = "camlinkd-ticket"
MAX_TICKETS = 4096


@dataclass(frozen=True)
class Way:
    url: str
    headers: dict[str, str]
    tls: ssl.SSLContext


async def way_to(plant: Plant, node: Node, path: str, query: str) -> Way:
    ticket = await plant.ask(node, _ticket, path)
    url = f"{node.roster.url}{quote(path)}{'?' * bool(query)}{query}"
    return Way(url, {TICKET_HEADER: ticket}, _trusting(node.roster.certificate))


def redeem(plant: Plant, ticket: str, path: str) -> Actor:
    good_for, until = plant.tickets.pop(ticket, ("", 0.0))
    if good_for != path or until < time.monotonic():
        raise Unauthenticated("This node did not give out that ticket.")
    return RELAY


def unreachable(node: Node, why: object) -> CameraOffline:
    return CameraOffline(
        f"Frames come straight from node {node.name}, which does not answer at {node.roster.url} ({why}). Check its "
        "host under [server], its firewall, and its url under [cluster].",
        node=node.name,
    )


@question("ticket")
async def _ticket(plant: Plant, path: str) -> str:
    tickets, now = plant.tickets, time.monotonic()
    while tickets and tickets[oldest := next(iter(tickets))][1] < now:
        del tickets[oldest]
    if len(tickets) >= MAX_TICKETS:
        raise TooMany("The camera's node has given out too many tickets that were not used. Check its url.")
    tickets[ticket := secrets.token_urlsafe(32)] = path, now + PATIENCE_SECONDS
    return ticket


@lru_cache(maxsize=1024)
def _trusting(certificate: str | None) -> ssl.SSLContext:
    """With none, a proxy speaks for the node, and is checked in the usual way."""
    context = ssl.create_default_context(cadata=certificate)
    if certificate:
        context.check_hostname = False
        context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
    return context
