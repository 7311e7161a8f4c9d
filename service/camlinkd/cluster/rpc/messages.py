"""What nodes send each other: a line of JSON and then bytes, signed with the cluster's secret."""

import hmac
import json
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from camlinkd.errors import CamlinkError, error_of_code

SUBJECTS = "camlinkd.v1"
"""The number changes only if a node could no longer understand an older one."""
SIGNATURE_BYTES = 32


@dataclass(frozen=True, slots=True)
class Parcel:
    head: dict[str, Any]
    body: bytes = b""

    def packed(self) -> bytes:
        return b"%b\n%b" % (json.dumps(self.head, separators=(",", ":")).encode(), self.body)

    @classmethod
    def unpacked(cls, data: bytes) -> "Parcel":
        head, _, body = data.partition(b"\n")
        return cls(json.loads(head), body)


class Seal:
    """The context says where a message belongs, so that it cannot be moved to another subject, key or request."""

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


def error_fields(error: CamlinkError) -> dict[str, Any]:
    return {"code": error.code, "detail": error.detail, "extra": error.extra}


def error_from(fields: dict[str, Any]) -> CamlinkError:
    return error_of_code(fields["code"])(fields["detail"], **fields["extra"])


Fault = Annotated[CamlinkError, PlainValidator(error_from), PlainSerializer(error_fields)]
"""An error as a field of an answer."""
