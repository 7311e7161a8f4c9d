"""Frames: throughput, top rates, latency, decoding and shared JPEG."""

import asyncio
import sys
import timeit
from functools import partial

import numpy as np
from websockets.asyncio.client import connect

from camlinkd.imaging.geometry import Geometry
from camlinkd.imaging.ports import decode
from tests.bench.harness import Row, camera, interleaved, output_of, peer_command, peer_server, service
from tests.bench.pictures import pictures

FILE = 'type = "raw"\nsource = "frames.raw"\n'
FAST = {"DeviceClockFrequency": 83e6, "DeviceTapGeometry": "Geometry_1X3_1Y", "ExposureTime": 1000}
TWELVE_BITS = FAST | {"DeviceTapGeometry": "Geometry_1X2_1Y", "PixelFormat": "Mono12"}
TOP_RATES = [
    ("BC040M", FAST | {"HighFramerateMode": True}, (540, 720), 8),
    ("BC160M", FAST, (1080, 1440), 8),
    ("BC160M", TWELVE_BITS, (1080, 1440), 12),
    ("FS-B8KU7CLU", {"OutputMode": 11}, (512, 8192), 8),
    ("FS-B16KU35CLU", {"OutputMode": 11}, (512, 16384), 8),
]


def receiver_command(running, mode, seconds, shape=(1080, 1440), bits=8):
    return [sys.executable, "-m", "tests.bench.receiver", running.url, mode, *map(str, (seconds, *shape, bits))]


def ours(rate, seconds):
    with service(camera("cam", "BC160M", FILE + ("" if rate else "pace = false")), pictures()) as running:
        if rate:
            change = FAST | {"AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": rate}
            running.call("PATCH", "/v1/cameras/cam/features", json=change)
        return output_of(receiver_command(running, "latest", seconds))


def peer(name, rate, seconds):
    with peer_server(name, rate) as port:
        return output_of(peer_command(f"{name}_receive", port, seconds))


def throughput():
    peers = {name: partial(peer, name, 0, 2) for name in ("imagezmq", "p4p", "tcp")}
    results = {name: figures["MB/s"] for name, figures in interleaved(ours=partial(ours, 0, 2), **peers).items()}
    for name, title, target in (("imagezmq", "imagezmq", 1), ("p4p", "pvAccess", 3), ("tcp", "bare TCP", 0.55)):
        ratio = results["ours"].median / results[name].median
        beside = f"{title} {results[name]:.0f}: **{ratio:.2f} ×**"
        yield Row("1440 × 1080 unpaced, MB/s", f"{results['ours']:.0f}", beside, f"≥ {target} ×", ratio >= target)


def latency():
    results = interleaved(ours=partial(ours, 100, 3), imagezmq=partial(peer, "imagezmq", 100, 3))
    for key in ("p50", "p99"):
        mine, theirs = results["ours"][key], results["imagezmq"][key]
        beside = f"imagezmq {theirs:.2f}: {mine.median / theirs.median:.2f} ×"
        yield Row(f"latency at 100 fps, {key}, ms", f"{mine:.2f}", beside, "≤ 1 ×", mine.median <= theirs.median)


def as_ports(frames, bits):
    """Above 8 bits, two taps: the first one's low byte, the high bits of both, and the second one's low byte."""
    if bits == 8:
        return frames
    first, second = frames[..., ::2], frames[..., 1::2]
    return np.stack([first, first >> 8 | second >> 8 << 4, second], axis=-1).astype(np.uint8)


def at_top_rate(model, shape, bits):
    return service(camera("cam", model, FILE + 'layout = "ports"'), as_ports(pictures(shape, bits), bits))


def top_rates():
    for model, change, shape, bits in TOP_RATES:
        with at_top_rate(model, shape, bits) as running:
            running.call("PATCH", "/v1/cameras/cam/features", json=change)
            result = output_of(receiver_command(running, "all", 30, shape, bits))
        rate = f"{result['fps'] * shape[0] / 1000:.1f} kHz" if model.startswith("FS") else f"{result['fps']:.1f} fps"
        figures = f"{result['lost']} lost at {rate}, {result['MB/s']:.0f} MB/s"
        yield Row(f"{model}, {bits} bits, top rate for 30 s", figures, "", "0 lost", not result["lost"])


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
        ratio = mine.median / plain.median
        measure = f"decoding {taps} × {bits} bits, Gpx/s"
        yield Row(measure, f"{mine:.2f}", f"plain NumPy {plain:.2f}: {ratio:.1f} ×", "≥ 2 ×", ratio >= 2)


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
    ratio, encodings = twenty["cpu"].median / one["cpu"].median, twenty["encodings"]
    yield Row("20 JPEG viewers, encodings a frame", f"{encodings:.2f}", "", "1", round(encodings.median, 1) == 1)
    beside = f"one viewer {one['cpu']:.1f}: {ratio:.2f} ×"
    yield Row("20 JPEG viewers, % of a core", f"{twenty['cpu']:.1f}", beside, "≤ 1.5 ×", ratio <= 1.5)
