"""Asking another node, so that a request acts at most once, and never after its caller has given up.

A call has an id, and the other node remembers it, so a message that may have been lost is simply sent again. Each
message carries the moment at which we will give up, on the other node's own clock. Past that moment, it neither starts
the work nor lets it wait any longer.
"""

import asyncio
import secrets
import time
from typing import TYPE_CHECKING, Any

from camlinkd.cluster.membership.node_table import NOTHING_DONE, Node
from camlinkd.cluster.rpc.messages import SUBJECTS, Parcel, error_from, pieces_of
from camlinkd.errors import CameraOffline, CameraTimeout, CamlinkError, ClusterUnavailable

if TYPE_CHECKING:
    from camlinkd.cluster.rpc.broker import Broker

PATIENCE_SECONDS = 5.0
"""How long a node may be silent. Work may take any time, since the node says every second that it is still at it."""
WORD_SECONDS = 1.0
_MARGIN_SECONDS = 0.25
_CHANGEOVER_SECONDS = 1.5
_PAUSE_SECONDS = 0.05


def call_subject(run: str) -> str:
    """A run is one process's life, so a namesake or a restarted node never hears another's calls."""
    return f"{SUBJECTS}.call.{run}"


class Call:
    def __init__(self, broker: "Broker", node: Node, *, acts: bool) -> None:
        self._broker = broker
        self._node = node
        self._acts = acts
        self._id = secrets.token_hex(12)
        self._may_have_begun = False

    async def make(self, request: Parcel) -> Parcel:
        *early, last = pieces_of(request.packed(), self._broker.piece_bytes)
        for index, piece in enumerate(early):
            await self._exchange({"op": "piece", "index": index}, piece)
        reply = await self._exchange({"op": "ask", "index": len(early), "acts": self._acts}, last)
        while not reply.head["pieces"]:
            reply = await self._exchange({"op": "fetch", "index": 0})
        rest = [(await self._exchange({"op": "fetch", "index": n})).body for n in range(1, reply.head["pieces"])]
        if self._acts:
            await self._broker.publish(call_subject(self._node.run), Parcel({"op": "thanks", "id": self._id}))
        answer = Parcel.unpacked(b"".join((reply.body, *rest)))
        if "error" in answer.head:
            raise error_from(answer.head["error"])
        return answer

    async def _exchange(self, head: dict[str, Any], body: bytes = b"") -> Parcel:
        began, why = time.monotonic(), "It did not answer in time."
        deadline, until = began + PATIENCE_SECONDS, None
        while (left := deadline - time.monotonic()) > 0:
            # The node forgets the call at `until`. Asked again with a later one, it would do the work a second time.
            if until is None or not (self._may_have_begun and head["op"] == "ask"):
                until = deadline + self._node.clock_offset - _MARGIN_SECONDS
            message = Parcel({**head, "id": self._id, "until": until}, body)
            try:
                reply = await self._broker.request(call_subject(self._node.run), message, min(left, 1.5 * WORD_SECONDS))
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
