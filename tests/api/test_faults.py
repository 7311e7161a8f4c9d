"""Faults as a client of the service meets them."""

import asyncio
import os
import socket
import sys
from pathlib import Path

import pytest

from camlinkd.simulator import create_camera, serve_pty
from camlinkd.timeouts import Timeouts
from tests.support.clients import open_stalled_socket
from tests.support.rig import C, next_event, next_frame, ok, problem, sim, until

pytestmark = pytest.mark.any_node


async def test_an_open_socket_resumes_after_a_pulled_cable(start):
    rig = await start(cam=sim("BC040M"), other=sim("BC040M", frames=False))
    rig.timeouts.frame_slack = 2
    async with rig.socket(f"{C}/frames?max_width=16") as frames:
        await rig.adjust(cable=False)
        assert (await rig.reach("offline"))["stale"]
        problem(await rig.http.patch(f"{C}/features", json={"Gain": 1}), 503, "camera_offline")
        problem(await rig.http.get(f"{C}/snapshot.png"), 503, "camera_offline")
        assert ok(await rig.http.get(f"{C}/features/Gain"))["stale"]
        await rig.change("other", Gain=1)
        counts = (await rig.status())["stream"]
        last = counts["frames"] + counts["lost"]
        await rig.adjust(cable=True)
        await next_frame(frames, lambda header: header["seq"] > last and header["settled"])
    assert not ok(await rig.http.get(f"{C}/features/Gain"))["stale"]


async def test_features_events_and_geometry_follow_a_silent_power_cycle(start):
    rig = await start(cam=sim("BC040M"))
    revision = (await rig.change(Width=320))["revision"]
    async with rig.socket("/v1/events") as events, rig.socket(f"{C}/frames?max_width=16") as frames:
        await next_event(events)
        rig.simulator().power_cycle()
        # The event of the change above may still be on its way from the camera's node.
        event = await next_event(events, type="features", revision=revision + 1)
        assert event["values"]["Width"] == 720
        assert (await next_frame(frames, lambda header: header["revision"] == event["revision"]))[0]["source"][
            "width"
        ] == 720


@pytest.mark.parametrize(
    ("model", "stranger", "serial"),
    [
        ("BC040M", "BC040M", "8"),
        ("BC040M", "BC160M", "7"),
        ("CSCX30BC3", "CSCX30BC3", "8"),
        ("FS-B2KU7CLU", "FS-B2KU7CLU", "8"),
    ],
)
async def test_a_swapped_cable_is_a_mismatch_and_gets_no_write(start, model, stranger, serial):
    own, other = (
        create_camera(model, serial="7", wire_time=False),
        create_camera(stranger, serial=serial, wire_time=False),
    )
    served = await serve_pty(own)
    try:
        rig = await start(cam={"link": served.link, "model": model, "serial": "7"})
        served.camera = other
        problem(await rig.http.patch(f"{C}/features", json={"Gain": 6}), 503, "camera_offline")
        assert "Check the cables" in (await rig.reach("mismatch"))["reason"]
        problem(await rig.http.put(f"{C}/registers/0x76", json={"value": 1}), 503, "camera_offline")
        served.camera = own
        await rig.reach("online")
        assert not other.writes
        ok(await rig.http.post(f"{C}/release"))
    finally:
        await served.close()


async def test_the_status_tells_lost_video_from_lost_control(start):
    rig = await start(cam=sim("BC040M"))
    rig.timeouts.frame_slack = 0.5

    async def states(*expected):
        async def reached():
            status = await rig.status()
            return (status["state"], status["stream"]["state"]) == expected

        await until(reached)

    await rig.adjust(video=False)
    await states("online", "no_frames")
    await rig.change(TriggerMode="On")
    await states("online", "waiting_for_trigger")
    await rig.change(TriggerMode="Off")
    await rig.adjust(video=True, control=False)
    await states("offline", "streaming")


async def test_a_caller_that_hangs_up_leaves_a_whole_change(start):
    rig = await start(cam=sim("BC040M", frames=False, wire_time=True, baud=9600))
    caller = asyncio.create_task(rig.change(Width=100, Height=200))
    await until(lambda: rig.simulator().writes)
    assert caller.cancel()
    await until(lambda: rig.simulator().writes[-1][:2] == (0x20303C, 8))
    assert (rig.simulator().peek(0x202098), rig.simulator().peek(0x2020A0)) == (100, 200)


async def test_clients_that_stall_vanish_or_flap_leave_nothing_behind_and_cost_others_nothing(start):
    rig = await start(timeouts=Timeouts(frame_slack=8, stalled_client=1), cam=sim("BC040M"))
    source = rig.service.fleet["cam"].stream

    def holdings():
        # On Windows, handles are also taken by threads and locks, so there the tasks and viewers must tell.
        descriptors = 0 if sys.platform == "win32" else len(list(Path(f"/proc/{os.getpid()}/fd").iterdir()))
        return len(asyncio.all_tasks()), descriptors, source.status().viewers

    lost = source.status().lost
    async with rig.socket(f"{C}/frames?mode=all&max_width=16", max_queue=None) as good:
        first = (await next_frame(good))[0]["seq"]
        before = holdings()
        stalled = [await open_stalled_socket(rig.service.url, f"{C}/frames?mode=all") for _ in range(3)]
        for _ in range(100):
            flapping = await open_stalled_socket(rig.service.url, f"{C}/frames")
            flapping.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1\0\0\0\0\0\0\0")
            flapping.close()
        await until(lambda: source.status().viewers == 1)
        for each in stalled:
            each.close()
        await until(lambda: all(now <= then for now, then in zip(holdings(), before, strict=True)))
        last, received = source.latest.seq, 0
        while (seq := (await next_frame(good))[0]["seq"]) < last:
            received += 1
    assert seq - first - 1 - received <= source.status().lost - lost


async def test_the_trace_tells_each_exchange_in_words(start):
    rig = await start(cam=sim("CSCX30BC3", frames=False), bc=sim("BC040M", frames=False))
    await rig.http.put(f"{C}/registers/0x76", json={"value": 0x38})
    await rig.http.put(f"{C}/registers/0x76", json={"value": 91})
    accepted, refused = ok(await rig.http.get(f"{C}/trace?background=false"))["exchanges"]
    assert (accepted["sent"], accepted["received"]) == (b"76,38\r".hex(" "), "06 0d")
    assert accepted["words"] == "write 56 to Gain (0x76): accepted"
    assert refused["words"] == "write 91 to Gain (0x76): refused; the value is out of range (status 0x02, 0x04)"
    await rig.adjust("bc", faults={"lost_replies": 1})
    await rig.values("bc", fresh=True)
    trace = ok(await rig.http.get("/v1/cameras/bc/trace"))
    assert "read the maximum of Gain (0x204078): 240" in [each["words"] for each in trace["exchanges"]]
    assert (trace["link"]["timeouts"], trace["link"]["retries"]) == (1, 1)
