import asyncio
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.asyncio.server import serve

import camlinkd_client as client
from camlinkd_client import AsyncClient, Client
from camlinkd_client._buffers import Buffers
from tests.client.background import serving, shrink, wait_until
from tests.client.relay import relay_to
from tests.support.rig import sim, until


@pytest.mark.parametrize(("pixel_format", "dtype"), [("Mono8", np.uint8), ("Mono12", np.uint16)])
def test_frames_hold_the_cameras_pixels_for_as_long_as_they_are_kept(triggered, pixel_format, dtype):
    revision = triggered.set(PixelFormat=pixel_format)["revision"]
    with triggered.frames(mode="all") as frames:
        kept = []
        for _ in range(8):
            expected, frame = triggered.capture(), frames.next(20)
            assert (frame.seq, frame.timestamp_ns, frame.revision) == (expected.seq, expected.timestamp_ns, revision)
            assert (frame.lost, frame.gap, frame.pixels.dtype, frame.pixels.flags.writeable) == (0, None, dtype, True)
            kept.append((frame.pixels[1:], expected.pixels[1:]))
    assert all(np.array_equal(*pair) for pair in kept)


def test_memory_is_used_again_only_when_nothing_refers_to_it():
    buffers = Buffers()
    view = memoryview(buffers.take(1 << 20)[8:].reshape(-1, 8))
    address = np.asarray(view).ctypes.data - 8
    other = buffers.take(1 << 20)
    assert other.ctypes.data != address
    del view
    assert buffers.take((1 << 20) + 8).ctypes.data == address


def test_the_sockets_options(camera):
    frame = camera.frames(format="jpeg", roi=(8, 16, 128, 64), max_width=64, quality=50, max_fps=50).next(20)
    assert (frame.pixels.shape, frame.source["x"], frame.data[:2].tobytes()) == ((32, 64), 8, b"\xff\xd8")


def test_a_slow_caller_with_a_window_gets_the_newest_and_is_told_the_loss(camera):
    with camera.frames(window=1) as frames:
        first = frames.next(20)
        wait_until(lambda: camera.snapshot().seq > first.seq + 3)
        second = frames.next(20)
    assert second.lost == second.seq - first.seq - 1 >= 3


def test_a_timeout_leaves_the_stream_usable(triggered):
    with triggered.frames() as frames:
        with pytest.raises(TimeoutError):
            frames.next(0.01)
        assert triggered.capture().seq == frames.next(20).seq


def test_leaving_a_loop_lets_go_of_the_socket(camera):
    assert len(list(islice(camera.frames(), 2))) == 2
    wait_until(lambda: camera.status()["stream"]["viewers"] == 0)


@pytest.mark.parametrize("reconnect", [0, 60])
def test_another_thread_can_end_a_stream(triggered, reconnect):
    with ThreadPoolExecutor(1) as thread, triggered.frames(reconnect=reconnect) as frames:
        reading = thread.submit(list, frames)
        triggered.status()
    assert reading.result() == []


def test_a_refused_socket_raises_the_services_error(fleet, camera):
    with pytest.raises(client.UnknownCamera):
        fleet["other"].frames().next()
    with pytest.raises(client.InvalidRequest, match="roi"):
        camera.frames(roi=(0, 0, 0, 0)).next()


async def test_cancelled_waits_lose_nothing(url, camera):
    camera.set(TestPattern="GreyHorizontalRamp")
    expected, seen = camera.snapshot(fresh=True).pixels, []
    async with AsyncClient(url) as fleet, fleet["cam"].frames(mode="all") as frames:
        while len(seen) < 10:
            waiting = asyncio.ensure_future(anext(frames))
            await asyncio.sleep(0)
            waiting.cancel()
            await asyncio.wait([waiting])
            seen += [] if waiting.cancelled() else [waiting.result()]
    assert all(frame.lost == 0 and np.array_equal(frame.pixels, expected) for frame in seen)


async def test_a_caller_that_stops_reading_holds_the_service_back(url, camera, monkeypatch):
    monkeypatch.setattr("camlinkd.acquisition.sinks.viewer.QUEUE_FRAMES", 2)
    camera.set(Width=720, Height=540, PixelFormat="Mono12", AcquisitionFrameRate=50)
    dropped = camera.status()["stream"]["dropped"]
    async with AsyncClient(url) as fleet, fleet["cam"].frames(mode="all") as frames:

        async def overflowed():
            return (await fleet["cam"].status())["stream"]["dropped"] > dropped

        await frames.next(20)
        await until(overflowed)
        async for frame in frames:
            if frame.lost:
                break


async def test_streams_come_back_after_a_cut_and_say_what_was_missed(url, triggered):
    async with relay_to(url) as relay, AsyncClient(relay.url, token="secret") as fleet:
        frames, events = await fleet["cam"].frames().__aenter__(), fleet.events()
        assert (await events.next(20))["type"] == "snapshot"
        triggered.capture()
        await frames.next(20)
        relay.cut()
        revision = triggered.set(Gain=5)["revision"]
        triggered.capture()
        while (event := await events.next(20))["type"] != "disconnected":
            pass
        event = await events.next(20)
        assert (event["type"], event["missed"]["cam"]["revision"]["after"]) == ("reconnected", revision)
        triggered.set(TriggerMode="Off")
        frame = await frames.next(20)
        assert frame.lost >= 1
        assert not frame.gap.restarted
    assert all(b"Authorization: Bearer secret\r\n" in request for request in relay.requests)


def test_frames_go_on_across_a_restart(tmp_path):
    with serving(tmp_path, cam=sim("BC040M")) as url:
        shrink(url)
        fleet = Client(url)
        frames, impatient = fleet["cam"].frames(window=1), fleet["cam"].frames(reconnect=0)
        frames.next(20), impatient.next(20)
    with fleet:
        with pytest.raises(client.ConnectionLost):
            list(impatient)
        with pytest.raises(TimeoutError):
            frames.next(0.1)
        with serving(tmp_path, {"port": urlsplit(url).port}, cam=sim("BC040M")):
            frame = frames.next(20)
    assert (frame.gap.restarted, frame.lost) == (True, frame.seq - 1)


async def test_pings_are_answered_and_split_messages_joined():
    async def talk(socket):
        await (await socket.ping())
        await socket.send(['{"type": "', "x" * 70_000, '"}'])
        await socket.wait_closed()

    async with (
        serve(talk, "127.0.0.1", 0) as server,
        AsyncClient(f"127.0.0.1:{server.sockets[0].getsockname()[1]}") as fleet,
    ):
        assert await fleet.events().next(20) == {"type": "x" * 70_000}


def test_a_message_that_comes_with_the_handshake_is_not_lost(fleet):
    for _ in range(20):
        with fleet.events() as events:
            assert events.next(20)["type"] == "snapshot"
