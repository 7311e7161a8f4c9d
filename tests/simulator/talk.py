"""A client that knows no more than the manuals' byte layouts."""

import asyncio
import itertools
import struct

ACK, NAK = b"\x06\r", b"\x15\r"


def checksum(data):
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def packet(command, request_id, payload, flags=0x4000):
    head = struct.pack(">5H", 0, flags, command, len(payload), request_id)
    return struct.pack(">3H", 0x0100, checksum(head), checksum(head + payload)) + head + payload


def read_packet(address, count=4, request_id=0):
    return packet(0x0800, request_id, struct.pack(">QHH", address, 0, count))


def write_packet(address, *values, request_id=1, flags=0x4000):
    return packet(0x0802, request_id, struct.pack(f">Q{len(values)}I", address, *values), flags)


class Client:
    def __init__(self, camera):
        self.camera = camera
        self.pipe = None
        self.pieces = asyncio.Queue()
        self._ids = itertools.count(1)

    def received(self, data):
        self.pieces.put_nowait(data)

    def lost(self, reason):
        raise AssertionError(reason)

    async def next(self):
        return await asyncio.wait_for(self.pieces.get(), 10)

    async def ask(self, data):
        self.pipe.write(data)
        return await self.next()

    def is_ignored(self, data):
        """A reply is given its wire time when its request is sent, so silence shows without waiting."""
        before = self.camera.wire_seconds
        self.pipe.write(data)
        return self.camera.wire_seconds - before <= len(data) * 10 / self.baud + 1e-9

    async def set_baud(self, baud):
        self.baud = baud
        await self.pipe.set_baud(baud)

    async def gencp_read(self, address, count=4):
        reply = await self.ask(read_packet(address, count, next(self._ids)))
        return int.from_bytes(reply[8:10]), reply[16:]

    async def gencp_write(self, address, *values):
        reply = await self.ask(write_packet(address, *values, request_id=next(self._ids)))
        return int.from_bytes(reply[8:10])

    async def fs_read(self, command, page=0):
        reply = await self.ask(bytes([2, page, command, 1, 0, 3]))
        assert reply[:2] + reply[3:] == b"\x02\x01\x03"
        return reply[2]

    async def fs_write(self, command, value, page=0):
        reply = await self.ask(bytes([2, 2 | page, command, 1, value, 3]))
        assert reply[:2] + reply[3:] == b"\x02\x00\x03"
        return reply[2]
