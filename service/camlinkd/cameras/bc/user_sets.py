"""The factory set and the 15 user sets of a BC camera."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from camlinkd.cameras.bc import addresses as at
from camlinkd.cameras.memory import Note
from camlinkd.cameras.procedures import USER_SETS, Contents, Supervisor, UserSet, UserSets
from camlinkd.cameras.registers import State
from camlinkd.errors import CameraRefused, ConflictingFeatures
from camlinkd.links.bus import BUSY_PAUSE_SECONDS

if TYPE_CHECKING:
    from camlinkd.cameras.bc.driver import BCDriver

_DONE_SECONDS = 1
_FACTORY_SEQUENCE = (1,) * 16


@dataclass
class SetNotes(Note):
    """The camera cannot tell what a set holds short of loading it, so this covers only sets that passed through us."""

    stored_as = "bc_sets"

    sets: dict[int, State | None] = field(default_factory=dict)
    """None for a set that was erased."""
    sequence: tuple[int, ...] = ()
    """The camera's entries, in use or not, as far as they are known."""
    unsaved: set[str] = field(default_factory=set)
    """The tables that a save takes to flash, and that were written since the last save or load."""
    startups: tuple[int, ...] = ()
    """From a write of `UserSetDefault` until a set is saved: its value in flash, and then those written since."""

    def stored_startup(self, state: State) -> int:
        """A value that the service did not write is taken to come from flash, as it does at power-up."""
        held = state[at.USER_SET_DEFAULT]
        return self.startups[0] if held in self.startups else held

    def choosing_startup(self, number: int, state: State) -> None:
        """Called before the write, which may fail and leave the present value."""
        self.startups = self.stored_startup(state), state[at.USER_SET_DEFAULT], number

    def saved(self) -> None:
        """Any set takes the start-up choice, the defect pixels and the sequence to flash, but not the LUT."""
        self.startups = ()
        self.unsaved.clear()

    def contents(self, number: int) -> Contents:
        return "unknown" if number not in self.sets else "saved" if self.sets[number] else "empty"

    def check_sequence(self, numbers: Iterable[int], state: State) -> None:
        for number in numbers:
            if (saved := self.sets.get(number, state)) is None:
                raise ConflictingFeatures(f"The sequence uses user set {number}, which is empty. Save it first.")
            if _size(saved) != _size(state):
                raise ConflictingFeatures(
                    f"The sequential shutter needs one window size, but user set {number} has {_size(saved)} "
                    f"and the camera {_size(state)}. Save the sets with the same window."
                )
            if saved[at.SHORT_EXPOSURE]:
                raise ConflictingFeatures(
                    f"The sequential shutter has no short exposures, but user set {number} has ShortExposureMode on. "
                    "Save it again with that off."
                )


def _size(state: State) -> str:
    return f"{state[at.WIDTH]} × {state[at.HEIGHT]}"


class BCUserSets(UserSets):
    last = 15
    chooses_startup = True

    def __init__(self, driver: "BCDriver") -> None:
        self._driver = driver

    @property
    def _notes(self) -> SetNotes:
        return self._driver.memory.note(SetNotes)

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
            await self._driver.borrow({at.USER_SET_DEFAULT: start_with})
        await self.note_sequence()
        await self._select(number, supervisor)
        self._notes.sets.pop(number, None)
        await self._run(at.SAVE, "save")
        self._driver.keep(at.USER_SET_DEFAULT)
        self._notes.saved()
        self._notes.sets[number] = dict(self._driver.state)

    async def load(self, number: int, supervisor: Supervisor, *, discard: bool) -> None:
        supervisor.step(0, "stopping the output")
        await self._driver.pause_output()
        await self._select(number, supervisor)
        self._driver.mirror.doubt_all()
        self._driver.mark_all_rewritten()
        self._notes.sequence = ()
        try:
            await self._run(at.LOAD, "load")
        except CameraRefused as error:
            error.add(f"User set {number} may be empty.")
            raise
        self._notes.unsaved.clear()
        await self._driver.mirror.settle()
        self._notes.sets[number] = dict(self._driver.state)
        await self.note_sequence()

    async def erase(self, number: int, supervisor: Supervisor) -> None:
        await self.note_sequence()
        await self._select(number, supervisor)
        self._notes.sets.pop(number, None)
        self._driver.mirror.suspect.add(at.USER_SET_DEFAULT)
        await self._run(at.ERASE, "erase")
        self._notes.sets[number] = None

    async def note_sequence(self) -> None:
        """Read ahead of need, since a change is checked without I/O."""
        likely = self._notes.sequence + _FACTORY_SEQUENCE[len(self._notes.sequence) :]
        self._notes.sequence = tuple(await self._driver.bus.read_words(at.SEQUENCE, len(likely), likely))

    async def _select(self, number: int, supervisor: Supervisor) -> None:
        """Always written: a selector that only seems to stand would send the command to another set."""
        supervisor.step(0.2, "selecting the set")
        await self._driver.borrow({at.USER_SET_SELECTOR: number}, always=True)
        supervisor.step(0.4, "sending the command")

    async def _run(self, command: int, what: str) -> None:
        bus = self._driver.bus
        self._driver.rewritten.add(USER_SETS)
        await self._driver.command(at.USER_SET_COMMAND, command, what)
        self._driver.keep(at.USER_SET_SELECTOR)
        # The manual does not say whether the acknowledgement or a reading of Done ends the command, so wait for both.
        give_up = bus.link.now() + _DONE_SECONDS
        while await bus.read(at.USER_SET_COMMAND, 0) and bus.link.now() < give_up:  # noqa: ASYNC110
            await asyncio.sleep(BUSY_PAUSE_SECONDS)
