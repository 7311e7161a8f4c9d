"""The other end of `client`: each call is carried out once, and dropped when its caller's time is up."""

import asyncio
import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from camlinkd.access.audit import SERVICE, Actor, acting_as
from camlinkd.access.tokens import Authenticator
from camlinkd.cluster.rpc.broker import Broker, Reply
from camlinkd.cluster.rpc.messages import Message, pieces_of, unwrapped, wrapped
from camlinkd.errors import CamlinkError, TooMany, Unsupported
from camlinkd.fleet.rpc import Rpc, error_fields
from camlinkd.fleet.tasks import Tasks
from camlinkd.timeouts import Timeouts

_log = logging.getLogger(__name__)

MAX_CALLS = 16_384
"""Under way, or ended in the last few seconds."""
MAX_HELD_BYTES = 512 << 20

_NOT_YET, _TOO_LATE = Message({"pieces": 0}), Message({})


@dataclass(eq=False)
class _Call:
    """One call from another node, kept until `until` so that a repeated message does not repeat the work."""

    until: float
    request: dict[int, bytes] = field(default_factory=dict)
    work: asyncio.Task[None] | None = None
    answer: list[bytes] = field(default_factory=list)
    held_bytes: int = 0
    answer_arrived: bool = False

    def is_given_up(self) -> bool:
        """A job outlives its call, and may go on only if the caller is known to have heard of it."""
        return not self.answer_arrived and time.monotonic() >= self.until


class RpcServer:
    """Serves the other nodes' calls. `rpcs` is all that they may call, each with the object that it runs on."""

    def __init__(
        self, broker: Broker, access: Authenticator, timeouts: Timeouts, rpcs: Mapping[Rpc[Any, Any, Any], object]
    ) -> None:
        self.rpcs = {rpc.name: (rpc, target) for rpc, target in rpcs.items()}
        self._broker, self._access, self._timeouts = broker, access, timeouts
        self._calls: dict[str, _Call] = {}
        self._held_bytes = 0
        self._tasks = Tasks()

    async def close(self) -> None:
        await self._tasks.close()

    def receive(self, message: Message, reply: Reply) -> None:
        async def respond() -> None:
            await reply(await self._reply_to(message))

        if message.head["op"] != "thanks":
            self._tasks.start(respond())
        elif call := self._calls.get(message.head["id"]):
            call.answer_arrived = True

    async def _reply_to(self, message: Message) -> Message:
        key, op, index, until = (message.head[name] for name in ("id", "op", "index", "until"))
        call = self._calls.get(key)
        if time.monotonic() >= until or (call is None and (index or op == "fetch")):
            return _TOO_LATE
        if call is None:
            if len(self._calls) >= MAX_CALLS or self._held_bytes >= MAX_HELD_BYTES:
                busy = TooMany("The camera's node has too many requests from other nodes. Try again in a moment.")
                return Message({"error": error_fields(busy)})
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
            await asyncio.wait([call.work], timeout=self._timeouts.rpc_poll)
        if not call.answer:
            return _NOT_YET
        wanted = index if op == "fetch" else 0
        reply = Message({"pieces": len(call.answer)}, call.answer[wanted])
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
            answer = (await self._dispatch(Message.unpacked(request), call)).packed()
        except CamlinkError as error:
            answer = Message({"error": error_fields(error)}).packed()
        except Exception:
            _log.exception("a node's request failed")
            unexpected = CamlinkError("Another node failed in a way that it should not. Its log has the details.")
            answer = Message({"error": error_fields(unexpected)}).packed()
        call.answer = pieces_of(answer, self._broker.piece_bytes)

    async def _dispatch(self, request: Message, call: _Call) -> Message:
        if request.head["question"] not in self.rpcs:
            name = self._broker.settings.node
            raise Unsupported(f"Node {name} has an older camlinkd, which cannot do this. Upgrade it.")
        rpc, target = self.rpcs[request.head["question"]]
        actor = await self._admitted(Actor(*request.head["actor"]), request.head["from"])
        with acting_as(replace(actor, has_given_up=call.is_given_up)):
            return wrapped(rpc.types[1], await rpc.handler(target, unwrapped(rpc.types[0], request)))

    async def _admitted(self, actor: Actor, node: str) -> Actor:
        """By this node's own tokens, since the calling node may not have heard of a revocation, or of any token."""
        if actor == SERVICE:
            return actor
        if not self._access.still_admits(actor):
            await self._access.refresh()
        return replace(self._access.confirmed(actor), via=f"{actor.via}@{node}")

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
