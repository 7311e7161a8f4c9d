"""The audit trail."""

import csv
import io
from collections.abc import AsyncIterator, Iterable
from dataclasses import replace
from datetime import UTC, datetime
from operator import attrgetter
from typing import Annotated, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from camlinkd.api.routing import TheSite, Unreachable, new_router
from camlinkd.errors import ClusterUnavailable, InvalidRequest
from camlinkd.fleet.site import Site
from camlinkd.store import audit
from camlinkd.store.database import timestamp

router = new_router("Audit")

_PAGE = 1000
_SEARCH_WORDS = 5
"""Each word may take a pass over the whole trail, on the database's only thread."""
Moment = Annotated[datetime | None, Query(description="ISO 8601; UTC unless it has an offset.")]


class AuditPage(BaseModel):
    entries: list[audit.AuditEntry] = Field(description="Newest first.")
    next_before: int | None = Field(description="Pass it as `before` for the next page. Null on the last.")
    unreachable: Unreachable


@router.get("/v1/audit", response_model=AuditPage, responses={200: {"content": {"text/csv": {}}}})
async def get_audit(
    site: TheSite,
    camera: str | None = None,
    who: str | None = None,
    action: str | None = None,
    subject: Annotated[str | None, Query(description="A feature, a register or a profile, say.")] = None,
    outcome: Annotated[str | None, Query(description="`ok`, or an error's code.")] = None,
    search: Annotated[
        str | None,
        Query(max_length=100, description="Words, each of which must be somewhere in the entry, in any letter case."),
    ] = None,
    since: Moment = None,
    until: Moment = None,
    before: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
    limit: Annotated[int, Query(ge=1, le=_PAGE)] = 100,
    wanted: Annotated[Literal["json", "csv"], Query(alias="format", description="CSV holds every match.")] = "json",
) -> AuditPage | Response:
    if search and len(search.split()) > _SEARCH_WORDS:
        raise InvalidRequest(f"A search takes up to {_SEARCH_WORDS} words. Leave some out.")
    chosen = audit.Filter(camera, who, action, subject, outcome, _as_text(since), _as_text(until), before, search)
    if wanted == "csv":
        headers = {"Content-Disposition": 'attachment; filename="audit.csv"'}
        return StreamingResponse(_csv(site, chosen), headers=headers, media_type="text/csv")
    entries, next_before, unreachable = await site.audit_page(chosen, limit)
    return AuditPage(entries=entries, next_before=next_before, unreachable=unreachable)


def _as_text(moment: datetime | None) -> str | None:
    try:
        return timestamp(moment.replace(tzinfo=moment.tzinfo or UTC)) if moment else None
    except (OverflowError, ValueError):
        raise InvalidRequest("That time is out of range. Give one such as 2026-01-31T06:00:00Z.") from None


async def _csv(site: Site, chosen: audit.Filter) -> AsyncIterator[str]:
    columns = (*audit.COLUMNS, "node") if site.fleet.node else audit.COLUMNS
    row, unreachable = attrgetter(*columns), set()
    # Without the mark, Excel takes UTF-8 for a code page.
    yield "\ufeff" + _lines([columns])
    while True:
        entries, next_before, silent = await site.audit_page(chosen, _PAGE)
        unreachable.update(silent)
        yield _lines(map(row, entries))
        if next_before is None:
            break
        chosen = replace(chosen, before=next_before)
    # The file must not pass for whole.
    gap = audit.AuditEntry(who="camlinkd", via="cluster", action="export", outcome=ClusterUnavailable.code)
    yield _lines(row(replace(gap, node=n, detail=f"Entries of node {n} are missing.")) for n in sorted(unreachable))


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    # Quoted, so that a spreadsheet which splits at semicolons finds no new cell inside one.
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet runs text that begins like a formula."""
    if isinstance(cell, str) and (
        cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    ):
        return f"'{cell}"
    return cell
