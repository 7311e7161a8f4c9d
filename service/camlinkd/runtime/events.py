"""Events from all cameras, handed to each listener through a bounded queue."""

import asyncio
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

Event = dict[str, object]

QUEUE_LENGTH = 1024


class EventQueue:
    """The events that wait for one listener."""

    def __init__(self) -> None:
        self._events: deque[Event] = deque()
        self._behind = False
        self._ready = asyncio.Event()

    def put(self, event: Event) -> None:
        if len(self._events) == QUEUE_LENGTH:
            self.start_afresh()
        if not self._behind:
            self._events.append(event)
        self._ready.set()

    def start_afresh(self) -> None:
        self._events.clear()
        self._behind = True
        self._ready.set()

    async def get(self) -> Event | None:
        """None means that events were dropped, and the listener must look at everything afresh."""
        while not (self._events or self._behind):
            self._ready.clear()
            await self._ready.wait()
        if self._behind:
            self._behind = False
            return None
        return self._events.popleft()


class Events:
    """Any part of the service publishes here, and each events socket listens."""

    def __init__(self) -> None:
        self._queues: set[EventQueue] = set()

    @property
    def has_listeners(self) -> bool:
        return bool(self._queues)

    def publish(self, kind: str, /, **fields: object) -> None:
        self.pass_on({"type": kind, **fields})

    def pass_on(self, event: Event) -> None:
        for queue in self._queues:
            queue.put(event)

    def start_afresh(self) -> None:
        """For when cameras come or go."""
        for queue in self._queues:
            queue.start_afresh()

    @contextmanager
    def listen(self) -> Iterator[EventQueue]:
        queue = EventQueue()
        self._queues.add(queue)
        try:
            yield queue
        finally:
            self._queues.discard(queue)
