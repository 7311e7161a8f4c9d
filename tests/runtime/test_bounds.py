"""Every queue and list has a bound."""

import asyncio
from contextlib import ExitStack

import pytest

from camlinkd.access import audit
from camlinkd.errors import NotFound, TooMany
from camlinkd.runtime.events import Events
from camlinkd.runtime.jobs import Job, Jobs
from camlinkd.timeouts import Timeouts
from tests.support.rig import ok, sim
from tests.support.virtual_time import in_virtual_time, live_camera


@in_virtual_time
async def test_64_requests_may_wait_for_a_camera():
    async with live_camera("BC040M") as (camera, _):
        outcomes = await asyncio.gather(*(camera.change({"Gain": 1}) for _ in range(70)), return_exceptions=True)
        # One has its turn, and so does not wait.
        assert [isinstance(each, TooMany) for each in outcomes] == [False] * 65 + [True] * 5


async def test_64_clients_may_watch_a_camera(start):
    stream = (await start(cam=sim("BC040M"))).service.fleet["cam"].stream
    with ExitStack() as stack:
        for _ in range(64):
            stack.enter_context(stream.sinks.watch())
        with pytest.raises(TooMany):
            stack.enter_context(stream.sinks.watch())
    assert stream.status().viewers == 0


async def test_audit_entries_that_cannot_wait_are_counted(start, monkeypatch):
    monkeypatch.setattr(audit, "_WAITING_LIMIT", 3)
    rig = await start()
    rig.service.fleet.services.audit.record("set", {f"Feature{n}": (0, 1) for n in range(5)})
    assert (len(ok(await rig.http.get("/v1/audit"))["entries"]), rig.service.fleet.services.audit.lost) == (3, 2)


@in_virtual_time
async def test_the_last_100_jobs_are_kept_and_all_that_run():
    jobs, finish = Jobs(Events(), Timeouts()), asyncio.Event()
    (running := Job(jobs, "long", None, lambda _: finish.wait())).announce()
    ended = []
    for _ in range(105):
        ended.append(job := Job(jobs, "short", None, lambda _: asyncio.sleep(0)))
        job.announce()
        await job.ended()
    assert jobs.all() == [running, *ended[5:]]
    with pytest.raises(NotFound):
        jobs[ended[4].status.id]
    finish.set()
    await running.ended()


@in_virtual_time
async def test_work_becomes_a_job_after_two_seconds():
    jobs = Jobs(Events(), Timeouts())
    quick, slow = (Job(jobs, "work", None, lambda _, seconds=each: asyncio.sleep(seconds)) for each in (1.9, 2.1))
    await slow.ended()
    assert (quick.listed, slow.listed) == (False, True)
