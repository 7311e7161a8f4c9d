"""What the service knows of a camera that the camera cannot tell. It outlasts a connection, and a restart."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from pydantic import TypeAdapter, ValidationError

from camlinkd.cameras.model.feature import Value
from camlinkd.cameras.model.registers import State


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
    warning: str
    """What an interruption leaves in doubt apart from features, with the cure. Empty if nothing."""
    is_job: bool
    has_written: bool = False
    before: State = field(default_factory=dict)
    """The settings before its first change of several registers."""
    target: State = field(default_factory=dict)
    """The registers that it was to change for good or has kept, with their new values."""


@dataclass
class StoredWarning:
    """A warning that stands until each of its subjects has been written again, or a user dismisses it."""

    text: str
    subjects: list[str]


@dataclass
class Suspension(Note):
    """What a user has stopped or released. Only a user ends it, not a restart or another camera on the link."""

    stored_as = "suspension"

    acquisition_stopped: bool = False
    link_released: bool = False
    values_at_release: dict[str, Value | None] | None = None
    """The features' values, until a reclaim has told what differs from them."""


@dataclass
class _Core(Note):
    """The part that every camera has."""

    stored_as = "core"

    identity: tuple[str, str] | None = None
    """The model and the serial number of the camera that the rest is about."""
    kept: State = field(default_factory=dict)
    """Settings that live in the service."""
    overridden_registers: State = field(default_factory=dict)
    """Registers that were changed only for the length of an operation, with the values to restore."""
    overridden_features: dict[str, object] = field(default_factory=dict)
    """The same for features whose registers cannot be written one by one."""
    intent: Intent | None = None
    warnings: list[StoredWarning] = field(default_factory=list)


async def _nowhere(parts: Mapping[str, str | None]) -> None:
    """For a state that need not outlast the process."""


class StoredState(_Core):
    """All of that for one camera. Backends read and change it in place.

    It is stored before each write to the camera and after each operation, but only the parts that have changed.
    """

    def __init__(
        self,
        stored: Mapping[str, str] | None = None,
        save: Callable[[Mapping[str, str | None]], Awaitable[None]] = _nowhere,
    ) -> None:
        """`stored` and the argument of `save` hold each part's JSON by its name. None deletes a part."""
        self._unread = dict(stored or {})
        self._save = save
        self._wrote = False
        self._notes: dict[str, Note] = {}
        self._saved: dict[str, Note | None] = dict.fromkeys(self._unread)
        super().__init__(**vars(self._read(_Core)))
        self.suspension = self._read(Suspension)

    def note(self, kind: type[N]) -> N:
        if not isinstance(note := self._notes.get(kind.stored_as), kind):
            note = self._notes[kind.stored_as] = self._read(kind)
        return note

    def forget_notes(self) -> None:
        self._notes.clear()
        self._unread.clear()

    def forget_camera(self) -> None:
        self.overridden_registers.clear()
        self.overridden_features.clear()
        self.intent, self.warnings = None, []
        self.forget_notes()

    def warn(self, text: str, subjects: Iterable[str]) -> None:
        warning = StoredWarning(text, sorted(subjects))
        self.warnings = [*(other for other in self.warnings if other.subjects != warning.subjects), warning]

    def end_warnings(self, subjects: Iterable[str]) -> None:
        """These subjects have been written again, and are no longer in doubt."""
        known = set(subjects)
        left = (
            StoredWarning(warning.text, [name for name in warning.subjects if name not in known])
            for warning in self.warnings
        )
        self.warnings = [warning for warning in left if warning.subjects]

    def take_wrote(self) -> bool:
        """Whether the service has written to the camera since this was last called, over any connection."""
        wrote, self._wrote = self._wrote, False
        return wrote

    async def before_write(self) -> None:
        """The link awaits this before each write to the camera."""
        self._wrote = True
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
        core = _Core(
            self.identity,
            self.kept,
            self.overridden_registers,
            self.overridden_features,
            intent if matters else None,
            self.warnings,
        )
        parts = {**self._notes, core.stored_as: core, Suspension.stored_as: self.suspension}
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
