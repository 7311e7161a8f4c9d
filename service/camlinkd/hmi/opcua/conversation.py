"""One connection's requests: which are served, and when the connection has had its time."""

# The processor that this extends has no annotations.
# mypy: allow-untyped-calls

import asyncio
import logging
import time
import traceback
from typing import Any

from asyncua import ua
from asyncua.common.connection import MessageChunk, TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import header_from_binary, struct_from_binary, struct_to_binary
from asyncua.ua.uaerrors import UaStatusCodeError

from camlinkd.hmi.opcua.session import Session
from camlinkd.hmi.opcua.stack import Stack
from camlinkd.hmi.opcua.statuses import Codes, status

_log = logging.getLogger(__name__)

LIMITS = TransportLimits(max_chunk_count=256, max_message_size=1 << 20)
LOGIN_SECONDS = 10
_UNDER_WAY = 64
_UNSENT_BYTES = 32 << 20


def _requests(*services: str) -> frozenset[ua.NodeId]:
    return frozenset(ua.NodeId(getattr(ObjectIds, f"{name}Request_Encoding_DefaultBinary")) for name in services)


_CREATE_SESSION = _requests("CreateSession")
_MAY_WAIT_FOR_A_CAMERA = _requests("Read", "Write", "Call", "CreateMonitoredItems")
_SERVED = (
    _CREATE_SESSION
    | _MAY_WAIT_FOR_A_CAMERA
    | _requests("FindServers", "GetEndpoints", "ActivateSession", "CloseSession", "CloseSecureChannel")
    | _requests("Browse", "TranslateBrowsePathsToNodeIds", "RegisterNodes", "UnregisterNodes")
    | _requests("CreateSubscription", "ModifySubscription", "DeleteSubscriptions", "SetPublishingMode")
    | _requests("ModifyMonitoredItems", "DeleteMonitoredItems", "SetMonitoringMode", "Publish", "Republish")
)


class Conversation(UaProcessor):
    session: Session | None

    def __init__(self, stack: Stack, transport: asyncio.WriteTransport) -> None:
        super().__init__(stack, transport, LIMITS)
        self.set_policies(stack.policies)
        self._under_way: set[asyncio.Task[Any]] = set()
        self._last_in_session = time.monotonic()
        self._hello = ua.Hello()

    async def take(self, chunk: Buffer) -> bool:
        """False if the connection is to be closed."""
        header: Any = header_from_binary(chunk)
        if header.MessageType == ua.MessageType.Hello:
            self._hello = struct_from_binary(ua.Hello, chunk.copy())
        return bool(await self.process(header, chunk))

    def is_over(self) -> bool:
        if (session := self.session) and session.is_activated():
            self._last_in_session = time.monotonic()
            return session.has_lapsed or session.has_timed_out
        return time.monotonic() - self._last_in_session > LOGIN_SECONDS

    async def end(self) -> None:
        """What a camera has begun, it finishes all the same."""
        for task in self._under_way:
            task.cancel()
        await asyncio.gather(*self._under_way, return_exceptions=True)
        await self.close()

    def send_response(
        self, requesthandle: int, seqhdr: Any, response: Any, msgtype: Any = ua.MessageType.SecureMessage
    ) -> None:
        """All answers and notifications pass here, so nothing reaches a client that is no longer admitted."""
        if self._transport.is_closing():
            return
        if (self.session and self.session.has_lapsed) or self._transport.get_write_buffer_size() > _UNSENT_BYTES:
            self._transport.abort()
            return
        response.ResponseHeader.RequestHandle = requesthandle
        body = struct_to_binary(response)
        if msgtype == ua.MessageType.SecureMessage and self._is_too_large(len(body)):
            super().send_response(requesthandle, seqhdr, _fault(Codes.BadResponseTooLarge))
        else:
            self._transport.write(self._connection.message_to_binary(body, msgtype, seqhdr.RequestId))

    def _is_too_large(self, size: int) -> bool:
        """For this client, which would have to hang up. asyncua holds only the requests to its limits. 0 is none."""
        room = MessageChunk.max_body_size(
            self._connection.security_policy.symmetric_cryptography, self._limits.max_send_buffer
        )
        return any(0 < limit < size for limit in (self._hello.MaxMessageSize, self._hello.MaxChunkCount * room))

    async def _process_message(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Any) -> bool:
        if not self._connection.is_open() or (self.session and self.session.has_lapsed):
            return False
        if refusal := self._refusal(typeid):
            self._send_fault(requesthdr, seqhdr, refusal)
        elif typeid in _MAY_WAIT_FOR_A_CAMERA:
            # Beside the client's other requests, so that a slow camera does not starve its keep-alives.
            task = asyncio.create_task(self._answer(typeid, requesthdr, seqhdr, body), name="opcua request")
            self._under_way.add(task)
            task.add_done_callback(self._under_way.discard)
        else:
            return await self._answer(typeid, requesthdr, seqhdr, body)
        return True

    def _refusal(self, request: ua.NodeId) -> int | None:
        if request not in _SERVED:
            return Codes.BadServiceUnsupported
        if request in _CREATE_SESSION and self.session and self.session.is_activated():
            return Codes.BadTooManySessions
        if request in _MAY_WAIT_FOR_A_CAMERA and len(self._under_way) >= _UNDER_WAY:
            return Codes.BadTooManyOperations
        return None

    async def _answer(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Any) -> bool:
        if self.session:
            self.session.encrypted = self._connection.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        try:
            return bool(await super()._process_message(typeid, requesthdr, seqhdr, body))
        except (ServiceError, UaStatusCodeError) as error:
            self._send_fault(requesthdr, seqhdr, error.code)
        except Exception as error:
            self._send_fault(requesthdr, seqhdr, Codes.BadInternalError)
            _log_failure(error)
        return True

    def _send_fault(self, requesthdr: Any, seqhdr: Any, code: int) -> None:
        self.send_response(requesthdr.RequestHandle, seqhdr, _fault(code))

    async def _session_watchdog_loop(self) -> None:
        """`is_over` does this work, for the connection as well."""


def _fault(code: int) -> ua.ServiceFault:
    fault = ua.ServiceFault()
    fault.ResponseHeader.ServiceResult = status(code)
    return fault


def _log_failure(error: Exception) -> None:
    """Without its text, which may quote a password."""
    where = "".join(traceback.format_tb(error.__traceback__))
    _log.error("OPC UA request failed", extra={"reason": type(error).__name__, "traceback": where})
