"""The limits on requests' bodies: the size of each, the time it may take, and the memory of all together."""

import asyncio

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from camlinkd.api import limits
from camlinkd.api.problems import problem
from camlinkd.api.routing import refuse_body
from camlinkd.errors import CamlinkError, InvalidRequest, TooMany

_BODY_HEADERS = (b"content-length", b"transfer-encoding")


class BodyLimit:
    """Middleware that gathers a body when its route first asks for it, and counts it until the request has ended."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not _has_body(scope):
            return await self._app(scope, receive, send)
        size, more = 0, True

        async def receive_whole() -> Message:
            nonlocal size, more
            if not more:
                return await receive()
            body, seconds = bytearray(), scope["app"].state.fleet.services.timeouts.request_body
            try:
                async with asyncio.timeout(seconds):
                    while more:
                        if (message := await receive())["type"] == "http.disconnect":
                            raise InvalidRequest("The connection ended in the middle of the body. Send it again.")
                        piece, more = message.get("body", b""), message.get("more_body", False)
                        size, self._held = size + len(piece), self._held + len(piece)
                        if piece and size > limits.SMALL_BODY_BYTES and self._held > limits.ALL_BODIES_BYTES:
                            raise TooMany("The service is holding too many large requests. Send them a few at a time.")
                        if size > limits.BODY_BYTES:
                            raise limits.body_too_large()
                        body += piece
            except TimeoutError:
                raise InvalidRequest(f"The body did not arrive within {seconds} s. Send it again.") from None
            return {"type": "http.request", "body": bytes(body)}

        try:
            # Here and not in the route, since a GET goes on to another node without its body.
            if scope["method"] == "GET":
                try:
                    refuse_body(await Request(scope, receive_whole).body())
                except CamlinkError as error:
                    return await problem(error)(scope, receive, send)
            return await self._app(scope, receive_whole, send)
        finally:
            self._held -= size


def _has_body(scope: Scope) -> bool:
    if scope["type"] != "http":
        return False
    return scope["method"] != "GET" or any(name in _BODY_HEADERS for name, _ in scope["headers"])
