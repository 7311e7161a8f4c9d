"""Success must mean that the picture is right: the LUT behind its switch, and the FFC table behind its bank."""

import pytest

from tests.support.rig import C, ok, problem, sim, until

FS = "FS-B2KU7CLU"
LUT_ENABLE, LAST_ENTRY = 0x20603C, 0x303FFC
RAMP = {"values": list(range(4096))}


async def apply(rig, features, **more):
    ok(await rig.http.put("/v1/profiles/day", json={"features": features}))
    return await rig.done(await rig.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day", **more}))


async def warned(rig, name="cam"):
    async def look():
        return (await rig.status(name))["warnings"]

    return await until(look)


async def test_a_switch_that_outlives_its_lut_is_reported_until_the_lut_is_back(start):
    rig = await start(cam=sim("BC040M"))
    await rig.done(await rig.http.put(f"{C}/lut", json=RAMP))
    assert not (await rig.done(await rig.http.post(f"{C}/user-sets/1/save")))["warnings"]
    await rig.change(LUTEnable=True)
    (said,) = (await rig.done(await rig.http.post(f"{C}/user-sets/1/save?startup=true")))["warnings"]
    assert "no user set holds the LUT" in said
    assert not (await rig.status())["warnings"]
    rig.simulator().power_cycle()
    assert "LUTEnable is on, but the camera's LUT is empty" in (await warned(rig))[0]
    assert not (await rig.picture()).any()
    await rig.done(await rig.http.put(f"{C}/lut", json=RAMP))
    assert not (await rig.status())["warnings"]


async def test_turning_on_an_empty_lut_warns_at_once(start):
    rig = await start(cam=sim("BC040M", frames=False))
    for on in (True, False):
        await rig.change(LUTEnable=on)
        assert len((await rig.status())["warnings"]) == on


async def test_an_apply_tells_of_a_lut_that_is_empty_or_will_not_be_saved(start):
    rig = await start(cam=sim("BC040M", frames=False))
    (said,) = (await apply(rig, {"LUTEnable": True}))["cameras"]["cam"]["warnings"]
    assert "LUT is empty" in said
    await rig.done(await rig.http.put(f"{C}/lut", json=RAMP))
    assert not (await apply(rig, {"LUTEnable": True}))["cameras"]["cam"]["warnings"]
    (said,) = (await apply(rig, {"LUTEnable": True}, save_to_set=1))["cameras"]["cam"]["warnings"]
    assert "no user set holds the LUT" in said


@pytest.mark.parametrize("way", ["profile", "start-up set"])
async def test_restore_writes_the_lut_before_the_switch(start, way):
    rig = await start(cam=sim("BC040M", on_connect="restore"))
    simulator = rig.simulator()
    await rig.done(await rig.http.put(f"{C}/lut", json=RAMP))
    if way == "profile":
        await apply(rig, {"LUTEnable": True, "Gain": 3})
    else:
        await rig.change(LUTEnable=True)
        await rig.done(await rig.http.post(f"{C}/user-sets/1/save?startup=true"))
    simulator.writes.clear()
    simulator.power_cycle()
    await until(lambda: simulator.peek(LUT_ENABLE) and simulator.peek(LAST_ENTRY) == 4095)
    assert (await rig.picture()).any()
    if way == "profile":
        addresses = [write.address for write in simulator.writes]
        assert addresses.index(LAST_ENTRY) < addresses.index(LUT_ENABLE)


async def test_restore_leaves_the_switch_off_for_a_lut_that_it_does_not_know(start):
    rig = await start(cam=sim("BC040M", frames=False, on_connect="restore"))
    rig.simulator().poke(LAST_ENTRY, 4095)
    await apply(rig, {"LUTEnable": True, "Gain": 3})
    assert not (await rig.status())["warnings"]
    rig.simulator().power_cycle()
    assert "LUTEnable was not restored" in (await warned(rig))[0]
    await until(lambda: rig.simulator().peek(0x20407C))
    assert not rig.simulator().peek(LUT_ENABLE)


def gain_of_pixel_0(rig, name="cam"):
    return int(rig.simulator(name).device.free_running(1).picture.table.words(1)[0])


async def mark_banks(rig, *banks):
    for bank in banks:
        await rig.done(await rig.http.patch(f"{C}/ffc/table", json={"gain": {"0": 1000 + bank}}))
        await rig.done(await rig.http.post(f"{C}/ffc/banks/{bank}/save"))


async def test_a_profile_loads_the_bank_that_it_selects(start):
    rig = await start(cam=sim(FS, frames=False, on_connect="restore"))
    await mark_banks(rig, 3, 5)
    selection = {"FFCStoreMode": "Bank", "FFCBank": 3}
    await rig.change(**selection)
    assert gain_of_pixel_0(rig) == 1005
    assert "loaded FFC bank" in str(await apply(rig, selection, dry_run=True))
    assert gain_of_pixel_0(rig) == 1005
    for _ in range(2):
        await apply(rig, selection)
    assert (gain_of_pixel_0(rig), rig.simulator().acted["ffc_load"]) == (1003, 1)
    assert ok(await rig.http.get(f"{C}/ffc"))["loaded_bank"] == "3"
    rig.simulator().power_cycle()
    await until(lambda: gain_of_pixel_0(rig) == 1003)


async def test_a_file_of_settings_loads_its_bank_too(start):
    rig = await start(cam=sim(FS, frames=False))
    await mark_banks(rig, 3, 5)
    file = {"features": {"FFCStoreMode": "Bank", "FFCBank": 3}}
    for dry_run, gain in ((True, 1005), (False, 1003)):
        ok(await rig.http.put(f"{C}/settings", params={"dry_run": dry_run}, json=file))
        assert gain_of_pixel_0(rig) == gain


async def test_another_bank_than_the_profiles_is_drift(start):
    rig = await start(cam=sim(FS, frames=False))
    await mark_banks(rig, 3, 5)
    await apply(rig, {"FFCStoreMode": "Bank", "FFCBank": 3})
    for step, other in (("5/load", "5"), ("3/load", None), ("6/save", "6"), ("3/save", None)):
        await rig.done(await rig.http.post(f"{C}/ffc/banks/{step}"))
        expected = {"cam": {"loaded FFC bank": {"expected": "3", "actual": other}}} if other else {}
        assert ok(await rig.http.get("/v1/fleet/drift"))["cameras"] == expected


async def test_a_profile_does_not_replace_an_unsaved_table_unasked(start):
    rig = await start(cam=sim(FS, frames=False))
    await rig.done(await rig.http.patch(f"{C}/ffc/table", json={"gain": {"0": 77}}))
    assert "unsaved_data" in str(await apply(rig, {"FFCStoreMode": "Bank", "FFCBank": 3}))
    assert (gain_of_pixel_0(rig), rig.simulator().peek(0x8C)) == (77, 0)


async def test_an_atomic_apply_that_fails_brings_the_earlier_bank_back(start):
    rig = await start(cam=sim(FS, frames=False), other=sim(FS, frames=False))
    await mark_banks(rig, 3, 5)
    await rig.adjust("other", faults={"refuse_write": 1})
    assert "rolled_back" in str(await apply(rig, {"FFCStoreMode": "Bank", "FFCBank": 3}, atomic=True))
    assert (gain_of_pixel_0(rig), rig.simulator().peek(0x8C)) == (1005, 0)


async def test_a_calibration_looks_at_the_picture_while_the_acquisition_is_stopped(start):
    rig = await start(cam=sim(FS))
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    async with rig.socket(f"{C}/frames?mode=all"):
        before = (await rig.status())["stream"]
        assert "uncovered" in problem(await rig.http.post(f"{C}/ffc/calibrate/dark"), 409, "wrong_state")
        await rig.adjust(lens_cap=True)
        assert (await rig.done(await rig.http.post(f"{C}/ffc/calibrate/dark")))["level"] < 32
        assert len((await rig.done(await rig.http.get(f"{C}/ffc/table")))["gain"]) == 2048
        after = (await rig.status())["stream"]
    assert after["state"] == "stopped"
    assert after["frames"] - after["withheld"] == before["frames"] - before["withheld"]
