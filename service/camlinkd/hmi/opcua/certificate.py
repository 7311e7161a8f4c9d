"""The server's certificate and key. All of this blocks, so it belongs in a thread."""

import ipaddress
import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.x509.oid import ExtendedKeyUsageOID

from camlinkd.errors import ConfigError

_VALID_DAYS = 20 * 365
_PEM = b"-----BEGIN"


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: RSAPrivateKey
    application_uri: str
    """Clients insist that the server calls itself what its certificate does."""


def configured_identity(folder: Path, certificate: str, key: str) -> Identity:
    files = (folder / os.path.expanduser(name) for name in (certificate, key))  # noqa: PTH111 - Path's can raise
    return _load(*files, cure="Check certificate and private_key in [opcua].")


def own_identity(folder: Path, host: str) -> Identity:
    certificate, key = folder / "certificate.der", folder / "private-key.pem"
    try:
        if not certificate.exists():
            _create(certificate, key, host)
    except OSError as error:
        raise ConfigError(f"The OPC UA certificate cannot be written to {folder}: {error.strerror}.") from None
    return _load(certificate, key, cure=f"Delete {folder}, and a new certificate is made.")


def _create(certificate_file: Path, key_file: Path, host: str) -> None:
    machine, key = socket.gethostname().encode("idna").decode(), cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{machine}:camlinkd"), *_host_names(machine, host)]
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, f"camlinkd@{machine}"[:64], {"organizationName": "camlinkd"}, names, uses, _VALID_DAYS
    )
    key_file.parent.mkdir(parents=True, exist_ok=True)
    # The certificate comes last, so that a start that is cut short is simply made again.
    _write_whole(key_file, cert_gen.dump_private_key_as_pem(key), 0o600)
    _write_whole(certificate_file, certificate.public_bytes(serialization.Encoding.DER), 0o644)


def _host_names(machine: str, host: str) -> list[x509.GeneralName]:
    names: list[x509.GeneralName] = []
    for name in dict.fromkeys((machine, host, "localhost", "127.0.0.1")):
        try:
            if not (address := ipaddress.ip_address(name)).is_unspecified:
                names.append(x509.IPAddress(address))
        except ValueError:
            names.append(x509.DNSName(name.encode("idna").decode()))
    return names


def _write_whole(path: Path, content: bytes, mode: int) -> None:
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def _load(certificate_file: Path, key_file: Path, *, cure: str) -> Identity:
    try:
        public, private = certificate_file.read_bytes(), key_file.read_bytes()
        certificate = (x509.load_pem_x509_certificate if _PEM in public else x509.load_der_x509_certificate)(public)
        load_key = serialization.load_pem_private_key if _PEM in private else serialization.load_der_private_key
        key = load_key(private, None)
    except OSError as error:
        raise ConfigError(f"{error.filename} cannot be read: {error.strerror}. {cure}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        what = "must be a certificate and its key, as PEM or DER, with no passphrase"
        raise ConfigError(f"{certificate_file} and {key_file} {what}. {cure}") from None
    if not isinstance(key, RSAPrivateKey) or not 2048 <= key.key_size <= 4096:
        raise ConfigError(f"{key_file} must be an RSA key of 2048 to 4096 bits. {cure}")
    if certificate.public_key() != key.public_key():
        raise ConfigError(f"{key_file} is not the key of {certificate_file}. {cure}")
    with suppress(x509.ExtensionNotFound, IndexError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        return Identity(certificate, key, names.get_values_for_type(x509.UniformResourceIdentifier)[0])
    raise ConfigError(f"{certificate_file} needs a URI among its subject alternative names, as OPC UA asks. {cure}")
