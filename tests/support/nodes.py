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


def plant_of(rig):
    return rig.service.app.state.plant


async def together(*rigs):
    """Wait until each knows the others, and has the shared data."""
    runs = {plant_of(rig).here.run for rig in rigs}
    for plant in map(plant_of, rigs):
        await until(lambda plant=plant: runs <= {each.run for each in plant.nodes if not each.absence})
        await until(lambda plant=plant: not plant.fleet.profiles.sharing.trouble)
    # Only now has each put in what it brought, which the others may not have taken up yet.
    for plant in map(plant_of, rigs):
        await until(partial(_has_taken_up_all, plant.fleet.profiles.sharing))


async def _has_taken_up_all(sharing):
    with suppress(ClusterUnavailable):
        return sharing._bucket and await sharing._bucket.newest_revision() <= sharing._agreed_revision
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
