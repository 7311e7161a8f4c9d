"""What the service makes of a third party's captures: those that do not fit, and those that have waited."""

import asyncio
import queue
import time

import numpy as np
import pytest

from camlinkd.acquisition.dating import Dating, Moment
from camlinkd.grabbers import BufferRejected, Capture, Grabber, registry
from camlinkd_client import AsyncClient
from tests.support.rig import C, next_frame, pixels_of, problem, sim, until


class Queued(Grabber):
    """Like an SDK with a queue of buffers. It makes each `Capture` only as it leaves that queue."""

    instances = queue.SimpleQueue()

    def __init__(self, options, folder):
        self.waiting = queue.SimpleQueue()
        self.instances.put(self)

    def start(self, geometry):
        pass

    def grab(self, timeout):
        try:
            return self.waiting.get(timeout=timeout)()
        except queue.Empty:
            return None

    def stop(self):
        pass

    def put(self, size=64 * 64, dtype="u1", **known):
        self.waiting.put(lambda: Capture(np.zeros(size, dtype), **known))

    def put_at_once(self, knowns):
        """A backlog is all there when its first frame leaves, however this thread is held up."""

        def first():
            for known in knowns[1:]:
                self.put(**known)
            return Capture(np.zeros(64 * 64, "u1"), **knowns[0])

        self.waiting.put(first)


@pytest.fixture
async def rig(start, monkeypatch):
    monkeypatch.setitem(registry._BUILT_IN, "queued", "tests.grabbers.test_plug_ins:Queued")
    rig = await start(cam=sim("BC040M", grabber={"type": "queued"}))
    rig.grabber = Queued.instances.get_nowait()
    await rig.change(Width=64, Height=64, AcquisitionFrameRateEnable=True, AcquisitionFrameRate=100)
    return rig


async def stream_with(rig, **counts):
    async def look():
        stream = (await rig.status())["stream"]
        return stream if counts.items() <= stream.items() else None

    return await until(look)


@pytest.mark.parametrize(
    ("capture", "words"),
    [
        ({"size": 4000}, "delivers 4000 bytes, but the camera sends 64 × 64 Mono8. In the 'pixels' layout that is 64"),
        ({"size": 64 * 32}, "delivers 2048 bytes"),
        ({"size": 64 * 65}, "delivers 4160 bytes"),
        ({"size": 0}, "delivers 0 bytes"),
        ({"dtype": "u2"}, "arrays of uint16"),
    ],
)
async def test_a_capture_that_does_not_fit_is_counted_and_described(rig, capture, words):
    rig.grabber.put(**capture)
    stream = await stream_with(rig, rejected=1)
    assert (stream["state"], stream["frames"], words in stream["reason"]) == ("no_frames", 0, True)
    rig.grabber.put()
    stream = await stream_with(rig, frames=1)
    assert (stream["state"], stream["reason"], stream["lost"]) == ("streaming", None, 1)
    rig.grabber.put(**capture)
    assert (await stream_with(rig, rejected=2))["reason"] is None


async def test_a_grabber_s_own_rejection_explains_a_missing_snapshot(rig, monkeypatch):
    def reject():
        rig.grabber.waiting.put(reject)
        time.sleep(0.01)
        raise BufferRejected("640 × 480 Mono8", "Load another camera file.", count=2)

    rig.timeouts.frame_slack = 1
    rig.grabber.waiting.put(reject)
    detail = problem(await rig.http.get(f"{C}/snapshot.png"), 504, "camera_timeout")
    assert detail.endswith("640 × 480 Mono8, but the camera sends 64 × 64 Mono8. Load another camera file.")


@pytest.mark.parametrize(
    ("stamped", "change"), [(True, {"Gain": 3}), (False, {"Gain": 3}), (False, {"AcquisitionFrameRate": 5})], ids=str
)
async def test_a_backlog_of_32_frames_does_not_take_the_revision_of_a_later_change(rig, stamped, change):
    async def pass_time(seconds):
        began = time.monotonic()
        await until(lambda: time.monotonic() > began + seconds)

    old = (await rig.status())["revision"]
    async with rig.socket(f"{C}/frames?mode=all") as socket:
        while True:
            rig.grabber.put()
            if (header := (await next_frame(socket))[0])["revision"] == old and header["settled"]:
                break
            await pass_time(0.01)
        stamps = [time.time_ns() + number * 10**7 for number in range(1, 33)]
        await pass_time(0.4)
        new = (await rig.change(**change))["revision"]
        await pass_time(0.1)
        rig.grabber.put_at_once([{"timestamp_ns": stamp} if stamped else {} for stamp in stamps])
        headers = [(await next_frame(socket))[0] for _ in stamps]
        assert {header["revision"] for header in headers} == {old}
        if stamped:
            assert [(header["timestamp_ns"], header["settled"]) for header in headers] == [(t, True) for t in stamps]
        else:
            assert not any(header["settled"] for header in headers)

        async def caught_up():
            rig.grabber.put()
            header, _ = await next_frame(socket)
            return (header["revision"], header["settled"]) == (new, True)

        await until(caught_up)


def test_a_thread_that_is_held_up_in_a_backlog_does_not_take_it_for_new():
    def at(seconds):
        return Moment(seconds, int(seconds * 1e9))

    def earliest(asked, now):
        capture = Capture(np.zeros(1, "u1"), timestamp_ns=at(now).wall_ns)
        return dating.date(capture, at(asked), at(now), 100).earliest

    dating = Dating(at(1), 0.05)
    dating.found_nothing(at(1.45), at(1.5), 100)
    assert earliest(1.5, 1.545) == pytest.approx(1.01)
    assert earliest(1.62, 1.62) == pytest.approx(1.02)


async def test_a_timestamp_by_some_other_clock_does_not_make_every_frame_old(rig):
    new = (await rig.change(Gain=3))["revision"]
    async with rig.socket(f"{C}/frames?mode=all") as socket:

        async def is_new():
            rig.grabber.put(timestamp_ns=12345)
            header, _ = await next_frame(socket)
            return (header["revision"], header["settled"]) == (new, True)

        await until(is_new)


async def test_a_grabber_that_always_outlasts_its_timeout_still_gives_fresh_frames(rig):
    def slowly():
        time.sleep(0.15)
        rig.grabber.waiting.put(slowly)
        return Capture(np.zeros(64 * 64, "u1"))

    rig.grabber.waiting.put(slowly)
    await stream_with(rig, frames=3)
    await rig.change(Gain=3)
    assert (await rig.picture()).shape == (64, 64)


async def test_a_source_far_slower_than_the_camera_still_gives_fresh_frames(rig):
    rig.timeouts.frame_slack = 2

    async def write():
        while True:
            rig.grabber.put()
            await asyncio.sleep(1.2)  # The source's frame period.

    writing = asyncio.create_task(write())
    try:
        await stream_with(rig, frames=2)
        assert (await rig.picture()).shape == (64, 64)
    finally:
        writing.cancel()


async def test_a_line_scan_frame_that_may_have_begun_before_a_change_is_not_settled(start, monkeypatch):
    monkeypatch.setitem(registry._BUILT_IN, "queued", "tests.grabbers.test_plug_ins:Queued")
    rig = await start(cam=sim("FS-B2KU7CLU", grabber={"type": "queued"}))
    grabber = Queued.instances.get_nowait()
    await rig.change(TriggerMode="On", ExposureMode="Timed", Height=8, ExposureTime=200)
    async with rig.socket(f"{C}/frames?mode=all") as socket:

        async def label():
            await asyncio.sleep(0.2)
            grabber.put(8 * 2048)
            header, _ = await next_frame(socket)
            return header["revision"], header["settled"]

        await label()
        new = (await rig.change(ExposureTime=300))["revision"]
        assert await label() != (new, True)
        assert await label() == (new, True)


async def test_a_trigger_s_frame_may_be_stamped_by_a_clock_that_steps_by_16_ms(rig):
    def pulse(width_us):
        stamp = time.time_ns() - 15_600_000
        rig.grabber.put(timestamp_ns=stamp, earliest_ns=stamp)

    rig.grabber.can_pulse, rig.grabber.pulse = True, pulse
    await rig.change(TriggerMode="On", TriggerSource="CC1")
    assert pixels_of(await rig.http.post(f"{C}/trigger?format=npy")).shape == (64, 64)


@pytest.mark.parametrize("transport", ["shared", "socket"])
async def test_a_grabber_may_use_a_lent_buffer_again_at_its_next_grab(rig, transport):
    buffer = np.zeros(64 * 64, np.uint8)

    def fill(value):
        buffer[:] = value
        return Capture(buffer, lent=True)

    async with (
        AsyncClient(rig.service.url) as fleet,
        fleet["cam"].frames(mode="all", window=1, transport=transport) as got,
    ):
        for value in range(1, 6):
            rig.grabber.waiting.put(lambda value=value: fill(value))
        await stream_with(rig, frames=5)
        assert [set((await got.next(20)).data.tolist()) for _ in range(5)] == [{1}, {2}, {3}, {4}, {5}]
