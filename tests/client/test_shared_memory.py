"""Frames through shared memory. Every frame is compared whole with the file that the camera repeats."""

import asyncio
import gc
import json
import mmap
import os
import re
import secrets
import signal
import socket
import struct
import subprocess
import sys
import threading
from contextlib import asynccontextmanager, closing, suppress
from itertools import islice, pairwise
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from camlinkd.shared_memory import SlotPool, slot_of
from camlinkd.store import tokens
from camlinkd_client import AsyncClient, Client, InvalidRequest, Unsupported
from tests.support.nodes import serve_through_another
from tests.support.rig import C, bearer, make_tokens, sim, until, with_database

SIZE = 256
PICTURES = np.random.default_rng(1).integers(0, 256, (7, SIZE, SIZE), np.uint8)
PICTURES[:, 0, 0] = range(7)
SETTINGS = {"Width": SIZE, "Height": SIZE, "ExposureTime": 1000, "AcquisitionFrameRateEnable": True}
CAMERA = sim("BC040M", grabber={"type": "raw", "source": "frames.raw"})

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="It uses Linux's descriptors or signals.")


def is_whole(pixels):
    return np.array_equal(pixels, PICTURES[pixels[0, 0]])


@pytest.fixture
async def rig(start, tmp_path):
    PICTURES.tofile(tmp_path / "frames.raw")
    rig = await start(cam=CAMERA)
    await rig.change(**SETTINGS, AcquisitionFrameRate=300)
    await rig.picture()
    return rig


def status(rig):
    return rig.service.fleet["cam"].stream.status()


async def frames_pass(rig, count):
    goal = status(rig).frames + count
    await until(lambda: status(rig).frames >= goal)


async def first_shared(frames):
    async with asyncio.timeout(20):
        while not (frame := await frames.next()).shared:
            pass
    return frame


def segments():
    return {line.split()[4] for line in Path("/proc/self/maps").read_text().splitlines() if "camlinkd-frames" in line}


@pytest.mark.parametrize(("transport", "shared"), [("auto", True), ("shared", True), ("socket", False)])
async def test_frames_stay_as_they_were_for_as_long_as_they_are_kept(rig, transport, shared):
    def read():
        with Client(rig.service.url) as fleet, fleet["cam"].frames(mode="all", transport=transport) as frames:
            return list(islice(frames, 100))

    kept = await asyncio.to_thread(read)
    assert all(is_whole(frame.pixels) and frame.pixels.flags.writeable for frame in kept)
    assert {frame.shared for frame in kept[50:]} == {shared}
    assert all(after.seq == before.seq + 1 + after.lost for before, after in pairwise(kept))
    assert status(rig).dropped == 0


@pytest.mark.parametrize("transport", ["shared", "socket"])
async def test_a_view_is_read_only_and_lasts_until_the_next_frame_is_asked_for(rig, transport):
    async with AsyncClient(rig.service.url) as fleet, fleet["cam"].frames(transport=transport, copy=False) as frames:
        for _ in range(9):
            frame = await (first_shared(frames) if transport == "shared" else frames.next())
            before = frame.pixels.copy()
            await frames_pass(rig, 20)
            assert is_whole(before)
            assert np.array_equal(frame.pixels, before)
        with pytest.raises(ValueError, match="read-only"):
            frame.pixels[0, 0] = 1
        assert status(rig).local_viewers == (transport == "shared")
        assert "camlinkd_local_viewers" in (await rig.http.get("/metrics")).text


async def test_a_view_outlasts_the_end_of_its_connection_beside_another_reader(rig):
    async with AsyncClient(rig.service.url) as fleet, fleet["cam"].frames(copy=False) as other:
        async with fleet["cam"].frames(copy=False) as frames:
            frame = await first_shared(frames)
            before = frame.pixels.copy()
        await until(lambda: status(rig).viewers == 1)
        for _ in range(100):
            assert is_whole((await first_shared(other)).pixels)
    assert np.array_equal(frame.pixels, before)


async def test_a_change_of_geometry_and_a_crop_keep_the_stream_right(rig):
    async with AsyncClient(rig.service.url) as fleet, fleet["cam"].frames(transport="shared", copy=False) as frames:
        await first_shared(frames)
        await rig.change(Height=SIZE // 2)
        while (frame := await first_shared(frames)).height == SIZE:
            pass
        assert any(np.array_equal(frame.pixels, half) for half in PICTURES.reshape(-1, SIZE // 2, SIZE))
        await rig.change(Height=SIZE)
        await rig.picture()
        async with fleet["cam"].frames(transport="shared", roi=(0, 0, 8, 4)) as crops:
            for _ in range(20):
                crop = await crops.next()
                assert (crop.shared, crop.pixels.tolist()) == (False, PICTURES[crop.pixels[0, 0], :4, :8].tolist())


async def test_a_window_of_one_holds_one_frame_and_the_next_is_new(rig):
    async with AsyncClient(rig.service.url) as fleet, fleet["cam"].frames(window=1, copy=False) as frames:
        first = await first_shared(frames)
        await frames_pass(rig, 30)
        assert rig.service.fleet.services.frame_memory.lent == SIZE * SIZE
        assert (await frames.next()).seq >= first.seq + 30


async def test_the_last_frame_of_a_stopped_camera_comes_on_request(rig):
    await rig.http.post(f"{C}/acquisition/stop")
    async with AsyncClient(rig.service.url) as fleet, fleet["cam"].frames(last=True) as frames:
        assert is_whole((await frames.next(20)).pixels)


READER = """
import sys
from camlinkd_client import Client
with Client(sys.argv[1]) as fleet:
    for frame in fleet["cam"].frames(transport="shared", copy=False):
        if frame.shared:
            print(frame.seq, frame.lost, flush=True)
"""


@on_linux
async def test_a_reader_that_is_suspended_or_killed_holds_nobody_up_and_leaves_nothing(rig):
    gc.collect()
    before = segments()
    reader = await asyncio.create_subprocess_exec(sys.executable, "-c", READER, rig.service.url, stdout=subprocess.PIPE)
    try:
        await reader.stdout.readline()
        async with AsyncClient(rig.service.url) as fleet, fleet["cam"].frames(mode="all") as frames:
            await first_shared(frames)
            reader.send_signal(signal.SIGSTOP)
            others = [await frames.next(20) for _ in range(100)]
            reader.send_signal(signal.SIGCONT)
            while int((await reader.stdout.readline()).split()[1]) < 50:
                pass
            reader.kill()
            others += [await frames.next(20) for _ in range(100)]
    finally:
        with suppress(ProcessLookupError):
            reader.kill()
        await reader.communicate()
    assert all(is_whole(frame.pixels) and frame.shared for frame in others)
    assert status(rig).dropped == 0
    await until(lambda: segments() <= before and not rig.service.fleet.services.frame_memory.lent)


@on_linux
async def test_a_reader_s_segments_go_with_it_and_do_not_wait_for_the_garbage_collector(rig):
    gc.collect()
    before = segments()
    gc.disable()
    try:
        async with AsyncClient(rig.service.url) as fleet:
            for _ in range(5):
                async with fleet["cam"].frames(mode="all") as frames:
                    await first_shared(frames)
        await until(lambda: segments() <= before)
    finally:
        gc.enable()


@asynccontextmanager
async def from_the_manual(rig, headers=None):
    """A reader that shares no code with the client. Yields its socket, a segment's descriptor, and a frame's place."""
    name = secrets.token_hex(16)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as mailbox:
        mailbox.bind(f"\0camlinkd-reader-{name}")
        headers = {"Camlinkd-Shared-Memory": name, **(headers or {})}
        async with rig.socket(f"{C}/frames", additional_headers=headers) as frames:
            label, (probe,), *_ = socket.recv_fds(mailbox, 16, 1)
            os.close(probe)
            assert label.hex() == frames.response.headers["Camlinkd-Shared-Memory"]
            await frames.send("mapped")
            flags = 0
            while not flags & 2:
                if flags & 1:
                    await frames.send("ack")
                message = await frames.recv()
                flags, segment, size, offset, length = struct.unpack_from("<Q16sQQQ", message)
            header = json.loads(message[52:])
            assert (header["width"] * header["height"], len(message) % 8) == (length, 0)
            label, (descriptor,), *_ = socket.recv_fds(mailbox, 16, 1)
            assert label == segment
            try:
                yield frames, descriptor, (size, offset, length)
            finally:
                os.close(descriptor)


@on_linux
async def test_a_reader_from_the_manual_can_read_and_cannot_write(rig):
    async with from_the_manual(rig) as (_, descriptor, (size, offset, length)):
        with mmap.mmap(descriptor, size, access=mmap.ACCESS_READ) as memory:
            assert is_whole(np.frombuffer(memory[offset : offset + length], np.uint8).reshape(SIZE, SIZE))
        with pytest.raises(PermissionError):
            mmap.mmap(descriptor, size, access=mmap.ACCESS_WRITE)
        assert os.fstat(descriptor).st_mode & 0o777 == 0o400


@on_linux
async def test_a_revoked_reader_s_mapping_gets_no_more_frames(rig, tmp_path):
    secrets_of = make_tokens(tmp_path)
    await rig.service.fleet.access.load()
    async with (
        AsyncClient(rig.service.url, token=secrets_of["admin"]) as fleet,
        fleet["cam"].frames() as others,
        from_the_manual(rig, bearer(secrets_of["viewer"])) as (frames, descriptor, _),
    ):
        with_database(tmp_path, tokens.revoke, "viewer")
        with suppress(ConnectionClosed):
            async for _ in frames:
                pass
        assert frames.close_code == 1008
        await until(lambda: status(rig).viewers == 1)

        async def contents_later():
            goal = status(rig).frames + status(rig).lost + 30
            while (await first_shared(others)).seq < goal:
                pass
            return os.pread(descriptor, 64 * SIZE * SIZE, 0)

        assert await contents_later() == await contents_later()


@on_linux
@pytest.mark.parametrize("name", ["0" * 32, "../other", ""])
async def test_a_client_whose_socket_is_out_of_reach_gets_ordinary_frames(rig, name):
    async with rig.socket(f"{C}/frames", additional_headers={"Camlinkd-Shared-Memory": name}) as frames:
        assert "Camlinkd-Shared-Memory" not in frames.response.headers
        assert len(await frames.recv()) > SIZE * SIZE


async def test_memory_that_cannot_be_mapped_falls_back_or_names_the_cure(rig, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr("camlinkd_client._shared_memory.SharedMemory._map", refuse)
    async with AsyncClient(rig.service.url) as fleet:
        async with fleet["cam"].frames() as frames:
            assert [(await frames.next(20)).shared for _ in range(20)] == [False] * 20
        with pytest.raises(Unsupported, match="one Linux or Windows host"):
            await fleet["cam"].frames(transport="shared").next()
        with pytest.raises(InvalidRequest, match="auto, shared or socket"):
            fleet["cam"].frames(transport="shm")


CRAMPED_READER = """
import os, resource, sys
from camlinkd_client import Client, Unsupported
with Client(sys.argv[1]) as fleet:
    camera = fleet["cam"]
    size = int(open("/proc/self/statm").read().split()[0]) * os.sysconf("SC_PAGESIZE")
    resource.setrlimit(resource.RLIMIT_AS, (size + (100 << 20),) * 2)
    with camera.frames(reconnect=0) as frames:
        print({frames.next(20).shared for _ in range(20)})
    try:
        for _ in camera.frames(transport="shared", reconnect=0):
            pass
    except Unsupported as error:
        print(error)
"""


@on_linux
async def test_a_reader_with_room_for_the_probe_but_not_for_frames_falls_back_or_names_the_cure(rig):
    arguments = sys.executable, "-c", CRAMPED_READER, rig.service.url
    reader = await asyncio.create_subprocess_exec(*arguments, stdout=subprocess.PIPE)
    said = (await reader.communicate())[0].decode()
    assert said.startswith("{False}\n")
    assert "more address space" in said


@on_linux
async def test_a_proxy_that_leaves_out_the_service_s_header_still_passes_frames(rig):
    async def copy(reader, writer):
        with closing(writer), suppress(ConnectionError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()

    async def relay(from_client, to_client):
        url = urlsplit(rig.service.url)
        from_service, to_service = await asyncio.open_connection(url.hostname, url.port)
        upward = asyncio.create_task(copy(from_client, to_service))
        head = await from_service.readuntil(b"\r\n\r\n")
        to_client.write(re.sub(rb"camlinkd-shared-memory: \w+\r\n", b"", head))
        await asyncio.gather(upward, copy(from_service, to_client))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as proxy:
        url = f"http://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        async with AsyncClient(url) as fleet, fleet["cam"].frames() as frames:
            frame = await frames.next(20)
    assert (frame.shared, is_whole(frame.pixels)) == (False, True)


@on_linux
def test_free_slots_give_their_pages_back_although_no_more_are_taken():
    pool = SlotPool(1 << 16)
    arrays = [pool.take().array(1 << 16) for _ in range(100)]
    segment = slot_of(arrays[0]).segment

    def slots_in_memory():
        return os.fstat(segment.descriptor).st_blocks * 512 >> 16

    for index in range(100):
        arrays[index][:] = 1
    del arrays[1:]
    assert slots_in_memory() == 1 + 16
    del pool
    assert (slots_in_memory(), arrays[0].all()) == (1, True)


@pytest.mark.extended
async def test_another_node_s_frames_come_over_the_socket(broker, tmp_path):
    async with (
        serve_through_another(broker, {"cam": sim("BC040M")}, tmp_path) as rig,
        AsyncClient(rig.service.url) as fleet,
    ):
        async with fleet["cam"].frames() as frames:
            assert not (await frames.next(20)).shared
        with pytest.raises(Unsupported, match="the camera's own node"):
            await fleet["cam"].frames(transport="shared").next()


@pytest.mark.skipif(sys.platform == "win32", reason="There, the event loop writes every frame.")
@pytest.mark.parametrize("transport", ["shared", "socket"])
async def test_a_frame_does_not_wait_for_the_event_loop(rig, transport):
    reading, arrived, stop = threading.Event(), threading.Condition(), threading.Event()
    seen = []

    def read():
        with Client(rig.service.url) as fleet:
            for frame in fleet["cam"].frames(transport=transport):
                with arrived:
                    seen.append(frame.timestamp_ns)
                    arrived.notify()
                reading.set()
                if stop.is_set():
                    return

    def frame_comes_while_the_loop_stands_still():
        stream = rig.service.fleet["cam"].stream
        newest = stream.latest.timestamp_ns
        with arrived:
            # It may be the loop's turn to send, as when the client's window was full. Then this is tried again.
            return arrived.wait_for(lambda: seen[-1] > newest, 0.2)

    reader = asyncio.create_task(asyncio.to_thread(read))
    try:
        await until(reading.is_set)
        await until(frame_comes_while_the_loop_stands_still)
    finally:
        stop.set()
        await reader
