"""All the logic is written once, as generators that yield these steps. `_blocking` and `_asyncio` carry them out."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

import httpx

T = TypeVar("T")


@dataclass(slots=True)
class Pause:
    seconds: float


@dataclass(slots=True)
class Connect:
    """Open the stream's connection, in place of any that it has."""


@dataclass(slots=True)
class Send:
    data: bytes


@dataclass(slots=True)
class Receive:
    """Answered with the number of bytes put in, which is 0 once the other end has closed."""

    into: memoryview


@dataclass(slots=True)
class Opened:
    """From here on the service keeps the stream's messages for it."""


@dataclass(slots=True)
class Deliver:
    item: Any


Steps = Generator[httpx.Request | Pause, Any, T]
SocketStep = Connect | Send | Receive | Pause
StreamSteps = Generator[SocketStep | Opened | Deliver, Any, T]
