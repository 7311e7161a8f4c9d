"""Sentech's binary protocol: `02 control command length data 03`, with nothing escaped."""

from dataclasses import dataclass

from camlinkd.protocols.noise import Noise

BAUD = 115200
SUCCESS, BUSY = 0x01, 0x07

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


class Parser:
    """We ask for one byte a request, so every reply is four bytes long, and three are held at most."""

    def __init__(self) -> None:
        self._held = b""

    @property
    def buffered(self) -> int:
        return len(self._held)

    def feed(self, data: bytes) -> list[Reply | Noise]:
        data = self._held + data
        found: list[Reply | Noise] = []
        at = taken = 0
        while (at := data.find(_START, at)) >= 0 and len(data) - at >= _FRAME_LENGTH:
            _, length, content, end = data[at : at + _FRAME_LENGTH]
            if length > 1 or end != _END:
                at += 1
                continue
            if at > taken:
                found.append(Noise(at - taken))
            found.append(Data(content) if length else Receipt(content))
            at = taken = at + _FRAME_LENGTH
        keep = at if at >= 0 else len(data)
        if keep > taken:
            found.append(Noise(keep - taken))
        self._held = data[keep:]
        return found
