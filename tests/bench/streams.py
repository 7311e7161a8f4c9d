"""Frames: throughput, top rates, latency, decoding and shared JPEG."""

import asyncio
import json
import os
import sys
import tempfile
import threading
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
from websockets.asyncio.client import connect

from camlinkd.imaging.geometry import Geometry
from camlinkd.imaging.ports import decode
from tests.bench.harness import (
    ROOT,
    Row,
    background,
    camera,
    interleaved,
    output_of,
    peer_command,
    peer_server,
    service,
    timed,
)
from tests.bench.pictures import COUNT, WARM_UP_SECONDS, paced, pictures
from tests.grabbers.gentl import board

C = "/v1/cameras/cam"
FILE = 'type = "raw"\nsource = "frames.raw"\n'
FAST = {"DeviceClockFrequency": 83e6, "DeviceTapGeometry": "Geometry_1X3_1Y", "ExposureTime": 1000}
TWELVE_BITS = FAST | {"DeviceTapGeometry": "Geometry_1X2_1Y", "PixelFormat": "Mono12"}
TOP_RATES = [
    ("BC040M", FAST | {"HighFramerateMode": True}, (540, 720), 8, 203),
    ("BC160M", FAST, (1080, 1440), 8, 231),
    ("BC160M", TWELVE_BITS, (1080, 1440), 12, 311),
    ("FS-B8KU7CLU", {"OutputMode": 11}, (512, 8192), 8, 655),
    ("FS-B16KU35CLU", {"OutputMode": 11}, (512, 16384), 8, 655),
]


def receiver_command(running, transport, mode, seconds, shape=(1080, 1440), bits=8, name="cam"):
    arguments = running.url, name, transport, mode, seconds, *shape, bits
    return [sys.executable, "-m", "tests.bench.receiver", *map(str, arguments)]


def peer(name, rate, seconds):
    with peer_server(name, rate) as port:
        return output_of(peer_command(f"{name}_receive", port, seconds))


@contextmanager
def source(rate):
    """Yields a function that gives the contender for a transport. The camera is stopped while the peers run."""

    def ours(transport, seconds):
        running.call("POST", f"{C}/acquisition/start")
        try:
            return output_of(receiver_command(running, transport, "latest", seconds))
        finally:
            running.call("POST", f"{C}/acquisition/stop")

    with service(camera("cam", "BC160M", FILE + ("" if rate else "pace = false")), frames=pictures()) as running:
        change = {"AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": rate} if rate else {}
        running.call("PATCH", f"{C}/features", json=FAST | change)
        running.call("POST", f"{C}/acquisition/stop")
        yield lambda transport, seconds: partial(ours, transport, seconds)


def beside_peers(measure, transport, peers):
    """Every peer has a round of ours next to its own: one before it, or one after."""
    with source(0) as ours:
        for pair in (peers[:2], peers[2:]):
            contenders = {name: partial(peer, name, 0, 1.5) for name, *_ in pair[:1]}
            contenders |= {"ours": ours(transport, 1.5)} | {name: partial(peer, name, 0, 1.5) for name, *_ in pair[1:]}
            results = interleaved(**contenders)
            for name, title, target in pair:
                yield Row(measure, results["ours"]["MB/s"], title, results[name]["MB/s"], f"≥ {target} ×")


def throughput():
    peers = [("imagezmq", "imagezmq, socket", 1.3), ("tcp", "bare TCP", 0.8), ("p4p", "pvAccess, socket", 3)]
    yield from beside_peers("1440 × 1080 over a WebSocket, MB/s", "socket", peers)


def shared_throughput():
    peers = [("memcpy", "`memcpy`", 0.6), ("iceoryx2", "iceoryx2, shared", 0.8), ("imagezmq", "imagezmq, socket", 2)]
    yield from beside_peers("1440 × 1080 in shared memory, MB/s", "shared", peers)


def latency():
    with source(100) as ours:
        theirs = partial(peer, "imagezmq", 100, 3)
        socket, imagezmq, shared = interleaved(socket=ours("socket", 3), peer=theirs, shared=ours("shared", 3)).values()
    for way, figures, key, target in (
        ("over a WebSocket", socket, "p50", 1),
        ("over a WebSocket", socket, "p99", 1),
        ("in shared memory", shared, "p50", 0.6),
    ):
        measure = f"latency at 100 fps {way}, {key}, ms"
        yield Row(measure, figures[key], "imagezmq, socket", imagezmq[key], f"≤ {target} ×", 2)


def as_ports(frames, bits):
    """Above 8 bits, two taps: the first one's low byte, the high bits of both, and the second one's low byte."""
    if bits == 8:
        return frames
    first, second = frames[..., ::2], frames[..., 1::2]
    return np.stack([first, first >> 8 | second >> 8 << 4, second], axis=-1).astype(np.uint8)


def at_top_rate(model, shape, bits):
    return service(camera("cam", model, FILE + 'layout = "ports"'), frames=as_ports(pictures(shape, bits), bits))


def losses(measure, results, megabytes):
    """A source that is slower than it should be loses nothing, so the rate is checked too."""
    rate = sum(result["MB/s"] for result in results)
    short = sum(result["fps"] * result["seconds"] for result in results) * max(0, 0.99 * megabytes / rate - 1)
    return Row(f"{measure}, frames lost", [sum(result["lost"] for result in results) + round(short)], target="≤ 0")


@contextmanager
def readers(running, *commands):
    """Yields a function that waits for their results, once all of them are reading."""
    with ExitStack() as stack:
        processes = [stack.enter_context(background(command, ROOT)) for command in commands]
        while sum(each["stream"]["viewers"] for each in running.call("GET", "/v1/cameras")["cameras"]) < len(commands):
            time.sleep(0.1)
        time.sleep(WARM_UP_SECONDS)
        yield lambda: [json.loads(process.stdout.read()) for process in processes]


def top_rates():
    """Those that `three_at_once` leaves out, and the fastest over a socket."""
    for model, change, shape, bits, megabytes in (TOP_RATES[2], TOP_RATES[4]):
        with at_top_rate(model, shape, bits) as running:
            running.call("PATCH", f"{C}/features", json=change)
            result = output_of(receiver_command(running, "socket", "all", 10, shape, bits))
        yield losses(f"{model}, {bits} bits, {megabytes} MB/s over a WebSocket for 10 s", [result], megabytes)


def four_readers():
    model, change, shape, bits, megabytes = TOP_RATES[3]

    def reading(count):
        with readers(running, *[receiver_command(running, "shared", "all", 4, shape, bits)] * count) as results:
            cpu = 100 * running.cpu_share(2.5)
            return {"cpu": cpu, "lost": losses("", results(), count * megabytes).result}

    with at_top_rate(model, shape, bits) as running:
        running.call("PATCH", f"{C}/features", json=change)
        one, four = interleaved(one=partial(reading, 1), four=partial(reading, 4)).values()
    yield Row("4 local readers of 655 MB/s, frames lost", [sum(four["lost"])], target="≤ 0")
    yield Row("4 local readers of 655 MB/s, % of a core", four["cpu"], "one reader", one["cpu"], "≤ 1.3 ×", 1)


def three_at_once():
    chosen = dict(zip(("a", "b", "cam"), (TOP_RATES[0], TOP_RATES[1], TOP_RATES[3]), strict=True))
    tables = (camera(name, each[0], FILE.replace("frames", name) + 'layout = "ports"') for name, each in chosen.items())

    def writes():
        seconds = [timed(running.call, "PUT", f"{C}/features/Gain", json={"value": n % 2 + 1})[0] for n in range(500)]
        return [1000 * np.percentile(seconds, 99)]

    with service("".join(tables), **{name: pictures(each[2]) for name, each in chosen.items()}) as running:
        for name, (_, change, *_) in chosen.items():
            running.call("PATCH", f"/v1/cameras/{name}/features", json=change)
            running.call("POST", f"/v1/cameras/{name}/acquisition/stop")
        idle = writes()
        for name in chosen:
            running.call("POST", f"/v1/cameras/{name}/acquisition/start")
        commands = (receiver_command(running, "shared", "all", 30, each[2], 8, name) for name, each in chosen.items())
        with readers(running, *commands) as results:
            busy = writes()
            yield losses("3 cameras at once, 1.09 GB/s to local readers for 30 s", results(), 1089)
    yield Row("a write beside those, p99, ms", busy, "idle", idle, "≤ +10", 1)


def through_gentl():
    """The test producer reads its lines from a socket, which this process feeds at the camera's rate."""
    model, change, shape, bits, megabytes = TOP_RATES[3]
    frames, stop = pictures(shape), threading.Event()

    def feed():
        for number, _ in paced(megabytes * 1e6 / frames[0].nbytes):
            if stop.is_set():
                return
            cable.send(frames[number % COUNT], taps=taps)

    with tempfile.TemporaryDirectory() as folder, board.Cable() as cable, ThreadPoolExecutor(1) as thread:
        os.environ["STRICT_BOARD"] = board.board_settings([cable])
        table = f'type = "gentl"\nproducer = "{board.build(folder)}"\nsetup = {json.dumps([board.TAPS])}'
        with service(camera("cam", model, table)) as running:
            running.call("PATCH", f"{C}/features", json=change)
            taps = int(running.call("GET", f"{C}/features/DeviceTapGeometry")["value"].split("X")[1] or 1)
            feeding = thread.submit(feed)
            try:
                result = output_of(receiver_command(running, "shared", "all", 15, shape, bits))
            finally:
                stop.set()
            feeding.result()
    yield losses("655 MB/s through the GenTL test producer to a local reader for 15 s", [result], megabytes)


def plainly(data, geometry):
    """The obvious NumPy expression for each packed layout."""
    ports, mask = data.reshape(-1, geometry.ports).astype(np.uint16), (1 << geometry.bits - 8) - 1
    low_and_high = {2: [(0, 1, 0), (2, 1, 4)], 4: [(0, 1, 0), (2, 1, 4), (4, 5, 0), (3, 5, 4)]}
    taps = [ports[:, low] | (ports[:, high] >> shift & mask) << 8 for low, high, shift in low_and_high[geometry.taps]]
    return np.stack(taps, axis=1).reshape(geometry.height, geometry.width)


def decoding():
    shapes = {2: (1440, 1080), 4: (4096, 512)}
    for taps, bits in ((2, 10), (2, 12), (4, 10)):
        geometry = Geometry(*shapes[taps], bits, taps)
        data = np.random.default_rng(1).integers(0, 256, geometry.frame_bytes("ports"), np.uint8)
        ways = {"ours": partial(decode, data, geometry, "ports"), "plain": partial(plainly, data, geometry)}
        assert np.array_equal(ways["ours"](), ways["plain"]())

        def speed(way, pixels=geometry.width * geometry.height):
            return {"rate": 30 * pixels / timeit.timeit(way, number=30) / 1e9}

        mine, plain = (
            each["rate"] for each in interleaved(**{k: partial(speed, way) for k, way in ways.items()}).values()
        )
        measure = f"decoding {taps} × {bits} bits, Gpx/s"
        yield Row(measure, mine, "plain NumPy", plain, "≥ 2 ×", 2)


async def jpeg_viewers(running, count):
    async def watch():
        async with connect(f"ws{running.url[4:]}/v1/cameras/cam/frames?format=jpeg", proxy=None) as socket:
            async for message in socket:
                assert message.endswith(b"\xff\xd9")
                received.append(None)

    def measure():
        before, seen = running.call("GET", "/v1/cameras/cam")["stream"], len(received)
        cpu = running.cpu_share(3)
        after = running.call("GET", "/v1/cameras/cam")["stream"]
        frames, encodings = (after[key] - before[key] for key in ("frames", "encodings"))
        assert len(received) - seen > 0.9 * count * frames, "The viewers did not get the frames."
        return {"cpu": 100 * cpu, "encodings": encodings / frames}

    received = []
    viewers = [asyncio.create_task(watch()) for _ in range(count)]
    await asyncio.sleep(0.5)
    try:
        return await asyncio.to_thread(measure)
    finally:
        for viewer in viewers:
            viewer.cancel()


def shared_jpeg():
    with service(camera("cam", "BC160M", "")) as running:
        one, twenty = interleaved(
            **{str(n): lambda n=n: asyncio.run(jpeg_viewers(running, n)) for n in (1, 20)}
        ).values()
    yield Row("20 JPEG viewers, encodings a frame", twenty["encodings"], target="≤ 1.05", digits=2)
    yield Row("20 JPEG viewers, % of a core", twenty["cpu"], "one viewer", one["cpu"], "≤ 1.5 ×", 1)
