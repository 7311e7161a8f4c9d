"""TCP connections and their requests. asyncua's own listener buffers without bound, so this one replaces it."""

# The processor that this extends has no annotations.
# mypy: allow-untyped-calls

import asyncio
import logging
import socket
import time
import traceback
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from asyncua import ua
from asyncua.common.connection import MessageChunk, TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.ua_binary import header_from_binary, struct_from_binary, struct_to_binary
from asyncua.ua.uaerrors import UaStatusCodeError

from camlinkd.hmi.opcua.core import ServerCore
from camlinkd.hmi.opcua.session import Session
from camlinkd.hmi.opcua.statuses import Codes, status
from camlinkd.links.descriptors import too_short_for

_log = logging.getLogger(__name__)

_SPARE_CONNECTIONS = 32
"""Beyond the sessions: for discovery, and for logging in."""
_HEADER_BYTES = 8
_WATCH_SECONDS = 0.2
LIMITS = TransportLimits(max_chunk_count=256, max_message_size=1 << 20)
_MAX_PENDING = 64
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


class RequestProcessor(UaProcessor):
    """Answers the requests of one connection, within our limits, and knows when its login or session has expired."""

    session: Session | None

    def __init__(self, core: ServerCore, transport: asyncio.WriteTransport) -> None:
        super().__init__(core, transport, LIMITS)
        self.set_policies(core.policies)
        self._client, self._timeouts = transport, core.objects.fleet.services.timeouts
        self._pending: set[asyncio.Task[Any]] = set()
        self._last_in_session = time.monotonic()
        self._hello = ua.Hello()

    async def process_chunk(self, chunk: Buffer) -> bool:
        """False if the connection is to be closed."""
        header: Any = header_from_binary(chunk)
        if header.MessageType == ua.MessageType.Hello:
            self._hello = struct_from_binary(ua.Hello, chunk.copy())
        return bool(await self.process(header, chunk))

    def has_expired(self) -> bool:
        if (session := self.session) and session.is_activated():
            self._last_in_session = time.monotonic()
            return session.is_revoked or session.has_timed_out
        return time.monotonic() - self._last_in_session > self._timeouts.opcua_login

    async def end(self) -> None:
        """Cancel the pending requests, and close the session. A camera still finishes what it has begun."""
        for task in self._pending:
            task.cancel()
        await asyncio.gather(*self._pending, return_exceptions=True)
        await self.close()

    def send_response(
        self, requesthandle: int, seqhdr: Any, response: Any, msgtype: Any = ua.MessageType.SecureMessage
    ) -> None:
        """All answers and notifications pass here, so nothing reaches a client that is no longer admitted."""
        if self._client.is_closing():
            return
        if (self.session and self.session.is_revoked) or self._client.get_write_buffer_size() > _UNSENT_BYTES:
            self._client.abort()
            return
        response.ResponseHeader.RequestHandle = requesthandle
        body = struct_to_binary(response)
        if msgtype == ua.MessageType.SecureMessage and self._is_too_large(len(body)):
            super().send_response(requesthandle, seqhdr, _fault(Codes.BadResponseTooLarge))
        else:
            self._client.write(self._connection.message_to_binary(body, msgtype, seqhdr.RequestId))

    def _is_too_large(self, size: int) -> bool:
        """Whether an answer exceeds the limits in the client's Hello, where 0 is none. asyncua checks only requests."""
        room = MessageChunk.max_body_size(
            self._connection.security_policy.symmetric_cryptography, self._limits.max_send_buffer
        )
        return any(0 < limit < size for limit in (self._hello.MaxMessageSize, self._hello.MaxChunkCount * room))

    async def _process_message(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Any) -> bool:
        if not self._connection.is_open() or (self.session and self.session.is_revoked):
            return False
        if refusal := self._refusal(typeid):
            self._send_fault(requesthdr, seqhdr, refusal)
        elif typeid in _MAY_WAIT_FOR_A_CAMERA:
            # Beside the client's other requests, so that a slow camera does not starve its keep-alives.
            task = asyncio.create_task(self._answer(typeid, requesthdr, seqhdr, body), name="opcua request")
            self._pending.add(task)
            task.add_done_callback(self._pending.discard)
        else:
            return await self._answer(typeid, requesthdr, seqhdr, body)
        return True

    def _refusal(self, request: ua.NodeId) -> int | None:
        if request not in _SERVED:
            return Codes.BadServiceUnsupported
        if request in _CREATE_SESSION and self.session and self.session.is_activated():
            return Codes.BadTooManySessions
        if request in _MAY_WAIT_FOR_A_CAMERA and len(self._pending) >= _MAX_PENDING:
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
        """Not needed: `has_expired` watches the session, and the connection as well."""


def _fault(code: int) -> ua.ServiceFault:
    fault = ua.ServiceFault()
    fault.ResponseHeader.ServiceResult = status(code)
    return fault


def _log_failure(error: Exception) -> None:
    """Without its text, which may quote a password."""
    where = "".join(traceback.format_tb(error.__traceback__))
    _log.error("OPC UA request failed", extra={"reason": type(error).__name__, "traceback": where})


@asynccontextmanager
async def accepting(core: ServerCore, listening: socket.socket) -> AsyncIterator[None]:
    connections: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if reason := too_short_for(writer):
            _log.warning("opcua client refused", extra={"reason": reason})
        if reason or not server.is_serving() or len(connections) >= core.config.max_sessions + _SPARE_CONNECTIONS:
            writer.transport.abort()
            return
        task = asyncio.create_task(_serve_connection(core, reader, writer), name="opcua connection")
        connections[task] = writer
        task.add_done_callback(connections.pop)

    server = await asyncio.start_server(accept, sock=listening, start_serving=False)
    try:
        await server.start_serving()
        yield
    finally:
        server.close()
        for writer in connections.values():
            writer.transport.abort()
        await asyncio.gather(*connections)


async def _serve_connection(core: ServerCore, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    processor = RequestProcessor(core, writer.transport)
    watchdog = asyncio.create_task(_cut_when_expired(processor, writer))
    try:
        while not writer.is_closing() and await processor.process_chunk(await _read_chunk(reader)):
            await writer.drain()
            # None of those waits while a client has requests queued.
            await asyncio.sleep(0)
    except (asyncio.IncompleteReadError, OSError):
        pass
    except Exception as error:
        # Only the kind, since the text may quote what the client sent.
        _log.warning("OPC UA connection dropped", extra={"reason": type(error).__name__})
    finally:
        writer.transport.abort()
        watchdog.cancel()
        await asyncio.wait([watchdog])
        await processor.end()


async def _read_chunk(reader: asyncio.StreamReader) -> Buffer:
    header = await reader.readexactly(_HEADER_BYTES)
    size = int.from_bytes(header[4:], "little")
    if not _HEADER_BYTES < size <= LIMITS.max_recv_buffer:
        raise ValueError("This is no OPC UA chunk.")
    return Buffer(header + await reader.readexactly(size - _HEADER_BYTES))


async def _cut_when_expired(processor: RequestProcessor, writer: asyncio.StreamWriter) -> None:
    while True:
        await asyncio.sleep(_WATCH_SECONDS)
        if processor.has_expired():
            return writer.transport.abort()
