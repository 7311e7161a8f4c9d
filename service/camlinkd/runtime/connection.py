"""Keeping one camera connected: probing, background reads, and the way back after a fault."""

import asyncio
import itertools
import logging
import math
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Literal, Protocol, TypeVar

from camlinkd.cameras.driver import Driver
from camlinkd.cameras.memory import Memory
from camlinkd.cameras.mirror import OtherCamera
from camlinkd.cameras.no_camera import NoCamera, SteadyReason
from camlinkd.errors import CameraError, CameraOffline, CameraTimeout, TooMany, WrongState
from camlinkd.links.bus import PATIENCE_SECONDS
from camlinkd.links.link import Link
from camlinkd.links.trace import Trace
from camlinkd.runtime.recognition import Mismatch, Recognition
from camlinkd.runtime.recovery import Recovery
from camlinkd.runtime.spec import CameraSpec

_log = logging.getLogger(__name__)

T = TypeVar("T")
CameraState = Literal["connecting", "online", "offline", "mismatch", "waiting_for_sync", "released"]

MAX_WAITING = 64
_TICK_SECONDS = 0.5
_TICKS_PER_SWEEP = 10
_RETRY_SECONDS = (0.1, 0.5, 1, 2, 3)
_FINISH_SECONDS, _HURRIED_SECONDS, _REPAY_SECONDS = 30, 1.8, 0.5

_NO_SYNC = (
    "The camera is in external sync and has fallen silent, as it does without pulses on CC1 (or without its cable). "
    "Send pulses, or set TriggerMode to Off."
)


class Observer(Protocol):
    def state_changed(self) -> None: ...

    def registers_read(self, driver: Driver) -> None:
        """The driver's copy is consistent: no change is under way."""

    async def connected(self, driver: Driver, recovery: Recovery) -> None:
        """Called before the camera is announced, and may write."""


class Connection:
    def __init__(self, spec: CameraSpec, memory: Memory, observer: Observer, polls: asyncio.Semaphore) -> None:
        self.state: CameraState = "connecting"
        self.reason: str | None = None
        self.tried = False
        """Whether the first attempt to connect is over."""
        self.trace = Trace()
        self.driver: Driver | None = None
        self._spec = spec
        self._observer = observer
        self.recognition = Recognition(spec, memory)
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._polls = polls
        self._wake = asyncio.Event()
        self._attempted = asyncio.Event()
        self._rouse = False
        self._steady = SteadyReason()
        self._task: asyncio.Task[None] | None = None
        self._operation: asyncio.Task[object] | None = None

    @property
    def usable(self) -> bool:
        return self.state in ("online", "waiting_for_sync")

    def open(self) -> None:
        self._attempted.clear()
        self._set_state("connecting")
        self._task = asyncio.create_task(self._keep_connected(), name=f"camera {self._spec.id}")

    async def close(self, state: CameraState, reason: str, *, hurry: bool = False) -> None:
        """Let the operation under way finish, and free the port. A process that is ending is in a `hurry`."""
        patience = _HURRIED_SECONDS if hurry else _FINISH_SECONDS
        task, self._task = self._task, None
        self._set_state(state, reason)
        if (operation := self._operation) and not (await asyncio.wait([operation], timeout=patience))[0]:
            # Even then it gives back what it has borrowed, such as a stopped output.
            operation.cancel()
            await asyncio.wait([operation], timeout=_REPAY_SECONDS)
        if task:
            task.cancel()
            await asyncio.wait([task, *filter(None, [self._operation])])
        self._attempted.set()

    async def attempted(self) -> None:
        """Wait until connecting has succeeded or failed."""
        await self._attempted.wait()

    async def rouse(self) -> None:
        """Connect to a camera that has to be told to speak."""
        self._rouse = True
        try:
            # An attempt that is under way began without it, so it may take the next one too.
            while self._rouse and self._task and not self.usable:
                self._attempted.clear()
                self._wake.set()
                await self.attempted()
        finally:
            self._rouse = False

    def require(self) -> Driver:
        if self.state == "released":
            raise WrongState(f"{self.reason}")
        if not (self.usable and self.driver):
            raise CameraOffline(
                self.reason or "The camera is still connecting. Try again in a moment.", state=self.state
            )
        return self.driver

    async def use(self, work: Callable[[Driver], Awaitable[T]]) -> T:
        """Run `work` with the camera to itself. Once it has begun it runs to its end, even if the caller gives up."""
        self.require()
        with self.queue_place():
            await self._turn.acquire()
        self._operation = operation = asyncio.create_task(self._operate(work))
        operation.add_done_callback(self._end_turn)
        return await asyncio.shield(operation)

    async def beside(self, read: Callable[[Driver], Awaitable[T]]) -> T:
        """Read between the exchanges of the operation under way."""
        with self.queue_place():
            return await read(self.require())

    @contextmanager
    def queue_place(self) -> Iterator[None]:
        if self._waiting >= MAX_WAITING:
            raise TooMany(f"{MAX_WAITING} requests are already waiting for this camera. Send them one after another.")
        self._waiting += 1
        try:
            yield
        finally:
            self._waiting -= 1

    async def _operate(self, work: Callable[[Driver], Awaitable[T]]) -> T:
        driver = self.require()
        try:
            result = await work(driver)
            self.recognition.check(driver)
        except asyncio.CancelledError:
            # Only `close` cancels an operation, and its caller is owed an answer.
            detail = "The camera was shut down before this could end, so it may be part done. Read its settings."
            raise CameraOffline(detail, undone=False) from None
        except CameraError as error:
            if isinstance(error, CameraOffline) or driver.bus.failing_seconds >= PATIENCE_SECONDS:
                self._lose(driver, error)
            raise
        finally:
            if self.usable:
                self._announce(driver)
        return result

    def _end_turn(self, operation: "asyncio.Task[object]") -> None:
        if not operation.cancelled():
            operation.exception()  # Its caller may have gone.
        self._operation = None
        self._turn.release()

    def _lose(self, driver: Driver, error: CameraError) -> None:
        if isinstance(error, CameraTimeout) and driver.may_fall_silent and not driver.owes:
            driver.silent = True
        elif self.usable:
            self._set_state("connecting" if isinstance(error, OtherCamera) else "offline", error.detail)
            self._wake.set()

    def _announce(self, driver: Driver) -> None:
        self._observer.registers_read(driver)
        self._set_state(*(("waiting_for_sync", _NO_SYNC) if driver.silent else ("online", None)))

    def _set_state(self, state: CameraState, reason: str | None = None) -> None:
        if (state, reason) != (self.state, self.reason):
            self.state, self.reason = state, reason
            self.tried |= state != "connecting"
            level = logging.WARNING if state in ("offline", "mismatch") and self._task else logging.INFO
            _log.log(level, "camera %s", state, extra={"camera": self._spec.id, "reason": reason})
            self._observer.state_changed()

    async def _keep_connected(self) -> None:
        failures = 0
        while True:
            rouse = self._rouse
            try:
                await self._connect_and_watch(rouse=rouse)
                failures = 0
            except Exception as error:
                if rouse:
                    self._rouse = False
                failures += 1
                self._report(error)
            self._attempted.set()
            await self._pause(_RETRY_SECONDS[min(failures, len(_RETRY_SECONDS) - 1)])

    def _report(self, error: Exception) -> None:
        reason = error.detail if isinstance(error, CameraError) else f"The driver failed ({error!r}). Please report it."
        if isinstance(error, NoCamera):
            reason = self._steady.after(error, self.reason)
        if not isinstance(error, CameraError) and reason != self.reason:
            _log.error("driver failed", exc_info=error, extra={"camera": self._spec.id})
        if self._task:
            self._set_state("mismatch" if isinstance(error, Mismatch) else "offline", reason)

    async def _connect_and_watch(self, *, rouse: bool) -> None:
        link = await Link.open(self._spec.opener, self.trace)
        try:
            driver, recovery = await self.recognition.connect(link, rouse=rouse)
            self.driver = driver
            await self._observer.connected(driver, recovery)
            if self._task:
                self._announce(driver)
            self._attempted.set()
            await self._watch(driver)
            # An operation that is still trying to undo its change keeps the link until it ends.
            async with self._turn:
                pass
        finally:
            self.driver = None
            await link.close()

    async def _watch(self, driver: Driver) -> None:
        """Read every register again and again, one at a time, so that an operator never waits for more than one."""
        bus, link, sweep = driver.bus, driver.bus.link, _sweep(driver)
        per_tick = math.ceil((2 + len(driver.mirror.changeable)) / _TICKS_PER_SWEEP)
        while self.usable:
            await self._pause(_TICK_SECONDS)
            async with self._polls:
                await asyncio.sleep(0)
            for _ in range(per_tick):
                if link.loss:
                    self._lose(driver, CameraOffline(link.loss))
                elif self._turn.locked() and bus.failing_seconds > PATIENCE_SECONDS and not driver.may_fall_silent:
                    self._lose(
                        driver, CameraOffline("The camera has stopped answering. Check its power and its cable.")
                    )
                elif self.usable and await self._take_turn():
                    try:
                        await self._poll(driver, next(sweep))
                    finally:
                        self._turn.release()
                    if not driver.silent:
                        continue
                break

    async def _take_turn(self) -> bool:
        try:
            async with asyncio.timeout(_TICK_SECONDS):
                return await self._turn.acquire()
        except TimeoutError:
            return False

    async def _poll(self, driver: Driver, read: Callable[[], Awaitable[object]]) -> None:
        if not self.usable:
            return
        try:
            if await driver.still_speaks():
                if driver.mirror.suspect or driver.owes:
                    await driver.mirror.check_identity()
                    await driver.repay()
                if not driver.silent:
                    await read()
                    await driver.check_tables()
            self.recognition.check(driver)
        except CameraError as error:
            self._lose(driver, error)
        if self.usable:
            self._announce(driver)

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._wake.wait()
        self._wake.clear()


def _sweep(driver: Driver) -> Iterator[Callable[[], Awaitable[object]]]:
    reads = [partial(driver.mirror.refresh, [address]) for address in driver.mirror.changeable]
    return itertools.cycle([driver.mirror.check_identity, *reads, partial(driver.check_tables, again=True)])
