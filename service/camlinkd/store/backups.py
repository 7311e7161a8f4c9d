"""Backups, each kept as the text of its file."""

import json
from dataclasses import dataclass, field
from sqlite3 import Connection, Row

from camlinkd.errors import NotFound, TooMany
from camlinkd.store.database import timestamp

MOST_FOR_A_CAMERA = 100
_SELECT = "SELECT id, camera, model, serial, saved_at, saved_by, json_extract(content, '$.left_out') FROM backups"


@dataclass(frozen=True)
class StoredBackup:
    id: int
    camera: str
    model: str
    serial: str
    saved_at: str
    saved_by: str
    # With a default, since a node with an older version does not report it.
    left_out: dict[str, str] = field(default_factory=dict)
    """The tables that could not be read, and why."""


def add(db: Connection, camera: str, model: str, serial: str, who: str, text: str) -> StoredBackup:
    if db.execute("SELECT count(*) FROM backups WHERE camera = ?", (camera,)).fetchone()[0] >= MOST_FOR_A_CAMERA:
        raise TooMany(f"This camera has {MOST_FOR_A_CAMERA} backups, and none is dropped unasked. Delete one.")
    db.execute("INSERT INTO backups VALUES (NULL, ?, ?, ?, ?, ?, ?)", (camera, model, serial, timestamp(), who, text))
    return _backup(db.execute(f"{_SELECT} WHERE id = last_insert_rowid()").fetchone())


def listed(db: Connection, camera: str | None) -> list[StoredBackup]:
    return list(map(_backup, db.execute(f"{_SELECT} WHERE ? IN (camera, '') ORDER BY id DESC", (camera or "",))))


def _backup(row: Row) -> StoredBackup:
    number, camera, model, serial, saved_at, saved_by, left_out = row
    return StoredBackup(number, camera, model, serial, saved_at, saved_by, json.loads(left_out or "{}"))


def text(db: Connection, backup_id: int) -> str:
    if row := db.execute("SELECT content FROM backups WHERE id = ?", (backup_id,)).fetchone():
        return str(row["content"])
    raise unknown(backup_id)


def unknown(number: int) -> NotFound:
    return NotFound(f"There is no backup {number}. GET /v1/backups lists them.")


def remove(db: Connection, backup_id: int) -> None:
    db.execute("DELETE FROM backups WHERE id = ?", (backup_id,))
