"""Real processes, killed and frozen in mid-request."""

import asyncio
import os
import shutil
import signal
from contextlib import ExitStack

import httpx
import psutil
import pytest

from camlinkd.fleet.coordinator import ApplyCoordinator
from tests.support.brokers import three_brokers
from tests.support.nodes import together
from tests.support.rig import C, ok, problem, sim, until

pytestmark = pytest.mark.extended

CSC_GAIN, BC_GAIN = 0x76, 0x20407C
# On a CSC camera's slow line, this takes most of a second.
SLOW = {"Gain": 6, "BlackLevel": 5, "PixelFormat": "Mono10", "ExposureTime": 1000}
SOFTWARE = {"TriggerMode": "On", "TriggerSource": "Software"}


async def under_way(camera, request):
    camera.writes.clear()
    task = asyncio.create_task(request)
    # Looking at every iteration of the loop, which the camera shares, so that it cannot get far ahead.
    async with asyncio.timeout(20):
        while not camera.writes:  # noqa: ASYNC110
            await asyncio.sleep(0.001)
    return task


def outcomes(answer):
    return {name: each["outcome"] for name, each in answer["cameras"].items()}


async def test_the_owner_dies_in_mid_request_and_comes_back(own_broker, launch, wired):
    camera, link = await wired()
    owner, asker = await asyncio.gather(launch("a", [own_broker.url], cam=link), launch("b", [own_broker.url]))
    await asker.sees(cam="online")
    change = await under_way(camera, asker.http.patch(f"{C}/features", json=SLOW))
    owner.kill()
    answer = await change
    assert "may have been carried out" in problem(answer, 504, "camera_timeout")
    assert (answer.json()["may_have_acted"], answer.json()["node"]) == (True, "a")
    assert "Node a is not heard" in (await asker.sees(cam="offline"))["cam"]["reason"]
    assert (await asker.status())["model"] == "CSCX30BC3"
    assert "Nothing was done" in problem(await asker.http.patch(f"{C}/features", json=SLOW), 503, "camera_offline")
    await launch("a", [own_broker.url], cam=link)
    await asker.sees(cam="online")
    await asker.change(**SLOW)
    cluster = ok(await asker.http.get("/v1/cluster"))
    assert ([node["name"] for node in cluster["nodes"]], cluster["problems"]) == (["a", "b"], [])


async def test_the_asking_node_dies_and_leaves_changes_whole_or_absent(own_broker, launch, wired):
    (camera, link), (second, second_link) = await wired(), await wired()
    urls = [own_broker.url]
    owner, *askers = await asyncio.gather(
        launch("a", urls, cam=link, second=second_link), launch("b", urls), launch("c", urls)
    )
    atomic = {"select": {"ids": ["second"]}, "features": SLOW, "atomic": True}
    requests = [(second, "POST", "/v1/fleet/apply", atomic), (camera, "PATCH", f"{C}/features", SLOW)]
    for asker, (target, method, path, body) in zip(askers, requests, strict=True):
        await asker.sees(cam="online", second="online")
        request = await under_way(target, asker.http.request(method, path, json=body))
        asker.kill()
        with pytest.raises(httpx.TransportError):
            await request
    await until(lambda: camera.peek(CSC_GAIN) == 45)

    async def undone():
        return ok(await owner.http.get("/v1/audit?action=roll_back&subject=Gain"))["entries"]

    assert [(entry["camera"], entry["via"]) for entry in await until(undone)] == [("second", "http@b")]
    assert (camera.peek(CSC_GAIN), second.peek(CSC_GAIN), (await owner.values(fresh=True))["PixelFormat"]) == (
        45,
        0,
        "Mono10",
    )
    assert (await owner.done(await owner.http.post("/v1/fleet/apply", json=atomic)))["ok"]


async def test_the_line_goes_on_without_the_broker_and_all_heals(own_broker, launch, wired):
    camera, link = await wired()
    urls, own = [own_broker.url], "sim://BC040M"
    owner, asker = await asyncio.gather(launch("a", urls, cam=link), launch("b", urls, own=own))
    await asker.sees(cam="online", own="online")
    await asker.healthy()
    ok(await asker.http.put("/v1/profiles/day", json={"features": {"Gain": 3}}))
    change = await under_way(camera, asker.http.patch(f"{C}/features", json=SLOW))
    own_broker.kill()
    assert (await change).json()["may_have_acted"]
    assert "no connection to NATS" in (await asker.sees(cam="offline", own="online"))["cam"]["reason"]
    await owner.change(Gain=0)

    asker.process.terminate()
    await asyncio.to_thread(asker.process.wait)
    asker = await launch("b", urls, own=own)
    assert "no connection to NATS" in (await asker.sees(cam="offline", own="online"))["cam"]["reason"]
    assert (await asker.picture("own")).shape == (540, 720)
    for refused in (
        asker.http.put("/v1/profiles/day", json={"features": {}}),
        asker.http.delete("/v1/profiles/day"),
        asker.http.delete("/v1/cameras/own/profile"),
    ):
        assert "nothing was changed" in problem(await refused, 503, "cluster_unavailable")
    applied = await asker.done(await asker.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day"}))
    assert outcomes(applied) == {"own": "changed", "cam": "failed"}

    # Even the broker's disk is lost.
    shutil.rmtree(own_broker.folder / "store")
    own_broker.start()
    await asker.sees(cam="online")

    async def assigned():
        return ok(await owner.http.get("/v1/profiles/day"))["cameras"] == ["own"]

    await until(assigned)
    assert camera.peek(CSC_GAIN) == 0


@pytest.mark.parametrize("frozen", ["owner", "broker"])
async def test_a_command_that_was_reported_as_failed_never_arrives_late(own_broker, launch, wired, frozen):
    camera, link = await wired("BC040M")
    owner, asker = await asyncio.gather(launch("a", [own_broker.url], cam=link), launch("b", [own_broker.url]))
    await asker.sees(cam="online")
    await asker.change(**SOFTWARE)
    process = owner.process if frozen == "owner" else own_broker.process
    process.send_signal(signal.SIGSTOP)
    # Until one of its threads gets a turn to take the signal, the others run on.
    await asyncio.to_thread(os.waitid, os.P_PID, process.pid, os.WSTOPPED)
    answer = await asker.http.post(f"{C}/trigger")
    process.send_signal(signal.SIGCONT)
    assert (answer.status_code in (503, 504), camera.acted["trigger"]) == (True, 0)
    await asker.sees(cam="online")

    async def fired():
        answer = await asker.http.post(f"{C}/trigger")
        assert answer.status_code in (200, 503), answer.text
        return answer.status_code == 200

    await until(fired)
    assert (await owner.status())["triggers"]["sent"] == camera.acted["trigger"] == 1


async def test_an_atomic_apply_that_loses_a_node_says_what_is_in_doubt(own_broker, launch, wired):
    (near, near_link), (far, far_link), (lost, lost_link) = await wired("BC040M"), await wired("BC040M"), await wired()
    urls = [own_broker.url]
    leader, _, doomed = await asyncio.gather(
        launch("a", urls, near=near_link), launch("b", urls, far=far_link), launch("c", urls, lost=lost_link)
    )
    await leader.sees(near="online", far="online", lost="online")
    body = {"select": {}, "features": SLOW, "atomic": True}
    apply = await under_way(lost, leader.http.post("/v1/fleet/apply", json=body))
    doomed.kill()
    answer = await leader.done(await apply)
    assert (answer["ok"], outcomes(answer)) == (
        False,
        {"near": "rolled_back", "far": "rolled_back", "lost": "in_doubt"},
    )
    assert "Node c was lost" in answer["cameras"]["lost"]["error"]["detail"]
    assert (near.peek(BC_GAIN), far.peek(BC_GAIN)) == (0, 0)
    near.writes.clear()
    answer = await leader.done(await leader.http.post("/v1/fleet/apply", json=body))
    assert (outcomes(answer), list(near.writes)) == ({"near": "skipped", "far": "skipped", "lost": "failed"}, [])


async def test_with_three_brokers_any_one_can_be_lost(tmp_path, launch, wired):
    camera, link = await wired("BC040M")
    with ExitStack() as running:
        brokers = [running.enter_context(broker) for broker in three_brokers(tmp_path)]
        urls = [broker.url for broker in brokers]
        owner, asker = await asyncio.gather(launch("a", urls, cam=link), launch("b", urls))
        await asker.sees(cam="online")
        await asker.healthy()
        await asker.change(**SOFTWARE, ExposureTime=100)
        ok(await asker.http.put("/v1/profiles/day", json={"features": {"Gain": 1}}))
        victim = next(broker for broker in brokers if has_client(broker, asker.process))
        triggers = await under_way(camera, many(asker.http.post(f"{C}/trigger") for _ in range(20)))
        victim.kill()
        assert ([answer.status_code for answer in await triggers], camera.acted["trigger"]) == ([200] * 20, 20)

        async def edited():
            return (await asker.http.put("/v1/profiles/day", json={"features": {"Gain": 2}})).status_code == 200

        async def shared():
            return ok(await owner.http.get("/v1/profiles/day"))["features"] == {"Gain": 2}

        await until(edited, 60)
        await until(shared, 60)


async def many(requests):
    return await asyncio.gather(*requests)


def has_client(broker, process):
    return any(each.raddr and each.raddr.port == broker.port for each in psutil.Process(process.pid).net_connections())


@pytest.mark.parametrize("far_gain", [0, 6], ids=["changed", "unchanged"])
async def test_a_broker_lost_late_in_an_atomic_apply_leaves_no_camera_changed(own_broker, join, monkeypatch, far_gain):
    leader = await join("a", on=own_broker, near=sim("BC040M", frames=False))
    other = await join("b", on=own_broker, far=sim("BC040M", frames=False))
    await together(leader, other)
    await other.change("far", Gain=far_gain)
    before, step = other.simulator("far").peek(BC_GAIN), ApplyCoordinator._all

    async def kill_once_all_have_written(self, name):
        await step(self, name)
        if name == "write":
            own_broker.kill()

    monkeypatch.setattr(ApplyCoordinator, "_all", kill_once_all_have_written)
    body = {"select": {}, "features": {"Gain": 6}, "atomic": True}
    answer = await leader.done(await leader.http.post("/v1/fleet/apply", json=body))
    far = "failed" if far_gain else "in_doubt"
    assert (answer["ok"], outcomes(answer)) == (False, {"near": "rolled_back", "far": far})
    assert leader.simulator("near").peek(BC_GAIN) == 0
    await until(lambda: other.simulator("far").peek(BC_GAIN) == before)
