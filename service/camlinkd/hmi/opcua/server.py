"""Starting and stopping the OPC UA server."""

import asyncio
import importlib
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from camlinkd.errors import ConfigError
from camlinkd.fleet.fleet import Fleet
from camlinkd.hmi.opcua.config import OpcuaConfig
from camlinkd.links.listening import is_loopback, why_not_listening

_SLOW_IMPORTS = ("camlinkd.hmi.opcua.listener", "asyncua.server.standard_address_space.standard_address_space")


@asynccontextmanager
async def serve_opcua(
    fleet: Fleet, config: OpcuaConfig, host: str, data_folder: Path, config_file: Path | None = None
) -> AsyncIterator[str]:
    """Yields the endpoint's URL. Relative paths start at the folder of `config_file`."""
    if fleet.access.is_open and not is_loopback(host):
        raise ConfigError(
            f"OPC UA on {host} with no token would let anyone on the network drive the cameras. "
            f'Make one first: camlinkd token create NAME --role operator --config "{config_file or "FILE"}"'
        )
    with await asyncio.to_thread(_listen, host, config.port) as listening:
        # The cameras are running by now, and these take about a second.
        for module in _SLOW_IMPORTS:
            await asyncio.to_thread(importlib.import_module, module)
        from camlinkd.hmi.opcua.certificate import configured_identity, own_identity
        from camlinkd.hmi.opcua.core import ServerCore
        from camlinkd.hmi.opcua.listener import accepting

        if config.certificate and config.private_key:
            folder = config_file.parent if config_file else Path()
            identity = await asyncio.to_thread(configured_identity, folder, config.certificate, config.private_key)
        else:
            identity = await asyncio.to_thread(own_identity, data_folder / "opcua", host)
        address, port = listening.getsockname()[:2]
        url = f"opc.tcp://{f'[{address}]' if ':' in address else address}:{port}"
        core = ServerCore(fleet, config, identity, url)
        async with core.running(), accepting(core, listening):
            yield url


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listening = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        raise ConfigError(f"OPC UA cannot listen on {host}:{port}. {why_not_listening(error)} in [opcua].") from None
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listening
