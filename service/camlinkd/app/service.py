"""The running service."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from fastapi import FastAPI

from camlinkd.api.application import create_application
from camlinkd.api.guard import Door, is_loopback
from camlinkd.app import simulator_routes
from camlinkd.app.assembly import Assembly, assemble_all
from camlinkd.app.config import ServerConfig
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.server import Server, listen
from camlinkd.fleet.fleet import Fleet


@dataclass
class Service:
    url: str
    fleet: Fleet
    assemblies: dict[str, Assembly]


def build_application(server: ServerConfig) -> FastAPI:
    hosts = {server.host.lower(), *server.allowed_hosts}
    if not is_loopback(server.host):
        hosts.add(socket.gethostname().lower())
    return create_application(Door(frozenset(hosts), frozenset(server.allowed_origins)), [simulator_routes.router])


@asynccontextmanager
async def running(file: ConfigFile) -> AsyncIterator[Service]:
    settings = file.config.server
    assemblies = assemble_all(file)
    app = build_application(settings)
    with listen(settings.host, settings.port) as listener:
        host, port = listener.getsockname()[:2]
        fleet = Fleet(assembly.spec for assembly in assemblies.values())
        app.state.fleet, app.state.assemblies = fleet, assemblies
        server = Server(app)
        serving = asyncio.create_task(server.serve([listener]), name="server")
        try:
            yield Service(f"http://{f'[{host}]' if ':' in host else host}:{port}", fleet, assemblies)
        finally:
            server.should_exit = True
            await asyncio.gather(fleet.close(), serving)
