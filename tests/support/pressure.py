"""Clients that strain the memory of a real server process, and what the server does meanwhile."""

import asyncio
import socket
import threading
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import httpx
import psutil

from tests.support.command import started
from tests.support.rig import ok, until

_UPGRADE = (
    "Upgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n"
)
_RUNAWAY_BYTES = 3 << 30


@dataclass
class Figures:
    megabytes: float = 0
    """The peak of resident memory, above that of the idle service."""
    control_seconds: list[float] = field(default_factory=list)
    snapshot_seconds: list[float] = field(default_factory=list)
    """Of the camera `other`, which nobody strains."""
    metrics: dict[str, float] = field(default_factory=dict)
    stop_seconds: float = 0
    exit_code: int | None = None


async def metrics_of(http):
    lines = (await http.get("/metrics")).text.splitlines()
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines if line[0] != "#")}


@asynccontextmanager
async def raw_client(url, path, *, reads=False):
    """A GET, or a WebSocket for /frames, that throws away all that comes or never reads at all."""
    loop, address = asyncio.get_running_loop(), urlsplit(url)

    async def read():
        buffer = bytearray(1 << 20)
        with suppress(OSError):
            while await loop.sock_recv_into(client, buffer):  # noqa: ASYNC110 - it returns at once while data waits
                await asyncio.sleep(0)

    with socket.socket() as client:
        if not reads:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.setblocking(False)
        await loop.sock_connect(client, (address.hostname, address.port))
        upgrade = _UPGRADE if "/frames" in path else ""
        await loop.sock_sendall(client, f"GET {path} HTTP/1.1\r\nHost: {address.netloc}\r\n{upgrade}\r\n".encode())
        reading = asyncio.create_task(read() if reads else asyncio.sleep(0))
        try:
            yield client
        finally:
            reading.cancel()
            await asyncio.wait([reading])


@dataclass
class Case:
    models: list[str]
    """Of the cameras `cam0`, `cam1` and so on."""
    change: dict[str, object] = field(default_factory=dict)
    readers: list[str] = field(default_factory=list)
    stalled: list[str] = field(default_factory=list)
    polled: list[str] = field(default_factory=list)
    gives_up_after: float | None = None


def many_renditions(viewers):
    readers = [f"cam0/frames?roi={n},0,1380,1080" for n in range(viewers)]
    return Case(["BC160M"], readers=readers, stalled=["cam0/frames?mode=all"])


def stalled_recorders(cameras):
    return Case(["BC160M"] * cameras, stalled=[f"cam{n}/frames?mode=all" for n in range(cameras)])


def impatient_poller(height, seconds):
    return Case(["FS-B16KU35CLU"], {"Height": height}, polled=["cam0/snapshot.png"], gives_up_after=seconds)


async def strain(case, folder, budget, enough):
    """Run the case until `enough(seconds, metrics)`, and then send SIGTERM with the clients still at work."""
    cameras = {f"cam{n}": model for n, model in enumerate(case.models)} | {"other": "BC040M"}
    (folder / "camlinkd.toml").write_text(
        f'[server]\nport = 0\ndata_dir = "data"\n{f"frame_memory_mb = {budget}" if budget else ""}\n'
        + "".join(f'[cameras.{name}]\nlink = "sim://{model}?wire_time=false"\n' for name, model in cameras.items())
    )
    with (
        (folder / "log").open("w") as log,
        started("serve", "--config", folder / "camlinkd.toml", stderr=log) as (process, url),
    ):
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as http, AsyncExitStack() as stack:
            for name in cameras:
                await until(lambda name=name: _has_picture(http, name), 60)
            if case.change:
                ok(await http.patch("/v1/cameras/cam0/features", json=case.change))
                await until(lambda: _has_picture(http, "cam0"), 60)
            figures = Figures()
            await stack.enter_async_context(_watching(process, figures))
            for paths, reads in ((case.stalled, False), (case.readers, True)):
                for path in paths:
                    await stack.enter_async_context(raw_client(url, f"/v1/cameras/{path}", reads=reads))
            for path in case.polled:
                polling = asyncio.create_task(_poll(http, f"/v1/cameras/{path}", case.gives_up_after))
                stack.push_async_callback(asyncio.wait, [polling])
                stack.callback(polling.cancel)
            await _use(http, figures, enough)
            began = time.monotonic()
            process.terminate()
            figures.exit_code = await asyncio.to_thread(process.wait, 60)
            figures.stop_seconds = time.monotonic() - began
    return figures


async def _has_picture(http, camera):
    stream = ok(await http.get(f"/v1/cameras/{camera}"))["stream"]
    return stream["state"] == "streaming" and stream["fps"]


async def _poll(http, path, seconds):
    while True:
        try:
            await http.get(path, timeout=seconds)
        except httpx.TimeoutException:
            pass
        except httpx.TransportError:
            await asyncio.sleep(0.1)


async def _use(http, figures, enough):
    began = time.monotonic()
    while not (figures.metrics and enough(time.monotonic() - began, figures.metrics)):
        asked = time.monotonic()
        ok(await http.patch("/v1/cameras/cam0/features", json={"Gain": 1 + len(figures.control_seconds) % 2}))
        figures.control_seconds.append(time.monotonic() - asked)
        asked = time.monotonic()
        assert (await http.get("/v1/cameras/other/snapshot.png")).status_code == 200
        figures.snapshot_seconds.append(time.monotonic() - asked)
        figures.metrics = await metrics_of(http)
        await asyncio.sleep(0.2)


@asynccontextmanager
async def _watching(process, figures):
    server, done = psutil.Process(process.pid), threading.Event()
    idle = server.memory_info().rss

    def watch():
        with suppress(psutil.Error):
            while not done.wait(0.01):
                grown = server.memory_info().rss - idle
                figures.megabytes = max(figures.megabytes, grown / 2**20)
                if grown > _RUNAWAY_BYTES:
                    process.kill()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
