"""Pictures on their way to HTTP clients: within the frame memory, and made only while their client waits."""

import asyncio
from collections.abc import Coroutine
from typing import TypeVar

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.errors import Cancelled

T = TypeVar("T")

ABORT = "camlinkd.abort"
"""Our addition to ASGI: in a scope, the function that cuts its connection."""
PIECE_BYTES = 256 << 10
"""A connection's own buffer, which the frame memory cannot see, is given this much at a time."""


def memory_of(scope: Scope) -> FrameMemory:
    memory: FrameMemory = scope["app"].state.fleet.services.frame_memory
    return memory


class LargeAnswers:
    """Middleware that sends each large body as a transfer of the frame memory, whichever route or node made it.

    A body that is a `memoryview` is counted already.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if ABORT not in scope:
            return await self._app(scope, receive, send)

        async def send_in_pieces(message: Message) -> None:
            body = message.get("body", b"")
            if len(body) <= PIECE_BYTES:
                return await send(message)
            memory, more = memory_of(scope), message.get("more_body", False)
            body = body if isinstance(body, memoryview) else memory.adopt(body)
            memory.make_room()
            with memory.transfer(len(body), scope[ABORT]):
                for start in range(0, len(body), PIECE_BYTES):
                    end = start + PIECE_BYTES
                    # A copy, since a slice that is left in the connection's buffer would keep the whole.
                    await send({**message, "body": bytes(body[start:end]), "more_body": more or end < len(body)})
                    await asyncio.sleep(0)
            return None

        return await self._app(scope, receive, send_in_pieces)


async def disconnection(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


async def while_connected(receive: Receive, work: Coroutine[None, None, T]) -> T:
    """The result of `work`, which is cancelled if the client hangs up. The request's body must have been read."""

    async def listen() -> None:
        await disconnection(receive)
        hung_up.reschedule(0)

    try:
        async with asyncio.timeout(None) as hung_up:
            listening = asyncio.create_task(listen())
            try:
                return await work
            finally:
                listening.cancel()
    except TimeoutError:
        if not hung_up.expired():
            raise
    raise Cancelled("The client hung up before its picture was ready.")
