"""The audit trail."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from sqlite3 import Connection
from typing import Literal

from camlinkd.store.database import timestamp

Scalar = bool | int | float | str | None
Kind = Literal["act", "refused", "forbidden"]
"""What was done or tried, what failed its check, and what its role did not allow. Each is counted on its own."""


@dataclass(frozen=True, kw_only=True)
class AuditEntry:
    id: int | None = None
    time: str = field(default_factory=timestamp)
    who: str
    address: str | None = None
    via: str
    camera: str | None = None
    action: str
    subject: str | None = None
    """The feature, register, set, profile or token that was acted on."""
    old: Scalar = None
    new: Scalar = None
    outcome: str = "ok"
    """`ok`, or the code of the error."""
    detail: str | None = None
    node: str | None = None
    """In a cluster, the node that keeps this entry. Each has its own ids."""


COLUMNS = tuple(each.name for each in fields(AuditEntry) if each.name != "node")


@dataclass(frozen=True)
class Filter:
    camera: str | None = None
    who: str | None = None
    action: str | None = None
    subject: str | None = None
    outcome: str | None = None
    since: str | None = None
    until: str | None = None
    before: int | None = None
    search: str | None = None
    """Words, each of which must be somewhere in the entry's text, in any letter case."""


_TESTS = {"since": "time >= :since", "until": "time < :until", "before": "id < :before"}
_SEARCHED = (
    "who",
    "via",
    "camera",
    "action",
    "subject",
    "nullif(old, 'null')",
    "nullif(new, 'null')",
    "outcome",
    "detail",
)
_TEXT = " || ' ' || ".join(f"coalesce({column}, '')" for column in _SEARCHED)
_NAMES = ", ".join(COLUMNS)
_NEWEST = "(SELECT coalesce(max(number), 0) FROM audit WHERE kind = :kind)"
_INSERT = f"INSERT INTO audit ({_NAMES}, kind, number) VALUES (:{', :'.join(COLUMNS)}, :kind, {_NEWEST} + 1)"


def add(db: Connection, entries: Iterable[AuditEntry], kind: Kind = "act") -> None:
    rows = ({**vars(entry), "old": json.dumps(entry.old), "new": json.dumps(entry.new)} for entry in entries)
    db.executemany(_INSERT, ({**row, "kind": kind} for row in rows))


def keep_newest(db: Connection, kind: Kind, count: int) -> None:
    db.execute(f"DELETE FROM audit WHERE kind = :kind AND number <= {_NEWEST} - :count", {"kind": kind, "count": count})


def find(db: Connection, wanted: Filter, limit: int, *, by_time: bool = False) -> list[AuditEntry]:
    """Newest first: as they were stored, or by the clock, which is the only order that several nodes share."""
    given = {name: value for name, value in asdict(wanted).items() if value is not None}
    words = {f"word{at}": _containing(word) for at, word in enumerate(given.pop("search", "").split())}
    exact = [_TESTS.get(name, f"{name} = :{name}") for name in given]
    tests = " AND ".join([*exact, *(f"{_TEXT} GLOB :{name}" for name in words)]) or "1"
    order = "time DESC, id DESC" if by_time else "id DESC"
    query = f"SELECT {_NAMES} FROM audit WHERE {tests} ORDER BY {order} LIMIT :limit"
    rows = db.execute(query, {**given, **words, "limit": limit})
    return [AuditEntry(**{**row, "old": json.loads(row["old"]), "new": json.loads(row["new"])}) for row in rows]


def _containing(word: str) -> str:
    """A GLOB pattern for text that has the word in any letter case. LIKE knows the cases of ASCII only."""

    def either_case(letter: str) -> str:
        cases = {each for each in (letter, letter.lower(), letter.upper()) if len(each) == 1}
        return f"[{''.join(cases)}]" if len(cases) > 1 or letter in "*?[" else letter

    return f"*{''.join(map(either_case, word))}*"
