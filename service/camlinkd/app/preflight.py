"""All that a configuration can be refused for before a port, a link or the data folder is opened."""

from dataclasses import dataclass
from pathlib import Path

from camlinkd.app.assembly import Assembly, assemble_all
from camlinkd.app.cluster import read_membership
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.factory_protocols import check_extras, check_factory_protocols
from camlinkd.app.server import tls_files
from camlinkd.cluster.config import Membership


@dataclass(frozen=True)
class Checked:
    assemblies: dict[str, Assembly]
    tls: tuple[Path, Path | None] | None
    membership: Membership | None


def preflight(file: ConfigFile) -> Checked:
    check_extras(file)
    check_factory_protocols(file)
    return Checked(assemble_all(file), tls_files(file), read_membership(file))
