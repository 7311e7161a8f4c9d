"""The values that a user chose, remembered while another setting has them rounded or cut down."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from camlinkd.cameras.model.registers import Register, State

Counts = tuple[int, ...]


@dataclass(frozen=True)
class ChosenValues:
    """Lets some values follow a cause, such as a window its binning, so that there and back loses nothing.

    The record is a register that the service keeps. So planning stays pure, and an undo or a restart treats it like any
    setting. It names the state that it was made for, and counts only while the camera is in that state.
    """

    address: int
    """Negative, as no camera's is. It is the record's key in the database, so it never changes."""
    cause: Callable[[State], int]
    held: Callable[[State], Counts]
    """The values as the camera has them, in a unit that does not depend on the cause."""
    fitted: Callable[[Counts, State], Counts]
    """The nearest to the given values that a state allows, in the same unit."""

    @property
    def register(self) -> Register:
        return Register(self.address, "ChosenValues", kept=0)

    def recall(self, state: State) -> Counts:
        """The remembered values, or else those that are held."""
        held = self.held(state)
        if record := state.get(self.address):
            numbers = struct.unpack(f"<{1 + 2 * len(held)}I", record.to_bytes(4 + 8 * len(held), "little"))
            if numbers[: -len(held)] == self._key(state):
                return numbers[-len(held) :]
        return held

    def update(self, before: State, draft: State) -> None:
        """Called when the rest of the draft is complete. If the change sets other values, the record ends."""
        if self._key(before) == self._key(draft):
            return
        chosen, held = self.recall(before), self.held(draft)
        followed = self.cause(before) != self.cause(draft) and self.fitted(chosen, draft) == held
        numbers = (*self._key(draft), *chosen) if followed and chosen != held else ()
        draft[self.address] = int.from_bytes(b"".join(_word(number) for number in numbers), "little")

    def _key(self, state: State) -> Counts:
        return self.cause(state), *self.held(state)


def _word(number: int) -> bytes:
    return (number & 0xFFFF_FFFF).to_bytes(4, "little")
