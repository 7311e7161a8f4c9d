"""A bound on the memory that all requests' bodies take together."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from camlinkd.api import limits
from camlinkd.errors import TooMany


class BodyBudget:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._held = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method", "GET") == "GET":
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
            return await self._app(scope, receive_counted, send)
        finally:
            self._held -= own
