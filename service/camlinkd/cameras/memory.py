"""What outlasts a connection to a camera."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

from camlinkd.cameras.registers import State

T = TypeVar("T")


@dataclass
class Memory:
    """What the service remembers of a camera from one connection to the next."""

    kept: State = field(default_factory=dict)
    """Settings that live in the service."""
    owed: State = field(default_factory=dict)
    """Registers that were changed only for the length of an operation, with the values to give them back."""
    set_aside: dict[str, object] = field(default_factory=dict)
    """The same for features whose registers cannot be written one by one."""
    notes: dict[type, Any] = field(default_factory=dict)

    def note(self, kind: type[T]) -> T:
        """What a procedure knows from its own doings and the camera cannot tell, such as which sets were saved."""
        note: T = self.notes.setdefault(kind, kind())
        return note

    def forget_camera(self) -> None:
        self.owed.clear()
        self.set_aside.clear()
        self.notes.clear()
