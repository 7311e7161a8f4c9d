"""The audit trails of all nodes as one."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from camlinkd.errors import InvalidRequest, TooLarge
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.site import AuditEntries, Site
from camlinkd.store.audit import AuditEntry, Filter
from camlinkd.store.database import timestamp

# Each node has its own ids, so a place in the whole is a millisecond, and how many of its entries have been given.
# The factor keeps that one number within what JavaScript holds exactly.
_IN_A_MILLISECOND = 4096
_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)


async def read_page(site: Site, chosen: Filter, limit: int) -> AuditEntries:
    millisecond, given = divmod(chosen.before or 0, _IN_A_MILLISECOND)
    if chosen.before:
        chosen = replace(chosen, before=None, until=min(filter(None, (chosen.until, _as_time(millisecond + 1)))))
    answers, missing = await site.gather(find_entries, (chosen, given + limit + 1))
    # Entries of one millisecond must come in the same order, whichever node is asked.
    found = sorted((entry for node in sorted(answers) for entry in answers[node]), key=lambda entry: entry.node or "")
    found.sort(key=lambda entry: entry.time, reverse=True)
    skipped = sum(_as_number(entry.time) == millisecond for entry in found[:given])
    end, next_before = skipped + limit, None
    if len(found) > end:
        last = found[end - 1].time
        if (given := sum(entry.time == last for entry in found[:end])) >= _IN_A_MILLISECOND:
            raise TooLarge("Too many entries have the same time to be paged through. Narrow the filter.")
        next_before = _as_number(last) * _IN_A_MILLISECOND + given
    return found[skipped:end], next_before, missing.nodes


@rpc("audit")
async def find_entries(site: Site, what: tuple[Filter, int]) -> list[AuditEntry]:
    return [replace(entry, node=site.fleet.node) for entry in await site.fleet.audit_entries(*what, by_time=True)]


def _as_number(time: str) -> int:
    return (datetime.fromisoformat(time) - _EPOCH) // _MILLISECOND


def _as_time(millisecond: int) -> str:
    try:
        return timestamp(_EPOCH + millisecond * _MILLISECOND)
    except OverflowError:
        raise InvalidRequest("before takes the next_before of a page.") from None
