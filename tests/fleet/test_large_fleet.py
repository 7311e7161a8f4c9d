"""What a request to many cameras costs, in turns of the event loop, and in cameras looked at."""

import asyncio
import itertools

import pytest

from camlinkd.fleet.apply import ApplyRequest, LocalApply
from camlinkd.runtime.connection import Connection
from tests.support.rig import ok, sim, until

CAMERAS = 60


@pytest.fixture
async def rig(start):
    return await start(**{f"c{n}": sim("CSCX30BC3", frames=False) for n in range(CAMERAS)})


@pytest.fixture
def fleet(rig):
    return rig.service.fleet


async def turns_of(work, beside=lambda: None):
    turns, task = 0, asyncio.ensure_future(work)
    while not task.done():
        turns += 1
        beside()
        await asyncio.sleep(0)
    await task
    return turns


async def test_checks_take_few_turns_of_a_busy_loop_but_never_all_of_it(fleet, monkeypatch):
    # Time passes only as the test says: 1 ms for a camera's check, and 1 ms a camera for a turn's background reads.
    clock, checked = [0.0], []
    monkeypatch.setattr("camlinkd.fleet.apply.time", type("Time", (), {"perf_counter": lambda: clock[0]}))
    check = LocalApply._check

    async def timed_check(apply, camera, result):
        clock[0] += 0.001
        checked.append(result)
        await check(apply, camera, result)

    def background_reads():
        clock[0] += 0.001 * CAMERAS

    def dry_run():
        return LocalApply(fleet, list(fleet), ApplyRequest(features={"Gain": 3}, dry_run=True), None).take("check")

    monkeypatch.setattr(LocalApply, "_check", timed_check)
    assert await turns_of(dry_run(), background_reads) <= 4
    assert [result.outcome for result in checked] == ["would_change"] * CAMERAS

    checked.clear()
    seen = []
    await turns_of(asyncio.gather(*(dry_run() for _ in range(10))), lambda: seen.append(len(checked)))
    assert len(checked) == 10 * CAMERAS
    assert max(after - before for before, after in itertools.pairwise(seen)) <= 11


async def test_few_cameras_begin_their_background_reads_in_one_turn(fleet, monkeypatch):
    polled, seen, poll = set(), [], Connection._poll

    async def noted_poll(connection, *arguments):
        polled.add(connection)
        await poll(connection, *arguments)

    await until(lambda: not any(camera.operations.busy for camera in fleet))
    monkeypatch.setattr(Connection, "_poll", noted_poll)
    for camera in fleet:
        camera._connection._hurry.set()
    await turns_of(until(lambda: len(polled) == CAMERAS), lambda: seen.append(len(polled)))
    assert max(after - before for before, after in itertools.pairwise(seen)) <= 8


async def test_an_apply_to_one_camera_looks_at_no_other(rig, fleet, monkeypatch):
    ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 3}}))
    looked_at = set()

    def noting(method):
        return lambda camera: (looked_at.add(camera.id), method(camera))[1]

    monkeypatch.setattr(fleet, "status", noting(fleet.status))
    monkeypatch.setattr(fleet.drift, "_deviations", noting(fleet.drift._deviations))
    answer = await rig.http.post("/v1/fleet/apply", json={"select": {"ids": ["c7"]}, "profile": "day"})
    assert ((await rig.done(answer))["ok"], looked_at) == (True, {"c7"})
