"""One serial line, with one exchange on it at a time."""

import asyncio
import statistics
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Self

from camlinkd import running_time
from camlinkd.errors import CameraOffline, Unsupported
from camlinkd.links.trace import Exchange, Trace
from camlinkd.links.transports.base import Listener, Transport

Opener = Callable[[Listener], Awaitable[Transport]]

_INBOX_LIMIT = 4096
_TRACED_BYTES = 1100
_BITS_PER_BYTE = 10
_WINDOW, _FEWEST = 128, 32
# A 16 ms latency timer adds 8 ms on average to a lone exchange, and about 15 ms to each of a series.
_LATE_SECONDS, _PROMPT_SECONDS = 0.006, 0.004


class Link:
    """Sends bytes and waits for bytes. The buses above it know what they mean."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.loss: str | None = None
        """Why the transport is gone, once it is."""
        self.unanswered_since: float | None = None
        """`now` at the first failure since the last proper answer."""
        self.timeouts = self.failures = 0
        """Exchanges with no reply, and with no usable one. A driver compares them to learn of a gap in contact."""
        self.tap: Callable[[bytes], None] | None = None
        """Is given all bytes that arrive, asked for or not."""
        self.before_write: Callable[[], Awaitable[None]] | None = None
        """Is awaited before any register is written."""
        self._transport: Transport
        self._baud = 0
        self._lateness = Lateness()
        self._inbox = bytearray()
        self._waiter: asyncio.Future[None] | None = None
        self._lock = asyncio.Lock()
        self._loop = asyncio.get_running_loop()
        self._clock = running_time.loop_clock()

    @classmethod
    async def open(cls, opener: Opener, trace: Trace) -> Self:
        link = cls(trace)
        link._transport = await opener(link)
        return link

    async def close(self) -> None:
        self.lost("The link was closed.")
        await self._transport.close()

    @property
    def sets_baud(self) -> bool:
        return self._transport.sets_baud

    @property
    def warning(self) -> str | None:
        """Why the line is slower than it should be, and the cure, once its round trips show that."""
        warning = self._transport.slow_warning
        return warning if warning and self._lateness.is_late() else None

    def now(self) -> float:
        """The clock of every deadline on this link. It leaves out the time for which the service did not run."""
        return self._clock()

    def wire_seconds(self, byte_count: int) -> float:
        return byte_count * _BITS_PER_BYTE / self._baud

    def received(self, data: bytes) -> None:
        self.trace.bytes_received += len(data)
        if self.tap:
            self.tap(data)
        self._inbox += data
        del self._inbox[:-_INBOX_LIMIT]
        self._wake()

    def lost(self, reason: str) -> None:
        self.loss = self.loss or reason
        self._wake()

    @asynccontextmanager
    async def exclusive(self, baud: int, *, writing: bool = False) -> AsyncIterator[None]:
        """Have the line alone, at this rate."""
        if writing and self.before_write:
            await self.before_write()
        async with self._lock:
            self._require_transport()
            if baud != self._baud:
                self._baud = 0
                if self.sets_baud and not await self._transport.set_baud(baud):
                    raise Unsupported(f"This port does not offer {baud} baud.")
                self._baud = baud
            yield

    @contextmanager
    def exchange(self, exchange: Exchange) -> Iterator[None]:
        """Send the request, and trace what the block makes of the reply."""
        self._require_transport()
        # Not the loop's clock, which may step by 1 ms or by 15.6.
        began = time.perf_counter()
        self.trace.bytes_sent += len(exchange.sent)
        self._transport.write(exchange.sent)
        try:
            yield
        finally:
            exchange.seconds = time.perf_counter() - began
            self.trace.add(exchange)
            # Only reads, since a camera may take its time over a write.
            if self._transport.slow_warning and exchange.action == "read" and exchange.outcome == "ok":
                self._lateness.add(exchange.seconds - self.wire_seconds(len(exchange.sent) + len(exchange.received)))
            self.timeouts += exchange.outcome == "timeout"
            if exchange.outcome in ("timeout", "garbled"):
                self.failures += 1
                self.note_failure()

    def note_failure(self) -> None:
        self.unanswered_since = self.unanswered_since or self.now()

    @property
    def failing_seconds(self) -> float:
        return 0 if self.unanswered_since is None else self.now() - self.unanswered_since

    async def receive(self, deadline: float, exchange: Exchange | None = None) -> bytes:
        """The bytes that have come, waiting for some until `deadline`; empty if none came."""
        if not self._inbox and not self.loss:
            await self._wait(deadline)
        self._require_transport()
        data = self.take_unasked()
        if exchange is not None and len(exchange.received) < _TRACED_BYTES:
            exchange.received += data[:_TRACED_BYTES]
        return data

    def take_unasked(self) -> bytes:
        data = bytes(self._inbox)
        self._inbox.clear()
        return data

    async def _wait(self, deadline: float) -> None:
        if self.now() >= deadline:
            return
        self._waiter = self._loop.create_future()
        timer = running_time.Timer(deadline - self.now(), self._wake)
        try:
            await self._waiter
        finally:
            timer.cancel()
            self._waiter = None

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _require_transport(self) -> None:
        if self.loss:
            raise CameraOffline(self.loss)


class Lateness:
    """Judges by the median, so that a busy moment of the host does not count, and with two limits, so that a link near
    one of them does not make the warning come and go."""

    def __init__(self) -> None:
        self._delays: deque[float] = deque(maxlen=_WINDOW)
        self._late = False

    def add(self, seconds: float) -> None:
        """Note by how much an exchange outlasted its bytes."""
        self._delays.append(seconds)

    def is_late(self) -> bool:
        if len(self._delays) >= _FEWEST:
            self._late = statistics.median(self._delays) > (_PROMPT_SECONDS if self._late else _LATE_SECONDS)
        return self._late
