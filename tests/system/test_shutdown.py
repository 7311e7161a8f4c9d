import asyncio
import json
import subprocess
from contextlib import suppress

import httpx

from camlinkd.simulator import create_camera, serve_pty
from tests.support.clients import open_stalled_socket
from tests.support.command import CAMLINKD
from tests.support.rig import until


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
