"""What the service knows of a camera that the camera cannot tell. It outlasts a connection, and a restart."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from pydantic import TypeAdapter, ValidationError

from camlinkd.cameras.registers import State


@dataclass
class Note:
    """What a family's procedures know from their own doings, such as which sets were saved.

    Subclasses are stored as JSON under `stored_as`, so their fields keep their names, and new ones need defaults.
    """

    stored_as: ClassVar[str]


N = TypeVar("N", bound=Note)


@dataclass
class Intent:
    """The operation under way, as far as it takes to deal with its remains after the service has died in it."""

    action: str
    who: str
    subjects: list[str]
    """The features, tables or areas of flash that it rewrites."""
    doubt: str
    """What an interruption leaves in doubt apart from features, with the cure. Empty if nothing."""
    is_job: bool
    has_written: bool = False
    before: State = field(default_factory=dict)
    """The settings before its first change of several registers."""
    target: State = field(default_factory=dict)
    """The registers that it was to change for good or has kept, with their new values."""


@dataclass
class Doubt:
    """A warning that stands until each of its subjects has been written again, or a user dismisses it."""

    text: str
    subjects: list[str]


@dataclass
class _Core(Note):
    stored_as = "core"

    identity: tuple[str, str] | None = None
    """The model and the serial number of the camera that the rest is about."""
    kept: State = field(default_factory=dict)
    """Settings that live in the service."""
    owed: State = field(default_factory=dict)
    """Registers that were changed only for the length of an operation, with the values to give them back."""
    set_aside: dict[str, object] = field(default_factory=dict)
    """The same for features whose registers cannot be written one by one."""
    intent: Intent | None = None
    doubts: list[Doubt] = field(default_factory=list)


async def _nowhere(parts: Mapping[str, str | None]) -> None:
    """For a memory that need not outlast the process."""


class Memory(_Core):
    """Stored before each write to the camera and after each operation, but only the parts that have changed."""

    def __init__(
        self,
        stored: Mapping[str, str] | None = None,
        save: Callable[[Mapping[str, str | None]], Awaitable[None]] = _nowhere,
    ) -> None:
        """`stored` and the argument of `save` hold each part's JSON by its name. None deletes a part."""
        self._unread = dict(stored or {})
        self._save = save
        self._notes: dict[str, Note] = {}
        self._saved: dict[str, Note | None] = dict.fromkeys(self._unread)
        super().__init__(**vars(self._read(_Core)))

    def note(self, kind: type[N]) -> N:
        if not isinstance(note := self._notes.get(kind.stored_as), kind):
            note = self._notes[kind.stored_as] = self._read(kind)
        return note

    def forget_notes(self) -> None:
        self._notes.clear()
        self._unread.clear()

    def forget_camera(self) -> None:
        self.owed.clear()
        self.set_aside.clear()
        self.intent, self.doubts = None, []
        self.forget_notes()

    def doubt(self, text: str, subjects: Iterable[str]) -> None:
        doubt = Doubt(text, sorted(subjects))
        self.doubts = [*(other for other in self.doubts if other.subjects != doubt.subjects), doubt]

    def rewritten(self, subjects: Iterable[str]) -> None:
        """These are no longer in doubt."""
        known = set(subjects)
        left = (Doubt(doubt.text, [name for name in doubt.subjects if name not in known]) for doubt in self.doubts)
        self.doubts = [doubt for doubt in left if doubt.subjects]

    async def before_write(self) -> None:
        if self.intent:
            self.intent.has_written = True
        await self.store()

    async def store(self) -> None:
        if changes := self.changes():
            await self._save(changes)

    def changes(self) -> dict[str, str | None]:
        """The parts that differ from when this was last called."""
        intent = self.intent
        # One write is whole or absent by itself, so a plain change does not wait for the database.
        matters = intent and intent.has_written and (intent.is_job or intent.before)
        core = _Core(self.identity, self.kept, self.owed, self.set_aside, intent if matters else None, self.doubts)
        parts = {**self._notes, core.stored_as: core}
        changes: dict[str, str | None] = dict.fromkeys(self._saved.keys() - parts.keys() - self._unread.keys())
        for name in changes:
            del self._saved[name]
        for name, part in parts.items():
            if part != self._saved.get(name):
                self._saved[name] = deepcopy(part)
                changes[name] = _adapter(type(part)).dump_json(part).decode()
        return changes

    def _read(self, kind: type[N]) -> N:
        part = kind()
        if text := self._unread.pop(kind.stored_as, None):
            # What cannot be read is unknown, which every procedure allows for.
            with suppress(ValidationError):
                part = _adapter(kind).validate_json(text)
                self._saved[kind.stored_as] = deepcopy(part)
        else:
            self._saved.setdefault(kind.stored_as, kind())
        return part


_adapters: dict[type, TypeAdapter[Any]] = {}


def _adapter(kind: type) -> TypeAdapter[Any]:
    return _adapters.get(kind) or _adapters.setdefault(kind, TypeAdapter(kind))
