"""Work that may take a while: its progress, its end, and the way to stop it."""

import asyncio
import logging
import secrets
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Generic, Literal, TypeVar, cast

from camlinkd.access.audit import current_actor
from camlinkd.errors import CamlinkError, Cancelled, NotFound
from camlinkd.runtime.events import Events
from camlinkd.store.database import timestamp
from camlinkd.timeouts import Timeouts

_log = logging.getLogger(__name__)

T = TypeVar("T")
U = TypeVar("U")
JobState = Literal["running", "succeeded", "failed", "cancelled"]

KEPT = 100
_EVENT_SECONDS = 0.2


@dataclass(slots=True)
class JobStatus:
    id: str
    kind: str
    camera: str | None
    state: JobState
    progress: float
    """From 0 to 1."""
    doing: str
    ok: bool | None = None
    """Once it has ended: false if it failed, or if its result has an `ok` that is false."""


class Job(Generic[T]):
    """Runs `work` in a task of its own. Clients learn of it as a job only if it takes long, or if they ask."""

    def __init__(
        self,
        jobs: "Jobs",
        kind: str,
        camera: str | None,
        work: Callable[["Job[T]"], Awaitable[T]],
        *,
        profile: str | None = None,
        dry_run: bool = False,
    ) -> None:
        self.status = JobStatus(
            jobs.instance + secrets.token_hex(4), kind, camera, "running", 0.0, "waiting for the camera"
        )
        self.started_at, self.started_by = timestamp(), current_actor().name
        self.profile, self.dry_run = profile, dry_run
        self.outcomes: Mapping[str, int] = {}
        """For work on many cameras: how many had each outcome."""
        self.result: T | None = None
        self.error: CamlinkError | None = None
        self.version: str | None = None
        """Of the table or the list that it read or wrote, as it left that."""
        self.listed = False
        self._jobs = jobs
        self._stop = asyncio.Event()
        self._known = asyncio.Event()
        self._told_at = 0.0
        self._timer = asyncio.get_running_loop().call_later(jobs.timeouts.quick_job, self.announce)
        self._task = asyncio.create_task(self._run(work), name=f"job {kind}")
        jobs.under_way.add(self)

    @property
    def running(self) -> bool:
        return self.status.state == "running"

    def announce(self) -> None:
        """Make it known as a job."""
        if not self.listed:
            self.listed = True
            self._jobs.add(self)
            self._tell()
            self._known.set()

    def step(self, progress: float, doing: str) -> None:
        """Cancelling takes effect only here and in `unless_cancelled`, never in the middle of an exchange."""
        if self._stop.is_set():
            raise Cancelled("The job was cancelled.")
        self.status.doing = doing
        self.report(progress)

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    def count_outcomes(self, outcomes: Mapping[str, int]) -> None:
        self.outcomes = outcomes

    def report(self, progress: float) -> None:
        self.status.progress = max(self.status.progress, round(progress, 4))
        if time.monotonic() - self._told_at > _EVENT_SECONDS:
            self._tell()

    async def unless_cancelled(self, wait: Awaitable[U]) -> U:
        waiting, stopping = asyncio.ensure_future(wait), asyncio.ensure_future(self._stop.wait())
        try:
            await asyncio.wait([waiting, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            for each in (waiting, stopping):
                each.cancel()
            await asyncio.gather(waiting, stopping, return_exceptions=True)
        self.step(0, self.status.doing)
        return waiting.result()

    def cancel(self) -> None:
        if self.running:
            self.status.doing = "putting the camera back in order"
            self._stop.set()

    async def ended_or_listed(self) -> None:
        await self._known.wait()

    async def ended(self, seconds: float | None = None) -> None:
        await asyncio.wait([self._task], timeout=seconds)

    async def outcome(self) -> T:
        await self.ended()
        if self.error:
            raise self.error
        return cast(T, self.result)

    async def _run(self, work: Callable[["Job[T]"], Awaitable[T]]) -> None:
        try:
            self.result = await work(self)
        except CamlinkError as error:
            self.error = error
        except asyncio.CancelledError:
            self.error = Cancelled("The job was cut short, as its camera was shut down. Check the camera's state.")
        except Exception:
            _log.exception("job failed", extra={"camera": self.status.camera, "kind": self.status.kind})
            self.error = CamlinkError("The job failed in a way that it should not. The service's log has the details.")
        self._timer.cancel()
        if self.error:
            self.status.state = "cancelled" if isinstance(self.error, Cancelled) else "failed"
        else:
            self.status.state, self.status.progress = "succeeded", 1.0
        self.status.doing = ""
        self.status.ok = not self.error and getattr(self.result, "ok", None) is not False
        self._jobs.under_way.discard(self)
        self._jobs.ended_counts[self.status.kind, self.status.state] += 1
        self._tell()
        self._known.set()

    def _tell(self) -> None:
        if self.listed:
            self._told_at = time.monotonic()
            self._jobs.events.publish("job", **asdict(self.status))


class Jobs:
    """Those that run, and the latest that have ended."""

    def __init__(self, events: Events, timeouts: Timeouts) -> None:
        self.events, self.timeouts = events, timeouts
        self.instance = secrets.token_hex(6)
        """New at each start of the service. Every id begins with it, which tells other nodes where a job is."""
        self.under_way: set[Job[Any]] = set()
        self.ended_counts: Counter[tuple[str, str]] = Counter()
        self._listed: dict[str, Job[Any]] = {}

    def add(self, job: Job[T]) -> None:
        ended = [key for key, each in self._listed.items() if not each.running]
        for key in ended[: max(len(ended) - KEPT + 1, 0)]:
            del self._listed[key]
        self._listed[job.status.id] = job

    def __getitem__(self, job_id: str) -> Job[Any]:
        if job := self._listed.get(job_id):
            return job
        raise NotFound(f"There is no such job. Only the last {KEPT} are kept, and none outlives the service.")

    def all(self) -> list[Job[Any]]:
        return list(self._listed.values())

    def cancel_all(self) -> None:
        for job in self.under_way:
            job.cancel()

    async def all_ended(self) -> None:
        for job in list(self.under_way):
            await job.ended()
