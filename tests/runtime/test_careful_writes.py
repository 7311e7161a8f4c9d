"""Writes that must not happen, or not yet."""

import asyncio

import pytest

from camlinkd.errors import Busy, CameraOffline
from camlinkd.runtime import commands, procedures
from tests.support.rig import sim, until
from tests.support.virtual_time import in_virtual_time, live_camera

FS_USER_ID, FS_FFC_MODE, BC_GAIN = 0xA7, 0x81, 0x20407C


@in_virtual_time
async def test_a_camera_that_was_swapped_a_moment_ago_gets_no_write():
    async with live_camera("FS-B2KU7CLU", serial="0") as (camera, simulator):
        simulator.poke(FS_USER_ID, 9)
        with pytest.raises(CameraOffline, match="Another camera"):
            await camera.change({"Gain": 3})
        assert not simulator.writes


@in_virtual_time
async def test_a_write_that_could_not_be_undone_comes_last():
    async with live_camera("FS-B2KU7CLU") as (camera, simulator):
        await commands.write_register(camera, FS_FFC_MODE, 2)
        simulator.writes.clear()
        await camera.change({"FFCMode": "Off", "Gain": 3, "FFCGainTarget": 100, "ChatteringFilter": 3})
        assert [write[0] for write in simulator.writes].index(FS_FFC_MODE) == len(simulator.writes) - 1


@in_virtual_time
async def test_taking_a_change_back_leaves_what_others_have_changed_since():
    async with live_camera("BC040M") as (camera, simulator):
        change = await camera.change({"Gain": 6})
        await camera.change({"Gamma": 0.5})
        await camera.undo(change)
        assert (simulator.peek(BC_GAIN), simulator.peek(0x20409C)) == (0, 50)


async def test_no_frame_gets_out_while_a_write_may_be_changing_its_shape(start):
    rig = await start(cam=sim("BC040M"))
    camera = rig.service.fleet["cam"]

    async def write(_):
        camera.tracker.picture_changes(may_reshape=True)
        with camera.stream.sinks.watch(queued=True) as viewer:
            frames = camera.stream.status().frames
            await until(lambda: camera.stream.status().frames > frames + 3)
            return viewer.is_empty

    assert await camera.run_exclusive(write)
    with camera.stream.sinks.watch(queued=True) as viewer:
        await until(lambda: not viewer.is_empty)


@in_virtual_time
async def test_a_release_that_has_waited_for_an_apply_spares_a_job_that_began_meanwhile():
    async with live_camera("BC040M") as (camera, _):
        async with camera.operations.reserved():
            release = asyncio.create_task(camera.release())
            await asyncio.sleep(0)
            job = await procedures.save_user_set(camera, 1)
            job.announce()
        with pytest.raises(Busy, match=job.status.id):
            await release
        await job.outcome()
        assert camera.state == "online"


@in_virtual_time
async def test_a_release_that_a_reload_overtakes_fails_and_is_not_stored():
    async with live_camera("BC040M") as (camera, _):
        async with camera.operations.reserved():
            release = asyncio.create_task(camera.release())
            await camera.close()
        with pytest.raises(CameraOffline, match="shut down"):
            await release
        assert not camera.stored.suspension.link_released
