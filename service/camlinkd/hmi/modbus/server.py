"""The Modbus TCP listener.

pymodbus decodes, checks and encodes the requests. Its own server is not used: it runs a connection's requests in any
order and without bound, which could swap a request's rise and fall, and it does not tell who is asking.
"""

import asyncio
import ipaddress
import logging
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadWriteMultipleRegistersRequest

from camlinkd.access.audit import Actor, acting_as
from camlinkd.errors import ConfigError
from camlinkd.fleet.fleet import Fleet
from camlinkd.hmi.modbus.config import ModbusConfig
from camlinkd.hmi.modbus.units import TABLES, Units
from camlinkd.links.descriptors import too_short_for
from camlinkd.links.listening import why_not_listening

_log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
_IDLE_SECONDS = 300
_STALLED_SECONDS = 10
_HEADER = struct.Struct(">HHHB")
_LENGTHS = range(2, 255)
_SINGLE_WRITES = (5, 6)


@asynccontextmanager
async def serve_modbus(fleet: Fleet, config: ModbusConfig, host: str) -> AsyncIterator[str]:
    listener = _Listener(Units(fleet, config), config)
    try:
        server = await asyncio.start_server(listener.accept, host, config.port)
    except OSError as error:
        why = why_not_listening(error)
        raise ConfigError(f"Modbus cannot listen on {host}:{config.port}. {why} in [modbus].") from None
    try:
        yield f"{host}:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        await listener.close()


class _Listener:
    """The connected clients. Each has a task that answers its requests in order."""

    def __init__(self, units: Units, config: ModbusConfig) -> None:
        self._units = units
        self._decoder = DecodePDU(is_server=True)
        self._framer = FramerSocket(self._decoder)
        self._connections: set[asyncio.Task[None]] = set()
        allowed = config.allowed_addresses
        self._networks = None if allowed is None else [ipaddress.ip_network(each, strict=False) for each in allowed]

    async def close(self) -> None:
        for connection in self._connections:
            connection.cancel()
        await asyncio.gather(*self._connections, return_exceptions=True)
        await self._units.close()

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        address = (writer.get_extra_info("peername") or ["0.0.0.0"])[0]
        if reason := self._refusal(address) or too_short_for(writer):
            _log.warning("modbus client refused", extra={"reason": reason})
            writer.transport.abort()
            return
        with acting_as(Actor("modbus", "operator", "modbus", address)):
            connection = asyncio.create_task(self._serve_client(reader, writer), name="modbus client")
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)
        connection.add_done_callback(lambda _: writer.transport.abort())

    def _refusal(self, address: str) -> str | None:
        if self._networks is not None and not any(ipaddress.ip_address(address) in each for each in self._networks):
            return f"{address} is not in allowed_addresses under [modbus]."
        return f"There are {MAX_CONNECTIONS} clients already." if len(self._connections) >= MAX_CONNECTIONS else None

    async def _serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, EOFError):
            while True:
                async with asyncio.timeout(_IDLE_SECONDS):
                    transaction, protocol, length, unit = _HEADER.unpack(await reader.readexactly(_HEADER.size))
                    if protocol or length not in _LENGTHS:
                        return
                    request = await reader.readexactly(length - 1)
                answer = await self._answer(unit, request)
                answer.transaction_id, answer.dev_id = transaction, unit
                writer.write(self._framer.buildFrame(answer))
                async with asyncio.timeout(_STALLED_SECONDS):
                    await writer.drain()
                # Requests that are sent without waiting for their answers must not keep the loop.
                await asyncio.sleep(0)

    async def _answer(self, unit: int, request: bytes) -> ModbusPDU:
        if request[0] not in TABLES:
            return ExceptionResponse(request[0] & 0x7F, ExcCodes.ILLEGAL_FUNCTION)
        try:
            decoded = self._decoder.decode(request)
        except ModbusException:
            return ExceptionResponse(request[0], ExcCodes.ILLEGAL_VALUE)
        if isinstance(decoded, ReadWriteMultipleRegistersRequest) and 1 <= decoded.read_count <= decoded.MAX_READ_COUNT:
            # pymodbus would write first, and then refuse the request for its read.
            read = await self._units.async_getValues(unit, request[0], decoded.read_address, decoded.read_count)
            if isinstance(read, ExcCodes):
                return ExceptionResponse(request[0], read)
        answer = await decoded.datastore_update(cast(Any, self._units), unit)
        # The answer to a single write is its echo, which clients check. pymodbus gives what it reads back.
        return decoded if request[0] in _SINGLE_WRITES and not isinstance(answer, ExceptionResponse) else answer
