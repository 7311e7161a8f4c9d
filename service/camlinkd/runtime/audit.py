"""Who is acting, and the record of what they did."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from sqlite3 import Connection

from camlinkd.cameras.feature import quoted
from camlinkd.cameras.kinds import is_number
from camlinkd.errors import CamlinkError, Cancelled, Forbidden, StorageFailed
from camlinkd.store import audit
from camlinkd.store.audit import Entry, Scalar
from camlinkd.store.database import Database
from camlinkd.store.tokens import ROLES, Role

_log = logging.getLogger(__name__)

_WAITING_LIMIT = 50_000
_FLUSH_SECONDS = 1
_ROWS_FOR_A_FAILURE = 64
_TEXT_LIMIT = 500

Moves = Mapping[str, tuple[object, object]]
"""Old and new values, by what they are the values of."""


@dataclass(frozen=True, slots=True)
class Actor:
    name: str
    role: Role
    via: str
    address: str | None = None
    token: str | None = field(default=None, repr=False)
    """The hash of the token that it came with."""
    has_given_up: Callable[[], bool] | None = field(default=None, repr=False, compare=False)
    """For a caller on another node: whether it may have been told that this failed. Nothing new may then begin."""

    def require(self, role: Role) -> None:
        if ROLES.index(self.role) < ROLES.index(role):
            raise Forbidden(f"This needs the role {role}, and you have {self.role}. Use a token of that role.")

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


class AuditTrail:
    """Entries are written in batches. A disk that fails loses them, counted, and never holds up a camera."""

    def __init__(self, database: Database | None = None, keep: int = 0) -> None:
        self.lost = 0
        self._database = database
        self._keep = keep
        self._waiting: list[Entry] = []
        self._stored: asyncio.Future[None] | None = None
        self._writer: asyncio.Task[None] | None = None

    def record(
        self, action: str, moves: Moves, *, camera: str | None = None, error: CamlinkError | None = None
    ) -> None:
        if self._database is None or not moves:
            return
        actor = current_actor()
        for subject, (old, new) in list(moves.items())[: _ROWS_FOR_A_FAILURE if error else None]:
            if len(self._waiting) >= _WAITING_LIMIT:
                self.lost += 1
                continue
            entry = Entry(
                who=actor.name,
                address=actor.address,
                via=actor.via,
                camera=camera,
                action=action,
                subject=_storable(subject) or None,
                old=_scalar(old),
                new=_scalar(new),
                outcome=error.code if error else "ok",
                detail=_storable(error.detail) if error else None,
            )
            self._waiting.append(entry)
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

    def _store(self, batch: list[Entry], db: Connection) -> None:
        audit.add(db, batch)
        audit.keep_newest(db, self._keep)


def _storable(text: str) -> str:
    return text[:_TEXT_LIMIT].encode("utf-8", "replace").decode()


def _scalar(value: object) -> Scalar:
    if isinstance(value, str):
        return _storable(value)
    if value is None or isinstance(value, bool) or (isinstance(value, int | float) and is_number(value)):
        return value
    return quoted(value)
