"""Reading and writing registers by their address, with none of the checks that features get."""

from contextlib import suppress

from camlinkd.cameras.control.driver import EVERYTHING, FLASH_SECONDS, Driver
from camlinkd.errors import CameraRefused, InvalidRequest, InvalidValue
from camlinkd.links.buses.base import Bus


class RawAccess:
    """The `RawRegisters` of one connection. A family's subclass adds its other address spaces, and its precautions."""

    address_limit = 0xFF

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def bus_for(self, address: int, space: str, value: int = 0) -> Bus:
        """Raises an error if this access cannot be made."""
        bus, limit = self._driver.bus, 0xFF if space else self.address_limit
        self._driver.model.check_space(space)
        if address > limit:
            raise InvalidRequest(f"Addresses here go from 0 to 0x{limit:X}.")
        if not 0 <= value < 1 << bus.word_bits:
            raise InvalidValue(f"A register takes a whole number from 0 to {(1 << bus.word_bits) - 1}.")
        return bus

    def check(self, address: int, space: str, value: int) -> None:
        self.bus_for(address, space, value)

    async def read(self, address: int, space: str) -> int:
        return await self.bus_for(address, space).read(address)

    async def write(self, address: int, space: str, value: int) -> None:
        bus = self.bus_for(address, space, value)
        self._driver.rewritten.add(EVERYTHING)
        try:
            await bus.write(address, value, FLASH_SECONDS)
        finally:
            self._driver.cache.invalidate_all()

    async def read_back(self, address: int, space: str) -> int | None:
        driver = self._driver
        if not space and address in driver.cache.masked:
            return driver.state[address]
        if not any(entry.address == address and entry.access == "wo" for entry in driver.model.register_map(space)):
            with suppress(CameraRefused):
                return await self.read(address, space)
        return None
