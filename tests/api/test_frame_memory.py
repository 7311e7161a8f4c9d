"""The frame memory, through a service in this process. Python's collector is off, so a reference cycle shows."""

import asyncio
import gc
import io
import threading
from contextlib import AsyncExitStack

import httpx
import numpy as np
import pytest
import trustme
from PIL import Image

from camlinkd.acquisition import frame as frames
from camlinkd.acquisition.frame_memory import FrameMemory
from tests.support.nodes import node, together
from tests.support.pressure import metrics_of, raw_client
from tests.support.rig import C, next_frame, ok, pixels_of, problem, sim, until

MB = 1 << 20
FRAME = 1440 * 1080
TRIGGERED = {"TriggerMode": "On", "TriggerSource": "Software"}


@pytest.fixture(autouse=True)
def no_collector(monkeypatch):
    monkeypatch.setattr(FrameMemory, "_collect", lambda self: None)
    gc.disable()
    yield
    gc.enable()


@pytest.fixture
def held_encoders(monkeypatch):
    """Encodings of a BC160M's frames wait until the event that this yields is set, or until they are abandoned."""
    release, real = threading.Event(), frames.encode

    def encode(pixels, *arguments, abandoned, **options):
        while pixels.size == FRAME and not (abandoned.is_set() or release.wait(0.005)):
            pass
        return real(pixels, *arguments, abandoned=abandoned, **options)

    monkeypatch.setattr(frames, "encode", encode)
    yield release
    release.set()


@pytest.fixture
async def join(broker, tmp_path):
    async with AsyncExitStack() as stack:
        yield lambda name, **cameras: stack.enter_async_context(node(broker, tmp_path, name, cameras))


def host(rig):
    return rig.service.fleet.services


async def triggered(start, megabytes, **server):
    rig = await start(cam=sim("BC160M"), server={"frame_memory_mb": megabytes, **server})
    await rig.change(**TRIGGERED)
    await fire(rig)
    return rig


async def fire(rig):
    """Returns the frame's number, once it has come."""
    counts = rig.service.fleet["cam"].triggers.counts
    before = counts.frames
    ok(await rig.http.post(f"{C}/trigger"))
    await until(lambda: counts.frames > before)
    return rig.service.fleet["cam"].stream.latest.seq


async def test_the_slowest_reader_loses_first_and_its_losses_are_counted(start):
    rig = await triggered(start, 24)
    path = f"{C}/frames?mode=all&window=1"
    async with rig.socket(path) as stalled, rig.socket(path) as lagging:
        fired = [await fire(rig) for _ in range(5)]
        for number in range(30):
            fired.append(await fire(rig))
            assert (await next_frame(lagging))[0]["seq"] == fired[number]
            await lagging.send("ack")
            assert host(rig).frame_memory.used <= 24 * MB
        assert (await next_frame(stalled))[0]["seq"] == fired[0]
        await stalled.send("ack")
        missing = (await next_frame(stalled))[0]["seq"] - fired[1]
    metrics = await metrics_of(rig.http)
    assert missing == (await rig.status())["stream"]["dropped"] == metrics["camlinkd_frame_memory_drops_total"] > 15
    assert metrics["camlinkd_frame_memory_limit_bytes"] == 24 * MB
    await until(lambda: host(rig).frame_memory.used == FRAME)
    assert (await metrics_of(rig.http))["camlinkd_frame_memory_bytes"] == FRAME


async def test_a_queued_frame_does_not_keep_the_renditions_of_others(start):
    rig = await triggered(start, 64)
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(rig.socket(f"{C}/frames?mode=all&window=1"))
        paths = [f"{C}/frames?roi={x},0,1400,1080" for x in range(6)]
        readers = [await stack.enter_async_context(rig.socket(path)) for path in paths]
        for _ in range(12):
            await fire(rig)
            for reader in readers:
                await next_frame(reader)
        await until(lambda: host(rig).frame_memory.used <= 12 * FRAME + 64 * MB / 8)
    assert host(rig).frame_memory.drops == 0


@pytest.mark.parametrize(
    "path", ["frames", "frames?roi=0,0,16384,1000", "snapshot.npy", "snapshot.tiff", "stream.mjpg?quality=100"]
)
async def test_clients_that_stop_in_the_middle_of_a_picture_are_cut_when_others_need_the_room(start, path):
    rig = await start(cam=sim("FS-B16KU35CLU"), server={"frame_memory_mb": 48})
    await rig.change(Height=1024)
    memory = host(rig).frame_memory
    async with AsyncExitStack() as stack:
        while not memory.disconnects:
            await stack.enter_async_context(raw_client(rig.service.url, f"{C}/{path}"))
            assert (await rig.picture()).shape == (1024, 16384)
    await rig.http.post(f"{C}/acquisition/stop")
    await until(lambda: memory.used <= 2 * 16 * MB + 48 * MB / 8)


@pytest.mark.parametrize("request_line", ["GET snapshot.png", "GET snapshot.jpg", "POST trigger?format=tiff"])
@pytest.mark.parametrize("relayed", [False, True])
async def test_an_encoding_stops_when_its_client_gives_up(join, held_encoders, request_line, relayed):
    method, path = request_line.split()
    owner = await join("a", cam=sim("BC160M"))
    asked = await join("b") if relayed and method == "GET" else owner
    await together(owner, asked)
    await owner.change(**TRIGGERED)
    await fire(owner)
    asking = asyncio.create_task(asked.http.request(method, f"{C}/{path}"))
    await until(lambda: owner.service.fleet["cam"].stream.status().encodings)
    asking.cancel()
    await until(lambda: host(owner).encoders.abandoned == 1)
    await fire(owner)
    await until(lambda: host(owner).frame_memory.used == FRAME)


async def test_a_shared_encoding_goes_on_for_the_client_that_still_waits(start, held_encoders):
    rig = await triggered(start, 64)
    patient = asyncio.create_task(rig.http.get(f"{C}/snapshot.png"))
    await until(lambda: rig.service.fleet["cam"].stream.status().encodings)
    with pytest.raises(httpx.TimeoutException):
        await rig.http.get(f"{C}/snapshot.png", timeout=0.2)
    held_encoders.set()
    assert Image.open(io.BytesIO((await patient).content)).size == (1440, 1080)
    assert (host(rig).encoders.abandoned, (await rig.status())["stream"]["encodings"]) == (0, 1)


async def test_one_camera_cannot_take_all_the_encoders(start, held_encoders):
    rig = await start(cam=sim("BC160M"), other=sim("BC040M"))
    async with AsyncExitStack() as stack:
        for quality in range(1, 41):
            await stack.enter_async_context(rig.socket(f"{C}/frames?format=jpeg&quality={quality}"))
        for name in ("png", "jpg", "tiff", "npy") * 2:
            await stack.enter_async_context(raw_client(rig.service.url, f"{C}/snapshot.{name}?fresh=true"))
        await until(lambda: host(rig).encoders.waiting >= 4)
        assert (await rig.picture("other")).shape == (540, 720)
        async with rig.socket("/v1/cameras/other/frames?format=jpeg") as socket:
            await next_frame(socket)
    await until(lambda: host(rig).encoders.waiting == 0)


async def test_a_picture_that_waits_for_an_encoder_can_lose_its_frame(start, held_encoders):
    """A snapshot then takes a newer frame. A trigger's picture cannot, and says why."""
    rig = await triggered(start, 16)
    encoders = host(rig).encoders
    running = [asyncio.create_task(rig.http.get(f"{C}/snapshot.{name}")) for name in ("png", "jpg")]
    await until(lambda: rig.service.fleet["cam"].stream.status().encodings == 2)
    snapshot = asyncio.create_task(rig.http.get(f"{C}/snapshot.npy"))
    await until(lambda: encoders.waiting == 1)
    first = rig.service.fleet["cam"].stream.latest.seq
    pictures = [asyncio.create_task(rig.http.post(f"{C}/trigger?format=png")) for _ in range(14)]
    await until(lambda: rig.service.fleet["cam"].triggers.counts.frames == 15)
    assert host(rig).frame_memory.used <= 16 * MB
    held_encoders.set()
    answers = await asyncio.gather(*pictures, *running)
    assert {answer.status_code for answer in answers} == {200, 429}
    assert "frame_memory_mb" in problem(max(answers, key=lambda answer: answer.status_code), 429, "too_many")
    assert int((await snapshot).headers["X-Frame-Seq"]) > first


async def test_pictures_flow_although_one_frame_is_as_large_as_the_budget(start):
    rig = await start(cam=sim("FS-B16KU35CLU"), other=sim("BC040M"), server={"frame_memory_mb": 16})
    await rig.change(Height=1024)
    async with rig.socket(f"{C}/frames", max_queue=1) as socket:
        assert (await next_frame(socket))[1].shape == (1024, 16384)
    pictures = await asyncio.gather(rig.picture(), rig.picture(), rig.picture("other"))
    assert [picture.shape for picture in pictures] == [(1024, 16384), (1024, 16384), (540, 720)]


async def test_over_tls_a_large_frame_comes_whole(start, tmp_path):
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "tls.pem")
    rig = await triggered(start, 64, tls_cert="tls.pem")
    async with rig.socket(f"{C}/frames", ssl=httpx.create_ssl_context(verify=False)) as socket:
        await fire(rig)
        assert np.array_equal((await next_frame(socket))[1], pixels_of(await rig.http.get(f"{C}/snapshot.npy")))


async def test_frames_from_another_node_count_against_this_nodes_budget(join):
    owner, other = await join("a", cam=sim("BC160M")), await join("b")
    await together(owner, other)
    memory = host(other).frame_memory
    memory.limit = 16 * MB
    async with AsyncExitStack() as stack:
        for x in range(2):
            await stack.enter_async_context(other.socket(f"{C}/frames?mode=all&window=1&roi={x},0,1400,1080"))
        await until(lambda: memory.drops > 10)
        assert 8 * MB < memory.used <= 16 * MB
        assert (await metrics_of(other.http))["camlinkd_cluster_frames_dropped_total"] > 10
        assert (await other.picture()).shape == (1080, 1440)
    await until(lambda: memory.used == 0)
