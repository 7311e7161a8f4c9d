"""What the service knows of a BC camera's user sets and look-up table, which the camera cannot tell."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from camlinkd.cameras.capabilities import Contents
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.model.registers import State
from camlinkd.cameras.stored_state import Note
from camlinkd.errors import ConflictingFeatures


@dataclass
class LutNotes(Note):
    """Lets the service write the table again after a power cut."""

    stored_as = "bc_lut"

    values: tuple[int, ...] = ()
    """The last whole table that was written or read."""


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
