"""What has happened on a link: counters, and the last exchanges."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from camlinkd.clock import wall_ns

TRACE_LENGTH = 400

ExchangeOutcome = Literal["ok", "refused", "busy", "timeout", "garbled"]

_asked_address: ContextVar[int | None] = ContextVar("asked_address", default=None)


@contextmanager
def asked_by_user(address: int) -> Iterator[None]:
    """Within the block, this task's reads of the address are kept in `Trace.notable`."""
    token = _asked_address.set(address)
    try:
        yield
    finally:
        _asked_address.reset(token)


@dataclass(slots=True)
class Exchange:
    protocol: str
    action: Literal["read", "write"]
    address: int
    sent: bytes
    value: int | bytes | None = None
    """What was written, or what was read."""
    received: bytes = b""
    outcome: ExchangeOutcome = "timeout"
    code: int | None = None
    """The camera's own reason for a refusal; `remark` has it in words."""
    remark: str = ""
    seconds: float = 0.0
    timestamp_ns: int = field(default_factory=wall_ns)


@dataclass(slots=True)
class Trace:
    """Kept for the status and for diagnosis, across the connections of its camera. Nothing is decided by it."""

    exchanges: int = 0
    timeouts: int = 0
    retries: int = 0
    refusals: int = 0
    garbled: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0
    round_trip_seconds: float = 0.0
    """A moving average over the exchanges that were answered."""
    recent: deque[Exchange] = field(default_factory=lambda: deque(maxlen=TRACE_LENGTH))
    notable: deque[Exchange] = field(default_factory=lambda: deque(maxlen=TRACE_LENGTH))
    """Writes, failures and users' raw reads, which background reads would push out of `recent` within a minute."""

    def add(self, exchange: Exchange) -> None:
        self.recent.append(exchange)
        if exchange.action == "write" or exchange.outcome != "ok" or exchange.address == _asked_address.get():
            self.notable.append(exchange)
        self.exchanges += 1
        if exchange.outcome == "timeout":
            self.timeouts += 1
        elif exchange.outcome == "garbled":
            self.garbled += 1
        else:
            self.refusals += exchange.outcome == "refused"
            weight = 0.05 if self.round_trip_seconds else 1
            self.round_trip_seconds += weight * (exchange.seconds - self.round_trip_seconds)
