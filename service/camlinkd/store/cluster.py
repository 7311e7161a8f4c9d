"""What a node keeps about its cluster."""

from collections.abc import Mapping
from sqlite3 import Connection

BUCKET = "bucket"
"""Under this key stands the identity of the bucket that the other marks were agreed with."""


def nodes(db: Connection) -> dict[str, str]:
    return {row["run"]: row["content"] for row in db.execute("SELECT * FROM nodes")}


def remember_nodes(db: Connection, by_run: Mapping[str, str | None]) -> None:
    db.executemany("DELETE FROM nodes WHERE run = ?", ((run,) for run in by_run))
    db.executemany("INSERT INTO nodes VALUES (?, ?)", (row for row in by_run.items() if row[1]))


def agreed(db: Connection) -> dict[str, str | None]:
    """For each key of the bucket, a mark of the value that this copy and the bucket last had in common."""
    return {row["key"]: row["mark"] for row in db.execute("SELECT * FROM agreed")}


def agree(db: Connection, marks: Mapping[str, str | None]) -> None:
    db.executemany("DELETE FROM agreed WHERE key = ?", ((key,) for key in marks))
    db.executemany("INSERT INTO agreed VALUES (?, ?)", (row for row in marks.items() if row[1]))
