"""Registers over GenCP."""

import asyncio
import struct
from collections.abc import Awaitable, Callable, Sequence

from camlinkd.errors import CameraRefused, CameraTimeout
from camlinkd.links.buses.base import (
    BUSY_PAUSE_SECONDS,
    RESPONSE_SECONDS,
    RETRY_SECONDS,
    Bus,
    no_answer,
    printable,
    refusal,
)
from camlinkd.links.link import Link
from camlinkd.links.trace import Exchange
from camlinkd.protocols import gencp

BAUDS = (921600, 115200, 9600)

_RESENDS = 3
_LONGEST_PENDING_SECONDS = 30
_BLOCK_BYTES = (gencp.MAX_BLOCK, 512, 256, 128, 64, 32, 16, 8, 4)
_SMALL_BLOCK = 64


class GenCPBus(Bus):
    """Matches replies to requests by their id, and learns the largest block that the camera takes."""

    protocol = "gencp"

    def __init__(self, link: Link, baud: int) -> None:
        super().__init__(link, baud)
        self._last_id = 0
        self._block = _BLOCK_BYTES[0]

    async def answers(self) -> bool:
        # This packet holds no 02, comma or CR, so neither other family finds a command in it.
        request = gencp.read_request(0, address=0, count=4)
        async with self.link.exclusive(self.baud):
            return await self._attempt(request, 0, 4, RESPONSE_SECONDS, resend=False) is not None

    async def read(self, address: int, expect: int | None = None) -> int:
        return int.from_bytes(await self._transact(address, 4))

    async def write(self, address: int, value: int, seconds: float = RESPONSE_SECONDS) -> None:
        await self._transact(address, value.to_bytes(4), seconds)

    async def read_text(self, address: int, length: int, expect: str | None = None) -> str:
        # Short pieces, since most strings end long before their field does.
        raw = b""
        while len(raw) < length and 0 not in raw:
            raw += await self._read_bytes(address + len(raw), min(16, length - len(raw)))
        return printable(raw)

    async def write_text(self, address: int, length: int, text: str) -> None:
        await self._write_bytes(address, text.encode().ljust(length, b"\0"))

    @property
    def block_words(self) -> int:
        return self._block // 4

    async def read_words(self, address: int, count: int, expect: Sequence[int] | None = None) -> list[int]:
        return list(struct.unpack(f">{count}I", await self._read_bytes(address, 4 * count)))

    async def write_words(self, address: int, words: Sequence[int]) -> None:
        await self._write_bytes(address, struct.pack(f">{len(words)}I", *words))

    async def _read_bytes(self, address: int, count: int) -> bytes:
        return await self._in_blocks(count, lambda at, size: self._transact(address + at, size))

    async def _write_bytes(self, address: int, data: bytes) -> None:
        await self._in_blocks(len(data), lambda at, size: self._transact(address + at, data[at : at + size]))

    async def _in_blocks(self, total: int, transfer: Callable[[int, int], Awaitable[bytes]]) -> bytes:
        """The camera's largest block is not documented, so find it. A size is kept only once it has worked."""
        replies, at, block = [], 0, self._block
        while at < total:
            size = min(block, total - at)
            try:
                replies.append(await transfer(at, size))
            except CameraRefused:
                if size == 4:
                    raise
                block = next(smaller for smaller in _BLOCK_BYTES if smaller < size)
            except CameraTimeout:
                # A packet that overflows the camera's buffer may get no answer at all.
                if size <= _SMALL_BLOCK:
                    raise
                block = _SMALL_BLOCK
            else:
                at += size
        self._block = block
        return b"".join(replies)

    async def _transact(self, address: int, what: int | bytes, seconds: float = RESPONSE_SECONDS) -> bytes:
        """Read `what` bytes, or write them."""
        async with self.link.exclusive(self.baud, writing=isinstance(what, bytes)):
            give_up = self.link.now() + RETRY_SECONDS
            while True:
                answer = await self._until_answered(address, what, seconds)
                if answer is None:
                    if isinstance(what, bytes) or self.link.now() > give_up:
                        raise no_answer("write" if isinstance(what, bytes) else "read", address)
                    continue
                packet, exchange = answer
                if not packet.failed:
                    return packet.payload
                if packet.status != gencp.BUSY or self.link.now() > give_up:
                    raise refusal(exchange)
                self.link.trace.retries += 1
                await asyncio.sleep(BUSY_PAUSE_SECONDS)

    async def _until_answered(
        self, address: int, what: int | bytes, seconds: float
    ) -> tuple[gencp.Packet, Exchange] | None:
        self._last_id = gencp.next_id(self._last_id)
        if isinstance(what, bytes):
            request = gencp.write_request(self._last_id, address, what)
        else:
            request = gencp.read_request(self._last_id, address, what)
        # Under the same id, the camera repeats its acknowledgement without acting again.
        for attempt in range(1 + _RESENDS):
            self.link.trace.retries += attempt > 0
            wait = RESPONSE_SECONDS if attempt else seconds
            if answer := await self._attempt(request, address, what, wait, resend=attempt > 0):
                return answer
        return None

    async def _attempt(
        self, request: gencp.Request, address: int, what: int | bytes, seconds: float, *, resend: bool
    ) -> tuple[gencp.Packet, Exchange] | None:
        sent = request.encode(resend=resend)
        if isinstance(what, bytes):
            exchange, reply_length = Exchange(self.protocol, "write", address, sent, what), 4
        else:
            exchange, reply_length = Exchange(self.protocol, "read", address, sent), what
        began = self.link.now()
        deadline = began + self.link.wire_seconds(len(sent) + gencp.HEADER_LENGTH + reply_length) + seconds
        parser = gencp.Parser()
        self.link.take_unasked()
        with self.link.exchange(exchange):
            while data := await self.link.receive(deadline, exchange):
                for packet in parser.feed(data):
                    if not isinstance(packet, gencp.Packet):
                        exchange.outcome = "garbled"
                    elif (more := packet.postpones(request)) is not None:
                        self.link.unanswered_since = None
                        deadline = min(self.link.now() + more + RESPONSE_SECONDS, began + _LONGEST_PENDING_SECONDS)
                    elif packet.answers(request) and _is_whole(packet, what):
                        self.link.unanswered_since = None
                        _record(packet, exchange)
                        return packet, exchange
                if self.link.now() > deadline:
                    break
        return None


def _is_whole(packet: gencp.Packet, what: int | bytes) -> bool:
    if packet.failed:
        return True
    if isinstance(what, bytes):
        return packet.payload == b"" or packet.payload[2:] == len(what).to_bytes(2)
    return len(packet.payload) == what


def _record(packet: gencp.Packet, exchange: Exchange) -> None:
    if packet.status:
        exchange.remark, exchange.code = gencp.status_in_words(packet.status), packet.status
    if packet.failed:
        exchange.outcome = "busy" if packet.status == gencp.BUSY else "refused"
    else:
        exchange.outcome = "ok"
        if exchange.action == "read":
            exchange.value = packet.payload
