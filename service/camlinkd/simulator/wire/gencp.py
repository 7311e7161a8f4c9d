"""GenCP on a serial line."""

import struct
from collections.abc import Callable

from camlinkd.simulator.registers import Reason, Refusal
from camlinkd.simulator.wire.dialect import Dialect, Registers

PREAMBLE = b"\x01\x00"
HEADER_BYTES = 16
_LONGEST_PACKET = 1024
_READ, _WRITE, _PENDING = 0x0800, 0x0802, 0x0805
_ACK_WANTED, _RESEND = 0x4000, 0x8000

_SUCCESS, _NOT_IMPLEMENTED, _BAD_PARAMETER, _BAD_ALIGNMENT, _BUSY, _BAD_HEADER = (
    0,
    0x8001,
    0x8002,
    0x8005,
    0x8007,
    0x800E,
)
_STATUS = {
    Reason.RANGE: _BAD_PARAMETER,
    Reason.RESERVED: 0x8003,
    Reason.READ_ONLY: 0x8004,
    Reason.WRITE_ONLY: 0x8006,
    Reason.RUNNING: 0x8006,
    Reason.INJECTED: 0x8006,
    Reason.BUSY: _BUSY,
    Reason.CONFLICT: 0x800F,
    Reason.EMPTY: 0x800F,
}


def _checksum(data: bytes) -> int:
    total: int = sum(struct.unpack(f">{(len(data) + 1) // 2}H", data + bytes(len(data) % 2)))
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return 0xFFFF - total


def _checks(field: bytes, data: bytes) -> bool:
    # 0000 and FFFF are the two zeros of one's complement.
    return int.from_bytes(field) % 0xFFFF == _checksum(data) % 0xFFFF


def _packet(status: int, command: int, request_id: int, payload: bytes) -> bytes:
    header = struct.pack(">5H", 0, status, command, len(payload), request_id)
    return PREAMBLE + struct.pack(">2H", _checksum(header), _checksum(header + payload)) + header + payload


def packet_length(header: bytes) -> int | None:
    """The length of the packet that these sixteen bytes begin, or None if they are no header."""
    length = HEADER_BYTES + int.from_bytes(header[12:14])
    sound = header.startswith(PREAMBLE) and _checks(header[2:4], header[6:HEADER_BYTES])
    return length if sound and length <= _LONGEST_PACKET else None


class GenCp(Dialect):
    """Answers each packet from a device's registers."""

    baud = 115_200

    def __init__(self, registers: Registers, max_block: Callable[[], int]) -> None:
        self._registers = registers
        self._max_block = max_block
        self._last_id = 0
        self._last_ack = b""

    def pending_ack(self, frame: bytes, milliseconds: int) -> bytes:
        return _packet(_SUCCESS, _PENDING, int.from_bytes(frame[14:16]), struct.pack(">2H", 0, milliseconds))

    def answer(self, frame: bytes, *, busy: bool) -> bytes:
        if packet_length(frame) != len(frame) or not _checks(frame[4:6], frame[6:]):
            return b""
        channel, flags, command, _, request_id = struct.unpack_from(">5H", frame, 6)
        if channel or command & 1:  # an odd command is somebody's ack
            return b""
        if not (flags & _RESEND and request_id and request_id == self._last_id):
            payload = frame[HEADER_BYTES:]
            if command == _READ:
                status, data = self._read(payload, busy)
            elif command == _WRITE:
                status, data = self._write(payload, request_id, busy)
            else:
                status, data = _NOT_IMPLEMENTED, b""
            self._last_id, self._last_ack = request_id, _packet(status, command + 1, request_id, data)
        return self._last_ack if flags & _ACK_WANTED else b""

    def _block_status(self, address: int, count: int, busy: bool) -> int:
        if busy:
            return _BUSY
        if address % 4 or count % 4:
            return _BAD_ALIGNMENT
        return _SUCCESS if 0 < count <= self._max_block() else _BAD_PARAMETER

    def _read(self, payload: bytes, busy: bool) -> tuple[int, bytes]:
        if len(payload) != 12:
            return _BAD_PARAMETER, b""
        address, reserved, count = struct.unpack(">QHH", payload)
        if status := _BAD_PARAMETER if reserved else self._block_status(address, count, busy):
            return status, b""
        try:
            words = [self._registers.read(at, None) for at in range(address, address + count, 4)]
        except Refusal as refusal:
            return _STATUS[refusal.reason], b""
        return _SUCCESS, struct.pack(f">{len(words)}I", *words)

    def _write(self, payload: bytes, request_id: int, busy: bool) -> tuple[int, bytes]:
        """The words of a block are taken one by one, up to the first that is refused."""
        address, data = int.from_bytes(payload[:8]), payload[8:]
        status = self._block_status(address, len(data), busy) if request_id else _BAD_HEADER
        written = 0
        for offset in range(0, len(data), 4):
            value = int.from_bytes(data[offset : offset + 4])
            if status:
                self._registers.turn_away(address + offset, value, None)
                continue
            try:
                self._registers.write_from_wire(address + offset, value, None)
                written += 4
            except Refusal as refusal:
                status = _STATUS[refusal.reason]
        return status, struct.pack(">2H", 0, written)
