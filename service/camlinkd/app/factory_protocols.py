"""Starting the servers for HMIs and PLCs that the configuration asks for."""

from contextlib import AsyncExitStack
from importlib.util import find_spec

from camlinkd.app.config_file import ConfigFile
from camlinkd.fleet.fleet import Fleet

_LIBRARIES = {"modbus": "pymodbus", "opcua": "asyncua", "cluster": "nats"}


def check_extras(file: ConfigFile) -> None:
    for extra, library in _LIBRARIES.items():
        if getattr(file.config, extra) and not find_spec(library):
            raise file.error((extra,), f'this needs an extra. In the project\'s folder, run: pip install ".[{extra}]"')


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
