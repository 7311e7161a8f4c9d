"""The running service."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from fastapi import FastAPI

from camlinkd.api.application import create_application
from camlinkd.api.guard import Door, is_loopback
from camlinkd.app import reload, simulator_routes
from camlinkd.app.assembly import assemble_all
from camlinkd.app.config import ServerConfig
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.factory_protocols import check_extras, start_factory_protocols
from camlinkd.app.server import Server, listen, tls_files
from camlinkd.errors import ConfigError
from camlinkd.fleet.fleet import Fleet
from camlinkd.store.database import Database, connect, sole_service


@dataclass
class Service:
    url: str
    app: FastAPI
    fleet: Fleet
    cameras: reload.Cameras
    addresses: dict[str, str]
    """Of Modbus and OPC UA, where they are on."""


def build_application(server: ServerConfig) -> FastAPI:
    hosts = {server.host.lower(), *server.allowed_hosts}
    if not is_loopback(server.host):
        hosts.add(socket.gethostname().lower())
    door = Door(frozenset(hosts), frozenset(server.allowed_origins))
    return create_application(door, [simulator_routes.router, reload.router])


@asynccontextmanager
async def running(file: ConfigFile) -> AsyncIterator[Service]:
    settings, assemblies, tls = file.config.server, assemble_all(file), tls_files(file)
    check_extras(file)
    app = build_application(settings)
    async with AsyncExitStack() as stack:
        stack.enter_context(sole_service(file.data_folder))
        database = Database(await asyncio.to_thread(connect, file.data_folder))
        stack.push_async_callback(database.close)
        fleet = Fleet(database, settings.audit_entries)
        await stack.enter_async_context(fleet.running())
        if fleet.access.is_open and not is_loopback(settings.host):
            raise ConfigError(
                f"Listening on {settings.host} with no token would let anyone on the network drive the cameras. "
                f'Make one first: camlinkd token create NAME --role admin --config "{file.path}"'
            )
        listener = stack.enter_context(listen(settings.host, settings.port))
        host, port = listener.getsockname()[:2]
        app.state.fleet, app.state.cameras = fleet, reload.Cameras(file, assemblies, fleet)
        addresses = await start_factory_protocols(file, fleet, stack)
        server = Server(app, tls)
        serving = asyncio.create_task(server.serve([listener]), name="server")
        try:
            url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
            yield Service(url, app, fleet, app.state.cameras, addresses)
        finally:
            server.should_exit = True
            await asyncio.gather(fleet.stop_cameras(), serving)
