"""The other nodes, and which of them has which camera."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from camlinkd.errors import CameraOffline, WrongState
from camlinkd.fleet.fleet import Fleet
from camlinkd.runtime.status import CameraStatus

NOTHING_DONE = "Nothing was done."


@dataclass
class Roster:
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
    run: str
    """Random, and new at each start."""
    roster: Roster
    cameras: dict[str, CameraStatus] = field(default_factory=dict)
    absence: str | None = None
    """Why it cannot be asked."""
    has_stopped: bool = False
    heard_at: float = -math.inf
    clock_offset: float = -math.inf
    """Its monotonic clock less ours. Messages take time, so this is never too much."""

    @property
    def name(self) -> str:
        return self.roster.name

    def require(self) -> None:
        if self.absence:
            raise CameraOffline(f"{self.absence} {NOTHING_DONE}", node=self.name, state="offline")


class Directory:
    def __init__(self, fleet: Fleet) -> None:
        self.nodes: dict[str, Node] = {}
        """By run."""
        self.claims: dict[str, list[Node]] = {}
        """By camera."""
        self._fleet = fleet

    @property
    def present(self) -> list[Node]:
        return [node for node in self.nodes.values() if not node.absence]

    def enter(self, node: Node, cameras: Iterable[CameraStatus]) -> None:
        self.remove(node)
        self.nodes[node.run], node.cameras = node, {camera.id: camera for camera in cameras}
        for camera in node.cameras:
            self.claims.setdefault(camera, []).append(node)

    def remove(self, node: Node) -> None:
        for camera in node.cameras if self.nodes.pop(node.run, None) else ():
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

    def require_undisputed(self, camera: str) -> None:
        if dispute := self.dispute(camera):
            raise WrongState(f"{dispute} Nothing was done.")

    def status(self, camera: str) -> CameraStatus:
        """As last heard."""
        node = self._contenders(camera)[0]
        status = node.cameras[camera]
        if not (reason := self.dispute(camera) or node.absence):
            return status
        return as_unreachable(status, reason)

    def statuses(self, ids: Sequence[str] | None = None) -> Iterator[CameraStatus]:
        """Those of `ids` alone if all of them are known, and otherwise of every camera."""
        if ids is None or not all(camera in self._fleet or camera in self.claims for camera in ids):
            own, claimed = list(self._fleet), list(self.claims)
        else:
            claimed = list(dict.fromkeys(ids))
            own = [self._fleet[camera] for camera in claimed if camera in self._fleet]
        for camera in own:
            status = self._fleet.status(camera)
            yield (
                replace(status, reason=status.reason or self.dispute(camera.id)) if camera.id in self.claims else status
            )
        remote = (self.status(camera) for camera in claimed if camera not in self._fleet)
        yield from sorted(remote, key=lambda status: status.node or "")

    def problems(self) -> list[str]:
        names = Counter([self._fleet.node, *(node.name for node in self.present)])
        twins = [
            f"{n} nodes are named {name}. Give each its own under [cluster]." for name, n in names.items() if n > 1
        ]
        shared = (camera for camera, nodes in self.claims.items() if len(nodes) > 1 or camera in self._fleet)
        return twins + [dispute for camera in shared if (dispute := self.dispute(camera))]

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
