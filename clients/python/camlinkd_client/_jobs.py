"""Work that may take a while. A call waits for it; the call's `start` hands back the job."""

import time
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, TypeVar, overload

import httpx

from camlinkd_client._asyncio import Asyncio
from camlinkd_client._binding import IO, Bound, Call, like
from camlinkd_client._blocking import Blocking
from camlinkd_client._endpoint import segment
from camlinkd_client._errors import CamlinkError, JobCancelled
from camlinkd_client._request import Progress, Request
from camlinkd_client._steps import Pause, Steps
from camlinkd_client.answers import JobReport

P = ParamSpec("P")
T = TypeVar("T")
Ended_co = TypeVar("Ended_co", covariant=True)
Started_co = TypeVar("Started_co", covariant=True)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 0.1


class JobOf(Bound[IO], Generic[IO, T]):
    def __init__(self, io: IO, report: JobReport, request: Request[T]) -> None:
        self._io: IO = io
        self._request = request
        self.id = report["id"]
        self.report = report
        """As it was last seen."""

    def __repr__(self) -> str:
        return f"<job {self.id}: {self.report['kind']}, {self.report['state']}>"

    @Call
    def refresh(self) -> Steps[JobReport]:
        return self._ask("GET")

    @Call
    def cancel(self) -> Steps[JobReport]:
        """It stays `running` while it puts the camera back in order; `wait` sees that through."""
        return self._ask("DELETE")

    @overload
    def wait(self: "JobOf[Blocking, T]", progress: Progress = None, timeout: float | None = None) -> T: ...
    @overload
    def wait(
        self: "JobOf[Asyncio, T]", progress: Progress = None, timeout: float | None = None
    ) -> Coroutine[Any, Any, T]: ...
    def wait(self, progress: Progress = None, timeout: float | None = None) -> Any:
        """Its result, or its error raised. After a `TimeoutError` the job runs on."""
        return self._io.run(self._outcome(progress, timeout))

    def _ask(self, method: str) -> Steps[JobReport]:
        self.report = yield from Request[JobReport](method, f"/v1/jobs/{segment(self.id)}").result(self._io.endpoint)
        return self.report

    def _outcome(self, progress: Progress = None, timeout: float | None = None) -> Steps[T]:
        progress, began, pause = progress or self._request.progress, time.monotonic(), _FIRST_PAUSE
        while True:
            if progress:
                progress(self.report)
            if self.report["state"] != "running":
                break
            if timeout is not None and time.monotonic() - began >= timeout:
                raise TimeoutError(f"Job {self.id} is still running after {timeout:g} s.")
            yield Pause(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
            yield from self._ask("GET")
        if problem := self.report["error"]:
            cancelled = self.report["state"] == "cancelled"
            raise CamlinkError.from_problem(problem | {"code": JobCancelled.code} if cancelled else problem)
        return self._request.pick(self.report["result"])


class Startable(Protocol[P, Ended_co, Started_co]):
    def __call__(self, *args: P.args, **options: P.kwargs) -> Ended_co: ...
    def start(self, *args: P.args, **options: P.kwargs) -> Started_co: ...


class JobCall(Generic[P, T]):
    def __init__(self, declare: Callable[Concatenate[Any, P], Request[T]]) -> None:
        self._declare = declare

    @overload
    def __get__(self, owner: None, kind: type) -> Self: ...
    @overload
    def __get__(self, owner: Bound[Blocking], kind: type) -> Startable[P, T, JobOf[Blocking, T]]: ...
    @overload
    def __get__(
        self, owner: Bound[Asyncio], kind: type
    ) -> Startable[P, Coroutine[Any, Any, T], Coroutine[Any, Any, JobOf[Asyncio, T]]]: ...
    def __get__(self, owner: Bound[Any] | None, kind: type) -> Any:
        if owner is None:
            return self._declare
        io = owner._io

        def finish(*args: P.args, **options: P.kwargs) -> object:
            return io.run(_finish(io, self._declare(owner, *args, **options)))

        def start(*args: P.args, **options: P.kwargs) -> object:
            return io.run(_start(io, self._declare(owner, *args, **options)))

        bound = like(self._declare, owner, finish)
        bound.start = like(self._declare, owner, start)
        return bound


def _start(io: IO, request: Request[T]) -> Steps[JobOf[IO, T]]:
    response = yield from request.send(io.endpoint, as_job=True)
    return JobOf(io, Request[JobReport](request.method, request.path).interpret(io.endpoint, response), request)


def _finish(io: IO, request: Request[T]) -> Steps[T]:
    response = yield from request.send(io.endpoint, as_job=request.progress is not None)
    if response.status_code != httpx.codes.ACCEPTED:
        return request.interpret(io.endpoint, response)
    return (yield from JobOf(io, response.json(), request)._outcome())
