"""Teli's legacy ASCII protocol: `76,38` CR writes and `76,RQ` CR reads."""

from dataclasses import dataclass

from camlinkd.protocols.noise import Noise

BAUD = 9600
STATUS, EXTENDED_STATUS = 0x69, 0x6A

_ACK, _NAK, _CR = 0x06, 0x15, 0x0D
_DIGITS = frozenset(b"0123456789ABCDEF")
_MAX_DIGITS = 8

# Documented for a sibling model only.
_REFUSALS = {
    (2, 1): "the address is reserved",
    (2, 2): "the register cannot be read",
    (2, 3): "the register cannot be written",
    (2, 4): "the value is out of range",
}


@dataclass(frozen=True, slots=True)
class Accepted:
    pass


@dataclass(frozen=True, slots=True)
class Refused:
    pass


@dataclass(frozen=True, slots=True)
class Value:
    value: int


Reply = Accepted | Refused | Value


def read_request(address: int) -> bytes:
    return b"%s,RQ\r" % _digits(address)


def write_request(address: int, value: int) -> bytes:
    return b"%s,%s\r" % (_digits(address), _digits(value))


def _digits(number: int) -> bytes:
    if not 0 <= number <= 0xFFFF_FFFF:
        raise ValueError(f"{number} does not fit in eight hexadecimal digits")
    return b"%02X" % number


def refusal_in_words(status: int, extended: int) -> str:
    numbers = f"status 0x{status:02X}, 0x{extended:02X}"
    words = _REFUSALS.get((status, extended))
    return f"{words} ({numbers})" if words else numbers


class Parser:
    """Holds one unfinished reply at most."""

    def __init__(self) -> None:
        self._line = bytearray()

    @property
    def buffered(self) -> int:
        return len(self._line)

    def feed(self, data: bytes) -> list[Reply | Noise]:
        found: list[Reply | Noise] = []
        for byte in data:
            if byte == _CR:
                found.append(self._finish())
            elif byte in _DIGITS and self._takes_a_digit():
                self._line.append(byte)
            else:
                starts_a_reply = byte in _DIGITS or byte in (_ACK, _NAK)
                if skipped := len(self._line) + (not starts_a_reply):
                    found.append(Noise(skipped))
                self._line = bytearray([byte] if starts_a_reply else [])
        return found

    def _takes_a_digit(self) -> bool:
        return not self._line or (self._line[0] in _DIGITS and len(self._line) < _MAX_DIGITS)

    def _finish(self) -> Reply | Noise:
        line, self._line = self._line, bytearray()
        if not line:
            return Noise(1)
        if line[0] in _DIGITS:
            return Value(int(line, 16))
        return Accepted() if line[0] == _ACK else Refused()
