"""What nodes send each other: a line of JSON and then bytes, signed with the cluster's secret."""

import hmac
import json
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter

T = TypeVar("T")

SUBJECTS = "camlinkd.v1"
"""The number changes only if a node could no longer understand an older one."""
SIGNATURE_BYTES = 32


@dataclass(frozen=True, slots=True)
class Message:
    """One message, or a whole request or answer. Only `head` travels as JSON."""

    head: dict[str, Any]
    body: bytes = b""

    def packed(self) -> bytes:
        return b"%b\n%b" % (json.dumps(self.head, separators=(",", ":")).encode(), self.body)

    @classmethod
    def unpacked(cls, data: bytes) -> "Message":
        head, _, body = data.partition(b"\n")
        return cls(json.loads(head), body)


class Signer:
    """Signs bytes together with their context, so that they cannot be moved to another subject, key or request."""

    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self.fingerprint = self._signature(b"fingerprint", b"").hex()[:8] if secret else "open"

    def sign(self, context: bytes, data: bytes) -> bytes:
        return self._signature(context, data) + data

    def verified(self, context: bytes, message: bytes) -> bytes | None:
        signature, data = message[:SIGNATURE_BYTES], message[SIGNATURE_BYTES:]
        return data if hmac.compare_digest(signature, self._signature(context, data)) else None

    def _signature(self, context: bytes, data: bytes) -> bytes:
        return hmac.digest(self._secret, b"%d:%b%b" % (len(context), context, data), "sha256")


def pieces_of(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]


def wrapped(kind: TypeAdapter[T], value: T, **head: object) -> Message:
    """An RPC's argument or result, beside `head`. One that is a `Message` itself keeps its body out of the JSON."""
    if isinstance(value, Message):
        return Message({**head, "with": {"head": value.head}}, value.body)
    return Message({**head, "with": {"value": kind.dump_python(value, mode="json")}})


def unwrapped(kind: TypeAdapter[T], message: Message) -> T:
    inner = message.head["with"]
    return cast(T, Message(inner["head"], message.body)) if "head" in inner else kind.validate_python(inner["value"])
