"""Sentech's binary protocol: `02 control command length data 03`, with nothing escaped."""

from dataclasses import dataclass

from camlinkd.protocols.scanner import Scanner

BAUD = 115200
SUCCESS, BUSY, EEPROM_FAILED = 0x01, 0x07, 0x17

_START, _END = 0x02, 0x03
# Only a control byte of 00 appears in the manual's example; these two bits follow its printed field order.
_WRITE, _EEPROM = 0b10, 0b01
_FRAME_LENGTH = 4

# Documented for a sibling model only.
_CODES = {
    0x07: "the camera is busy",
    0x10: "the camera does not accept it",
    0x12: "the command is unknown",
    0x13: "the frame is malformed",
    0x14: "the frame did not arrive in time",
    0x17: "the EEPROM failed",
}


@dataclass(frozen=True, slots=True)
class Data:
    value: int


@dataclass(frozen=True, slots=True)
class Receipt:
    """The reply to a write, and to anything that failed."""

    code: int


Reply = Data | Receipt


def read_request(command: int, *, eeprom: bool = False) -> bytes:
    return bytes([_START, _EEPROM * eeprom, command, 1, 0, _END])


def write_request(command: int, value: int, *, eeprom: bool = False) -> bytes:
    return bytes([_START, _WRITE | _EEPROM * eeprom, command, 1, value, _END])


def code_in_words(code: int) -> str:
    number = f"code 0x{code:02X}"
    return f"{_CODES[code]} ({number})" if code in _CODES else number


class Parser(Scanner[Reply]):
    """We ask for one byte a request, so every reply is four bytes long."""

    start = bytes([_START])

    def _end_of(self, data: bytes, at: int) -> int:
        return at + _FRAME_LENGTH

    def _read(self, frame: bytes) -> Reply | None:
        _, length, content, end = frame
        if length > 1 or end != _END:
            return None
        return Data(content) if length else Receipt(content)
