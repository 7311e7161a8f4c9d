"""The nodes of a cluster."""

from pydantic import BaseModel, Field

from camlinkd.api.routing import TheSite, new_router
from camlinkd.fleet.site import NAME_CLASH, NodeStatus
from camlinkd.store.audit import Filter

router = new_router("Cluster", "/v1/cluster")

_CLASHES_SHOWN = 100


class Cluster(BaseModel):
    node: str | None = Field(description="The one that answers. Null without a cluster, when there are no nodes.")
    nodes: list[NodeStatus]
    problems: list[str] = Field(description="What is wrong at present, such as a name or a camera's id used twice.")
    clashes: list[str] = Field(description="The profiles and tokens that were renamed when a node joined.")


@router.get("")
async def get_cluster(site: TheSite) -> Cluster:
    entries = (await site.audit_page(Filter(action=NAME_CLASH), _CLASHES_SHOWN))[0] if site.fleet.node else []
    clashes = list(dict.fromkeys(entry.detail or "" for entry in entries))
    return Cluster(node=site.fleet.node, nodes=site.nodes(), problems=site.problems(), clashes=clashes)


@router.delete("/nodes/{name}", status_code=204)
async def forget_node(site: TheSite, name: str) -> None:
    """Take a node that is gone for good, and its cameras, off every running node's list."""
    site.forget_node(name)
    site.fleet.services.audit.record("forget_node", {name: (None, None)})
