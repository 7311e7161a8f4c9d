"""The nodes of a cluster."""

from pydantic import BaseModel, Field

from camlinkd.api.routing import ThePlant, new_router
from camlinkd.cameras.model.feature import quoted
from camlinkd.cluster.audit import read_page
from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.plant import Plant
from camlinkd.cluster.replication.merge import CLASH
from camlinkd.errors import NotFound, WrongState
from camlinkd.store.audit import Filter

router = new_router("Cluster", "/v1/cluster")

_CLASHES_SHOWN = 100


class NodeStatus(BaseModel):
    name: str
    url: str = Field(description="Where the node itself answers, as for full-rate streams.")
    online: bool
    reason: str | None
    cameras: list[str]


class Cluster(BaseModel):
    node: str | None = Field(description="The one that answers. Null without a cluster, when there are no nodes.")
    nodes: list[NodeStatus]
    problems: list[str] = Field(description="What is wrong at present, such as a name or a camera's id used twice.")
    clashes: list[str] = Field(description="The profiles and tokens that were renamed when a node joined.")


@router.get("")
async def get_cluster(plant: ThePlant) -> Cluster:
    clashes = (await read_page(plant, Filter(action=CLASH), _CLASHES_SHOWN)).entries if plant.broker else []
    return Cluster(
        node=plant.fleet.node,
        nodes=sorted((_shown(plant, node) for node in plant.nodes if plant.broker), key=lambda node: node.name),
        problems=plant.problems(),
        clashes=list(dict.fromkeys(entry.detail or "" for entry in clashes)),
    )


@router.delete("/nodes/{name}", status_code=204)
async def forget_node(plant: ThePlant, name: str) -> None:
    """Take a node that is gone for good, and its cameras, off every running node's list."""
    named = [node for node in plant.nodes if node.name == name]
    if not (named and plant.presence):
        raise NotFound(f"There is no node {quoted(name)}. GET /v1/cluster lists those that there are.")
    plant.fleet.profiles.sharing.require()
    if not any(node.absence for node in named):
        raise WrongState(f"Node {name} is running. Stop it first.")
    plant.presence.forget(name)
    plant.presence.tell(forget=name)
    plant.fleet.services.audit.record("forget_node", {name: (None, None)})


def _shown(plant: Plant, node: Node) -> NodeStatus:
    cameras = [camera.id for camera in plant.fleet] if node is plant.here else list(node.cameras)
    return NodeStatus(
        name=node.name, url=node.roster.url, online=not node.absence, reason=node.absence, cameras=cameras
    )
