"""Registers over Teli's legacy ASCII protocol."""

from typing import ClassVar

from camlinkd.errors import CameraRefused
from camlinkd.links.buses.base import RESPONSE_SECONDS, printable, refusal
from camlinkd.links.buses.unchecked import UncheckedBus
from camlinkd.links.link import Link
from camlinkd.links.trace import Exchange
from camlinkd.protocols import legacy


class LegacyBus(UncheckedBus):
    """The bus of CSC cameras, and the second one of BC cameras."""

    protocol = "legacy"
    # The first two letters of "Toshiba" or "TOSHIBA".
    landmarks: ClassVar = {0x00: frozenset(b"T"), 0x01: frozenset(b"oO")}
    parser = legacy.Parser

    def __init__(self, link: Link) -> None:
        super().__init__(link, legacy.BAUD)
        self._has_status = True

    async def read_text(self, address: int, length: int, expect: str | None = None) -> str:
        likely = b"" if expect is None else expect.encode() + b"\0"
        raw = bytearray()
        while len(raw) < length and 0 not in raw:
            at = len(raw)
            raw.append(await self.read(address + at, likely[at] if at < len(likely) else None) & 0xFF)
        return printable(bytes(raw))

    def _request(self, address: int, value: int | None, *, landmark: bool = False) -> bytes:
        return legacy.read_request(address) if value is None else legacy.write_request(address, value)

    def _interpret(self, reply: object, exchange: Exchange) -> None:
        match reply, exchange.action:
            case legacy.Value(value), "read":
                exchange.outcome, exchange.value = "ok", value
            case legacy.Accepted(), "write":
                exchange.outcome = "ok"
            case legacy.Refused(), _:
                exchange.outcome = "refused"

    async def _explain(self, refused: Exchange) -> CameraRefused:
        status = await self._status() if self._has_status else None
        if status is not None:
            refused.remark, refused.code = legacy.refusal_in_words(*status), status[0] << 8 | status[1]
        return refusal(refused)

    async def _status(self) -> tuple[int, int] | None:
        """Read twice over, and with nothing in between, since any other command may clear it."""
        readings = []
        for address in (legacy.STATUS, legacy.EXTENDED_STATUS) * 2:
            exchange = await self._exchange(address, None, RESPONSE_SECONDS)
            if not isinstance(exchange.value, int):
                self._has_status = exchange.outcome != "refused"
                return None
            readings.append(exchange.value)
        if readings[:2] != readings[2:]:
            self.pairing.proved = False
            return None
        return readings[0], readings[1]
