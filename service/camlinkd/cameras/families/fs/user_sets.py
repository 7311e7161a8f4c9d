"""The saved settings of an FS camera."""

from contextlib import suppress
from dataclasses import dataclass

from camlinkd.cameras.capabilities import FFC_BANKS, USER_SETS, Supervisor, UserSet, UserSets
from camlinkd.cameras.control.driver import EVERYTHING
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs.driver import FSDriver
from camlinkd.cameras.stored_state import Note
from camlinkd.errors import CameraError, Unsupported

_SAVE, _LOAD, _LOAD_FACTORY = 1 << 0, 1 << 1, 1 << 3


@dataclass
class _Notes(Note):
    stored_as = "fs_sets"

    saved: bool = False


class FSUserSets(UserSets):
    """The manual is unclear on whether these commands move the FFC table too. Whichever would lose data is assumed."""

    last = 1

    def __init__(self, driver: FSDriver) -> None:
        self._driver = driver

    def list(self) -> list[UserSet]:
        saved = self._driver.stored.note(_Notes).saved
        return [UserSet(0, "factory", False), UserSet(1, "saved" if saved else "unknown", True)]

    async def save(self, number: int, supervisor: Supervisor, *, start_with: int | None) -> None:
        self._driver.require_video()
        supervisor.step(0, "saving")
        self._driver.rewritten |= {USER_SETS, FFC_BANKS}
        await self._driver.command(at.SETTINGS_COMMAND, _SAVE, "save")
        self._driver.stored.note(_Notes).saved = True
        await self._driver.wait_until_idle()

    async def load(self, number: int, supervisor: Supervisor, *, discard: bool) -> None:
        driver = self._driver
        driver.notes.check_saved("Loading settings", discard=discard)
        supervisor.step(0, "loading")
        driver.rewritten.add(EVERYTHING)
        # The user id is all that tells this camera from its neighbours.
        driver.stored.overridden_registers[at.USER_ID] = driver.state[at.USER_ID]
        driver.cache.invalidate_all()
        driver.notes.area = None
        try:
            await driver.command(at.SETTINGS_COMMAND, _LOAD if number else _LOAD_FACTORY, "load")
        except CameraError:
            with suppress(CameraError):
                await driver.sync.force_if_silent()
            raise
        # The loaded settings may have external sync. This also waits until the camera is idle.
        await driver.sync.force_if_silent()
        await driver.cache.reread_invalid()
        driver.notes.loaded(None, driver.state)

    async def erase(self, number: int, supervisor: Supervisor) -> None:
        raise Unsupported("An FS camera cannot erase its saved settings. Load set 0, and save that as set 1.")
