"""Who may come in. Tokens are made by a command in another process, so the database is watched for them."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace
from sqlite3 import Connection
from typing import Self

from camlinkd.access.audit import Actor
from camlinkd.errors import StorageFailed, Unauthenticated
from camlinkd.store import tokens
from camlinkd.store.database import Database
from camlinkd.timeouts import Timeouts

_MAX_WAITING = 64
RELAY = Actor("camlinkd", "viewer", "relay")
"""Another node that fetches frames. It watches its own clients' tokens."""


class Authenticator:
    """The tokens in use, by which every way in identifies its callers. `sync` fetches those made on other nodes."""

    def __init__(
        self, database: Database, timeouts: Timeouts, sync: Callable[[], Awaitable[None]], on_change: Callable[[], None]
    ) -> None:
        self.is_open = False
        """True only until the first token is made. Revoking the last one does not bring it back."""
        self._database, self._timeouts, self._sync, self._on_change = database, timeouts, sync, on_change
        self._refresh_lock = asyncio.Lock()
        self._waiting = self._refreshes_begun = self._last_whole_refresh = 0
        self._in_use: dict[str, tokens.Token] = {}
        self._revoked: set[str] = set()
        self._version = -1
        self._changed = asyncio.Event()

    async def load(self, *, afresh: bool = False) -> Self:
        """`afresh` is for this process's own writes, which SQLite does not count as changes."""
        self._version, found = await self._database.read(lambda db: self._read_if_changed(db, afresh))
        if found is not None:
            self.is_open = not found
            self._in_use = {token.hash: token for token in found if token.revoked_at is None}
            self._revoked = {token.hash for token in found} - self._in_use.keys()
            self._changed.set()
            self._changed = asyncio.Event()
            self._on_change()
        return self

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(self._timeouts.token_watch)
            with suppress(StorageFailed):
                await self.load()

    def knows(self, secret: str) -> bool:
        return tokens.digest(secret) in self._in_use

    async def refresh(self) -> None:
        """Before a token is refused, as it may have just been made, here or on another node.

        All who wait share the next refresh, and only so many may wait, so that a flood of wrong tokens costs little.
        """
        if self._waiting >= _MAX_WAITING:
            return
        needed = self._refreshes_begun + 1
        self._waiting += 1
        try:
            with suppress(StorageFailed, TimeoutError):
                async with asyncio.timeout(self._timeouts.token_refresh), self._refresh_lock:
                    if self._last_whole_refresh < needed:
                        self._refreshes_begun += 1
                        await self.load()
                        await self._sync()
                        self._last_whole_refresh = self._refreshes_begun
        finally:
            self._waiting -= 1

    def identify(self, secret: str | None, via: str, address: str | None) -> Actor:
        if self.is_open:
            return Actor("anonymous", "admin", via, address)
        if not secret:
            raise Unauthenticated("This service needs a token. Send it as `Authorization: Bearer TOKEN`.")
        if not (token := self._in_use.get(tokens.digest(secret))):
            detail = "The token is unknown or revoked. `camlinkd token create` makes a new one."
            raise Unauthenticated(detail, revoked=tokens.digest(secret) in self._revoked)
        return Actor(token.name, token.role, via, address, token.hash)

    def confirmed(self, actor: Actor) -> Actor:
        """Someone whom another node has let in, with the name and role that this one knows for the token."""
        if self.is_open:
            return actor
        if not (token := self._in_use.get(actor.token or "")):
            raise Unauthenticated("The camera's node needs a token, and does not know this one, or it is revoked.")
        return replace(actor, name=token.name, role=token.role)

    def still_admits(self, actor: Actor) -> bool:
        return self.is_open or actor == RELAY or actor.token in self._in_use

    async def lapse(self, actor: Actor) -> None:
        """Raises `Unauthenticated` as soon as this actor would no longer get in."""
        while self.still_admits(actor):
            await self._changed.wait()
        raise Unauthenticated("The token has been revoked, or one is needed now.")

    def _read_if_changed(self, db: Connection, afresh: bool) -> tuple[int, list[tokens.Token] | None]:
        version = db.execute("PRAGMA data_version").fetchone()[0]
        return version, tokens.every(db) if afresh or version != self._version else None
