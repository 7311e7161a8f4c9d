import asyncio
import json
import subprocess
import threading
from contextlib import AsyncExitStack, suppress

import httpx
import psutil

from camlinkd.acquisition import frame
from camlinkd.simulator import create_camera, serve_pty
from camlinkd.timeouts import Timeouts
from tests.support.clients import open_stalled_socket
from tests.support.command import CAMLINKD, started
from tests.support.pressure import raw_client
from tests.support.rig import C, ok, serve, sim, until


async def test_sigterm_ends_the_process_with_a_stalled_client_and_leaves_no_camera_stopped(tmp_path):
    camera = create_camera("BC040M")
    served = await serve_pty(camera)
    (tmp_path / "c.toml").write_text(
        f'[server]\nport = 0\ndata_dir = "data"\n[cameras.slow]\nlink = "{served.link}"\nbaud = 9600\n'
        '[cameras.fast]\nlink = "sim://BC160M"\n'
    )
    process = await asyncio.create_subprocess_exec(
        *CAMLINKD, "serve", "--config", tmp_path / "c.toml", stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        url = (await process.stdout.readline()).split()[-1].decode()
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=30) as http:

            async def ready():
                return (await http.get("/readyz")).status_code == 200

            with await open_stalled_socket(url, "/v1/cameras/fast/frames?mode=all"):
                await until(ready)
                window = {"Width": 100, "Height": 200}
                change = asyncio.create_task(http.patch("/v1/cameras/slow/features", json=window))
                await until(lambda: camera.writes)
                process.terminate()
                # The stalled client would hold it for 30 s.
                _, log = await asyncio.wait_for(process.communicate(), 20)
                assert (await change).status_code == 200
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
        await served.close()
    assert process.returncode == 0
    assert [camera.peek(address) for address in (0x20303C, 0x202098, 0x2020A0)] == [8, 100, 200]
    assert {json.loads(line)["level"] for line in log.splitlines()} == {"info"}


async def test_sigterm_while_a_lagging_viewer_is_closing(tmp_path):
    """The viewer has sent its close, and the answer waits behind a frame that it does not read."""

    async def stream_has(condition):
        return condition(ok(await http.get(C))["stream"])

    (tmp_path / "c.toml").write_text('[server]\nport = 0\ndata_dir = "data"\n[cameras.cam]\nlink = "sim://BC160M"\n')
    with started("serve", "--config", tmp_path / "c.toml", stderr=subprocess.PIPE) as (process, url):
        async with (
            httpx.AsyncClient(base_url=url, trust_env=False, timeout=30) as http,
            raw_client(url, f"{C}/frames?mode=all") as viewer,
        ):
            await until(lambda: stream_has(lambda stream: stream["viewers"]))
            enough = ok(await http.get(C))["stream"]["frames"] + 20
            await until(lambda: stream_has(lambda stream: stream["frames"] > enough))
            viewer.send(b"\x88\x82\0\0\0\0\x03\xe8")
            await until(lambda: stream_has(lambda stream: not stream["viewers"]))
            process.terminate()
            _, log = await asyncio.to_thread(process.communicate, timeout=20)
    assert (process.returncode, "Traceback" in log) == (0, False)


async def test_a_client_that_stops_reading_only_after_the_stop_began_is_cut(tmp_path, monkeypatch):
    """Its picture was still being encoded. uvloop cannot close while such a connection is open."""
    stopping, real = threading.Event(), frame.encode
    monkeypatch.setattr(frame, "encode", lambda *given, **named: stopping.wait(20) and real(*given, **named))
    async with AsyncExitStack() as clients:
        async with serve({"cam": sim("FS-B16KU35CLU")}, tmp_path, timeouts=Timeouts(frame_slack=20)) as rig:
            client = await clients.enter_async_context(raw_client(rig.service.url, f"{C}/snapshot.npy"))
            await until(lambda: rig.service.fleet["cam"].stream.status().encodings)
            asyncio.get_running_loop().call_later(1, stopping.set)
        ours = (each for each in psutil.Process().net_connections() if each.raddr == client.getsockname())
        assert list(ours) == []
