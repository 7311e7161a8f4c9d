"""A bound on the memory that all requests' bodies take together, and the refusal of a GET that has one."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from camlinkd.api import limits
from camlinkd.api.problems import problem
from camlinkd.api.routing import BoundedRequest, refuse_body
from camlinkd.errors import CamlinkError, TooMany

_BODY_HEADERS = (b"content-length", b"transfer-encoding")


class BodyBudget:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not _has_body(scope):
            return await self._app(scope, receive, send)
        own = 0

        async def receive_counted() -> Message:
            nonlocal own
            message = await receive()
            size = len(message.get("body", b""))
            own, self._held = own + size, self._held + size
            if size and own > limits.SMALL_BODY_BYTES and self._held > limits.ALL_BODIES_BYTES:
                raise TooMany("The service is holding too many large requests. Send them a few at a time.")
            return message

        try:
            # Here and not in the route, since a GET goes on to another node without its body.
            if scope["method"] == "GET":
                try:
                    await refuse_body(BoundedRequest(scope, receive_counted))
                except CamlinkError as error:
                    return await problem(error)(scope, receive, send)
            return await self._app(scope, receive_counted, send)
        finally:
            self._held -= own


def _has_body(scope: Scope) -> bool:
    if scope["type"] != "http":
        return False
    return scope["method"] != "GET" or any(name in _BODY_HEADERS for name, _ in scope["headers"])
