"""The factory set and the 15 user sets of a BC camera."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from camlinkd.cameras.bc import addresses as at
from camlinkd.cameras.procedures import Contents, Supervisor, UserSet, UserSets
from camlinkd.cameras.registers import State
from camlinkd.errors import CameraRefused, ConflictingFeatures
from camlinkd.links.bus import BUSY_PAUSE_SECONDS

if TYPE_CHECKING:
    from camlinkd.cameras.bc.driver import BCDriver

_LOAD, _SAVE, _ERASE = 0x08, 0x09, 0x7F
_DONE_SECONDS = 1


@dataclass
class SetNotes:
    """The camera cannot tell what a set holds short of loading it, so this covers only sets that passed through us."""

    windows: dict[int, tuple[int, int] | None] = field(default_factory=dict)
    """None for a set that was erased."""
    sequence: tuple[int, ...] = ()

    def contents(self, number: int) -> Contents:
        return "unknown" if number not in self.windows else "saved" if self.windows[number] else "empty"

    def check_one_window(self, numbers: Iterable[int], state: State) -> None:
        present = (state[at.WIDTH], state[at.HEIGHT])
        for number in numbers:
            if (window := self.windows.get(number, present)) is None:
                raise ConflictingFeatures(f"The sequence uses user set {number}, which is empty. Save it first.")
            if window != present:
                raise ConflictingFeatures(
                    f"The sequential shutter needs one window size, but user set {number} has {window[0]} × "
                    f"{window[1]} and the camera {present[0]} × {present[1]}. Save the sets with the same window."
                )


class BCUserSets(UserSets):
    last = 15

    def __init__(self, driver: "BCDriver") -> None:
        self._driver = driver

    @property
    def _notes(self) -> SetNotes:
        return self._driver.memory.note(SetNotes)

    def list(self) -> list[UserSet]:
        startup = self._driver.state[at.USER_SET_DEFAULT]
        return [
            UserSet(n, self._notes.contents(n) if n else "factory", n == startup, n > 0) for n in range(self.last + 1)
        ]

    async def save(self, number: int, supervisor: Supervisor, *, startup: bool) -> None:
        if startup:
            await self._driver.borrow({at.USER_SET_DEFAULT: number})
        await self._select(number, supervisor)
        self._notes.windows.pop(number, None)
        await self._run(_SAVE, "save")
        self._driver.keep(at.USER_SET_DEFAULT)
        self._note_window(number)

    async def load(self, number: int, supervisor: Supervisor, *, discard: bool) -> None:
        supervisor.step(0, "stopping the output")
        await self._driver.pause_output()
        await self._select(number, supervisor)
        self._driver.mirror.doubt_all()
        try:
            await self._run(_LOAD, "load")
        except CameraRefused as error:
            error.add(f"User set {number} may be empty.")
            raise
        await self._driver.mirror.settle()
        self._note_window(number)

    async def erase(self, number: int, supervisor: Supervisor) -> None:
        await self._select(number, supervisor)
        self._notes.windows.pop(number, None)
        self._driver.mirror.suspect.add(at.USER_SET_DEFAULT)
        await self._run(_ERASE, "erase")
        self._notes.windows[number] = None

    async def _select(self, number: int, supervisor: Supervisor) -> None:
        """Always written: a selector that only seems to stand would send the command to another set."""
        supervisor.step(0.2, "selecting the set")
        await self._driver.borrow({at.USER_SET_SELECTOR: number}, always=True)
        supervisor.step(0.4, "sending the command")

    async def _run(self, command: int, what: str) -> None:
        bus = self._driver.bus
        await self._driver.command(at.USER_SET_COMMAND, command, what)
        self._driver.keep(at.USER_SET_SELECTOR)
        # The manual does not say whether the acknowledgement or a reading of Done ends the command, so wait for both.
        give_up = bus.link.now() + _DONE_SECONDS
        while await bus.read(at.USER_SET_COMMAND, 0) and bus.link.now() < give_up:  # noqa: ASYNC110
            await asyncio.sleep(BUSY_PAUSE_SECONDS)

    def _note_window(self, number: int) -> None:
        self._notes.windows[number] = (self._driver.state[at.WIDTH], self._driver.state[at.HEIGHT])
