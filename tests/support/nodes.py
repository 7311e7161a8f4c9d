"""Nodes of a cluster in this process."""

import hashlib
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial

from camlinkd.errors import ClusterUnavailable
from tests.support.rig import Rig, serve, until


@asynccontextmanager
async def node(broker, folder, name, cameras, *, home=None, secret=None, cluster=None, wait=True, **options):
    """Nodes with the same `folder` share a secret. Each keeps its data in `home`, by default a folder of its name."""
    home = home or folder / name
    home.mkdir(exist_ok=True)
    (home / "secret").write_text(secret or hashlib.sha256(bytes(folder)).hexdigest())
    table = {"node": name, "nats": [broker.url], "secret_file": "secret", **(cluster or {})}
    tables = {"cluster": table, **(options.pop("tables", None) or {})}
    async with serve(cameras, home, wait=wait, tables=tables, **options) as rig:
        yield rig


async def together(*rigs):
    """Wait until each knows the others, and has the shared data."""
    sites = [rig.service.site for rig in rigs]
    instances = {site.here.instance for site in sites}
    for site in sites:
        await until(lambda site=site: instances <= {each.instance for each in site.all_nodes if not each.absence})
        await until(lambda site=site: not site.replicator.trouble)
    # Only now has each put in what it brought, which the others may not have taken up yet.
    for site in sites:
        await until(partial(_has_taken_up_all, site.replicator))


async def _has_taken_up_all(replicator):
    with suppress(ClusterUnavailable):
        return replicator._bucket and await replicator._bucket.newest_revision() <= replicator._agreed_revision
    return False


@asynccontextmanager
async def serve_through_another(broker, cameras, folder, *, server=None, wait=True, tables=None, timeouts=None):
    """The rig's simulators and objects are the owner's, and its URL is the other node's."""
    async with (
        node(broker, folder, "other", {}, server=server, timeouts=timeouts) as other,
        node(
            broker, folder, "owner", cameras, home=folder, server=server, wait=wait, tables=tables, timeouts=timeouts
        ) as owner,
    ):
        await together(other, owner)
        yield Rig(replace(owner.service, url=other.service.url), other.http)
