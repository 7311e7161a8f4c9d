"""The running service."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

from fastapi import FastAPI

from camlinkd import running_time
from camlinkd.api.application import create_application
from camlinkd.api.middleware.guard import HostPolicy
from camlinkd.api.server.server import Server, listen
from camlinkd.app import cluster, reload, simulator_routes
from camlinkd.app.config import Config
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.factory_protocols import start_factory_protocols
from camlinkd.app.preflight import preflight
from camlinkd.errors import ConfigError
from camlinkd.fleet.fleet import Fleet, Peers
from camlinkd.fleet.site import LocalSite, Site
from camlinkd.links.listening import is_loopback
from camlinkd.store import tokens
from camlinkd.store.database import Database, connect, sole_service
from camlinkd.timeouts import Timeouts


@dataclass
class Service:
    """The parts of a running service, for the command that started it and for tests."""

    url: str
    app: FastAPI
    site: Site
    fleet: Fleet
    cameras: reload.ConfiguredCameras
    addresses: dict[str, str]
    """Of Modbus and OPC UA, where they are on."""


def build_application(config: Config) -> FastAPI:
    server = config.server
    hosts = {server.host.lower(), *server.allowed_hosts}
    if not is_loopback(server.host):
        hosts.add(socket.gethostname().lower())
    if config.cluster and config.cluster.url:
        hosts.add(urlsplit(config.cluster.url).hostname or "")
    policy = HostPolicy(frozenset(hosts), frozenset(server.allowed_origins))
    return create_application(policy, [simulator_routes.router, reload.router], cluster.proxy(config))


@asynccontextmanager
async def running(file: ConfigFile, timeouts: Timeouts | None = None) -> AsyncIterator[Service]:
    settings, checked, timeouts = file.config.server, preflight(file), timeouts or Timeouts()
    app = build_application(file.config)
    async with AsyncExitStack() as stack:
        stack.enter_context(running_time.watching())
        stack.enter_context(sole_service(file.data_folder))
        database = Database(await asyncio.to_thread(connect, file.data_folder, timeouts.database_busy))
        stack.push_async_callback(database.close)
        if not is_loopback(settings.host):
            await _require_token(file, database)
        listener = stack.enter_context(listen(settings.host, settings.port, timeouts))
        host, port = listener.getsockname()[:2]
        url = f"{'https' if checked.tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        if checked.cluster:
            site = cluster.build_cluster_site(file, checked.cluster, app, url, database, timeouts)
        else:
            site = LocalSite(Fleet(database, settings.audit_entries, timeouts, Peers()))
        if settings.frame_memory_mb:
            site.fleet.services.frame_memory.limit = settings.frame_memory_mb << 20
        await stack.enter_async_context(site.running())
        cameras = reload.ConfiguredCameras(file, checked.assemblies, site.fleet)
        app.state.site, app.state.fleet, app.state.cameras = site, site.fleet, cameras
        addresses = await start_factory_protocols(file, site.fleet, stack)
        server = Server(app, checked.tls, timeouts)
        serving = asyncio.create_task(server.serve([listener]), name="server")
        try:
            yield Service(url, app, site, site.fleet, cameras, addresses)
        finally:
            server.should_exit = True
            await asyncio.gather(site.stop_cameras(), serving)


async def _require_token(file: ConfigFile, database: Database) -> None:
    if file.config.cluster and not await database.read(tokens.every):
        await cluster.fetch_tokens(file)
    if not await database.read(tokens.every):
        raise ConfigError(
            f"Listening on {file.config.server.host} with no token would let anyone on the network drive the cameras. "
            f'Make one first: camlinkd token create NAME --role admin --config "{file.path}"'
        )
