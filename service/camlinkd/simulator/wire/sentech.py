"""Sentech's binary protocol."""

from collections.abc import Callable

from camlinkd.simulator.controls import Faults
from camlinkd.simulator.registers import Reason, Refusal
from camlinkd.simulator.wire.dialect import Dialect, Registers, Request

_SOF, _EOF = 0x02, 0x03
_EEPROM_BIT, _WRITE_BIT = 0x01, 0x02
_FRAMING_BYTES = 5
_SUCCESS, _BUSY, _REFUSED, _BAD_COMMAND, _BAD_FRAME = 0x01, 0x07, 0x10, 0x12, 0x13
_CODES = {Reason.RESERVED: _BAD_COMMAND, Reason.BUSY: _BUSY}
_WRITE_COMMUNICATION_MODE = bytes([_SOF, _WRITE_BIT, 0xCB])


def _code(code: int) -> bytes:
    return bytes([_SOF, 0, code, _EOF])


def _is_ours(frame: bytes) -> bool:
    """It starts as a frame does, and is for device 0."""
    return frame[0] == _SOF and frame[1] >> 2 == 0


class Sentech(Dialect):
    """Gathers frames from the line, and answers each from a device's registers."""

    baud = 115_200

    def __init__(
        self, registers: Registers, has_sync: Callable[[], bool], busy_fault: Callable[[], Faults | None]
    ) -> None:
        """`busy_fault` gives the faults while `busy_seconds` lasts, and otherwise None."""
        self._busy_fault = busy_fault
        self._registers = registers
        self._has_sync = has_sync
        self._held = b""

    def feed(self, data: bytes) -> list[Request]:
        data = self._held + data
        requests, at = [], 0
        while (at := data.find(_SOF, at)) >= 0 and len(data) - at >= 4:
            end = at + _FRAMING_BYTES + data[at + 3]
            if not _is_ours(data[at : at + 2]):
                at += 1
            elif end > len(data):
                break
            else:
                requests.append(Request(self, data[at:end]))
                at = end
        self._held = data[at:] if at >= 0 else b""
        return requests

    def forget(self) -> None:
        self._held = b""

    def heeds(self, frame: bytes) -> bool:
        if (fault := self._busy_fault()) and fault.while_busy in ("silent", "late_ack"):
            return False
        return self._has_sync() or frame.startswith(_WRITE_COMMUNICATION_MODE)

    def answer(self, frame: bytes, *, busy: bool) -> bytes:
        if not _is_ours(frame):
            return b""
        if len(frame) != _FRAMING_BYTES + 1 or frame[3] != 1 or frame[-1] != _EOF:
            return _code(_BAD_FRAME)
        _, control, command, _, value, _ = frame
        space = "eeprom" if control & _EEPROM_BIT else None
        fault = self._busy_fault()
        if busy or (fault and (control & _WRITE_BIT or fault.while_busy == "refuses")):
            if control & _WRITE_BIT:
                self._registers.turn_away(command, value, space)
            return _code(fault.busy_code if fault else _BUSY)
        try:
            if not control & _WRITE_BIT:
                return bytes([_SOF, 1, self._registers.read(command, space), _EOF])
            self._registers.write_from_wire(command, value, space)
        except Refusal as refusal:
            return _code(_CODES.get(refusal.reason, _REFUSED))
        return _code(_SUCCESS)
