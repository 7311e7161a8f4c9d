"""Starting the servers for HMIs and PLCs that the configuration asks for."""

from collections.abc import Iterable
from contextlib import AsyncExitStack
from importlib.util import find_spec

from camlinkd.app.config_file import ConfigFile
from camlinkd.fleet.fleet import Fleet

_LIBRARIES = {"modbus": "pymodbus", "opcua": "asyncua", "cluster": "nats"}


def check_extras(file: ConfigFile, extras: Iterable[str] = _LIBRARIES) -> None:
    if missing := [extra for extra in extras if getattr(file.config, extra) and not find_spec(_LIBRARIES[extra])]:
        cure = f'In a clone of camlinkd, run: pip install ".[{",".join(missing)}]"'
        raise file.error((missing[0],), f"this needs an extra that is not installed. {cure}")


def check_factory_protocols(file: ConfigFile) -> None:
    """What would stop them from starting, as far as that shows without opening a port."""
    config = file.config
    users = {(config.server.host, config.server.port): "server"}
    for name, table in (("modbus", config.modbus), ("opcua", config.opcua)):
        if table and table.port:
            other = users.setdefault((table.host or config.server.host, table.port), name)
            if other != name:
                raise file.error((name, "port"), f"[{other}] has port {table.port} already. Give each its own.")
    if (opcua := config.opcua) and opcua.certificate and opcua.private_key:
        from camlinkd.hmi.opcua.certificate import configured_identity

        configured_identity(file.folder, opcua.certificate, opcua.private_key)


async def start_factory_protocols(file: ConfigFile, fleet: Fleet, stack: AsyncExitStack) -> dict[str, str]:
    """Returns the address of each."""
    config, addresses = file.config, {}
    if modbus := config.modbus:
        from camlinkd.hmi.modbus.server import serve_modbus

        serving = serve_modbus(fleet, modbus, modbus.host or config.server.host)
        addresses["modbus"] = await stack.enter_async_context(serving)
    if opcua := config.opcua:
        from camlinkd.hmi.opcua.server import serve_opcua

        serving = serve_opcua(fleet, opcua, opcua.host or config.server.host, file.data_folder, file.path)
        addresses["opcua"] = await stack.enter_async_context(serving)
    return addresses
