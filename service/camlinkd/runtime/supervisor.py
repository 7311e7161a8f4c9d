"""Running a procedure as a job, with the camera to itself."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from camlinkd.access.audit import AuditAction
from camlinkd.acquisition.frame import Frame
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.settings import Change
from camlinkd.errors import WrongState
from camlinkd.imaging.geometry import Pixels
from camlinkd.runtime.camera import Camera, Check
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.versions import Expected

T = TypeVar("T")
R = TypeVar("R")


@dataclass
class JobSupervisor:
    """The `Supervisor` of a procedure that runs as a job, with what the runtime's own procedures need besides."""

    camera: Camera
    backend: CameraBackend
    job: Job[Any]

    def step(self, progress: float, doing: str) -> None:
        self.job.step(progress, doing)

    @property
    def can_grab(self) -> bool:
        return bool(self.camera.stream and self.backend.settings.geometry)

    async def grab(self) -> Pixels:
        return (await self.frame()).pixels

    async def frame(self) -> Frame:
        stream = self.camera.require_stream()
        return await self.job.unless_cancelled(stream.frame_for_procedure(self.backend.settings.geometry))

    def hide_frames(self) -> None:
        if self.camera.stream:
            self.camera.stream.hide()


async def start_job(
    camera: Camera,
    action: AuditAction,
    work: Callable[[CameraBackend, JobSupervisor], Awaitable[T]],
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
    check(camera.require_backend())
    await camera.operations.wait_for_job()

    async def run(job: Job[R]) -> R:
        async def supervised(backend: CameraBackend) -> T:
            has_changed = await camera.tracker.refresh(backend)
            camera.versions.check(versioned, expected)
            if has_changed and saves:
                raise WrongState(
                    "The camera's settings have changed by themselves, as after a power cut, so nothing was saved. "
                    "Check them, and save again."
                )
            return await work(backend, JobSupervisor(camera, backend, job))

        try:
            result, change = await camera.run_write(action, supervised, check, as_job=True)
            job.version = change.versions.get(versioned[0]) if versioned else None
            return answer(result, change)
        finally:
            await camera.services.audit.flushed()

    return camera.operations.admit(Job(camera.services.jobs, action.name, camera.id, run))
