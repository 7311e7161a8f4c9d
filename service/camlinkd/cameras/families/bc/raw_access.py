"""Raw access to a BC camera, in its IIDC2 map and its legacy one."""

from camlinkd.cameras.control.raw_access import RawAccess
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.driver import BCDriver
from camlinkd.cameras.families.bc.notes import LutNotes
from camlinkd.cameras.families.bc.tables import Lut
from camlinkd.cameras.families.bc.user_memory import check_access_length
from camlinkd.cameras.families.bc.user_sets import BCUserSets
from camlinkd.errors import CameraRefused, CameraTimeout, InvalidRequest, InvalidValue
from camlinkd.links.buses.base import Bus


class BCRawAccess(RawAccess):
    """Stops the output where a write needs that, and keeps the notes on sets and tables true."""

    address_limit = 0xFFFF_FFFF
    _driver: BCDriver

    def __init__(self, driver: BCDriver, sets: BCUserSets, lut: Lut) -> None:
        super().__init__(driver)
        self._sets, self._lut = sets, lut

    async def read(self, address: int, space: str) -> int:
        try:
            return await super().read(address, space)
        except (CameraRefused, CameraTimeout):
            if space and address == at.USER_DATA:
                await check_access_length(self._driver.legacy)
            raise

    async def write(self, address: int, space: str, value: int) -> None:
        driver, bus = self._driver, self.bus_for(address, space, value)
        if space:
            if address == at.USER_DATA:
                await check_access_length(bus)
            stops = loads = address in (at.MEMORY_LOAD, at.SEQUENCE_MEMORY_LOAD)
            stores = address in (at.MEMORY_SAVE, at.SEQUENCE_MEMORY_SAVE)
            saves, reloads = address == at.MEMORY_SAVE, address == at.MEMORY_LOAD
            is_entry = 0 <= address - at.LEGACY_SEQUENCE < 4
        else:
            command = value if address == at.USER_SET_COMMAND else None
            register = driver.model.registers.get(address)
            stops = command in (at.DONE, at.LOAD) or bool(register and register.stopped)
            loads, stores = command == at.LOAD, command in (at.SAVE, at.ERASE)
            saves, reloads = command == at.SAVE, loads
            is_entry = 0 <= address - at.SEQUENCE < 4 * 16
        table = "sequencer" if is_entry else None if space else _table_at(address)
        if table == "lut":
            driver.stored.note(LutNotes).values, self._lut.was_lost = (), None
        if stops:
            await driver.pause_output()
        if stores:
            await driver.cache.refresh([at.USER_SET_SELECTOR])
            driver.notes.sets.pop(driver.state[at.USER_SET_SELECTOR], None)
        if loads or is_entry:
            driver.notes.sequence = ()
        if not space and address == at.USER_SET_DEFAULT:
            driver.notes.choosing_startup(value, driver.state)
        await super().write(address, space, value)
        if table and table != "lut":
            driver.notes.unsaved.add(table)
        if saves:
            driver.notes.saved()
        if reloads:
            driver.notes.unsaved.clear()
        if (loads or is_entry) and driver.notes.sets:
            await self._sets.note_sequence()

    def bus_for(self, address: int, space: str, value: int = 0) -> Bus:
        bus = super().bus_for(address, space, value)
        if space:
            return self._driver.legacy_bus()
        if bus is self._driver.legacy and address < at.FIRST_IIDC2:
            raise InvalidRequest(
                'Only GenCP reaches this address. Add ?space=legacy for the legacy map, or set protocol = "gencp".'
            )
        if address == at.CURRENT_BAUD and value:
            raise InvalidValue(
                "A fixed rate would cut this link and switch the legacy protocol off. Only 0 is allowed."
            )
        return bus


def _table_at(address: int) -> str | None:
    spans = {"lut": (at.LUT, 4 * 4096), "defect_pixels": (at.DEFECTS, 8 * 256)}
    return next((name for name, (first, size) in spans.items() if 0 <= address - first < size), None)
