"""The single memory of a CSCX30BC3."""

from typing import TYPE_CHECKING

from camlinkd.cameras.csc.core import ROWS
from camlinkd.cameras.csc.cscx30bc3 import ERASE, LOAD, SAVE, SAVED
from camlinkd.cameras.planning import plan_change
from camlinkd.cameras.procedures import Supervisor, UserSet, UserSets
from camlinkd.errors import CameraRefused, WrongState

if TYPE_CHECKING:
    from camlinkd.cameras.csc.driver import CSCXDriver

# The camera has no command to load these, short of an erase and a power cycle.
_FACTORY = {
    "PixelFormat": "Mono8",
    "Height": 768,
    "OffsetY": 0,
    "ScanMode": "Normal",
    "TriggerMode": "Off",
    "ExposureMode": "Timed",
    "TriggerActivation": "FallingEdge",
    "ExposureTime": 1e6 / 30,
    "Gain": 0,
    "BlackLevel": 0,
}


class CSCUserSets(UserSets):
    last = 1

    def __init__(self, driver: "CSCXDriver") -> None:
        self._driver = driver

    def list(self) -> list[UserSet]:
        saved = bool(self._driver.state[SAVED])
        return [UserSet(0, "factory", not saved), UserSet(1, "saved" if saved else "empty", saved, erasable=True)]

    async def save(self, number: int, supervisor: Supervisor, *, startup: bool) -> None:
        await self._change_memory(SAVE, "save", supervisor, saved=True)

    async def erase(self, number: int, supervisor: Supervisor) -> None:
        await self._change_memory(ERASE, "erase", supervisor, saved=False)

    async def load(self, number: int, supervisor: Supervisor, *, discard: bool) -> None:
        driver = self._driver
        supervisor.step(0.2, "loading")
        if not number:
            return await driver.apply(plan_change(driver.model, driver.state, _FACTORY))
        if not driver.state[SAVED]:
            raise WrongState("User set 1 is empty. Save it first, or load set 0 for the factory's settings.")
        driver.mirror.doubt_all()
        await driver.command(LOAD, 1, "load")
        await driver.mirror.settle()
        if driver.state[ROWS] != driver.lines_wanted:
            await driver.update_scan()
        return None

    async def _change_memory(self, command: int, what: str, supervisor: Supervisor, *, saved: bool) -> None:
        supervisor.step(0, "sending the command")
        self._driver.mirror.suspect.add(SAVED)
        await self._driver.command(command, 1, what)
        await self._driver.mirror.settle()
        if bool(self._driver.state[SAVED]) != saved:
            raise CameraRefused(f"The camera took the command to {what}, but its saved flag says otherwise.")
