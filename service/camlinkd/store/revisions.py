"""The highest revision that a run of the service may have given out."""

from sqlite3 import Connection


def reserved(db: Connection) -> int:
    return int(db.execute("SELECT reserved FROM revisions").fetchone()[0])


def reserve(db: Connection, up_to: int) -> None:
    db.execute("UPDATE revisions SET reserved = max(reserved, ?)", (up_to,))
