import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest
import trustme
from cryptography.hazmat.primitives.serialization import Encoding
from pydantic import ValidationError

from camlinkd.errors import ConfigError
from camlinkd.hmi.opcua.certificate import configured_identity, own_identity
from camlinkd.hmi.opcua.config import OpcuaConfig
from camlinkd.hmi.opcua.server import serve_opcua

OPEN_FLEET = SimpleNamespace(access=SimpleNamespace(is_open=True))


async def test_beyond_loopback_it_needs_a_token(start):
    with pytest.raises(ConfigError, match="camlinkd token create"):
        await start(tables={"opcua": {"host": "0.0.0.0", "port": 0}})


async def test_a_port_in_use_names_the_cure(start):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ConfigError, match="choose another port"):
        await start(tables={"opcua": {"port": taken.getsockname()[1]}})


async def test_relative_paths_start_at_the_configuration(tmp_path):
    config = OpcuaConfig(port=0, certificate="ua.der", private_key="ua.pem")
    with pytest.raises(ConfigError, match="cannot be read") as refusal:
        async with serve_opcua(OPEN_FLEET, config, "127.0.0.1", tmp_path / "data", tmp_path / "camlinkd.toml"):
            pass
    assert str(tmp_path / "ua.der") in refusal.value.detail


def test_the_certificate_is_made_once_and_its_key_is_private(tmp_path):
    first = own_identity(tmp_path, "127.0.0.1")
    assert own_identity(tmp_path, "127.0.0.1").certificate == first.certificate
    assert sys.platform == "win32" or (tmp_path / "private-key.pem").stat().st_mode & 0o777 == 0o600


def test_configured_files_are_checked(tmp_path):
    identity = own_identity(tmp_path, "localhost")
    (tmp_path / "certificate.pem").write_bytes(identity.certificate.public_bytes(Encoding.PEM))
    assert configured_identity(tmp_path, "certificate.pem", "private-key.pem").certificate == identity.certificate
    web = trustme.CA(key_type=trustme.KeyType.RSA)
    web.cert_pem.write_to_path(tmp_path / "web.pem")
    web.private_key_pem.write_to_path(tmp_path / "web.key")
    for certificate, key, complaint in [
        ("certificate.pem", "web.key", "is not the key"),
        ("web.pem", "web.key", "needs a URI"),
        ("web.key", "web.pem", "PEM or DER"),
    ]:
        with pytest.raises(ConfigError, match=complaint):
            configured_identity(tmp_path, certificate, key)
    with pytest.raises(ValidationError, match="both"):
        OpcuaConfig(certificate="certificate.pem")


def test_asyncua_is_not_imported_before_the_server_starts():
    check = "import sys, camlinkd.hmi.opcua.server; sys.exit('asyncua' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
