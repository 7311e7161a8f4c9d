"""The single memory of a CSCX30BC3."""

from camlinkd.cameras.capabilities import USER_SETS, Supervisor, UserSet, UserSets
from camlinkd.cameras.control.driver import EVERYTHING
from camlinkd.cameras.families.csc.core import BITS, POLARITY, PULSE_WIDTH_MODE, ROWS, SHUTTER_MODE
from camlinkd.cameras.families.csc.cscx30bc3 import ERASE, FIRST_LINE, GAIN, LINES, LOAD, PARTIAL, SAVE, SAVED, SETUP
from camlinkd.cameras.families.csc.driver import CSCXDriver
from camlinkd.cameras.families.csc.shutter import DENOMINATOR, NUMERATOR
from camlinkd.cameras.model.planning import Plan
from camlinkd.errors import CameraRefused, WrongState

# The camera has no command to load these, short of an erase and a power cycle. They are registers, since a normal
# scan hides the partial scan's window from the features.
_FACTORY = {
    SETUP: 0,
    GAIN: 0,
    BITS: 8,
    PARTIAL: 0,
    SHUTTER_MODE: 0,
    PULSE_WIDTH_MODE: 0,
    POLARITY: 0,
    DENOMINATOR: 30,
    NUMERATOR: 1,
    FIRST_LINE: 0,
    LINES: 768,
    ROWS: 768,
}


class CSCUserSets(UserSets):
    last = 1

    def __init__(self, driver: CSCXDriver) -> None:
        self._driver = driver

    def list(self) -> list[UserSet]:
        saved = bool(self._driver.state[SAVED])
        return [UserSet(0, "factory", not saved), UserSet(1, "saved" if saved else "empty", saved, erasable=True)]

    async def save(self, number: int, supervisor: Supervisor, *, start_with: int | None) -> None:
        await self._change_memory(SAVE, "save", supervisor, saved=True)

    async def erase(self, number: int, supervisor: Supervisor) -> None:
        await self._change_memory(ERASE, "erase", supervisor, saved=False)

    async def load(self, number: int, supervisor: Supervisor, *, discard: bool) -> None:
        driver = self._driver
        supervisor.step(0.2, "loading")
        driver.rewritten.add(EVERYTHING)
        if not number:
            return await driver.apply(Plan(driver.state | _FACTORY))
        if not driver.state[SAVED]:
            raise WrongState("User set 1 is empty. Save it first, or load set 0 for the factory's settings.")
        driver.cache.invalidate_all()
        await driver.command(LOAD, 1, "load")
        await driver.cache.reread_invalid()
        # No register tells whether the loaded start line is in effect.
        if driver.state[PARTIAL] or driver.state[ROWS] != driver.lines_wanted:
            await driver.update_scan()
        return None

    async def _change_memory(self, command: int, what: str, supervisor: Supervisor, *, saved: bool) -> None:
        supervisor.step(0, "sending the command")
        self._driver.rewritten.add(USER_SETS)
        self._driver.cache.invalid.add(SAVED)
        await self._driver.command(command, 1, what)
        await self._driver.cache.reread_invalid()
        if bool(self._driver.state[SAVED]) != saved:
            raise CameraRefused(f"The camera took the command to {what}, but its saved flag says otherwise.")
