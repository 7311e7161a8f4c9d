import asyncio
import base64
import io
import time

import numpy as np
import pytest

from tests.support.cases import extended_except
from tests.support.rig import C, next_frame, ok, pixels_of, problem, sim, until

pytestmark = pytest.mark.any_node

FS = "FS-B2KU7CLU"


async def shoot(rig, **query):
    return pixels_of(await rig.http.post(f"{C}/trigger", params={"format": "npy", **query}))


@pytest.mark.parametrize("source", extended_except(["Software", "CC1"], "Software"))
async def test_every_frame_has_its_own_exposure(start, source):
    rig = await start(cam=sim("BC040M"))
    await rig.adjust(scene="white")
    await rig.change(Width=64, Height=64, ExposureTime=2000)
    level = (await rig.picture()).mean()
    await rig.change(TriggerMode="On", TriggerSource=source)
    for exposure in [1000, 2000] * 100:
        revision = (await rig.change(ExposureTime=exposure))["revision"]
        response = await rig.http.post(f"{C}/trigger?format=npy")
        assert pixels_of(response).mean() == pytest.approx(level * exposure / 2000, rel=0.1)
        assert response.headers["X-Frame-Revision"] == str(revision)
    assert (await rig.status())["triggers"] == {"sent": 200, "frames": 200, "missed": 0}


async def test_callers_at_once_each_get_their_own_frame(start):
    rig = await start(cam=sim("BC040M"))
    await rig.adjust(scene="white")
    await rig.change(TriggerMode="On", ExposureMode="TriggerWidth")
    widths = [1000, 8000, 2000, 4000, 3000]
    levels = [frame.mean() for frame in await asyncio.gather(*(shoot(rig, width_us=width) for width in widths))]
    assert [level / levels[1] * 8000 for level in levels] == pytest.approx(widths, rel=0.05)


async def test_a_trigger_whose_frame_never_comes_is_a_timeout_and_is_counted(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TriggerMode="On", TriggerSource="Software")
    await shoot(rig)
    await rig.adjust(video=False)
    rig.timeouts.frame_slack = 0.1
    problem(await rig.http.post(f"{C}/trigger?format=png"), 504, "camera_timeout")
    assert (await rig.status())["triggers"] == {"sent": 2, "frames": 1, "missed": 1}


@pytest.mark.parametrize("model", ["BC040M", "CSCX30BC3", FS])
async def test_a_trigger_in_the_wrong_mode_names_the_feature(start, model):
    rig = await start(cam=sim(model))
    assert "TriggerMode" in problem(await rig.http.post(f"{C}/trigger"), 409, "wrong_state")


async def test_a_power_cut_that_nobody_noticed_does_not_pass_for_a_trigger(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TriggerMode="On")
    rig.simulator().power_cycle()
    problem(await rig.http.post(f"{C}/trigger?format=npy"), 409, "wrong_state")


async def test_without_a_grabber_only_a_software_trigger_works(start):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(TriggerMode="On")
    assert "TriggerSource" in problem(await rig.http.post(f"{C}/trigger"), 409, "wrong_state")
    await rig.change(TriggerSource="Software")
    problem(await rig.http.post(f"{C}/trigger?format=png"), 404, "unsupported")
    assert [ok(await rig.http.post(f"{C}/trigger"))["source"] for _ in range(3)] == ["Software"] * 3
    assert (rig.simulator().acted["trigger"], rig.simulator().acted["trigger_ignored"]) == (3, 0)


async def test_the_three_shutter_modes_of_a_csc_camera(start):
    rig = await start(cam=sim("CSCX30BC3"))
    await rig.adjust(scene="white")
    await rig.change(TriggerMode="On", ExposureTime=10_000)
    timed = (await shoot(rig)).mean()
    await rig.change(ExposureMode="TriggerWidth")
    assert (await shoot(rig, width_us=10_000)).mean() == pytest.approx(timed, rel=0.02)
    assert "43.1" in problem(await rig.http.post(f"{C}/trigger?width_us=20"), 422, "invalid_value")
    await rig.change(ExposureMode="TriggerControlled")
    await shoot(rig)
    # From one pulse to the next is a readout at least, which is over three times as long.
    assert (await shoot(rig)).mean() > 2 * timed


@pytest.mark.skipif(time.get_clock_info("monotonic").resolution > 1e-3, reason="The simulator needs a fine clock.")
async def test_the_three_exposure_modes_of_external_sync(start):
    rig = await start(cam=sim(FS))
    await rig.adjust(scene="white", cc1_hz=1e-3, light=0.5)
    await rig.change(TriggerMode="On", ExposureMode="Timed", ExposureTime=10, Height=16)
    timed = await shoot(rig)
    assert timed.shape == (16, 2048)
    await rig.change(ExposureMode="TriggerWidth")
    assert (await shoot(rig, width_us=11)).mean() == pytest.approx(timed.mean(), rel=0.03)
    await rig.change(ExposureMode="TriggerControlled")
    assert (await shoot(rig, period_us=1000))[1:].min() > 3 * timed.mean()


async def test_a_part_filled_frame_is_delivered_and_marked(start):
    rig = await start(cam=sim(FS, grabber={"partial_after": 0.2}))
    revision = (await rig.change(TriggerMode="On", ExposureMode="Timed"))["revision"]
    async with rig.socket(f"{C}/frames") as socket:
        ok(await rig.http.post(f"{C}/trigger?pulses=3"))
        header, pixels = await next_frame(socket, lambda header: header["revision"] == revision)
    assert (header["partial"], pixels.shape) == (True, (3, 2048))


async def test_a_camera_without_pulses_waits_for_sync_and_can_be_brought_back(start):
    rig = await start(cam=sim(FS))
    await rig.change(TriggerMode="On")
    assert "TriggerMode" in (await rig.status())["reason"]
    await rig.change(Gain=6.02)
    assert ((await rig.status())["state"], rig.simulator().peek(0x31), rig.simulator().peek(0xCB)) == (
        "waiting_for_sync",
        64,
        0,
    )
    problem(await rig.http.post(f"{C}/user-sets/1/save"), 409, "wrong_state")
    await rig.adjust(cc1_hz=20_000)
    await rig.reach("online")
    await rig.adjust(cc1_hz=0)
    await rig.reach("waiting_for_sync")
    await rig.change(TriggerMode="Off")
    assert (await rig.status())["state"] == "online"
    assert (await rig.picture()).shape == (512, 2048)


@pytest.mark.own_node("the camera must be changed before it connects")
async def test_a_camera_that_is_silent_from_the_start_can_be_woken(start):
    rig = await start(cam=sim(FS, frames=False), wait=False)
    rig.simulator().poke(0x11, 1)
    assert "TriggerMode to Off" in (await rig.reach("offline"))["reason"]
    assert not rig.simulator().writes
    await rig.change(TriggerMode="Off")
    assert ((await rig.status())["state"], rig.simulator().peek(0x11), rig.simulator().peek(0xCB)) == ("online", 2, 0)


@pytest.mark.own_node("the camera must be changed before it connects")
async def test_a_silent_camera_is_woken_while_a_probe_is_under_way(start):
    rig = await start(cam=sim(FS, frames=False), wait=False)
    rig.simulator().poke(0x11, 1)
    await rig.reach("offline")
    trace = rig.service.fleet["cam"].connector.trace
    sent = trace.bytes_sent
    await until(lambda: trace.bytes_sent > sent)
    assert (await rig.change(TriggerMode="Off"))["values"]["TriggerMode"] == "Off"


async def test_waking_a_camera_whose_port_is_missing_fails(start, tmp_path):
    rig = await start(cam={"link": str(tmp_path / "no-port"), "model": FS})
    problem(await rig.http.patch(f"{C}/features", json={"TriggerMode": "Off"}), 503, "camera_offline")


async def test_the_fleet_fires_together_and_each_camera_has_its_outcome(start):
    line = {"labels": {"line": "3"}}
    rig = await start(
        a=sim("BC040M", **line), b=sim("CSCX30BC3", **line), free=sim("BC040M", **line), other=sim("BC040M")
    )
    await rig.change("a", TriggerMode="On", TriggerSource="Software")
    for name in ("b", "other"):
        await rig.change(name, TriggerMode="On")
    answer = ok(await rig.http.post("/v1/fleet/trigger?format=npy", json={"select": line}))
    cameras = answer["cameras"]
    assert {name: each["outcome"] for name, each in cameras.items()} == {"a": "fired", "b": "fired", "free": "failed"}
    assert (answer["ok"], cameras["free"]["error"]["code"]) == (False, "wrong_state")
    assert sorted([cameras["a"]["offset_us"], cameras["b"]["offset_us"]]) == [0, answer["spread_us"]]
    assert np.load(io.BytesIO(base64.b64decode(cameras["b"]["image"]))).shape == (768, 1024)
    assert not rig.simulator("other").acted["trigger"]
    problem(await rig.http.post("/v1/fleet/trigger", json={"select": {"ids": []}}), 422, "invalid_request")


async def test_the_sequential_shutter_cycles_through_its_sets(start):
    rig = await start(cam=sim("BC040M"))
    await rig.adjust(scene="white")
    await rig.change(TriggerMode="On", TriggerSource="Software")
    for number in (1, 2, 3):
        await rig.change(ExposureTime=2000 * number)
        await rig.done(await rig.http.post(f"{C}/user-sets/{number}/save"))
    await rig.done(await rig.http.put(f"{C}/sequencer", json={"sets": [1, 3, 2]}))
    await rig.change(SequentialShutterEnable=True)
    levels = [(await shoot(rig)).mean() for _ in range(7)]
    assert [level / levels[0] for level in levels] == pytest.approx([1, 3, 2, 1, 3, 2, 1], rel=0.05)


async def test_the_sequential_shutter_has_its_preconditions(start):
    rig = await start(cam=sim("BC040M", frames=False))
    enable = {"SequentialShutterEnable": True}
    assert "TriggerMode" in problem(await rig.http.patch(f"{C}/features", json=enable), 422, "conflicting_features")
    await rig.done(await rig.http.post(f"{C}/user-sets/2/save"))
    await rig.change(Width=320, TriggerMode="On")
    await rig.done(await rig.http.put(f"{C}/sequencer", json={"sets": [2]}))
    assert "720 × 540" in problem(await rig.http.patch(f"{C}/features", json=enable), 422, "conflicting_features")
    await rig.change(Width=720, **enable)
    problem(await rig.http.patch(f"{C}/features", json={"Width": 320}), 422, "conflicting_features")
