"""Backups, each kept as the text of its file."""

from dataclasses import dataclass
from sqlite3 import Connection

from camlinkd.errors import NotFound, TooMany
from camlinkd.store.database import timestamp

MOST_FOR_A_CAMERA = 100


@dataclass(frozen=True)
class StoredBackup:
    id: int
    camera: str
    model: str
    serial: str
    saved_at: str
    saved_by: str


def add(db: Connection, camera: str, model: str, serial: str, who: str, text: str) -> StoredBackup:
    if len(listed(db, camera)) >= MOST_FOR_A_CAMERA:
        raise TooMany(f"This camera has {MOST_FOR_A_CAMERA} backups, and none is dropped unasked. Delete one.")
    row = (camera, model, serial, timestamp(), who)
    return StoredBackup(
        db.execute("INSERT INTO backups VALUES (NULL, ?, ?, ?, ?, ?, ?)", (*row, text)).lastrowid or 0, *row
    )


def listed(db: Connection, camera: str | None) -> list[StoredBackup]:
    query = "SELECT id, camera, model, serial, saved_at, saved_by FROM backups WHERE ? IN (camera, '') ORDER BY id DESC"
    return [StoredBackup(**row) for row in db.execute(query, (camera or "",))]


def text(db: Connection, backup_id: int) -> str:
    if row := db.execute("SELECT content FROM backups WHERE id = ?", (backup_id,)).fetchone():
        return str(row["content"])
    raise unknown(backup_id)


def unknown(number: int) -> NotFound:
    return NotFound(f"There is no backup {number}. GET /v1/backups lists them.")


def remove(db: Connection, backup_id: int) -> None:
    db.execute("DELETE FROM backups WHERE id = ?", (backup_id,))
