"""Stored backups. Each stays on its camera's node, and in a cluster its number says which that is."""

import zlib
from contextlib import suppress
from dataclasses import replace

from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.plant import Plant, question
from camlinkd.errors import NotFound, WrongState
from camlinkd.store import backups as stored
from camlinkd.store.backups import StoredBackup

_ON_ONE_NODE = 10**7
# Together they stay within what JavaScript holds exactly.
_NODE_NUMBERS = 9 * 10**8


def as_shown(plant: Plant, backup: StoredBackup) -> StoredBackup:
    return replace(backup, id=_node_number(plant.here) * _ON_ONE_NODE + backup.id) if plant.broker else backup


async def listed(plant: Plant, camera: str | None) -> tuple[list[StoredBackup], list[str]]:
    """Newest first, and the nodes that could not be asked."""
    answers, unreachable = await plant.ask_all(_listed, camera)
    found = [backup for each in answers.values() for backup in each]
    return sorted(found, key=lambda backup: backup.saved_at, reverse=True) if plant.broker else found, unreachable


async def text(plant: Plant, number: int) -> str:
    return await plant.ask(_keeper(plant, number), _text, number)


async def remove(plant: Plant, number: int) -> None:
    await plant.ask(_keeper(plant, number), _remove, number)


@question("backups")
async def _listed(plant: Plant, camera: str | None) -> list[StoredBackup]:
    return [as_shown(plant, each) for each in await plant.fleet.database.read(lambda db: stored.listed(db, camera))]


@question("backup")
async def _text(plant: Plant, number: int) -> str:
    with suppress(NotFound):
        return await plant.fleet.database.read(lambda db: stored.text(db, _own_id(plant, number)))
    raise stored.unknown(number)


@question("backup.remove", acts=True)
async def _remove(plant: Plant, number: int) -> None:
    await _text.answer(plant, number)
    await plant.fleet.database.write(lambda db: stored.remove(db, _own_id(plant, number)))
    plant.fleet.services.audit.record("backup_delete", {f"backup {number}": (None, None)})
    await plant.fleet.services.audit.flushed()


def _keeper(plant: Plant, number: int) -> Node:
    if not plant.broker:
        return plant.here
    keepers = [node for node in plant.nodes if _node_number(node) == number // _ON_ONE_NODE]
    if len(keepers) > 1:
        raise WrongState(f"The nodes {' and '.join(n.name for n in keepers)} number their backups alike. Rename one.")
    if not keepers:
        raise stored.unknown(number)
    return keepers[0]


def _own_id(plant: Plant, number: int) -> int:
    return number % _ON_ONE_NODE if plant.broker else number


def _node_number(node: Node) -> int:
    return zlib.crc32(node.name.encode()) % _NODE_NUMBERS + 1
