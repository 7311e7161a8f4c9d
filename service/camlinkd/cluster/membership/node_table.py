"""The other nodes, and which of them has which camera."""

import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from pydantic import TypeAdapter, ValidationError

from camlinkd import running_time
from camlinkd.errors import CameraOffline, StorageFailed, WrongState
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.rpc import NOTHING_DONE
from camlinkd.runtime.status import CameraStatus
from camlinkd.store import cluster as stored


@dataclass
class NodeInfo:
    """What a node says of itself."""

    name: str
    url: str = ""
    certificate: str | None = None
    """Its own, in PEM, if it speaks HTTPS."""
    cameras: list[CameraStatus] = field(default_factory=list)
    version: int = 0
    """It changes when cameras come, go or get other labels."""


@dataclass(eq=False)
class Node:
    """One process of the cluster, as this one last heard of it."""

    instance: str
    """Random, and new at each start."""
    info: NodeInfo
    cameras: dict[str, CameraStatus] = field(default_factory=dict)
    absence: str | None = None
    """Why it cannot be called."""
    has_stopped: bool = False
    heard_at: float = -math.inf
    clock_offset: float = -math.inf
    """Its monotonic clock less ours. Messages take time, so this is never too much."""

    @property
    def name(self) -> str:
        return self.info.name

    def require_present(self) -> None:
        if self.absence:
            raise CameraOffline(f"{self.absence} {NOTHING_DONE}", node=self.name, state="offline")

    def note_heartbeat(self, clock_offset: float) -> None:
        self.clock_offset, self.heard_at = clock_offset, running_time.now()


@dataclass
class _StoredNode:
    """A row of the table `nodes`, whose format these names are."""

    roster: NodeInfo
    has_stopped: bool


_STORED = TypeAdapter(_StoredNode)


class NodeTable:
    """The other nodes, and their claims to cameras. `Heartbeats` keeps it up to date.

    It is saved in the database, so that their cameras are known after a start without the network.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.nodes: dict[str, Node] = {}
        """By instance."""
        self.claims: dict[str, list[Node]] = {}
        """By camera."""
        self._fleet = fleet
        self._unsaved: set[str] = set()

    async def load(self) -> None:
        for instance, text in (await self._fleet.database.read(stored.nodes)).items():
            # It is only a copy of what the node will say again.
            with suppress(ValidationError):
                found = _STORED.validate_json(text)
                absence = f"Node {found.roster.name} has not been heard since this node started."
                self.enter(Node(instance, found.roster, has_stopped=found.has_stopped), found.roster, absence)
        self._unsaved.clear()

    async def save(self) -> None:
        def text(node: Node) -> str:
            info = replace(node.info, cameras=list(node.cameras.values()))
            return _STORED.dump_json(_StoredNode(info, node.has_stopped)).decode()

        unsaved, self._unsaved = self._unsaved, set()
        if texts := {each: text(self.nodes[each]) if each in self.nodes else None for each in unsaved}:
            with suppress(StorageFailed):
                await self._fleet.database.write(lambda db: stored.remember_nodes(db, texts), through_power_cut=False)

    @property
    def present(self) -> list[Node]:
        return [node for node in self.nodes.values() if not node.absence]

    def enter(self, node: Node, info: NodeInfo, absence: str | None = None) -> None:
        """Add a node, or replace all that is known of it."""
        self.remove(node)
        self.nodes[node.instance], node.info, node.absence = node, replace(info, cameras=[]), absence
        node.cameras = {camera.id: camera for camera in info.cameras}
        for camera in node.cameras:
            self.claims.setdefault(camera, []).append(node)

    def update_cameras(self, node: Node, cameras: Iterable[CameraStatus], *, save: bool) -> None:
        node.cameras |= {camera.id: camera for camera in cameras if camera.id in node.cameras}
        if save:
            self._unsaved.add(node.instance)

    def mark_absent(self, node: Node, reason: str, *, has_stopped: bool) -> None:
        node.absence, node.has_stopped = reason, has_stopped
        self._unsaved.add(node.instance)

    def remove(self, node: Node) -> None:
        self._unsaved.add(node.instance)
        for camera in node.cameras if self.nodes.pop(node.instance, None) else ():
            self.claims[camera].remove(node)
            if not self.claims[camera]:
                del self.claims[camera]

    def owner(self, camera: str) -> Node | None:
        """None for this node's own cameras, which it goes on controlling whatever others claim, and for unknown ids."""
        if camera in self._fleet or camera not in self.claims:
            return None
        self.require_undisputed(camera)
        return self._contenders(camera)[0]

    def dispute(self, camera: str) -> str | None:
        names = [node.name for node in self._contenders(camera)] + [self._fleet.node or ""] * (camera in self._fleet)
        if len(names) < 2:
            return None
        return (
            f"The nodes {' and '.join(sorted(names))} each have a camera {camera}. Give one of them another id, or, "
            "if a node is gone for good, forget it with DELETE /v1/cluster/nodes/NAME."
        )

    def require_undisputed(self, *cameras: str) -> None:
        for dispute in filter(None, map(self.dispute, cameras)):
            raise WrongState(f"{dispute} {NOTHING_DONE}")

    def camera_ids(self) -> list[str]:
        """Of all nodes: this one's, and then the others' by their node's name."""
        remote = (camera for camera in self.claims if camera not in self._fleet)
        return [camera.id for camera in self._fleet] + sorted(remote, key=lambda each: self._contenders(each)[0].name)

    def status(self, camera: str) -> CameraStatus:
        """Of any node's camera. Another node's is as last heard."""
        if camera in self._fleet:
            status = self._fleet.status(self._fleet[camera])
            return replace(status, reason=status.reason or self.dispute(camera)) if camera in self.claims else status
        node = self._contenders(camera)[0]
        reason = self.dispute(camera) or node.absence
        return as_unreachable(node.cameras[camera], reason) if reason else node.cameras[camera]

    def problems(self) -> list[str]:
        names = Counter([self._fleet.node, *(node.name for node in self.present)])
        namesakes = [
            f"{n} nodes are named {name}. Give each its own under [cluster]." for name, n in names.items() if n > 1
        ]
        shared = (camera for camera, nodes in self.claims.items() if len(nodes) > 1 or camera in self._fleet)
        return namesakes + [dispute for camera in shared if (dispute := self.dispute(camera))]

    def _contenders(self, camera: str) -> list[Node]:
        """A node that is only out of reach keeps its claim, unless that very camera has turned up on another."""
        claims = self.claims.get(camera, [])
        if len(claims) + (camera in self._fleet) < 2:
            return claims
        seen = [node.cameras[camera] for node in claims if not node.absence]
        if camera in self._fleet:
            seen.append(self._fleet.status(self._fleet[camera]))
        found = {(status.model, status.serial) for status in seen if status.serial}

        def has_yielded(node: Node) -> bool:
            its = node.cameras[camera]
            return bool(node.absence) and (node.has_stopped or (its.model, its.serial) in found)

        return [node for node in claims if not has_yielded(node)] or ([] if seen else claims[-1:])


def as_unreachable(status: CameraStatus, reason: str) -> CameraStatus:
    stream = status.stream and replace(status.stream, state="stopped", reason=reason, fps=0)
    return replace(status, state="offline", reason=reason, stale=True, job=None, stream=stream, warnings=[])
