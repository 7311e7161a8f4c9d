"""Frames or events as an iterator. Nothing is read ahead, so a slow caller holds the service back."""

import asyncio
import time
from contextlib import suppress
from typing import Any, Generic, NoReturn, Self, TypeVar

from camlinkd_client._asyncio import AsyncConnection, Asyncio
from camlinkd_client._blocking import Blocking, BlockingConnection, Overdue
from camlinkd_client._errors import ConnectionLost
from camlinkd_client._steps import Deliver, Opened, StreamSteps

T = TypeVar("T")


class Feed(Generic[T]):
    """A stream's steps, and the one that is due. It outlasts a wait that was given up."""

    def __init__(self, steps: StreamSteps[NoReturn]) -> None:
        self._steps = steps
        self.due = next(steps)
        self.opened = False

    def answer(self, result: int | None = None) -> None:
        self.due = self._steps.send(result)
        self.opened |= isinstance(self.due, Opened)

    def fail(self, error: OSError) -> None:
        self.due = self._steps.throw(error)

    def close(self) -> None:
        """Let go of the steps, and so of the memory that they hold. Another thread may still be taking one."""
        steps = _ended()
        self._steps, self.due = steps, next(steps)


class _Ended(ConnectionLost):
    def __init__(self) -> None:
        super().__init__("The stream has been closed.")


def _ended() -> StreamSteps[NoReturn]:
    with suppress(OSError):
        yield Opened()
    raise _Ended


class Stream(Generic[T]):
    """It connects on `with`, or else for the first item. `close` may be called from another thread."""

    def __init__(self, io: Blocking, feed: Feed[T]) -> None:
        self._feed, self._connection, self._timeout = feed, BlockingConnection(io), io.endpoint.timeout

    def next(self, timeout: float | None = None) -> T:
        """After a `TimeoutError` the stream goes on where it was."""
        item: T = self._advance(timeout)
        return item

    def close(self) -> None:
        self._connection.close()
        self._feed.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        try:
            return self.next()
        except _Ended:
            raise StopIteration from None

    def __enter__(self) -> Self:
        if not self._feed.opened:
            try:
                self._advance(self._timeout, until_open=True)
            except TimeoutError:
                self.close()
                raise _silent() from None
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        self.close()

    def _advance(self, timeout: float | None, *, until_open: bool = False) -> Any:
        feed, connection = self._feed, self._connection
        deadline = None if timeout is None else time.monotonic() + timeout
        try:
            while not connection.closed:
                if isinstance(feed.due, Deliver | Opened):
                    feed.answer()
                else:
                    try:
                        feed.answer(connection.perform(feed.due, deadline))
                    except OSError as error:
                        feed.fail(error)
                if isinstance(due := feed.due, Deliver) and not connection.closed:
                    return due.item
                if until_open and feed.opened:
                    return None
        except Overdue:
            raise TimeoutError(f"Nothing came within {timeout:g} s.") from None
        except ConnectionLost:
            if not connection.closed:
                self.close()
                raise
        except BaseException:
            self.close()
            raise
        self.close()
        raise _Ended


class AsyncStream(Generic[T]):
    """It connects on `async with`, or else for the first item. A wait that is cancelled loses nothing."""

    def __init__(self, io: Asyncio, feed: Feed[T]) -> None:
        self._feed, self._connection, self._timeout = feed, AsyncConnection(io), io.endpoint.timeout

    async def next(self, timeout: float | None = None) -> T:
        """After a `TimeoutError` the stream goes on where it was."""
        async with asyncio.timeout(timeout):
            item: T = await self._advance()
        return item

    async def aclose(self) -> None:
        self._connection.close()
        self._feed.close()
        # The loop lets go of the socket on its next pass.
        await asyncio.sleep(0)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        try:
            item: T = await self._advance()
        except _Ended:
            raise StopAsyncIteration from None
        return item

    async def __aenter__(self) -> Self:
        if not self._feed.opened:
            try:
                async with asyncio.timeout(self._timeout):
                    await self._advance(until_open=True)
            except TimeoutError:
                await self.aclose()
                raise _silent() from None
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def __del__(self) -> None:
        # Its loop may be gone by now.
        with suppress(RuntimeError):
            self._connection.close()

    async def _advance(self, *, until_open: bool = False) -> Any:
        feed, connection = self._feed, self._connection
        try:
            while not connection.closed:
                if isinstance(feed.due, Deliver | Opened):
                    feed.answer()
                else:
                    try:
                        feed.answer(await connection.perform(feed.due))
                    except OSError as error:
                        feed.fail(error)
                if isinstance(due := feed.due, Deliver) and not connection.closed:
                    return due.item
                if until_open and feed.opened:
                    return None
        except Exception:
            if not connection.closed:
                await self.aclose()
                raise
        await self.aclose()
        raise _Ended


def _silent() -> ConnectionLost:
    return ConnectionLost("The service took the stream's connection, but did not answer. Check it, and the URL.")
