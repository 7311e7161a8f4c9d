"""Calling an RPC on another node, so that a request acts at most once, and never after its caller has given up.

A call has an id, and the other node remembers it, so a message that may have been lost is simply sent again. Each
message carries the moment at which we will give up, on the other node's own clock. Past that moment, it neither starts
the work nor lets it wait any longer.
"""

import asyncio
import secrets
import time
from operator import attrgetter
from typing import Any, Protocol, TypeVar

from camlinkd.access.audit import current_actor
from camlinkd.cluster.rpc.broker import Broker
from camlinkd.cluster.rpc.messages import SUBJECTS, Message, pieces_of, unwrapped, wrapped
from camlinkd.errors import CameraOffline, CameraTimeout, CamlinkError, ClusterUnavailable
from camlinkd.fleet.rpc import NOTHING_DONE, Rpc, error_from
from camlinkd.timeouts import Timeouts

A = TypeVar("A")
R = TypeVar("R")

_ACTOR = attrgetter("name", "role", "via", "address", "token")
_MARGIN_SECONDS = 0.25
_CHANGEOVER_SECONDS = 1.5
_PAUSE_SECONDS = 0.05


def call_subject(instance: str) -> str:
    """An instance is one process's life, so a namesake or a restarted node never hears another's calls."""
    return f"{SUBJECTS}.call.{instance}"


class Callee(Protocol):
    """What a call needs of `membership.node_table.Node`."""

    instance: str
    clock_offset: float

    @property
    def name(self) -> str: ...
    def require_present(self) -> None: ...


class RpcClient:
    """Makes this node's calls to the others, each in the name of the present actor."""

    def __init__(self, broker: Broker, timeouts: Timeouts) -> None:
        self.broker, self._timeouts = broker, timeouts

    async def call(self, node: Callee, rpc: Rpc[Any, A, R], argument: A, *, acts: bool = False) -> R:
        """An error that leaves it open whether the node has acted has `may_have_acted` set."""
        node.require_present()
        head = {"question": rpc.name, "actor": _ACTOR(current_actor()), "from": self.broker.settings.node}
        call = _Call(self.broker, self._timeouts, node, acts=acts or rpc.acts)
        return unwrapped(rpc.types[1], await call.make(wrapped(rpc.types[0], argument, **head)))


class _Call:
    """One call under way, which may take many exchanges: its request in pieces, the wait, and its answer in pieces."""

    def __init__(self, broker: Broker, timeouts: Timeouts, node: Callee, *, acts: bool) -> None:
        self._broker, self._timeouts, self._node, self._acts = broker, timeouts, node, acts
        self._id = secrets.token_hex(12)
        self._may_have_begun = False

    async def make(self, request: Message) -> Message:
        *early, last = pieces_of(request.packed(), self._broker.piece_bytes)
        for index, piece in enumerate(early):
            await self._exchange({"op": "piece", "index": index}, piece)
        reply = await self._exchange({"op": "ask", "index": len(early), "acts": self._acts}, last)
        while not reply.head["pieces"]:
            reply = await self._exchange({"op": "fetch", "index": 0})
        rest = [(await self._exchange({"op": "fetch", "index": n})).body for n in range(1, reply.head["pieces"])]
        if self._acts:
            await self._broker.publish(call_subject(self._node.instance), Message({"op": "thanks", "id": self._id}))
        answer = Message.unpacked(b"".join((reply.body, *rest)))
        if "error" in answer.head:
            raise error_from(answer.head["error"])
        return answer

    async def _exchange(self, head: dict[str, Any], body: bytes = b"") -> Message:
        began, why = time.monotonic(), "It did not answer in time."
        deadline, until = began + self._timeouts.rpc, None
        while (left := deadline - time.monotonic()) > 0:
            # The node forgets the call at `until`. Asked again with a later one, it would do the work a second time.
            if until is None or not (self._may_have_begun and head["op"] == "ask"):
                until = deadline + self._node.clock_offset - _MARGIN_SECONDS
            seconds = min(left, 1.5 * self._timeouts.rpc_poll)
            message = Message({**head, "id": self._id, "until": until}, body)
            try:
                reply = await self._broker.request(call_subject(self._node.instance), message, seconds)
            except ClusterUnavailable as error:
                why = error.detail
                # Either node may be moving to another broker.
                if time.monotonic() - began > _CHANGEOVER_SECONDS and not (self._may_have_begun and self._acts):
                    break
            except TimeoutError:
                self._may_have_begun |= head["op"] == "ask"
            else:
                if "error" in reply.head and not self._may_have_begun:
                    raise error_from(reply.head["error"])
                if "pieces" in reply.head:
                    self._may_have_begun |= head["op"] == "ask"
                    return reply
            await asyncio.sleep(_PAUSE_SECONDS)
        raise self._failure(why)

    def _failure(self, why: str) -> CamlinkError:
        name = self._node.name
        if self._may_have_begun and self._acts:
            return CameraTimeout(
                f"Node {name} was lost in mid-request. {why} The request may have been carried out, but will not "
                "start now. Look before you repeat it.",
                node=name,
                may_have_acted=True,
            )
        return CameraOffline(f"Node {name} cannot be reached. {why} {NOTHING_DONE}", node=name, state="offline")
