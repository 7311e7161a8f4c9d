"""The [cluster] table."""

import ssl
from dataclasses import dataclass, field
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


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


class ClusterConfig(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    node: Annotated[str, AfterValidator(_node_name)]
    nats: Annotated[list[BrokerUrl], BeforeValidator(_listed)] = Field(min_length=1, max_length=16, repr=False)
    url: Annotated[str, _address(("http", "https"), "http://line3-pc:8420")] | None = None
    secret_file: str | None = None
    credentials_file: str | None = None
    tls_ca: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    replicas: int | None = Field(default=None, ge=1, le=5)


@dataclass(frozen=True)
class Membership:
    """That table, with its files read."""

    node: str
    brokers: list[str] = field(repr=False)
    secret: bytes = field(repr=False)
    credentials: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    replicas: int
