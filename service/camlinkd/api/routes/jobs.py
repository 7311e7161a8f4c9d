"""Jobs, and how a route that starts one answers."""

from collections.abc import Awaitable, Callable
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import Depends, Header
from fastapi.encoders import jsonable_encoder
from pydantic import BaseModel, Field
from starlette.responses import JSONResponse, Response

from camlinkd.api.problems import Problem, as_problem
from camlinkd.api.routing import TheFleet, TheSite, Unreachable, new_router, set_etag
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.site import Site
from camlinkd.runtime.jobs import Job, JobState

router = new_router("Jobs", "/v1/jobs")

_Prefer = Annotated[str | None, Header(description="`respond-async` answers 202 at once, however short the work.")]


class JobReport(BaseModel):
    id: str
    kind: str
    camera: str | None
    state: JobState
    progress: float = Field(description="From 0 to 1.")
    doing: str
    result: Any = Field(description="What the route would have answered, once the job has succeeded.")
    error: Problem | None
    version: str | None = Field(default=None, description="What the route's ETag would have held, if it has one.")
    # With defaults, since a node with an older version reports none of these.
    ok: bool | None = Field(
        default=None, description="Null while it runs. False also if it ran to its end and its result's `ok` is false."
    )
    started_at: str | None = None
    started_by: str | None = None
    profile: str | None = Field(default=None, description="The one that an apply was given.")
    dry_run: bool = False
    outcomes: dict[str, int] = Field(default={}, description="How many of an apply's cameras had each outcome.")
    warnings: list[str] = Field(default=[], description="Those of its result.")


class JobList(BaseModel):
    jobs: list[JobReport]
    unreachable: Unreachable


def or_job(answer: type) -> dict[str, Any]:
    """The declaration of a route that answers with `answer`, or after two seconds with a job."""
    accepted = {"model": JobReport, "description": "Still running. Follow `Location`, or the events."}
    return {"response_model": answer, "responses": {202: accepted}}


async def _job_reply(response: Response, prefer: _Prefer = None) -> Callable[[Job[Any]], Awaitable[object]]:
    async def reply(job: Job[Any]) -> object:
        if "respond-async" in (prefer or "").lower():
            job.announce()
        await job.ended_or_listed()
        if job.listed:
            return JSONResponse(jsonable_encoder(_report(job)), 202, {"Location": f"/v1/jobs/{job.status.id}"})
        result = await job.outcome()
        set_etag(response, job.version)
        return result

    return reply


JobReply = Annotated[Callable[[Job[Any]], Awaitable[object]], Depends(_job_reply)]
"""How such a route answers: with the job's result and its version as the ETag, or with 202 if it takes long."""


@router.get("")
async def list_jobs(site: TheSite) -> JobList:
    """Without their results, which can be large."""
    answers, missing = await site.gather(node_jobs, None)
    return JobList(jobs=[job for each in answers.values() for job in each], unreachable=missing.nodes)


@rpc("jobs")
async def node_jobs(site: Site, _: None) -> list[JobReport]:
    return [_report(job).model_copy(update={"result": None}) for job in site.fleet.services.jobs.all()]


@router.get("/{id}")
async def get_job(fleet: TheFleet, id: str) -> JobReport:  # noqa: A002
    return _report(fleet.services.jobs[id])


@router.delete("/{id}")
async def cancel_job(fleet: TheFleet, id: str) -> JobReport:  # noqa: A002
    """The job stays `running` until it has put the camera back in order. One that has ended is left as it is."""
    job = fleet.services.jobs[id]
    job.cancel()
    await job.ended(fleet.services.timeouts.quick_job)
    return _report(job)


def _report(job: Job[Any]) -> JobReport:
    return JobReport(
        **asdict(job.status),
        started_at=job.started_at,
        started_by=job.started_by,
        profile=job.profile,
        dry_run=job.dry_run,
        outcomes=dict(job.outcomes),
        warnings=getattr(job.result, "warnings", []),
        result=job.result,
        error=as_problem(job.error),
        version=job.version,
    )
