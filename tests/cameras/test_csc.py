"""What is special to the CSC family."""

import random

import pytest

from camlinkd.errors import CameraRefused
from camlinkd.runtime import commands, procedures
from tests.cameras.manuals import GENERIC
from tests.cameras.states import legal
from tests.support.rig import C, problem, sim
from tests.support.virtual_time import in_virtual_time, live_camera

UPDATE = (0xC0, 1)


@in_virtual_time
async def test_a_partial_scan_is_put_into_effect_once_and_last():
    rng = random.Random(1)
    async with live_camera("CSCX30BC3") as (camera, simulator):
        for _ in range(30):
            simulator.writes.clear()
            await camera.change(legal(rng, "CSCX30BC3").shuffled())
            writes = [write[:2] for write in simulator.writes]
            assert UPDATE not in writes[:-1]
            if simulator.peek(0x90) and {0x90, 0xC4, 0xC8} & dict(writes).keys():
                assert writes[-1] == UPDATE


@in_virtual_time
async def test_other_settings_need_no_update():
    async with live_camera("CSCX30BC3") as (camera, simulator):
        await camera.change({"Height": 384, "OffsetY": 192})
        simulator.writes.clear()
        await camera.change({"Gain": 0x38 * 0.132, "Height": 384})
        assert [write[:2] for write in simulator.writes] == [(0x76, 0x38)]


@in_virtual_time
async def test_a_window_left_from_a_partial_scan_is_not_written_for_values_that_stand():
    async with live_camera("CSCX30BC3") as (camera, simulator):
        await camera.change({"Height": 384, "OffsetY": 192})
        await camera.change({"ScanMode": "Normal"})
        simulator.writes.clear()
        await camera.change({"Height": 768, "OffsetY": 0, "Gain": 0x38 * 0.132})
        assert [write[:2] for write in simulator.writes] == [(0x76, 0x38)]
        change = await camera.change({"Height": 768, "OffsetY": 0, "ScanMode": "Partial"})
        assert change.values.items() >= {"Height": 768, "OffsetY": 0, "ScanMode": "Partial"}.items()


@pytest.mark.parametrize("model", ["CSCX30BC3", GENERIC])
@in_virtual_time
async def test_a_refusal_is_explained_from_the_status_registers(model):
    async with live_camera(model) as (camera, _):
        for address, value, words in ((0x71, 0, "reserved"), (0x82, 1, "cannot be written"), (0x87, 9, "out of range")):
            with pytest.raises(CameraRefused, match=words):
                await commands.write_register(camera, address, value)
        assert camera.model.generic == (model == GENERIC)


async def test_the_status_reaches_the_caller(start):
    rig = await start(cam=sim("CSCX30BC3", frames=False))
    assert "(status 0x02, 0x02)" in problem(await rig.http.get(f"{C}/registers/0xC0"), 502, "camera_refused")


async def load(camera, number):
    job = await procedures.load_user_set(camera, number)
    await job.ended()
    assert job.error is None


@pytest.mark.parametrize("scan", ["Normal", "Partial"])
@in_virtual_time
async def test_set_0_brings_back_every_default_of_the_register_map(scan):
    defaults = {0x70: 0, 0x76: 0, 0x80: 30, 0x84: 768, 0x87: 8, 0x90: 0, 0x91: 0, 0x92: 0, 0x93: 0}
    defaults |= {0xA0: 30, 0xA4: 1, 0xC4: 0, 0xC8: 768}
    async with live_camera("CSCX30BC3") as (camera, simulator):
        await camera.change({"Height": 384, "OffsetY": 192, "ExposureTime": 7.5e6, "Gain": 3, "BlackLevel": 3})
        await camera.change({"TriggerMode": "On", "ExposureMode": "TriggerWidth", "TriggerActivation": "RisingEdge"})
        await camera.change({"ScanMode": scan, "PixelFormat": "Mono10"})
        await load(camera, 0)
        assert {address: simulator.peek(address) for address in defaults} == defaults


@in_virtual_time
async def test_a_loaded_partial_scan_is_put_into_effect_even_at_the_same_height():
    async with live_camera("CSCX30BC3") as (camera, simulator):
        await camera.change({"Height": 192, "OffsetY": 288})
        await commands.write_register(camera, 0x6D, 1)
        await camera.change({"OffsetY": 0})
        simulator.writes.clear()
        await load(camera, 1)
        assert [write[:2] for write in simulator.writes] == [(0x6E, 1), UPDATE]
