"""`clser://index?library=file`: a frame grabber's serial port, through the Camera Link serial library.

The library is called only on a thread of its own: a daemon, so that a call that hangs cannot hold up exit.
"""

import asyncio
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from camlinkd import running_time
from camlinkd.errors import CameraOffline
from camlinkd.links.transports.base import Listener, Transport
from camlinkd.links.transports.clser_library import ClserPort

_OPEN_SECONDS, _CALL_SECONDS, _CLOSE_SECONDS = 10.0, 2.0, 0.3
_WATCH_SECONDS = 0.25
# Polling slows as the line stays quiet, so it adds a tenth to a reply's delay and costs little when idle.
_PAUSE_SHARE, _SHORTEST_PAUSE, _LONGEST_PAUSE = 0.1, 0.0002, 0.02
_WINDOWS_TICK = 0.016

_Job = Callable[[ClserPort], object]

_left_behind: dict[tuple[str, int], threading.Event] = {}
"""For each port, whether its last thread is done. Until then it gets no other, or every retry would add one."""


class ClserTransport(Transport):
    """Hands each call to the library's thread, and gives up on one that hangs."""

    def __init__(self, listener: Listener, library: str, index: int) -> None:
        self._listener = listener
        self._address = library, index
        self._hangs = (
            f"The library {library} hangs in a call for port {index}. Check the frame grabber and its driver; "
            "if the call never returns, restart the service."
        )
        self._loop = asyncio.get_running_loop()
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._loss: str | None = None
        self._answer: asyncio.Future[bool] | None = None
        self._deadline = running_time.now() + _OPEN_SECONDS
        self._watchdog: asyncio.TimerHandle | None = None
        self._done = threading.Event()
        self._ended = asyncio.Event()

    async def open(self) -> None:
        if (earlier := _left_behind.get(self._address)) and not earlier.is_set():
            raise CameraOffline(self._hangs)
        threading.Thread(target=self._run, name=f"clser {self._address[1]}", daemon=True).start()
        self._watch()
        try:
            await self._ask(lambda port: True)
        except BaseException:
            await self.close()
            raise

    def write(self, data: bytes) -> None:
        if not self._loss:
            self._jobs.put(lambda port: port.write(data))

    async def set_baud(self, baud: int) -> bool:
        return await self._ask(lambda port: port.set_baud(baud))

    async def close(self) -> None:
        self._lose("The link was closed.")
        if not self._done.is_set():
            _left_behind[self._address] = self._done
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_SECONDS):
                    await self._ended.wait()

    async def _ask(self, question: Callable[[ClserPort], bool]) -> bool:
        answer: asyncio.Future[bool] = self._loop.create_future()
        if not self._loss:
            self._answer = answer
            self._jobs.put(lambda port: self._tell(_settle, answer, question(port)))
            await answer
        if self._loss:
            raise CameraOffline(self._loss)
        return answer.result()

    def _watch(self) -> None:
        if running_time.now() > self._deadline:
            self._lose(self._hangs)
        else:
            self._watchdog = self._loop.call_later(_WATCH_SECONDS, self._watch)

    def _lose(self, reason: str) -> None:
        if not self._loss:
            self._loss = reason
            self._jobs.put(None)
            if self._watchdog:
                self._watchdog.cancel()
            if self._answer:
                _settle(self._answer, False)
            self._listener.lost(reason)

    # The rest runs on the transport's thread.

    def _run(self) -> None:
        try:
            with closing(ClserPort(*self._address)) as port:
                self._serve(port)
        except CameraOffline as error:
            self._tell(self._lose, error.detail)
        except Exception as error:  # On Windows, ctypes turns a crash in the library into an OSError.
            self._tell(self._lose, f"The library {self._address[0]} failed ({error!r}). Check the grabber's driver.")
        finally:
            self._done.set()
            self._tell(self._ended.set)

    def _serve(self, port: ClserPort) -> None:
        last_traffic, pause = time.monotonic(), 0.0
        while True:
            job = self._next_job(pause)
            # A write that waited behind a hanging call has been given up, and must not reach the camera now.
            if self._loss:
                return
            self._deadline = running_time.now() + _CALL_SECONDS
            if job:
                job(port)
            if data := port.read():
                self._tell(self._listener.received, data)
            if job or data:
                last_traffic = time.monotonic()
            pause = min(max((time.monotonic() - last_traffic) * _PAUSE_SHARE, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def _next_job(self, seconds: float) -> _Job | None:
        if sys.platform == "win32" and seconds < _WINDOWS_TICK * _PAUSE_SHARE and self._jobs.empty():
            # There a wait on a lock lasts a whole tick, while sleep() has a fine timer.
            time.sleep(seconds)
            seconds = 0
        try:
            return self._jobs.get(timeout=seconds)
        except queue.Empty:
            return None

    def _tell(self, callback: Callable[..., object], *arguments: object) -> None:
        with suppress(RuntimeError):  # The loop may have closed while a call hung.
            self._loop.call_soon_threadsafe(callback, *arguments)


def _settle(answer: asyncio.Future[bool], value: bool) -> None:
    if not answer.done():
        answer.set_result(value)


async def open_clser(library: str, index: int, listener: Listener) -> Transport:
    pipe = ClserTransport(listener, library, index)
    await pipe.open()
    return pipe
