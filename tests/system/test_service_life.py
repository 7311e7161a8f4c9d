"""The real process: killed, reloaded, and given tokens while it runs."""

import asyncio
import signal
import subprocess
from contextlib import asynccontextmanager, suppress

import httpx
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from camlinkd.simulator import create_camera, serve_pty
from tests.support.command import CAMLINKD, run
from tests.support.rig import bearer, next_frame, ok, problem, until

pytestmark = pytest.mark.extended

SERVER = '[server]\nport = 0\ndata_dir = "data"\n'


def entry(name, model="BC040M", more=""):
    return f'[cameras.{name}]\nlink = "sim://{model}?wire_time=false"\n{more}\n'


@asynccontextmanager
async def service(config):
    with (config.parent / "log").open("ab") as log:
        process = await asyncio.create_subprocess_exec(
            *CAMLINKD, "serve", "--config", config, stdout=subprocess.PIPE, stderr=log
        )
    try:
        url = (await process.stdout.readline()).split()[-1].decode()
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=30) as http:
            await ready(http)
            yield process, http
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


async def ready(http):
    async def is_ready():
        return (await http.get("/readyz")).status_code == 200

    await until(is_ready, 40)


async def test_after_a_kill_in_mid_apply_drift_tells_the_truth(tmp_path):
    cameras = {"quick": create_camera("BC040M", wire_time=False), "slow": create_camera("BC040M", wire_time=False)}
    links = {name: await serve_pty(camera) for name, camera in cameras.items()}
    config = tmp_path / "c.toml"
    config.write_text(SERVER + "".join(f'[cameras.{name}]\nlink = "{each.link}"\n' for name, each in links.items()))
    try:
        async with service(config) as (process, http):
            ok(await http.patch("/v1/cameras/quick/features", json={"Gamma": 0.5}))
            ok(await http.put("/v1/profiles/day", json={"features": {"Gain": 6}}))
            links["slow"].camera = create_camera("CSCX30BC3")
            applying = asyncio.create_task(
                http.post("/v1/fleet/apply", json={"select": {}, "profile": "day", "atomic": True})
            )
            await until(lambda: cameras["quick"].peek(0x20407C) == 60)
            process.kill()
            with suppress(httpx.TransportError):
                await applying
        links["slow"].camera = cameras["slow"]
        async with service(config) as (_, http):
            assert ok(await http.get("/v1/fleet/drift"))["cameras"] == {"slow": {"Gain": {"expected": 6, "actual": 0}}}
            assert [each["new"] for each in ok(await http.get("/v1/audit?subject=Gamma"))["entries"]] == [0.5]
    finally:
        for each in links.values():
            await each.close()


async def test_reload_and_tokens_on_a_running_service(tmp_path):
    config = tmp_path / "c.toml"
    config.write_text(SERVER + entry("same") + entry("gone") + entry("other"))
    async with service(config) as (process, http):
        made = await asyncio.to_thread(run, "token", "create", "me", "--role", "admin", "--config", config)
        (secret,) = made.stdout.split()
        problem(await http.get(f"/v1/cameras?token={secret}"), 403, "forbidden")
        http.headers.update(bearer(secret))
        ok(await http.patch("/v1/cameras/same/features", json={"Gain": 3}))

        config.write_text(SERVER + entry("same") + entry("new", more="bawd = 9600"))
        assert "line 9" in problem(await http.post("/v1/config/reload"), 422, "invalid_request")
        checked = await asyncio.to_thread(run, "serve", "--check", "--config", config)
        assert (checked.returncode, "line 9" in checked.stderr) == (2, True)
        assert len(ok(await http.get("/v1/cameras"))["cameras"]) == 3

        def watch(name):
            url = f"ws://{http.base_url.netloc.decode()}/v1/cameras/{name}/frames?max_width=8"
            return connect(url, additional_headers=bearer(secret), proxy=None, close_timeout=0.1)

        config.write_text(SERVER + entry("same", more='labels = {a = "b"}') + entry("new") + entry("other", "BC160M"))
        async with watch("same") as same, watch("gone") as gone:
            report = ok(await http.post("/v1/config/reload"))
            assert report == {"added": ["new"], "removed": ["gone"], "changed": ["same", "other"], "needs_restart": []}
            with pytest.raises(ConnectionClosed, match="1012"):
                await next_frame(gone, lambda _: False)
            await ready(http)
            revision = ok(await http.patch("/v1/cameras/same/features", json={"Gamma": 0.5}))["revision"]
            await next_frame(same, lambda header: header["revision"] == revision)
        assert ok(await http.get("/v1/cameras/same/features/Gain"))["value"] == 3
        assert ok(await http.get("/v1/cameras/other"))["revision"] == 2
        assert ok(await http.get("/v1/cameras/same"))["labels"] == {"a": "b"}

        async def only_one():
            return len(ok(await http.get("/v1/cameras"))["cameras"]) == 1

        config.write_text(SERVER + entry("new"))
        process.send_signal(signal.SIGHUP)
        await until(only_one)
        await asyncio.to_thread(run, "token", "revoke", "me", "--config", config)
        assert "revoked" in (await asyncio.to_thread(run, "token", "list", "--config", config)).stdout
        problem(await http.get("/v1/cameras"), 401, "unauthenticated")
    assert secret not in (tmp_path / "log").read_text()
