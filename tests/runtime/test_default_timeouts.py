"""The two limits of 2 s, as a user gets them. The `start` fixture loosens both for all other tests."""

import asyncio
import time
from functools import partial

import pytest

from camlinkd.cameras.connector import Hints
from camlinkd.errors import Busy
from camlinkd.grabbers import Grabber
from camlinkd.runtime import procedures
from camlinkd.runtime.camera import Camera, CameraSpec
from camlinkd.runtime.services import Services
from camlinkd.simulator import create_camera, open_pipe
from tests.support.rig import C, ok, problem, serve, sim, until
from tests.support.virtual_time import adjust, in_virtual_time, live_camera

FS = "FS-B2KU7CLU"


@in_virtual_time
async def test_work_becomes_a_job_after_2_s():
    async with live_camera(FS) as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 10})
        job = await procedures.save_user_set(camera, 1)
        await asyncio.sleep(1.99)
        assert not camera.services.jobs.all()
        await asyncio.sleep(0.02)
        assert list(camera.services.jobs.all()) == [job]
        with pytest.raises(Busy):
            await camera.change({"Gain": 0})
        await job.outcome()


@in_virtual_time
async def test_shorter_work_never_becomes_one():
    async with live_camera(FS) as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 1})
        await (await procedures.save_user_set(camera, 1)).outcome()
        await asyncio.sleep(5)
        assert not camera.services.jobs.all()


class Silent(Grabber):
    def __init__(self):
        pass

    def start(self, geometry):
        pass

    def grab(self, timeout):
        time.sleep(timeout)

    def stop(self):
        pass


async def test_a_frame_is_overdue_2_s_after_it_was_due():
    began = now = time.monotonic()
    opener = partial(open_pipe, create_camera("BC040M", wire_time=False))
    camera = Camera(CameraSpec("cam", opener, Hints("BC040M"), grabber=Silent()), Services(clock=lambda: now))
    camera.open()
    try:
        await until(lambda: camera.stream.status().state == "streaming")
        # Beyond the 2 s, it is given the time of a few frames.
        now = began + 2
        assert camera.stream.status().state == "streaming"
        now = began + 2.1
        assert camera.stream.status().state == "no_frames"
    finally:
        await camera.close()


async def test_the_service_answers_202_to_work_that_goes_on_and_no_sooner(tmp_path):
    async with serve({"cam": sim(FS, frames=False)}, tmp_path) as rig:
        await rig.adjust(faults={"busy_seconds": 3})
        began = time.perf_counter()
        accepted = await rig.http.post(f"{C}/user-sets/1/save")
        assert ok(accepted, 202)["state"] == "running"
        assert time.perf_counter() - began > 1.95
        await rig.done(accepted)


async def test_the_service_gives_up_on_a_frame_and_no_sooner(tmp_path):
    async with serve({"cam": sim("BC040M")}, tmp_path) as rig:
        await rig.adjust(video=False)
        await rig.change(TriggerMode="On", TriggerSource="Software")
        began = time.perf_counter()
        problem(await rig.http.post(f"{C}/trigger?format=npy"), 504, "camera_timeout")
        assert time.perf_counter() - began > 1.95
