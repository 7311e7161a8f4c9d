"""The [cluster] table, turned into a node. Only here is `cluster` imported, and only once there is such a table."""

import asyncio
import logging
import re
import socket
import ssl
from collections.abc import Callable
from contextlib import closing, suppress
from sqlite3 import Connection
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urlsplit

from starlette.middleware import Middleware

from camlinkd.app.config import ClusterConfig, Config
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.factory_protocols import check_extras
from camlinkd.errors import ClusterUnavailable
from camlinkd.formats.text import SAVE_AS_UTF8, UNREADABLE, decode_text
from camlinkd.links.listening import is_loopback
from camlinkd.store.database import Database, connect
from camlinkd.timeouts import Timeouts

if TYPE_CHECKING:
    from fastapi import FastAPI

    from camlinkd.cluster.rpc.broker import ClusterSettings
    from camlinkd.fleet.site import Site

_log = logging.getLogger(__name__)

T = TypeVar("T")

_SECRET_LENGTH = 24
_FILE_BYTES = 1 << 16
_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----")
_MAKE_SECRET = 'python -c "import secrets; print(secrets.token_urlsafe())" > cluster.secret'


def read_cluster_settings(file: ConfigFile) -> "ClusterSettings | None":
    if not (config := file.config.cluster):
        return None
    from camlinkd.cluster.rpc.broker import ClusterSettings

    # Else the start of the login would be taken for the broker's address, and be logged as that.
    if any("@" in url and "@" not in urlsplit(url).netloc for url in config.nats):
        raise file.error(("cluster", "nats"), "in a password or a token, write / as %2F and # as %23.")
    secret = _text(file, "secret_file", config.secret_file).strip() if config.secret_file else ""
    if UNREADABLE in secret:
        raise file.error(("cluster", "secret_file"), f"this {SAVE_AS_UTF8}.")
    if config.secret_file and len(secret) < _SECRET_LENGTH:
        why = f"the secret needs {_SECRET_LENGTH} characters or more. Make one: {_MAKE_SECRET}"
        raise file.error(("cluster", "secret_file"), why)
    if not secret and not all(is_loopback(urlsplit(url).hostname or "") for url in config.nats):
        raise file.error(
            ("cluster", "nats"),
            "with a broker on the network, nodes need a secret to know each other by. "
            f'Give each the same file, and add secret_file = "cluster.secret". Make it with: {_MAKE_SECRET}',
        )
    credentials = _credentials(file, config.credentials_file) if config.credentials_file else None
    replicas = config.replicas or (3 if len(config.nats) >= 3 else 1)
    return ClusterSettings(config.node, config.nats, secret.encode(), credentials, _tls(file, config), replicas)


def build_cluster_site(
    file: ConfigFile, settings: "ClusterSettings", app: "FastAPI", url: str, database: Database, timeouts: Timeouts
) -> "Site":
    """`url` is where this service listens. Other nodes fetch its frames there, unless the table names another."""
    from camlinkd.api.application import SITE_RPCS
    from camlinkd.api.proxy.requests import forward_request
    from camlinkd.cluster.membership.node_table import NodeInfo
    from camlinkd.cluster.site import ClusterSite

    if not (settings.secret or settings.credentials or all("@" in broker for broker in settings.brokers)):
        _log.warning("whoever can reach the broker can pose as a node; set secret_file under [cluster]")
    server, given, certificate = file.config.server, file.config.cluster and file.config.cluster.url, None
    announced = given or re.sub(r"//(0\.0\.0\.0|\[::\]):", f"//{socket.gethostname()}:", url)
    if server.tls_cert and urlsplit(announced).port == urlsplit(url).port:
        # The first one alone, since the file may hold the key as well.
        first = _CERTIFICATE.search((file.folder / server.tls_cert).read_bytes())
        certificate = first[0].decode() if first else None
    info = NodeInfo(settings.node, announced, certificate)
    return ClusterSite(settings, info, database, server.audit_entries, timeouts, SITE_RPCS, {forward_request: app})


def proxy(config: Config) -> list[Middleware]:
    """The middleware that serves the other nodes' cameras."""
    if not config.cluster:
        return []
    from camlinkd.api.proxy.requests import Proxy

    return [Middleware(Proxy)]


async def edit_shared_tokens(file: ConfigFile, db: Connection, edit: Callable[[], T]) -> T:
    check_extras(file, ["cluster"])
    from camlinkd.cluster.replication.replicator import edit_tokens

    settings = read_cluster_settings(file)
    return await edit_tokens(db, settings, edit) if settings else edit()


async def fetch_tokens(file: ConfigFile) -> None:
    """A new node needs no token of its own if its cluster has some."""
    with closing(await asyncio.to_thread(connect, file.data_folder)) as db, suppress(ClusterUnavailable):
        await edit_shared_tokens(file, db, lambda: None)


def _text(file: ConfigFile, key: str, name: str) -> str:
    try:
        with (file.folder / name).open("rb") as opened:
            return decode_text(opened.read(_FILE_BYTES), unicode_only=True)
    except OSError as error:
        raise file.error(("cluster", key), f"{file.folder / name} cannot be read: {error.strerror}.") from None


def _credentials(file: ConfigFile, name: str) -> str:
    """Given any other layout or encoding, nats-py's reader takes a wrong key, or never returns."""
    text = "".join(f"{line.strip()}\n" for line in _text(file, "credentials_file", name).splitlines() if line.strip())
    if not re.search(r"(?s)BEGIN NATS USER JWT-*\n.*BEGIN USER NKEY SEED-*\nSU", text):
        raise file.error(("cluster", "credentials_file"), "this must be a NATS user's .creds file, as nsc writes it.")
    return text


def _tls(file: ConfigFile, config: ClusterConfig) -> ssl.SSLContext | None:
    if config.tls_key and not config.tls_cert:
        raise file.error(("cluster", "tls_key"), "a key needs its certificate, tls_cert.")
    if not (config.tls_ca or config.tls_cert or any(url.startswith("tls:") for url in config.nats)):
        return None
    key = "tls_ca"
    try:
        context = ssl.create_default_context(cafile=file.folder / config.tls_ca if config.tls_ca else None)
        if config.tls_cert:
            key = "tls_cert"
            context.load_cert_chain(file.folder / config.tls_cert, config.tls_key and file.folder / config.tls_key, "")
    except OSError as error:
        why = f"this takes PEM files that can be read, with no passphrase ({error.strerror})."
        raise file.error(("cluster", key), why) from None
    return context
