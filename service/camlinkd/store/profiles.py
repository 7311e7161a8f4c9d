"""Profiles with their earlier versions, and which camera has which."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from sqlite3 import Connection, Row
from typing import Any

VERSIONS_KEPT = 50


@dataclass(frozen=True)
class StoredProfile:
    name: str
    version: int
    saved_at: str
    saved_by: str
    content: dict[str, Any]


@dataclass(frozen=True)
class Assignment:
    profile: str
    partial: bool
    """Whether it was agreed that features which the camera lacks are left out."""


def newest(db: Connection) -> dict[str, StoredProfile]:
    rows = db.execute(
        "SELECT * FROM profiles p WHERE version = (SELECT max(version) FROM profiles WHERE name = p.name)"
    )
    return {row["name"]: _profile(row) for row in rows}


def versions(db: Connection, name: str) -> list[StoredProfile]:
    return [_profile(row) for row in db.execute("SELECT * FROM profiles WHERE name = ? ORDER BY version DESC", (name,))]


def add(db: Connection, profile: StoredProfile) -> None:
    row = (profile.name, profile.version, profile.saved_at, profile.saved_by, json.dumps(profile.content))
    db.execute("INSERT INTO profiles VALUES (?, ?, ?, ?, ?)", row)
    db.execute("DELETE FROM profiles WHERE name = ? AND version <= ?", (profile.name, profile.version - VERSIONS_KEPT))


def remove(db: Connection, name: str) -> None:
    db.execute("DELETE FROM profiles WHERE name = ?", (name,))
    db.execute("DELETE FROM assignments WHERE profile = ?", (name,))


def names(db: Connection) -> set[str]:
    return {row["name"] for row in db.execute("SELECT DISTINCT name FROM profiles")}


def replace_versions(db: Connection, name: str, newest_first: list[StoredProfile]) -> None:
    """With none, the profile is removed."""
    if not newest_first:
        remove(db, name)
    db.execute("DELETE FROM profiles WHERE name = ?", (name,))
    for profile in reversed(newest_first):
        add(db, profile)


def rename(db: Connection, old: str, new: str) -> None:
    db.execute("UPDATE profiles SET name = ? WHERE name = ?", (new, old))
    db.execute("UPDATE assignments SET profile = ? WHERE profile = ?", (new, old))


def assignments(db: Connection) -> dict[str, Assignment]:
    return {
        row["camera"]: Assignment(row["profile"], bool(row["partial"]))
        for row in db.execute("SELECT * FROM assignments")
    }


def assign(db: Connection, changes: Mapping[str, Assignment | None]) -> None:
    for camera, assignment in changes.items():
        if assignment:
            db.execute("REPLACE INTO assignments VALUES (?, ?, ?)", (camera, assignment.profile, assignment.partial))
        else:
            db.execute("DELETE FROM assignments WHERE camera = ?", (camera,))


def _profile(row: Row) -> StoredProfile:
    return StoredProfile(**{**row, "content": json.loads(row["content"])})
