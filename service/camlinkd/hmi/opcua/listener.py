"""TCP connections. asyncua's own listener buffers without bound in both directions, so this one stands in for it."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from asyncua.common.utils import Buffer

from camlinkd.hmi.opcua.conversation import LIMITS, Conversation
from camlinkd.hmi.opcua.stack import Stack
from camlinkd.links.descriptors import too_short_for

_log = logging.getLogger(__name__)

_log = logging.getLogger(__name__)

_SPARE_CONNECTIONS = 32
"""Beyond the sessions: for discovery, and for logging in."""
_HEADER_BYTES = 8
_WATCH_SECONDS = 0.2


@asynccontextmanager
async def accepting(stack: Stack, listening: socket.socket) -> AsyncIterator[None]:
    connections: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if reason := too_short_for(writer):
            _log.warning("opcua client refused", extra={"reason": reason})
        if reason or not server.is_serving() or len(connections) >= stack.config.max_sessions + _SPARE_CONNECTIONS:
            writer.transport.abort()
            return
        task = asyncio.create_task(_converse(stack, reader, writer), name="opcua connection")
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


async def _converse(stack: Stack, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    conversation = Conversation(stack, writer.transport)
    watchdog = asyncio.create_task(_cut_when_over(conversation, writer))
    try:
        while not writer.is_closing() and await conversation.take(await _read_chunk(reader)):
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
        await conversation.end()


async def _read_chunk(reader: asyncio.StreamReader) -> Buffer:
    header = await reader.readexactly(_HEADER_BYTES)
    size = int.from_bytes(header[4:], "little")
    if not _HEADER_BYTES < size <= LIMITS.max_recv_buffer:
        raise ValueError("This is no OPC UA chunk.")
    return Buffer(header + await reader.readexactly(size - _HEADER_BYTES))


async def _cut_when_over(conversation: Conversation, writer: asyncio.StreamWriter) -> None:
    while True:
        await asyncio.sleep(_WATCH_SECONDS)
        if conversation.is_over():
            return writer.transport.abort()
