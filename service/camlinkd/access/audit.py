"""Who is acting, and the record of what they did."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from sqlite3 import Connection

from camlinkd.cameras.model.feature import quoted
from camlinkd.cameras.model.kinds import is_number
from camlinkd.cameras.settings import Settings
from camlinkd.errors import (
    Busy,
    CamlinkError,
    Cancelled,
    Forbidden,
    InvalidRequest,
    NotFound,
    StaleRevision,
    StorageFailed,
    UnsavedData,
)
from camlinkd.store import audit
from camlinkd.store.audit import AuditEntry, Kind, Scalar
from camlinkd.store.database import Database
from camlinkd.store.tokens import ROLES, Role

_log = logging.getLogger(__name__)

_WAITING_LIMIT = 50_000
_FLUSH_SECONDS = 1
_ROWS_FOR_A_FAILURE = 64
_TEXT_LIMIT = 500
_REFUSAL_SHARE = 10
_FEWEST_REFUSALS = 20
# These always mean that nothing was written.
_REFUSALS = (InvalidRequest, NotFound, Busy, UnsavedData, StaleRevision)

Moves = Mapping[str, tuple[object, object]]
"""Old and new values, by what they are the values of."""


@dataclass(frozen=True, slots=True)
class Actor:
    """Who is acting, with which role, and by which way they came in."""

    name: str
    role: Role
    via: str
    address: str | None = None
    token: str | None = field(default=None, repr=False)
    """The hash of the token that it came with."""
    has_given_up: Callable[[], bool] | None = field(default=None, repr=False, compare=False)
    """For a caller on another node: whether it may have been told that this failed. Nothing new may then begin."""

    def has(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def require(self, role: Role, what: str = "This") -> None:
        """Call it within `AuditTrail.checking`, or within an operation on a camera, so that a refusal is recorded."""
        if not self.has(role):
            raise Forbidden(f"{what} needs the role {role}, and you have {self.role}. Use a token of that role.")

    def require_role_for(self, settings: Settings, target: Settings) -> None:
        """Called for every change of features, by whichever way it came in."""
        for feature in settings.model.features:
            if feature.flash and settings.value(feature.name) != target.value(feature.name):
                self.require("admin", f"{feature.name} is kept in the camera's flash. Changing it")

    def require_still_waiting(self) -> None:
        """Call it after the last wait before acting on a camera."""
        if self.has_given_up and self.has_given_up():
            raise Cancelled("Its caller's node was lost while this waited for the camera. Nothing was written.")


SERVICE = Actor("camlinkd", "admin", "service")
_actor = ContextVar("actor", default=SERVICE)


def current_actor() -> Actor:
    return _actor.get()


@contextmanager
def acting_as(actor: Actor) -> Iterator[None]:
    """Every way in sets this. Tasks that start inside inherit it, so a job is its starter's."""
    token = _actor.set(actor)
    try:
        yield
    finally:
        _actor.reset(token)


@dataclass(frozen=True)
class AuditAction:
    """How an operation appears in the audit trail, beside the features that it changes."""

    name: str
    asked: Mapping[str, object] = field(default_factory=dict)
    about: Moves = field(default_factory=dict)
    rewrites: tuple[str, ...] = ()
    """What it replaces besides the features asked for. Warnings about those end when it succeeds."""
    warning: str = ""
    """What is in doubt if it is interrupted, with the cure."""


class AuditTrail:
    """Entries are written in batches. A disk that fails loses them, counted, and never holds up a camera.

    Refusals cost their sender nothing, so they have room of their own, here and on disk, and displace only each other.
    """

    def __init__(self, database: Database | None = None, keep: int = 0) -> None:
        self.lost = 0
        self._database = database
        self._keep = keep
        self._waiting: list[tuple[Kind, AuditEntry]] = []
        self._stored: asyncio.Future[None] | None = None
        self._writer: asyncio.Task[None] | None = None

    def record(
        self, action: str, moves: Moves, *, camera: str | None = None, error: CamlinkError | None = None
    ) -> None:
        if error and isinstance(error, (Forbidden, *_REFUSALS)):
            self.record_refusal(action, moves, error, camera=camera)
        else:
            self._add("act", action, moves, camera, error)

    def record_refusal(self, action: str, moves: Moves, error: CamlinkError, *, camera: str | None = None) -> None:
        """Record a request that was turned down before anything was written."""
        kind: Kind = "forbidden" if isinstance(error, Forbidden) else "refused"
        self._add(kind, action, moves or {"": (None, None)}, camera, error)

    @contextmanager
    def checking(
        self, action: str, asked: Mapping[str, object], *, camera: str | None = None, dry_run: bool = False
    ) -> Iterator[None]:
        """Wraps checks that write nothing, and records their refusal. A dry run is recorded only for its role."""
        try:
            yield
        except CamlinkError as error:
            if not dry_run or isinstance(error, Forbidden):
                self.record_refusal(action, {name: (None, new) for name, new in asked.items()}, error, camera=camera)
            raise

    def _add(self, kind: Kind, action: str, moves: Moves, camera: str | None, error: CamlinkError | None) -> None:
        if self._database is None or not moves:
            return
        actor = current_actor()
        room = _WAITING_LIMIT if kind == "act" else _WAITING_LIMIT // _REFUSAL_SHARE
        for subject, (old, new) in list(moves.items())[: _ROWS_FOR_A_FAILURE if error else None]:
            if len(self._waiting) >= room:
                self.lost += 1
                continue
            entry = AuditEntry(
                who=actor.name,
                address=actor.address,
                via=actor.via,
                camera=camera and _storable(camera),
                action=action,
                subject=_storable(subject) or None,
                old=_scalar(old),
                new=_scalar(new),
                outcome=error.code if error else "ok",
                detail=_storable(error.detail) if error else None,
            )
            self._waiting.append((kind, entry))
        self._stored = self._stored or asyncio.get_running_loop().create_future()
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write(self._database), name="audit")

    async def flushed(self) -> None:
        """Wait, but not for long, until what has been recorded is stored."""
        if (pending := self._stored or self._writer) and not pending.done():
            await asyncio.wait([pending], timeout=_FLUSH_SECONDS)

    async def close(self) -> None:
        if self._writer:
            await self._writer

    async def _write(self, database: Database) -> None:
        while stored := self._stored:
            batch, self._waiting, self._stored = self._waiting, [], None
            try:
                await database.write(partial(self._store, batch), through_power_cut=False)
            except StorageFailed:
                self.lost += len(batch)
                _log.error("audit entries lost", extra={"reason": database.trouble})
            stored.set_result(None)

    def _store(self, batch: list[tuple[Kind, AuditEntry]], db: Connection) -> None:
        for kind, run in groupby(batch, key=lambda each: each[0]):
            audit.add(db, (entry for _, entry in run), kind)
        refusals = max(self._keep // _REFUSAL_SHARE, min(self._keep, _FEWEST_REFUSALS))
        for kind in {kind for kind, _ in batch}:
            audit.keep_newest(db, kind, self._keep if kind == "act" else refusals)


def _storable(text: str) -> str:
    return text[:_TEXT_LIMIT].encode("utf-8", "replace").decode()


def _scalar(value: object) -> Scalar:
    if isinstance(value, str):
        return _storable(value)
    if value is None or isinstance(value, bool) or (isinstance(value, int | float) and is_number(value)):
        return value
    return quoted(value)
