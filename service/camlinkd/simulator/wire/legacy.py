"""Teli's legacy ASCII protocol."""

import re
from collections.abc import Callable

from camlinkd.simulator.registers import Reason, Refusal
from camlinkd.simulator.wire.dialect import Dialect, Registers, Request

_ACK, _NAK = b"\x06\r", b"\x15\r"
_LONGEST_LINE = 32

STATUS_REGISTERS = (0x69, 0x6A)
_NO_ERROR, _MALFORMED, _OUT_OF_RANGE = (0, 0), (1, 1), (2, 4)
_STATUS = {Reason.RESERVED: (2, 1), Reason.WRITE_ONLY: (2, 2), Reason.READ_ONLY: (2, 3), Reason.EMPTY: (3, 1)}


class Legacy(Dialect):
    """Gathers commands up to their end of line, and answers each from a device's registers."""

    baud = 9600

    def __init__(
        self, registers: Registers, address_digits: int, space_of: Callable[[int], str | None] = lambda _: None
    ) -> None:
        self._registers = registers
        self._space_of = space_of
        self._command = re.compile(rb"([0-9A-F]{1,%d}),(RQ|[0-9A-F]{1,8})\r" % address_digits)
        self._line = b""
        self.status = _NO_ERROR
        """Why the last command was refused, for the cameras that have `STATUS_REGISTERS`."""

    def feed(self, data: bytes) -> list[Request]:
        """A line never expires, so garbage spoils the command that follows it."""
        *lines, rest = (self._line + data).split(b"\r")
        self._line = rest[:_LONGEST_LINE]
        return [Request(self, line[:_LONGEST_LINE] + b"\r") for line in lines]

    def forget(self) -> None:
        self._line = b""

    def answer(self, frame: bytes, *, busy: bool) -> bytes:
        if busy:
            return b""
        command = self._command.fullmatch(frame)
        if command is None:
            self.status = _MALFORMED
            return _NAK
        address = int(command[1], 16)
        try:
            if command[2] == b"RQ":
                reply = b"%X\r" % self._registers.read(address, self._space_of(address))
            else:
                self._registers.write_from_wire(address, int(command[2], 16), self._space_of(address))
                reply = _ACK
        except Refusal as refusal:
            self.status = _STATUS.get(refusal.reason, _OUT_OF_RANGE)
            return _NAK
        if address not in STATUS_REGISTERS:
            self.status = _NO_ERROR
        return reply
