"""The other end of `calling`: each call is carried out once, and dropped when its caller's time is up."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from camlinkd.cluster.rpc.client import WORD_SECONDS
from camlinkd.cluster.rpc.messages import Parcel, error_fields, pieces_of
from camlinkd.cluster.tasks import Tasks
from camlinkd.errors import CamlinkError, TooMany

if TYPE_CHECKING:
    from camlinkd.cluster.rpc.broker import Broker, Reply

_log = logging.getLogger(__name__)

MAX_CALLS = 16_384
"""Under way, or ended in the last few seconds."""
MAX_HELD_BYTES = 512 << 20

_NOT_YET, _TOO_LATE = Parcel({"pieces": 0}), Parcel({})


@dataclass(eq=False)
class _Call:
    until: float
    request: dict[int, bytes] = field(default_factory=dict)
    work: asyncio.Task[None] | None = None
    answer: list[bytes] = field(default_factory=list)
    held_bytes: int = 0
    answer_arrived: bool = False

    def is_given_up(self) -> bool:
        """A job outlives its call, and may go on only if the caller is known to have heard of it."""
        return not self.answer_arrived and time.monotonic() >= self.until


class Answerer:
    def __init__(self, broker: "Broker", answer: Callable[[Parcel, Callable[[], bool]], Awaitable[Parcel]]) -> None:
        self._broker = broker
        self._answer = answer
        self._calls: dict[str, _Call] = {}
        self._held_bytes = 0
        self._tasks = Tasks()

    async def close(self) -> None:
        await self._tasks.close()

    def hear(self, message: Parcel, reply: "Reply") -> None:
        async def respond() -> None:
            await reply(await self._reply_to(message))

        if message.head["op"] != "thanks":
            self._tasks.start(respond())
        elif call := self._calls.get(message.head["id"]):
            call.answer_arrived = True

    async def _reply_to(self, message: Parcel) -> Parcel:
        key, op, index, until = (message.head[name] for name in ("id", "op", "index", "until"))
        call = self._calls.get(key)
        if time.monotonic() >= until or (call is None and (index or op == "fetch")):
            return _TOO_LATE
        if call is None:
            if len(self._calls) >= MAX_CALLS or self._held_bytes >= MAX_HELD_BYTES:
                busy = TooMany("The camera's node has too many requests from other nodes. Try again in a moment.")
                return Parcel({"error": error_fields(busy)})
            call = self._calls[key] = _Call(until)
            self._watch(key, call)
        call.until = max(call.until, until)
        first_ask = op == "ask" and call.work is None
        if call.work is None:
            call.request[index] = message.body
            self._account(call)
        if op == "piece":
            return _NOT_YET
        if call.work is None:
            call.work = self._tasks.start(self._carry_out(call))
        if not call.work.done():
            await asyncio.wait([call.work], timeout=WORD_SECONDS)
        if not call.answer:
            return _NOT_YET
        wanted = index if op == "fetch" else 0
        reply = Parcel({"pieces": len(call.answer)}, call.answer[wanted])
        if wanted:
            call.answer[wanted - 1] = b""
        elif first_ask and not (index or message.head["acts"] or len(call.answer) > 1):
            # Should this reply be lost, a read can simply be done again.
            self._forget(key, call)
        self._account(call)
        return reply

    async def _carry_out(self, call: _Call) -> None:
        request, call.request = b"".join(piece for _, piece in sorted(call.request.items())), {}
        try:
            answer = (await self._answer(Parcel.unpacked(request), call.is_given_up)).packed()
        except CamlinkError as error:
            answer = Parcel({"error": error_fields(error)}).packed()
        except Exception:
            _log.exception("a node's request failed")
            unexpected = CamlinkError("Another node failed in a way that it should not. Its log has the details.")
            answer = Parcel({"error": error_fields(unexpected)}).packed()
        call.answer = pieces_of(answer, self._broker.piece_bytes)

    def _watch(self, key: str, call: _Call) -> None:
        if (left := call.until - time.monotonic()) > 0:
            asyncio.get_running_loop().call_later(max(left, 0.001), self._watch, key, call)
        else:
            self._forget(key, call)

    def _forget(self, key: str, call: _Call) -> None:
        if self._calls.get(key) is call:
            del self._calls[key]
        if call.work:
            call.work.cancel()
        call.request, call.answer = {}, []
        self._account(call)

    def _account(self, call: _Call) -> None:
        held = sum(map(len, (*call.request.values(), *call.answer)))
        self._held_bytes += held - call.held_bytes
        call.held_bytes = held
