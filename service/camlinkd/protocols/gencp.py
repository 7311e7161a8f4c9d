"""EMVA GenCP over a serial line."""

import struct
from dataclasses import dataclass

from camlinkd.protocols.scanner import Scanner

READ, READ_ACK, WRITE, WRITE_ACK, PENDING_ACK, EVENT = 0x0800, 0x0801, 0x0802, 0x0803, 0x0805, 0x0C00
BUSY = 0x8007
HEADER_LENGTH = 16
MAX_PACKET = 1024
MAX_BLOCK = MAX_PACKET - HEADER_LENGTH - 8

_PREAMBLE = b"\x01\x00"
_ACK_WANTED, _RESEND = 0x4000, 0x8000
_FAILED = 0x8000

_STATUSES = {
    0x8001: "the command is not implemented",
    0x8002: "a parameter is invalid or out of range",
    0x8003: "there is no register at this address",
    0x8004: "the register is write-protected",
    0x8005: "the address is not aligned",
    0x8006: "access is denied",
    0x8007: "the camera is busy",
    0x800B: "the message did not arrive in time",
    0x800E: "the header is invalid",
    0x800F: "the camera's present configuration does not allow it",
    0x8FFF: "an error of no particular kind",
}


@dataclass(frozen=True, slots=True)
class Request:
    command: int
    request_id: int
    payload: bytes

    def encode(self, *, resend: bool = False) -> bytes:
        flags = _ACK_WANTED | _RESEND * resend
        header = struct.pack(">5H", 0, flags, self.command, len(self.payload), self.request_id)
        checksums = struct.pack(">2H", checksum(header), checksum(header + self.payload))
        return _PREAMBLE + checksums + header + self.payload


@dataclass(frozen=True, slots=True)
class Packet:
    status: int
    command: int
    request_id: int
    payload: bytes

    @property
    def failed(self) -> bool:
        """A status that is not zero but has bit 15 clear is only a warning."""
        return bool(self.status & _FAILED)

    def answers(self, request: Request) -> bool:
        return self.request_id == request.request_id and self.command == request.command + 1

    def postpones(self, request: Request) -> float | None:
        """The further seconds that a pending acknowledgement asks for."""
        if self.request_id == request.request_id and self.command == PENDING_ACK and len(self.payload) == 4:
            return int.from_bytes(self.payload[2:]) / 1000
        return None


def read_request(request_id: int, address: int, count: int) -> Request:
    return Request(READ, request_id, struct.pack(">QHH", address, 0, count))


def write_request(request_id: int, address: int, data: bytes) -> Request:
    return Request(WRITE, request_id, struct.pack(">Q", address) + data)


def next_id(request_id: int) -> int:
    """Id 0 opens a conversation, so counting wraps to 1."""
    return request_id % 0xFFFF + 1


def checksum(data: bytes) -> int:
    """The one's complement of the one's complement sum of big-endian words. An odd last byte is a high byte."""
    total = (sum(data[::2]) << 8) + sum(data[1::2])
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return total ^ 0xFFFF


def status_in_words(status: int) -> str:
    number = f"GenCP status 0x{status:04X}"
    return f"{_STATUSES[status]} ({number})" if status in _STATUSES else number


def _agrees(stated: int, data: bytes) -> bool:
    # A checksum of zero may be sent as FFFF. The reverse would make a packet of any preamble with zeros behind it.
    actual = checksum(data)
    return stated in (actual, actual or 0xFFFF)


class Parser(Scanner[Packet]):
    start = _PREAMBLE

    def _end_of(self, data: bytes, at: int) -> int:
        if (header_end := at + HEADER_LENGTH) > len(data):
            return header_end
        header_sum, _, channel, _, _, length = struct.unpack_from(">6H", data, at + 2)
        if channel or HEADER_LENGTH + length > MAX_PACKET or not _agrees(header_sum, data[at + 6 : header_end]):
            return at
        return header_end + int(length)

    def _read(self, frame: bytes) -> Packet | None:
        if not frame:
            return None
        whole_sum, _, status, command, _, request_id = struct.unpack_from(">6H", frame, 4)
        return Packet(status, command, request_id, frame[HEADER_LENGTH:]) if _agrees(whole_sum, frame[6:]) else None
