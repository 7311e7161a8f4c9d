import asyncio

import pytest
import serial

from camlinkd.simulator import create_camera, serve_pty
from tests.support.rig import C, ok, problem, sim, until

pytestmark = pytest.mark.any_node

SAVED = {
    "BC160M": {"Gain": 6, "Height": 400, "PixelFormat": "Mono12"},
    "CSCX30BC3": {"Gain": 6.6, "Height": 400, "PixelFormat": "Mono10"},
    "FS-B2KU7CLU": {"AnalogGain": True, "OutputMode": 26, "Width": 400, "PixelFormat": "Mono10"},
}


async def contents(rig):
    return [each["contents"] for each in ok(await rig.http.get(f"{C}/user-sets"))["sets"]]


@pytest.mark.parametrize("model", SAVED)
async def test_save_change_power_cycle_and_load(start, model):
    rig = await start(cam=sim(model))
    factory, factory_shape = await rig.values(), (await rig.picture()).shape
    await rig.change(**SAVED[model])
    shape = (await rig.picture()).shape
    await rig.done(await rig.http.post(f"{C}/user-sets/1/save"))
    await rig.done(await rig.http.post(f"{C}/user-sets/0/load"))
    assert {name: factory[name] for name in SAVED[model]}.items() <= (await rig.values()).items()
    assert (await rig.picture()).shape == factory_shape
    rig.simulator().power_cycle()
    await rig.done(await rig.http.post(f"{C}/user-sets/1/load"))
    assert SAVED[model].items() <= (await rig.values()).items()
    assert (await rig.picture()).shape == shape != factory_shape


async def test_the_start_up_set_comes_back_by_itself(start):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(Gain=3)
    await rig.done(await rig.http.post(f"{C}/user-sets/15/save?startup=true"))
    await rig.change(Gain=0)
    rig.simulator().power_cycle()
    assert (await rig.values(fresh=True))["Gain"] == 3
    assert [each["number"] for each in ok(await rig.http.get(f"{C}/user-sets"))["sets"] if each["startup"]] == [15]


async def test_a_load_leaves_a_stopped_acquisition_stopped(start):
    rig = await start(cam=sim("BC040M"))
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    await rig.done(await rig.http.post(f"{C}/user-sets/0/load"))
    assert rig.simulator().peek(0x20303C) != 8


async def test_contents_are_unknown_where_the_camera_cannot_tell(start):
    rig = await start(cam=sim("BC040M", frames=False))
    assert await contents(rig) == ["factory"] + ["unknown"] * 15
    await rig.done(await rig.http.post(f"{C}/user-sets/1/save"))
    await rig.done(await rig.http.delete(f"{C}/user-sets/2"))
    assert (await contents(rig))[:4] == ["factory", "saved", "empty", "unknown"]
    assert "may be empty" in problem(await rig.http.post(f"{C}/user-sets/2/load"), 502, "camera_refused")
    assert rig.simulator().peek(0x20303C) == 8


async def test_a_csc_camera_has_a_saved_flag(start):
    rig = await start(cam=sim("CSCX30BC3", frames=False))
    assert "is empty" in problem(await rig.http.post(f"{C}/user-sets/1/load"), 409, "wrong_state")
    await rig.done(await rig.http.post(f"{C}/user-sets/1/save"))
    assert await contents(rig) == ["factory", "saved"]
    await rig.done(await rig.http.delete(f"{C}/user-sets/1"))
    assert await contents(rig) == ["factory", "empty"]


@pytest.mark.parametrize(
    ("model", "path", "advice"),
    [
        ("BC040M", "0/save", "sets 1 to 15"),
        ("BC040M", "16/load", "sets 1 to 15"),
        ("BC040M", "-1/load", "sets 1 to 15"),
        ("CSCX30BC3", "2/save", "user set 1."),
        ("FS-B2KU7CLU", "0/save", "user set 1."),
    ],
)
async def test_a_set_that_cannot_be_used_is_refused_with_the_range(start, model, path, advice):
    rig = await start(cam=sim(model, frames=False))
    assert advice in problem(await rig.http.post(f"{C}/user-sets/{path}"), 422, "invalid_value")
    assert not rig.simulator().writes


async def test_what_a_model_lacks_is_unsupported(start):
    rig = await start(cam=sim("CSCV90BC3", frames=False), fs=sim("FS-B2KU7CLU", frames=False))
    for path in ("user-sets", "ffc", "ffc/banks", "ffc/table", "lut"):
        problem(await rig.http.get(f"{C}/{path}"), 404, "unsupported")
    assert not any(each["erasable"] for each in ok(await rig.http.get("/v1/cameras/fs/user-sets"))["sets"])
    problem(await rig.http.delete("/v1/cameras/fs/user-sets/1"), 404, "unsupported")


async def test_release_frees_the_port_and_reclaim_tells_what_differs(start):
    served = await serve_pty(create_camera("FS-B2KU7CLU", wire_time=False))
    try:
        rig = await start(cam={"link": served.link, "model": "FS-B2KU7CLU"})
        problem(await rig.http.post(f"{C}/reclaim"), 409, "wrong_state")
        assert ok(await rig.http.post(f"{C}/release"))["state"] == "released"
        with serial.Serial(served.link, 115200, exclusive=True):
            served.camera.poke(0x34, 1)
            assert "reclaim" in problem(await rig.http.patch(f"{C}/features", json={"Gain": 1}), 409, "wrong_state")
            assert "in use" in problem(await rig.http.post(f"{C}/reclaim"), 503, "camera_offline")
        await rig.reach("online")
        assert ok(await rig.http.post(f"{C}/reclaim"))["differences"] == {
            "AnalogGain": {"before": False, "after": True}
        }
        ok(await rig.http.post(f"{C}/release"))
    finally:
        await served.close()


async def test_a_release_in_mid_change_lets_it_end_and_leaves_the_grabber_stopped(start):
    rig = await start(cam=sim("BC040M", wire_time=True, baud=115200))
    change = asyncio.create_task(rig.change(Width=100, Height=100))
    await until(lambda: rig.simulator().writes)
    assert ok(await rig.http.post(f"{C}/release"))["stream"]["state"] == "stopped"
    assert (await change)["values"]["Height"] == 100
