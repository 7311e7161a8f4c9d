"""Which hosts, which pages, which people and how many clients get in."""

import time
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from camlinkd.access.audit import Actor, acting_as
from camlinkd.access.tokens import RELAY
from camlinkd.api import limits
from camlinkd.api.problems import problem
from camlinkd.api.roles import is_public
from camlinkd.api.routes.session import identify
from camlinkd.errors import CamlinkError, Forbidden, TooMany, Unauthenticated
from camlinkd.fleet.site import TICKET_HEADER
from camlinkd.links.descriptors import shortage
from camlinkd.links.listening import is_loopback

FORWARDED = "camlinkd.forwarded"
"""In the scope of a request that another node has let in. No client can put a key there."""
OVERFLOW = "camlinkd.overflow"
"""In the state of a connection that came when file descriptors were short, and must not last."""

_TICKET = TICKET_HEADER.encode()
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"referrer-policy", b"same-origin")]
_SUBPROTOCOL, _TOKEN_PREFIX = "camlinkd", "bearer."
_NOBODY = Actor("anonymous", "viewer", "http")


@dataclass(frozen=True)
class HostPolicy:
    """The `allowed_hosts` and `allowed_origins` of the configuration, which `Guard` holds each request to."""

    hosts: frozenset[str] = frozenset()
    """Names that the service answers to, beside localhost and its own addresses."""
    origins: frozenset[str] = frozenset()
    """Pages that may use it, beside its own."""


class Guard:
    """Middleware that admits each request, counts it while it lasts, and runs it as its caller."""

    def __init__(self, app: ASGIApp, policy: HostPolicy) -> None:
        self._app = app
        self._policy = policy
        self._open: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        kind = scope["type"]
        if kind == "lifespan" or FORWARDED in scope:
            return await self._app(scope, receive, send)

        began, state = time.perf_counter(), scope["app"].state
        counted_as = OVERFLOW if OVERFLOW in scope.get("state", ()) else kind

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS, *_no_framing(message["headers"])]
                if counted_as == OVERFLOW:
                    message["headers"].append((b"connection", b"close"))
                route = getattr(scope.get("route"), "path", "other")
                state.http_metrics.observe(route, scope["method"], message["status"], time.perf_counter() - began)
            await send(message)

        async def send_with_subprotocol(message: Message) -> None:
            if message["type"] == "websocket.accept" and _SUBPROTOCOL in scope.get("subprotocols", ()):
                message["subprotocol"] = _SUBPROTOCOL
            await send(message)

        headers = _socket_token(scope) | dict(scope["headers"])
        # Counted from here on, since a caller with an unknown token waits for its answer.
        self._open[counted_as] += 1
        try:
            try:
                self._admit(scope, headers)
                self._require_room(scope, counted_as)
                actor = await _caller(scope, headers)
            except CamlinkError as error:
                return await problem(error)(scope, receive, send_with_headers)
            with acting_as(actor):
                return await self._app(scope, receive, send_with_headers if kind == "http" else send_with_subprotocol)
        finally:
            self._open[counted_as] -= 1

    def _admit(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        host = headers.get(b"host", b"").decode("latin-1").lower()
        name = _host_name(host)
        if not (is_loopback(name) or name in self._policy.hosts or name == (scope.get("server") or [None])[0]):
            # A hostile page can point its own name at this machine, and so pass for the same origin.
            raise Forbidden("The service does not answer to this Host. Add the name to allowed_hosts under [server].")
        page = _asking_page(headers)
        if page is not None and page not in self._policy.origins and page.partition("://")[2] != host:
            raise Forbidden("A page from another origin may not do this. Add it to allowed_origins under [server].")
        length = headers.get(b"content-length", b"")
        if length.isdigit() and int(length[:20]) > limits.BODY_BYTES:
            raise limits.body_too_large()

    def _require_room(self, scope: Scope, counted_as: str) -> None:
        # A supervisor would restart a service that is only busy.
        if scope["type"] == "http" and scope["path"] in ("/healthz", "/readyz"):
            return
        if counted_as == OVERFLOW and (scope["type"] != "http" or self._open[OVERFLOW] > limits.OVERFLOW_REQUESTS):
            raise TooMany(shortage())
        most = limits.SOCKETS if scope["type"] == "websocket" else limits.REQUESTS
        if self._open[scope["type"]] > most:
            raise TooMany(f"The service has {most} such clients already. Close one, or try again later.")


async def _caller(scope: Scope, headers: dict[bytes, bytes]) -> Actor:
    state = scope["app"].state
    if _TICKET in headers:
        if not state.site.redeem_ticket(headers[_TICKET].decode("latin-1"), scope["path"]):
            raise Unauthenticated("This node did not give out that ticket.")
        return RELAY
    if scope["type"] == "http" and is_public(scope["path"]):
        return _NOBODY
    return await identify(state.fleet.access, scope, headers)


def _no_framing(headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """Unless the answer itself names the origins that may frame it."""
    policy = dict(headers).get(b"content-security-policy", b"")
    return [] if b"frame-ancestors http" in policy else [(b"x-frame-options", b"DENY")]


def _socket_token(scope: Scope) -> dict[bytes, bytes]:
    """A page with no cookie, as in another site's frame, can set no header on a socket but its subprotocols."""
    for offer in scope.get("subprotocols", ()):
        if offer.startswith(_TOKEN_PREFIX):
            return {b"authorization": f"Bearer {offer.removeprefix(_TOKEN_PREFIX)}".encode("latin-1", "replace")}
    return {}


def _asking_page(headers: dict[bytes, bytes]) -> str | None:
    """The origin of the page behind a request, or None for a program, or a person who follows a link."""
    if origin := headers.get(b"origin"):
        return origin.decode("latin-1").lower()
    # Images, scripts and frames are fetched with no Origin.
    if (
        headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
        and headers.get(b"sec-fetch-dest") != b"document"
    ):
        return "/".join(headers.get(b"referer", b"null").decode("latin-1").lower().split("/")[:3])
    return None


@lru_cache(maxsize=64)
def _host_name(host: str) -> str:
    try:
        parts = urlsplit(f"//{host}")
    except ValueError:
        return ""
    return parts.hostname or "" if parts.netloc == host and "@" not in host else ""
