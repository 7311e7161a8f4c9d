"""Registers over Sentech's binary protocol."""

from typing import ClassVar

from camlinkd.links.bus import RESPONSE_SECONDS
from camlinkd.links.link import Link
from camlinkd.links.trace import Exchange
from camlinkd.links.unchecked import Step, UncheckedBus
from camlinkd.protocols import sentech


class SentechBus(UncheckedBus):
    protocol = "sentech"
    word_bits = 8
    # The camera's type, and its output depth.
    landmarks: ClassVar = {0x00: range(2, 256), 0x12: range(2)}
    parser = sentech.Parser

    def __init__(self, link: Link, step: Step | None = None, *, eeprom: bool = False) -> None:
        super().__init__(link, sentech.BAUD, step)
        self._eeprom = eeprom

    def eeprom(self) -> "SentechBus":
        return SentechBus(self.link, self.step, eeprom=True)

    async def write_unproved(self, address: int, value: int) -> None:
        """Write to a camera that answers no read, and so cannot prove the link. Its reply means nothing."""
        async with self.link.turn(self.baud):
            self.link.take_unasked()
            await self._exchange(address, value, RESPONSE_SECONDS)

    def _request(self, address: int, value: int | None, *, landmark: bool = False) -> bytes:
        if value is None:
            return sentech.read_request(address, eeprom=self._eeprom and not landmark)
        return sentech.write_request(address, value, eeprom=self._eeprom)

    def _interpret(self, reply: object, exchange: Exchange) -> None:
        match reply, exchange.action:
            case sentech.Data(value), "read":
                exchange.outcome, exchange.value = "ok", value
            case sentech.Receipt(sentech.SUCCESS), "write":
                exchange.outcome = "ok"
            case sentech.Receipt(code), _ if code != sentech.SUCCESS:
                exchange.outcome = "busy" if code == sentech.BUSY else "refused"
                exchange.remark, exchange.code = sentech.code_in_words(code), code
