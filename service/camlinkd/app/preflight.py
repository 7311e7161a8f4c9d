"""All that a configuration can be refused for before a port, a link or the data folder is opened."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from camlinkd.app.assembly import Assembly, assemble_all
from camlinkd.app.cluster import read_cluster_settings
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.factory_protocols import check_extras, check_factory_protocols

if TYPE_CHECKING:
    from camlinkd.cluster.rpc.broker import ClusterSettings


@dataclass(frozen=True)
class Checked:
    """What the checks have built or read on the way, which the service then starts with."""

    assemblies: dict[str, Assembly]
    tls: tuple[Path, Path | None] | None
    cluster: "ClusterSettings | None"


def preflight(file: ConfigFile) -> Checked:
    check_extras(file)
    check_factory_protocols(file)
    return Checked(assemble_all(file), _tls_files(file), read_cluster_settings(file))


def _tls_files(file: ConfigFile) -> tuple[Path, Path | None] | None:
    """The certificate and its key, once they have been seen to load."""
    server = file.config.server
    if not server.tls_cert:
        if server.tls_key:
            raise file.error(("server", "tls_key"), "a key needs its certificate, tls_cert.")
        return None
    certificate, key = file.folder / server.tls_cert, file.folder / server.tls_key if server.tls_key else None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        why = f"it and tls_key must be matching PEM files that can be read, with no passphrase ({error.strerror})."
        raise file.error(("server", "tls_cert"), why) from None
    return certificate, key
