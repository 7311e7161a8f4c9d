"""The GenCP bootstrap registers of a BC camera (section 9.2 of the manual)."""

from camlinkd.simulator.bc.state import BcState
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.registers import Reason, Register, Texts, readable, require, writable

VENDOR, FAMILY, VERSION = "Toshiba-Teli", "BC-Series", "4.0.2"
_USER_NAME = range(0x184, 0x194)
_AUTOMATIC = 0
_RATES = {0x01: 9600, 0x10: 115_200, 0x80: 921_600}
_CONFIRM_SECONDS = 0.25
_BOOT_SECONDS = 1

_TABLE = {
    0x000: Register("version", default=0x1_0000, access="ro"),
    0x1C4: Register("capability_high", access="ro"),
    0x1C8: Register("capability_low", default=0x309, access="ro"),  # user name, timestamp, family name, SBRM
    0x1CC: Register("response_ms", default=300, access="ro"),
    0x1D8: Register("sbrm_address_high", access="ro"),
    0x1DC: Register("sbrm_address_low", default=0x1_0000, access="ro"),
    0x1F0: Register("timestamp_high", access="ro"),
    0x1F4: Register("timestamp_low", access="ro"),
    0x1F8: Register("timestamp_latch", (1,), access="wo"),
    0x1FC: Register("timestamp_increment_high", access="ro"),
    0x200: Register("timestamp_increment_low", default=1, access="ro"),  # nanoseconds
    0x1_0000: Register("supported_baud", default=0x91, access="ro"),
    0x1_0004: Register("current_baud", (_AUTOMATIC, *_RATES)),
}


class Bootstrap:
    """The part of a `BcDevice` that holds its names and its baud rate."""

    def __init__(self, state: BcState, serial: str, bench: Bench) -> None:
        self._bench = bench
        self._user_name = state.flash.user_name
        strings = (VENDOR, state.model.name, FAMILY, VERSION, state.model.info, serial)
        self._texts = Texts({0x004 + 64 * index: (64, text) for index, text in enumerate(strings)})
        self._started_at: float | None = None
        self._timestamp = 0
        self._baud_code = _AUTOMATIC
        self._on_trial: tuple[int, float] | None = None
        """A new rate, and the time until which it waits to be confirmed."""
        self._heard_at: int | None = None

    @property
    def baud_code(self) -> int:
        if self._on_trial and self._bench.clock() < self._on_trial[1]:
            return self._on_trial[0]
        return self._baud_code

    def hears(self, baud: int | None) -> bool:
        if self._started_at is None:  # only now is the line's clock known
            self._started_at = self._bench.clock() - _BOOT_SECONDS
        self._heard_at = baud
        code = self.baud_code
        return baud is None or (baud == _RATES[code] if code else baud in _RATES.values())

    def text(self, address: int) -> bytes:
        if address in _USER_NAME:
            return bytes(self._user_name[address - _USER_NAME.start :])
        return self._texts.rest(address)

    def read(self, address: int) -> int:
        if text := self.text(address):
            return int.from_bytes(text[:4])
        register = readable(_TABLE, address)
        high, low = divmod(self._timestamp, 1 << 32)
        live = {"timestamp_high": high, "timestamp_low": low, "current_baud": self.baud_code}
        return live.get(register.name, register.default)

    def write(self, address: int, value: int, *, outsider: bool) -> None:
        if address in _USER_NAME[::4]:
            start = address - _USER_NAME.start
            self._user_name[start : start + 4] = value.to_bytes(4)
            return
        require(not self.text(address), Reason.READ_ONLY)
        register = writable(_TABLE, address)
        require(value in register.allowed, Reason.RANGE)
        now = self._bench.clock()
        if register.name == "timestamp_latch":
            self._timestamp = max(0, int((now - (self._started_at or 0)) * 1e9))
        elif outsider or value == _AUTOMATIC or self._heard_at in (None, _RATES[value]):
            self._baud_code, self._on_trial = value, None
        else:
            self._on_trial = value, now + _CONFIRM_SECONDS
