"""Power cuts, swaps and shutdowns at the worst moment."""

import asyncio

import pytest

from camlinkd.errors import CameraError, CameraOffline, WrongState
from camlinkd.runtime import commands, procedures
from camlinkd.simulator import create_camera
from tests.support.rig import until
from tests.support.virtual_time import adjust, in_virtual_time, live_camera

FS = "FS-B2KU7CLU"
GAIN, OUTPUT, USER_ID, SPEAK = 0x20407C, 0x20303C, 0xA7, 0xCB


async def the_moment(condition):
    while not condition():  # noqa: ASYNC110
        await asyncio.sleep(0.0001)


async def state(camera, wanted):
    await until(lambda: camera.state == wanted, 60)


@in_virtual_time
async def test_a_read_does_not_make_a_stranger_ours():
    async with live_camera(FS, simulator=create_camera(FS, serial="7"), serial="7") as (camera, simulator):
        simulator.poke(USER_ID, 9)
        simulator.poke(0x31, 5)
        with pytest.raises(CameraOffline):
            await camera.read("Gain", fresh=True)
        await state(camera, "mismatch")
        assert not simulator.writes


@in_virtual_time
async def test_a_number_that_we_gave_the_camera_is_still_ours():
    async with live_camera(FS, simulator=create_camera(FS, serial="7"), serial="7") as (camera, _):
        await camera.change({"DeviceUserID": 8})
        await asyncio.sleep(20)
        assert camera.state == "online"


@pytest.mark.parametrize("from_the_start", [False, True])
@in_virtual_time
async def test_a_silent_stranger_is_left_as_it_was(from_the_start):
    simulator = create_camera(FS, serial="7")
    if from_the_start:
        simulator.poke(0x11, 1)
    first = "offline" if from_the_start else "online"
    async with live_camera(FS, simulator=simulator, serial="7", state=first) as (camera, _):
        if not from_the_start:
            await camera.change({"TriggerMode": "On"})
        simulator.poke(USER_ID, 9)
        with pytest.raises(CameraOffline):
            await camera.change({"TriggerMode": "Off"})
        await asyncio.sleep(20)
        assert (simulator.peek(SPEAK), simulator.peek(0x11)) == (0, 1)


@in_virtual_time
async def test_a_staged_scan_is_put_into_effect_when_the_cable_is_back():
    async with live_camera("CSCX30BC3") as (camera, simulator):
        await camera.change({"Height": 200})
        change = asyncio.create_task(camera.change({"OffsetY": 100}))
        await the_moment(lambda: simulator.peek(0xC4) == 100)
        adjust(simulator, cable=False)
        with pytest.raises(CameraError):
            await change
        adjust(simulator, cable=True)
        await state(camera, "online")
        assert simulator.writes[-1][:2] == (0xC0, 1)


@in_virtual_time
async def test_a_power_cut_between_two_writes_loses_neither():
    async with live_camera("BC160M") as (camera, simulator):
        change = asyncio.create_task(camera.change({"Gain": 6, "BlackLevel": 25, "Gamma": 0.5}))
        await the_moment(lambda: simulator.peek(0x20405C) == 256)
        adjust(simulator, power=False)
        await asyncio.sleep(0.5)
        adjust(simulator, power=True)
        await change
        assert [simulator.peek(address) for address in (GAIN, 0x20405C, 0x20409C)] == [60, 256, 50]


@pytest.mark.parametrize("model", ["BC160M", "CSCX30BC3", FS])
@in_virtual_time
async def test_a_save_after_an_unnoticed_power_cut_is_refused(model):
    async with live_camera(model) as (camera, simulator):
        await camera.change({"Gain": 6})
        simulator.power_cycle()
        with pytest.raises(WrongState, match="power cut"):
            await (await procedures.save_user_set(camera, 1)).outcome()
        assert (simulator.acted["save"], camera.settings.values["Gain"]) == (0, 0)


@in_virtual_time
async def test_a_raw_write_does_not_hide_a_power_cut():
    async with live_camera("BC160M") as (camera, simulator):
        await camera.change({"Gain": 6})
        losses = []
        camera.services.watchers.append(lambda _, lost: losses.append(lost))
        simulator.power_cycle()
        await commands.write_register(camera, 0x20409C, 50)
        assert any(losses)


@in_virtual_time
async def test_a_camera_that_is_busy_for_long_still_gets_its_output_back():
    async with live_camera("BC160M") as (camera, simulator):
        change = asyncio.create_task(camera.change({"Width": 100}))
        await the_moment(lambda: simulator.peek(OUTPUT) == 0)
        adjust(simulator, faults={"busy_replies": 600})
        with pytest.raises(CameraError):
            await change
        await until(lambda: simulator.peek(OUTPUT) == 8, 60)


@pytest.mark.parametrize("hurry", [False, True])
@in_virtual_time
async def test_closing_lets_a_slow_change_end_or_tells_its_caller(hurry):
    async with live_camera("BC160M", "legacy") as (camera, simulator):
        change = asyncio.create_task(camera.change({"Width": 100, "Gain": 6}))
        await the_moment(lambda: simulator.peek(0x202098) == 100)
        adjust(simulator, faults={"late_replies": 1, "late_seconds": 1.8})
        await camera.close(hurry=hurry)
        if hurry:
            with pytest.raises(CameraOffline, match="part done"):
                await change
        else:
            assert (await change).values["Gain"] == 6
        assert simulator.peek(OUTPUT) == 8


@in_virtual_time
async def test_a_read_beside_a_job_cannot_leave_it_a_stale_value():
    async with live_camera("BC160M") as (camera, _):
        for delay in range(0, 120, 4):
            await camera.change({"DeviceClockFrequency": 37.5e6, "Gain": 6})
            job = await procedures.load_user_set(camera, 0)
            await asyncio.sleep(delay / 1000)
            await camera.read(fresh=True)
            await job.outcome()
            assert (camera.settings.values["DeviceClockFrequency"], camera.settings.values["Gain"]) == (50e6, 0)
