"""The other nodes as last heard, kept so that their cameras are known after a start without the network."""

from contextlib import suppress
from dataclasses import dataclass, replace

from pydantic import TypeAdapter, ValidationError

from camlinkd.cluster.membership.node_table import Directory, Node, Roster
from camlinkd.errors import StorageFailed
from camlinkd.store import cluster as stored
from camlinkd.store.database import Database


@dataclass
class _Remembered:
    roster: Roster
    has_stopped: bool


_FORMAT = TypeAdapter(_Remembered)


class Memory:
    def __init__(self, database: Database, directory: Directory) -> None:
        self._database = database
        self._directory = directory
        self._unsaved: set[str] = set()

    async def load(self) -> None:
        for run, text in (await self._database.read(stored.nodes)).items():
            # It is only a copy of what the node will say again.
            with suppress(ValidationError):
                found = _FORMAT.validate_json(text)
                absence = f"Node {found.roster.name} has not been heard since this node started."
                node = Node(run, replace(found.roster, cameras=[]), absence=absence, has_stopped=found.has_stopped)
                self._directory.enter(node, found.roster.cameras)

    def note(self, node: Node) -> None:
        self._unsaved.add(node.run)

    async def save(self) -> None:
        runs, self._unsaved = self._unsaved, set()
        if texts := {run: self._text(run) for run in runs}:
            with suppress(StorageFailed):
                await self._database.write(lambda db: stored.remember_nodes(db, texts), through_power_cut=False)

    def _text(self, run: str) -> str | None:
        if not (node := self._directory.nodes.get(run)):
            return None
        roster = replace(node.roster, cameras=list(node.cameras.values()))
        return _FORMAT.dump_json(_Remembered(roster, node.has_stopped)).decode()
