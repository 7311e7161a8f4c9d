"""The running service."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

from fastapi import FastAPI

from camlinkd import running_time
from camlinkd.api.application import attach, create_application
from camlinkd.api.middleware.guard import Door
from camlinkd.api.server.server import Server, listen
from camlinkd.app import cluster, reload, simulator_routes
from camlinkd.app.config import Config
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.factory_protocols import start_factory_protocols
from camlinkd.app.preflight import preflight
from camlinkd.cluster.plant import Plant
from camlinkd.errors import ConfigError
from camlinkd.fleet.fleet import Fleet
from camlinkd.links.listening import is_loopback
from camlinkd.store.database import Database, connect, sole_service
from camlinkd.timeouts import Timeouts


@dataclass
class Service:
    url: str
    app: FastAPI
    fleet: Fleet
    cameras: reload.Cameras
    addresses: dict[str, str]
    """Of Modbus and OPC UA, where they are on."""


def build_application(config: Config) -> FastAPI:
    server = config.server
    hosts = {server.host.lower(), *server.allowed_hosts}
    if not is_loopback(server.host):
        hosts.add(socket.gethostname().lower())
    if config.cluster and config.cluster.url:
        hosts.add(urlsplit(config.cluster.url).hostname or "")
    door = Door(frozenset(hosts), frozenset(server.allowed_origins))
    return create_application(door, [simulator_routes.router, reload.router])


@asynccontextmanager
async def running(file: ConfigFile, timeouts: Timeouts | None = None) -> AsyncIterator[Service]:
    settings, checked = file.config.server, preflight(file)
    tls, membership, app = checked.tls, checked.membership, build_application(file.config)
    async with AsyncExitStack() as stack:
        stack.enter_context(running_time.watching())
        stack.enter_context(sole_service(file.data_folder))
        timeouts = timeouts or Timeouts()
        database = Database(await asyncio.to_thread(connect, file.data_folder, timeouts.database_busy))
        stack.push_async_callback(database.close)
        fleet = Fleet(database, settings.audit_entries, timeouts, membership.node if membership else None)
        if settings.frame_memory_mb:
            fleet.services.frame_memory.limit = settings.frame_memory_mb << 20
        await stack.enter_async_context(fleet.running())
        if not is_loopback(settings.host):
            await _require_token(file, fleet)
        listener = stack.enter_context(listen(settings.host, settings.port))
        host, port = listener.getsockname()[:2]
        url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        attach(app, plant := Plant(fleet))
        if membership:
            cluster.announce(plant, file, url, tls[0] if tls else None)
            await cluster.join(plant, membership, stack)
        app.state.cameras = reload.Cameras(file, checked.assemblies, fleet)
        addresses = await start_factory_protocols(file, fleet, stack)
        server = Server(app, tls)
        serving = asyncio.create_task(server.serve([listener]), name="server")
        try:
            yield Service(url, app, fleet, app.state.cameras, addresses)
        finally:
            server.should_exit = True
            # Before the cameras, which must still be there to be put back.
            await plant.errands.close()
            await asyncio.gather(fleet.stop_cameras(), serving)


async def _require_token(file: ConfigFile, fleet: Fleet) -> None:
    if fleet.access.is_open and file.config.cluster:
        await cluster.fetch_tokens(file)
        await fleet.access.load()
    if fleet.access.is_open:
        raise ConfigError(
            f"Listening on {file.config.server.host} with no token would let anyone on the network drive the cameras. "
            f'Make one first: camlinkd token create NAME --role admin --config "{file.path}"'
        )
