"""Keeping one camera connected: its states, the background reads, and the way back after a fault."""

import asyncio
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Literal, Protocol

from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.connector import Connector, Mismatch, Recovery
from camlinkd.cameras.no_camera import NoCamera, SteadyReason
from camlinkd.errors import CameraError, CameraOffline, OtherCamera, WrongState
from camlinkd.runtime.operation_queue import OperationQueue

_log = logging.getLogger(__name__)

CameraState = Literal["connecting", "online", "offline", "mismatch", "waiting_for_sync", "released"]
USABLE = ("online", "waiting_for_sync")

_State = CameraState | Literal["closed"]
_Event = Literal["open", "answers", "silent", "failed", "lost", "other_camera", "mismatch", "release", "close"]

_ATTEMPT: dict[_Event, _State] = {
    "answers": "online",
    "silent": "waiting_for_sync",
    "failed": "offline",
    "mismatch": "mismatch",
    "release": "released",
    "close": "closed",
}
_TRANSITIONS: dict[_State, dict[_Event, _State]] = {
    "connecting": _ATTEMPT,
    "offline": _ATTEMPT,
    "mismatch": _ATTEMPT,
    "online": {**_ATTEMPT, "lost": "offline", "other_camera": "connecting"},
    "waiting_for_sync": {**_ATTEMPT, "lost": "offline", "other_camera": "connecting"},
    "released": {"open": "connecting", "close": "closed"},
    "closed": {},
}
"""The state that each event leads to. An event that a state does not list is ignored. `closed` shows as `offline`."""

_TICK_SECONDS = 0.5
_TICKS_PER_SWEEP = 10
_RETRY_SECONDS = (0.1, 0.5, 1, 2, 3)
_FINISH_SECONDS, _HURRIED_SECONDS = 30, 1.8


class Observer(Protocol):
    """Whom a `Connection` tells what it learns."""

    async def connected(self, backend: CameraBackend, recovery: Recovery) -> None:
        """Called before the camera is announced, and may write."""

    def update(self, backend: CameraBackend) -> None:
        """Called after each operation and each background read, when no change is half made."""

    def state_changed(self, state: CameraState, reason: str | None) -> None: ...


class Connection:
    """The task that connects to one camera and watches over it. Its `Camera` opens and closes it."""

    def __init__(
        self, camera: str, connector: Connector, queue: OperationQueue, observer: Observer, polls: asyncio.Semaphore
    ) -> None:
        self.reason: str | None = None
        self.tried = False
        """Whether the first attempt to connect is over."""
        self.backend: CameraBackend | None = None
        self._camera, self._connector, self._queue, self._observer = camera, connector, queue, observer
        self._polls = polls
        self._state: _State = "connecting"
        self._hurry, self._attempted = asyncio.Event(), asyncio.Event()
        self._wake_camera = False
        self._steady = SteadyReason()
        self._task: asyncio.Task[None] | None = None

    @property
    def state(self) -> CameraState:
        return "offline" if self._state == "closed" else self._state

    @property
    def usable(self) -> bool:
        return self._state in USABLE

    def open(self) -> None:
        self._attempted.clear()
        self._on("open")
        self._task = asyncio.create_task(self._keep_connected(), name=f"camera {self._camera}")

    def stay_released(self, reason: str) -> None:
        """In place of the first `open`, for a link that another program may still be using."""
        self._on("release", reason)
        self._attempted.set()

    async def close(self, event: Literal["release", "close"], reason: str, *, hurry: bool = False) -> None:
        """Let the operation under way finish, and free the port. A process that is ending is in a `hurry`."""
        task, self._task = self._task, None
        self._on(event, reason)
        await self._queue.finish(_HURRIED_SECONDS if hurry else _FINISH_SECONDS)
        if task:
            task.cancel()
            await asyncio.wait([task])
            await self._queue.finished()
        self._attempted.set()

    async def attempted(self) -> None:
        """Wait until connecting has succeeded or failed."""
        await self._attempted.wait()

    async def wake_camera(self) -> None:
        """Try at once to connect to a camera that has to be told to answer."""
        self._wake_camera = True
        try:
            # An attempt that is under way began without it, so it may take the next one too.
            while self._wake_camera and self._task and not self.usable:
                self._attempted.clear()
                self._hurry.set()
                await self.attempted()
        finally:
            self._wake_camera = False

    def require(self) -> CameraBackend:
        if self._state == "released":
            raise WrongState(f"{self.reason}")
        if not (self.usable and self.backend):
            detail = self.reason or "The camera is still connecting. Try again in a moment."
            raise CameraOffline(detail, state=self.state)
        return self.backend

    @contextmanager
    def in_use(self, *, polling: bool = False) -> Iterator[CameraBackend]:
        """Wraps each operation and each background read, and draws the conclusions from how it ends."""
        backend = self.require()
        try:
            yield backend
            backend.check_identity()
        except asyncio.CancelledError:
            if polling:
                raise
            # Only `close` cancels an operation, and its caller still needs an answer.
            detail = "The camera was shut down before this could end, so it may be part done. Read its settings."
            raise CameraOffline(detail, undone=False) from None
        except CameraError as error:
            if backend.ends_connection(error, polling=polling):
                self._lose(error)
            raise
        finally:
            if self.usable:
                self._announce(backend)

    def _on(self, event: _Event, reason: str | None = None) -> None:
        state = _TRANSITIONS[self._state].get(event)
        if state and (state, reason) != (self._state, self.reason):
            self._state, self.reason = state, reason
            self.tried |= state != "connecting"
            level = logging.WARNING if state in ("offline", "mismatch") else logging.INFO
            _log.log(level, "camera %s", self.state, extra={"camera": self._camera, "reason": reason})
            self._observer.state_changed(self.state, reason)

    def _lose(self, error: CameraError) -> None:
        if self.usable:
            self._hurry.set()
        self._on("other_camera" if isinstance(error, OtherCamera) else "lost", error.detail)

    def _announce(self, backend: CameraBackend) -> None:
        self._observer.update(backend)
        self._on("silent" if backend.silence else "answers", backend.silence)

    async def _keep_connected(self) -> None:
        failures = 0
        while True:
            wake = self._wake_camera
            try:
                await self._connect_and_watch(wake=wake)
                failures = 0
            except Exception as error:
                failures += 1
                self._wake_camera &= not wake
                self._on("mismatch" if isinstance(error, Mismatch) else "failed", self._explain(error))
            self._attempted.set()
            await self._pause(_RETRY_SECONDS[min(failures, len(_RETRY_SECONDS) - 1)])

    def _explain(self, error: Exception) -> str:
        if isinstance(error, CameraError):
            return self._steady.after(error, self.reason) if isinstance(error, NoCamera) else error.detail
        if (reason := f"The driver failed ({error!r}). Please report it.") != self.reason:
            _log.error("driver failed", exc_info=error, extra={"camera": self._camera})
        return reason

    async def _connect_and_watch(self, *, wake: bool) -> None:
        async with self._connector.connect(wake=wake) as (backend, recovery):
            try:
                self.backend = backend
                await self._observer.connected(backend, recovery)
                if self._task:
                    self._announce(backend)
                self._attempted.set()
                await self._watch(backend)
                # An operation that is still trying to undo its change keeps the link until it ends.
                await self._queue.drained()
            finally:
                self.backend = None

    async def _watch(self, backend: CameraBackend) -> None:
        """Read the whole camera again and again, a little at a time, so that an operator never waits for long."""
        while self.usable:
            await self._pause(_TICK_SECONDS)
            async with self._polls:
                await asyncio.sleep(0)
            for _ in range(math.ceil(backend.sweep_length / _TICKS_PER_SWEEP)):
                if error := backend.lost_contact(busy=self._queue.busy):
                    self._lose(error)
                polled = self.usable and await self._queue.run_in_background(self._poll, _TICK_SECONDS)
                if not polled or backend.silence:
                    break

    async def _poll(self) -> None:
        if self.usable:
            with suppress(CameraError), self.in_use(polling=True) as backend:
                await backend.poll()

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._hurry.wait()
        self._hurry.clear()
