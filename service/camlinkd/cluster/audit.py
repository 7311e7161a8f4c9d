"""The audit trails of all nodes as one."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from camlinkd.cluster.plant import Plant, question
from camlinkd.errors import InvalidRequest, TooLarge
from camlinkd.store import audit
from camlinkd.store.audit import Entry, Filter
from camlinkd.store.database import timestamp

# Each node has its own ids, so a place in the whole is a millisecond, and how many of its entries have been given.
# The factor keeps that one number within what JavaScript holds exactly.
_IN_A_MILLISECOND = 4096
_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)


@dataclass
class Page:
    entries: list[Entry]
    next_before: int | None
    unreachable: list[str]


async def read_page(plant: Plant, chosen: Filter, limit: int) -> Page:
    if not plant.broker:
        found = await _find(plant, chosen, limit + 1, by_time=False)
        return Page(found[:limit], found[limit - 1].id if len(found) > limit else None, [])
    millisecond, given = divmod(chosen.before or 0, _IN_A_MILLISECOND)
    if chosen.before:
        chosen = replace(chosen, before=None, until=min(filter(None, (chosen.until, _as_time(millisecond + 1)))))
    answers, unreachable = await plant.ask_all(_entries, (chosen, given + limit + 1))
    found = [entry for node in sorted(answers, key=lambda node: (node.name, node.run)) for entry in answers[node]]
    found.sort(key=lambda entry: entry.time, reverse=True)
    skipped = sum(_as_number(entry.time) == millisecond for entry in found[:given])
    end, next_before = skipped + limit, None
    if len(found) > end:
        last = found[end - 1].time
        if (given := sum(entry.time == last for entry in found[:end])) >= _IN_A_MILLISECOND:
            raise TooLarge("Too many entries have the same time to be paged through. Narrow the filter.")
        next_before = _as_number(last) * _IN_A_MILLISECOND + given
    return Page(found[skipped:end], next_before, unreachable)


@question("audit")
async def _entries(plant: Plant, what: tuple[Filter, int]) -> list[Entry]:
    return [replace(entry, node=plant.fleet.node) for entry in await _find(plant, *what, by_time=True)]


async def _find(plant: Plant, chosen: Filter, limit: int, *, by_time: bool) -> list[Entry]:
    await plant.fleet.services.audit.flushed()
    return await plant.fleet.database.read(lambda db: audit.find(db, chosen, limit, by_time=by_time))


def _as_number(time: str) -> int:
    return (datetime.fromisoformat(time) - _EPOCH) // _MILLISECOND


def _as_time(millisecond: int) -> str:
    try:
        return timestamp(_EPOCH + millisecond * _MILLISECOND)
    except OverflowError:
        raise InvalidRequest("before takes the next_before of a page.") from None
