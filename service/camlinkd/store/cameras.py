"""What the service stores about its cameras: each one's state as named parts of JSON, and the revisions given out."""

from collections.abc import Mapping
from sqlite3 import Connection


def every(db: Connection) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    for camera, part, content in db.execute("SELECT camera, part, content FROM memories"):
        found.setdefault(camera, {})[part] = content
    return found


def put(db: Connection, parts: Mapping[tuple[str, str], str | None]) -> None:
    """By camera and name. None deletes a part."""
    for key, content in parts.items():
        if content is None:
            db.execute("DELETE FROM memories WHERE camera = ? AND part = ?", key)
        else:
            db.execute("INSERT OR REPLACE INTO memories VALUES (?, ?, ?)", (*key, content))


def reserved(db: Connection) -> int:
    return int(db.execute("SELECT reserved FROM revisions").fetchone()[0])


def reserve(db: Connection, up_to: int) -> None:
    db.execute("UPDATE revisions SET reserved = max(reserved, ?)", (up_to,))
