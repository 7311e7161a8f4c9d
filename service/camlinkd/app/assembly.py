"""From a camera's entry in the configuration to the parts that it is made of. Nothing is opened here."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from urllib.parse import parse_qsl

from camlinkd.app.config import CameraConfig
from camlinkd.app.config_file import ConfigFile
from camlinkd.cameras.connector import Hints
from camlinkd.errors import ConfigError
from camlinkd.grabbers import Grabber
from camlinkd.grabbers.registry import create_grabber
from camlinkd.links.address import opener_for
from camlinkd.links.link import Opener
from camlinkd.runtime.services import CameraSpec
from camlinkd.simulator import SimGrabber, SimulatedCamera, create_camera, open_pipe

_SIMULATED = "sim://"


@dataclass(frozen=True)
class Assembly:
    """One camera of the configuration, and its simulator if its link is sim://."""

    spec: CameraSpec
    simulator: SimulatedCamera | None


def assemble_all(file: ConfigFile) -> dict[str, Assembly]:
    assemblies = {name: _assemble(file, name, entry) for name, entry in file.config.cameras.items()}
    users: dict[str | int, str] = {}
    for name, entry in file.config.cameras.items():
        if entry.modbus_unit and (other := users.setdefault(entry.modbus_unit, name)) != name:
            raise file.error(("cameras", name, "modbus_unit"), f"{other} has this unit already. Give each its own.")
        port = entry.link.lower() if "://" in entry.link else os.path.normcase(os.path.realpath(entry.link))
        if not _is_simulated(entry.link) and (other := users.setdefault(port, name)) != name:
            raise file.error(("cameras", name, "link"), f"{other} has this link already, and a link holds one camera.")
    return assemblies


def link_parts(link: str, folder: Path | None = None) -> tuple[Opener, SimulatedCamera | None]:
    if not _is_simulated(link):
        return opener_for(link, folder), None
    model, _, query = link[len(_SIMULATED) :].partition("?")
    options = dict(parse_qsl(query, keep_blank_values=True))
    serial, wire_time = options.pop("serial", None), options.pop("wire_time", "true")
    if options or wire_time not in ("true", "false"):
        raise ConfigError("A simulated link takes only ?serial=NUMBER and wire_time=true or false.")
    simulator = create_camera(model, serial=serial, wire_time=wire_time == "true")
    return partial(open_pipe, simulator), simulator


def _is_simulated(link: str) -> bool:
    return link.lower().startswith(_SIMULATED)


def _assemble(file: ConfigFile, name: str, entry: CameraConfig) -> Assembly:
    key = "link"
    try:
        opener, simulator = link_parts(entry.link, file.folder)
        key = "grabber"
        grabber = _grabber(file, entry, simulator)
    except ConfigError as error:
        raise file.error(("cameras", name, key), error.detail) from None
    hints = Hints(entry.model, entry.protocol, entry.baud)
    restore = entry.on_connect == "restore"
    spec = CameraSpec(
        name, opener, hints, entry.serial, entry.labels, grabber, bool(simulator), entry.modbus_unit, restore
    )
    return Assembly(spec, simulator)


def _grabber(file: ConfigFile, entry: CameraConfig, simulator: SimulatedCamera | None) -> Grabber | None:
    options = dict(entry.grabber or {})
    kind = options.pop("type", "sim" if simulator else "none" if entry.grabber is None else None)
    if not isinstance(kind, str):
        raise ConfigError('A grabber needs its type, as in type = "raw".')
    if kind.lower() == "none":
        if options:
            raise ConfigError(f'With type = "none" there is no grabber to take {next(iter(options))!r}. Remove it.')
        return None
    if kind.lower() != "sim":
        return create_grabber(kind, options, file.folder)
    if simulator is None:
        raise ConfigError("The sim grabber works only with a sim:// link.")
    return SimGrabber(options, file.folder, simulator)
