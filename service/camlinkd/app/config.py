"""What the configuration may say."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from camlinkd.cameras.registry import FAMILIES, MODEL_NAMES, look_up
from camlinkd.formats.hosts import HostName
from camlinkd.hmi.modbus.config import ModbusConfig
from camlinkd.hmi.opcua.config import OpcuaConfig

MAX_CAMERAS = 1000


def _digits_as_text(value: object) -> object:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _camera_id(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError("a camera's id is up to 64 letters, digits, hyphens and underscores")
    return name


def _model_name(name: str) -> str:
    # The order number of an FS camera ends with its lens mount, which the camera does not know.
    name = re.sub(r"(?<=CLU)-(C|F|M42|M72)$", "", name.strip().upper())
    if look_up(name) is None:
        raise ValueError(f"the known models are {', '.join(MODEL_NAMES)}, and any other CSC model")
    return name


def _origin(text: str) -> str:
    origin = text.lower().removesuffix("/")
    if not re.fullmatch(r"https?://[^/\s*]+", origin):
        raise ValueError("an origin is a scheme and a host, with any port, as in https://hmi.example:8443")
    return re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", origin)


def _address(schemes: tuple[str, ...], example: str) -> AfterValidator:
    def check(text: str) -> str:
        try:
            parts = urlsplit(text.strip())
            if parts.scheme in schemes and parts.hostname and parts.port != 0 and not parts.query:
                return parts.geturl().removesuffix("/")
        except ValueError:
            pass
        raise ValueError(f"an address here begins with {' or '.join(f'{s}://' for s in schemes)}, as in {example}")

    return AfterValidator(check)


def _node_name(name: str) -> str:
    if not (0 < len(name) <= 40 and name.isascii() and all(c.isalnum() or c in "._-" for c in name)):
        raise ValueError("a node's name is up to 40 letters, digits and . _ -")
    return name


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


BrokerUrl = Annotated[str, _address(("nats", "tls"), "nats://127.0.0.1:4222")]
ShortText = Annotated[str, BeforeValidator(_digits_as_text), Field(max_length=256)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class ServerConfig(Table):
    host: HostName = "127.0.0.1"
    port: int = Field(default=8420, ge=0, le=65535)
    data_dir: str | None = Field(default=None, min_length=1)
    tls_cert: str | None = None
    tls_key: str | None = None
    audit_entries: int = Field(default=200_000, ge=1, le=10_000_000)
    frame_memory_mb: int | None = Field(default=None, ge=16, le=1 << 24)
    allowed_hosts: list[Annotated[str, BeforeValidator(_lower)]] = Field(default=[], fail_fast=True)
    allowed_origins: list[Annotated[str, AfterValidator(_origin)]] = Field(default=[], fail_fast=True)


class CameraConfig(Table):
    link: str
    model: Annotated[str, AfterValidator(_model_name)] | None = None
    serial: ShortText | None = None
    protocol: Annotated[Literal["gencp", "legacy"], BeforeValidator(_lower)] | None = None
    baud: int | None = None
    labels: dict[ShortText, ShortText] = Field(default={}, max_length=64)
    on_connect: Annotated[Literal["keep", "restore"], BeforeValidator(_lower)] = "keep"
    modbus_unit: int | None = Field(default=None, ge=1, le=247)
    grabber: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        families = [found[0]] if (found := look_up(self.model)) else FAMILIES
        protocols = [each for family in families for each in family.protocols if self.protocol in (None, each.name)]
        if not protocols:
            raise ValueError(f"a {self.model} does not speak {self.protocol}; leave protocol out")
        bauds = {baud for protocol in protocols for baud in protocol.bauds}
        if self.baud is not None and self.baud not in bauds:
            raise ValueError(f"baud can be {' or '.join(map(str, sorted(bauds)))} here, or be left out")
        return self


class ClusterConfig(Table):
    node: Annotated[str, AfterValidator(_node_name)]
    nats: Annotated[list[BrokerUrl], BeforeValidator(_listed)] = Field(min_length=1, max_length=16, repr=False)
    url: Annotated[str, _address(("http", "https"), "http://line3-pc:8420")] | None = None
    secret_file: str | None = None
    credentials_file: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    replicas: int | None = Field(default=None, ge=1, le=5)


class Config(Table):
    server: ServerConfig = ServerConfig()
    modbus: ModbusConfig | None = None
    opcua: OpcuaConfig | None = None
    cluster: ClusterConfig | None = None
    cameras: dict[Annotated[str, AfterValidator(_camera_id)], CameraConfig] = Field(default={}, max_length=MAX_CAMERAS)
