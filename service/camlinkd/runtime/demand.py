"""Frames of an unpaced source, passed on as clients take them.

Left to itself, such a source would spend the clients' processor time on frames that nobody gets.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_LONGEST_WAIT_SECONDS = 0.002
"""So that a client which stalls cannot stop the source."""


class OnDemand(Generic[T]):
    """Whoever offers bounds how many are waiting."""

    def __init__(self, deliver: Callable[[T], None]) -> None:
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[T] = deque()
        self._asked = True
        self._next: asyncio.Handle | None = None

    def offer(self, frame: T) -> None:
        self._waiting.append(frame)
        if self._next is None:
            self._schedule()

    def ask(self) -> None:
        if not self._asked:
            self._asked = True
            self._schedule()

    def close(self) -> None:
        self._waiting.clear()
        self._schedule()

    def _schedule(self) -> None:
        if self._next:
            self._next.cancel()
        self._next = None
        if self._waiting and self._asked:
            self._next = self._loop.call_soon(self._pass_on)
        elif self._waiting:
            self._next = self._loop.call_later(_LONGEST_WAIT_SECONDS, self._pass_on)

    def _pass_on(self) -> None:
        self._asked = False
        self._deliver(self._waiting.popleft())
        self._schedule()
