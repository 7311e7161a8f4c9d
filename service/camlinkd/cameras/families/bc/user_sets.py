"""The factory set and the 15 user sets of a BC camera."""

import asyncio
from collections.abc import Sequence

from camlinkd.cameras.capabilities import USER_SETS, Supervisor, UserSet, UserSets
from camlinkd.cameras.control.driver import EVERYTHING
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.driver import BCDriver
from camlinkd.cameras.families.bc.notes import SetNotes
from camlinkd.errors import CameraRefused
from camlinkd.links.buses.base import BUSY_PAUSE_SECONDS

_DONE_SECONDS = 1
_FACTORY_SEQUENCE = (1,) * 16


class BCUserSets(UserSets):
    """A set is selected in one register, and saved, loaded or erased by a command in another."""

    last = 15
    chooses_startup = True

    def __init__(self, driver: BCDriver) -> None:
        self._driver = driver

    @property
    def _notes(self) -> SetNotes:
        return self._driver.stored.note(SetNotes)

    @property
    def unsaved_tables(self) -> Sequence[str]:
        return sorted(self._notes.unsaved)

    @property
    def unsaved_startup(self) -> int | None:
        chosen = self._driver.state[at.USER_SET_DEFAULT]
        return None if chosen == self._notes.stored_startup(self._driver.state) else chosen

    def list(self) -> list[UserSet]:
        startup = self._notes.stored_startup(self._driver.state)
        return [
            UserSet(n, self._notes.contents(n) if n else "factory", n == startup, n > 0) for n in range(self.last + 1)
        ]

    async def save(self, number: int, supervisor: Supervisor, *, start_with: int | None) -> None:
        if start_with is not None:
            await self._driver.overrides.write({at.USER_SET_DEFAULT: start_with})
        await self.note_sequence()
        await self._select(number, supervisor)
        self._notes.sets.pop(number, None)
        await self._run(at.SAVE, "save")
        self._driver.overrides.keep(at.USER_SET_DEFAULT)
        self._notes.saved()
        self._notes.sets[number] = dict(self._driver.state)

    async def load(self, number: int, supervisor: Supervisor, *, discard: bool) -> None:
        supervisor.step(0, "stopping the output")
        await self._driver.pause_output()
        await self._select(number, supervisor)
        self._driver.cache.invalidate_all()
        self._driver.rewritten.add(EVERYTHING)
        self._notes.sequence = ()
        try:
            await self._run(at.LOAD, "load")
        except CameraRefused as error:
            error.add(f"User set {number} may be empty.")
            raise
        self._notes.unsaved.clear()
        await self._driver.cache.reread_invalid()
        self._notes.sets[number] = dict(self._driver.state)
        await self.note_sequence()

    async def erase(self, number: int, supervisor: Supervisor) -> None:
        await self.note_sequence()
        await self._select(number, supervisor)
        self._notes.sets.pop(number, None)
        self._driver.cache.invalid.add(at.USER_SET_DEFAULT)
        await self._run(at.ERASE, "erase")
        self._notes.sets[number] = None

    async def note_sequence(self) -> None:
        """Read ahead of need, since a change is checked without I/O."""
        likely = self._notes.sequence + _FACTORY_SEQUENCE[len(self._notes.sequence) :]
        self._notes.sequence = tuple(await self._driver.bus.read_words(at.SEQUENCE, len(likely), likely))

    async def _select(self, number: int, supervisor: Supervisor) -> None:
        """Always written: a selector that only seems to stand would send the command to another set."""
        supervisor.step(0.2, "selecting the set")
        await self._driver.overrides.write({at.USER_SET_SELECTOR: number}, always=True)
        supervisor.step(0.4, "sending the command")

    async def _run(self, command: int, what: str) -> None:
        bus = self._driver.bus
        self._driver.rewritten.add(USER_SETS)
        await self._driver.command(at.USER_SET_COMMAND, command, what)
        self._driver.overrides.keep(at.USER_SET_SELECTOR)
        # The manual does not say whether the acknowledgement or a reading of Done ends the command, so wait for both.
        give_up = bus.link.now() + _DONE_SECONDS
        while await bus.read(at.USER_SET_COMMAND, 0) and bus.link.now() < give_up:  # noqa: ASYNC110
            await asyncio.sleep(BUSY_PAUSE_SECONDS)
