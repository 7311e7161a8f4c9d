"""What a CSCX30BC3 needs around its writes, and its single memory."""

from dataclasses import dataclass

from camlinkd.cameras.capabilities import USER_SETS, Supervisor, UserSet, UserSets
from camlinkd.cameras.control.driver import EVERYTHING, Driver
from camlinkd.cameras.families.csc.core import BITS, POLARITY, PULSE_WIDTH_MODE, RATE, ROWS, SHUTTER_MODE
from camlinkd.cameras.families.csc.cscx30bc3 import (
    ALL_LINES,
    ERASE,
    FIRST_LINE,
    GAIN,
    LINES,
    LOAD,
    PARTIAL,
    SAVE,
    SAVED,
    SETUP,
    UPDATE,
)
from camlinkd.cameras.families.csc.shutter import DENOMINATOR, NUMERATOR
from camlinkd.cameras.model.planning import Plan
from camlinkd.cameras.model.registers import Register
from camlinkd.cameras.stored_state import Note
from camlinkd.errors import CameraBusy, CameraRefused, WrongState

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


@dataclass
class _Scan(Note):
    stored_as = "csc_scan"

    staged: bool = False
    """The scan's registers have been written, but not yet put into effect. Nothing in the camera shows that."""


class CSCXDriver(Driver):
    """A CSCX30BC3 takes a new partial scan only at an update command, which this sends after each change."""

    @property
    def has_overrides(self) -> bool:
        return super().has_overrides or self.stored.note(_Scan).staged

    async def restore_overrides(self) -> None:
        await super().restore_overrides()
        await self._finish_scan()

    async def update_scan(self) -> None:
        self.cache.invalid.update((RATE, ROWS))
        await self.repeatable_command(UPDATE, 1)
        await self.cache.reread_invalid()
        if self.state[ROWS] != self.lines_wanted:
            raise CameraRefused(f"The camera scans {self.state[ROWS]} lines after an update to {self.lines_wanted}.")

    @property
    def lines_wanted(self) -> int:
        return self.state[LINES] if self.state[PARTIAL] else ALL_LINES

    async def write_setting(self, register: Register, value: int) -> None:
        self.stored.note(_Scan).staged |= register.address in (PARTIAL, FIRST_LINE, LINES)
        await super().write_setting(register, value)

    async def reach(self, plan: Plan) -> None:
        await super().reach(plan)
        await self._finish_scan(rows=plan.target[ROWS])

    async def _finish_scan(self, rows: int | None = None) -> None:
        scan = self.stored.note(_Scan)
        if (scan.staged and self.state[PARTIAL]) or rows not in (None, self.state[ROWS]):
            try:
                await self.update_scan()
            except CameraRefused as error:
                # An undo stages it again. Asking for ever would keep the camera offline.
                scan.staged = isinstance(error, CameraBusy)
                raise
        scan.staged = False


class CSCUserSets(UserSets):
    """Set 1 is the camera's memory. Set 0 is loaded by writing the factory's values."""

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
