"""Running a procedure as a job, with the camera to itself."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from camlinkd.cameras.driver import Driver
from camlinkd.errors import WrongState
from camlinkd.imaging.geometry import Pixels
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.frame import Frame
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.live import Check, Deed
from camlinkd.runtime.settings import Change, Settings
from camlinkd.runtime.versions import Expected

T = TypeVar("T")
R = TypeVar("R")

# In external sync, only the pulses know how long a frame takes.
_EXTERNAL_SYNC_SECONDS = 30


@dataclass
class JobSupervisor:
    """The `Supervisor` of a procedure that runs as a job, with what the runtime's own procedures need besides."""

    camera: Camera
    driver: Driver
    job: Job[Any]

    def step(self, progress: float, doing: str) -> None:
        self.job.step(progress, doing)

    @property
    def can_see(self) -> bool:
        return bool(self.camera.stream and self.driver.model.geometry(self.driver.state))

    async def look(self) -> Pixels:
        return (await self.frame()).pixels

    async def frame(self) -> Frame:
        stream = self.camera.require_stream()
        if not stream.wanted:
            stream.hide()
        stream.reshape(self.driver.model.geometry(self.driver.state), even_if_stopped=True)
        seconds = stream.patience if stream.history.timing.frame_rate else _EXTERNAL_SYNC_SECONDS
        return await self.job.unless_cancelled(stream.frame_after(time.monotonic(), seconds, private=True))

    def follow_timing(self) -> None:
        """Tell the stream of an overridden rate or trigger mode, by which it dates frames. They stay hidden."""
        stream = self.camera.require_stream()
        # The revision stays the same, and only an unsettled history takes a new timing: now, and after the job.
        stream.history.unsettle()
        stream.follow(Settings(self.driver.model, dict(self.driver.state), self.camera.settings.revision))
        stream.history.unsettle()
        stream.hide()

    def hide_frames(self) -> None:
        if self.camera.stream:
            self.camera.stream.hide()


async def start_job(
    camera: Camera,
    deed: Deed,
    work: Callable[[Driver, JobSupervisor], Awaitable[T]],
    answer: Callable[[T, Change], R],
    check: Check,
    *,
    saves: bool = False,
    versioned: Sequence[str] = (),
    expected: Expected = None,
) -> Job[R]:
    """`check` refuses at once what can never work. `answer` makes the job's result, once the camera is in order.

    `expected` is held against the versions of the `versioned` names when the job gets the camera. The first name's
    version afterwards becomes the job's.
    """
    check(camera.connection.require())
    await camera.await_no_job()

    async def run(job: Job[R]) -> R:
        async def supervised(driver: Driver) -> T:
            has_changed = await camera.catch_up(driver)
            camera.versions.check(versioned, expected)
            if has_changed and saves:
                raise WrongState(
                    "The camera's settings have changed by themselves, as after a power cut, so nothing was saved. "
                    "Check them, and save again."
                )
            return await work(driver, JobSupervisor(camera, driver, job))

        try:
            result, change = await camera.operate(deed, supervised, check, as_job=True)
            job.version = change.versions.get(versioned[0]) if versioned else None
            return answer(result, change)
        finally:
            await camera.host.audit.flushed()

    camera.job = job = Job(camera.host.jobs, deed.action, camera.id, run)
    return job
