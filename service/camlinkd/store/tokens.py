"""Tokens. Only their hashes are kept: they are long and random, so a fast hash is enough."""

import hashlib
import re
import secrets
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from sqlite3 import Connection, IntegrityError
from typing import Literal

from camlinkd.errors import InvalidRequest, NotFound
from camlinkd.store.database import timestamp

Role = Literal["viewer", "operator", "admin"]
ROLES: tuple[Role, ...] = ("viewer", "operator", "admin")


@dataclass(frozen=True)
class Token:
    hash: str
    name: str
    role: Role
    created_at: str
    revoked_at: str | None


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode("utf-8", "replace")).hexdigest()


def create(db: Connection, name: str, role: Role) -> str:
    _check_name(name)
    secret = f"clk_{secrets.token_urlsafe(32)}"
    try:
        db.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, NULL)", (digest(secret), name, role, timestamp()))
    except IntegrityError:
        raise InvalidRequest(
            f"There is a token named {name} already. Revoke it first, or choose another name."
        ) from None
    return secret


def revoke(db: Connection, name: str) -> None:
    _check_name(name)
    revoked = db.execute("UPDATE tokens SET revoked_at = ? WHERE name = ? AND revoked_at IS NULL", (timestamp(), name))
    if not revoked.rowcount:
        raise NotFound(f"No token in use is named {name!r}. `camlinkd token list` shows them.")


def every(db: Connection) -> list[Token]:
    return [Token(**row) for row in db.execute("SELECT * FROM tokens ORDER BY created_at")]


def replace_all(db: Connection, tokens: Iterable[Token]) -> None:
    db.execute("DELETE FROM tokens")
    db.executemany("INSERT INTO tokens VALUES (?, ?, ?, ?, ?)", map(astuple, tokens))


def _check_name(name: str) -> None:
    if not re.fullmatch(r"\w[\w.@ -]{0,63}", name):
        raise InvalidRequest("A token's name is up to 64 letters, digits, spaces and . @ _ -")
