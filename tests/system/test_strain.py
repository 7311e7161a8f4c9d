"""The real process: suspended, short of file descriptors, and without uvloop."""

import asyncio
import json
import signal
import ssl
import subprocess
import sys
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import httpx
import psutil
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from camlinkd.links.buses.base import RETRY_SECONDS
from camlinkd.links.transports import clser
from camlinkd.simulator import create_camera, serve_pty
from tests.links.adapters import Library
from tests.support.command import system_tool
from tests.support.rig import Rig, ok, until

pytestmark = pytest.mark.extended

NO_UVLOOP = "sys.modules['uvloop'] = None"
FEW_FILES = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))"
# The worst moment: a change has set the deadline of its first exchange, and has not sent the request yet.
SUSPEND = """
import asyncio, os, signal
from camlinkd.links.link import Link
exchange, suspended = Link.exchange, set()
def suspend_and_exchange(link, what):
    if asyncio.current_task().get_coro().__qualname__.startswith("Camera.run_write.") and link not in suspended:
        suspended.add(link)
        os.kill(os.getpid(), signal.SIGSTOP)
    return exchange(link, what)
Link.exchange = suspend_and_exchange
"""


@asynccontextmanager
async def service(folder, tables, *preparations):
    """`tables` go on from [server]. `preparations` are statements that the process runs first."""
    (config := folder / "c.toml").write_text(f'[server]\nport = 0\ndata_dir = "data"\n{tables}')
    program = "; ".join(["import runpy, sys", *preparations, "runpy.run_module('camlinkd', run_name='__main__')"])
    command = [sys.executable, "-W", "error", "-c", program, "serve", "--config", config]
    with (folder / "log").open("wb") as log:
        process = await asyncio.create_subprocess_exec(*command, stdout=subprocess.PIPE, stderr=log)
    try:
        url = (await process.stdout.readline()).split()[-1].decode()
        async with httpx.AsyncClient(base_url=url, trust_env=False, verify=False, timeout=60) as http:

            async def all_online():
                return ok(await http.get("/healthz"))["cameras"].keys() <= {"online"}

            await until(all_online, 60)
            yield process, Rig(None, http)
        process.terminate()
        assert await process.wait() == 0
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


def logged(folder):
    """Fails on a line that is no log entry, such as a traceback or a warning."""
    return [json.loads(line) for line in (folder / "log").read_text().splitlines()]


async def test_a_suspended_service_blames_no_camera(tmp_path):
    models = {"csc": "CSCX30BC3", "fs": "FS-B2KU7CLU", "clser": "BC040M"}
    library = Library(tmp_path)
    async with AsyncExitStack() as stack:
        links = {}
        for name, model in models.items():
            served = await serve_pty(create_camera(model))
            stack.push_async_callback(served.close)
            links[name] = served.link
        attach = f"import ctypes; ctypes.CDLL({str(library.path)!r}).attach(0, {links['clser'].encode()!r})"
        links["clser"] = library.link(0)
        entries = "".join(f'[cameras.{name}]\nlink = "{links[name]}"\nmodel = "{models[name]}"\n' for name in models)
        process, rig = await stack.enter_async_context(service(tmp_path, entries, attach, f"exec({SUSPEND!r})"))
        for name in models:
            changing = asyncio.create_task(rig.change(name, Gain=2))
            await until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
            await asyncio.sleep(max(RETRY_SECONDS, clser._CALL_SECONDS) + 0.2)
            process.send_signal(signal.SIGCONT)
            await changing
        assert {camera["state"] for camera in ok(await rig.http.get("/v1/cameras"))["cameras"]} == {"online"}
        assert [entry for entry in logged(tmp_path) if entry["level"] != "info"] == []


@pytest.mark.parametrize("variant", ["uvloop", "asyncio", "tls"])
async def test_clients_cannot_take_the_last_file_descriptors(tmp_path, variant):
    tables, tls = "", None
    if variant == "tls":
        make = [system_tool("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
        files = ["-keyout", tmp_path / "key.pem", "-out", tmp_path / "cert.pem"]
        await asyncio.to_thread(subprocess.run, [*make, *files], check=True, capture_output=True)
        tables, tls = 'tls_cert = "cert.pem"\ntls_key = "key.pem"\n', ssl._create_unverified_context()
    async with AsyncExitStack() as stack:
        served = await serve_pty(create_camera("BC040M", wire_time=False))
        stack.push_async_callback(served.close)
        tables += f'[cameras.cam]\nlink = "{served.link}"\n'
        preparations = [FEW_FILES, *[NO_UVLOOP] * (variant == "asyncio")]
        _, rig = await stack.enter_async_context(service(tmp_path, tables, *preparations))
        url, idle = rig.http.base_url, []
        ok(await rig.http.post("/v1/cameras/cam/release"))
        for _ in range(400):
            idle.append((await asyncio.open_connection(url.host, url.port))[1])
            stack.callback(idle[-1].transport.abort)

        async with httpx.AsyncClient(base_url=url, trust_env=False, verify=False, timeout=60) as late:
            for path in ("/healthz", "/readyz", "/", "/web/client/index.js"):
                answer = await late.get(path)
                assert (answer.status_code, answer.headers["connection"]) == (200, "close")
            # The port is opened anew, and the database written.
            ok(await late.post("/v1/cameras/cam/reclaim"))
            await Rig(None, late).reach("online")
            await Rig(None, late).change(Gain=3)
            ok(await late.put("/v1/profiles/day", json={"features": {"Gain": 3}}))
        events = str(url.join("/v1/events")).replace("http", "ws", 1)
        with pytest.raises(InvalidStatus) as refused:
            await connect(events, proxy=None, ssl=tls, open_timeout=60)
        assert refused.value.response.status_code == 429
        assert b"256 open files" in refused.value.response.body
        assert any("256 open files" in entry.get("reason", "") for entry in logged(tmp_path))

        for writer in idle:
            writer.transport.abort()

        async def let_in():
            with suppress(InvalidStatus):
                async with connect(events, proxy=None, ssl=tls, open_timeout=60):
                    return True
            return False

        await until(let_in)
    assert [entry for entry in logged(tmp_path) if entry["level"] == "error"] == []


async def test_modbus_clients_cannot_take_them_either(tmp_path):
    async with service(tmp_path, "[modbus]\nport = 0\n", FEW_FILES) as (process, rig), AsyncExitStack() as stack:
        modbus = int((await process.stdout.readline()).rpartition(b":")[2])
        for port, count in ((rig.http.base_url.port, 200), (modbus, 64)):
            for _ in range(count):
                stack.callback((await asyncio.open_connection("127.0.0.1", port))[1].close)
            await until(lambda: "too many clients" in [entry["event"] for entry in logged(tmp_path)])
        refusals = await until(lambda: [each for each in logged(tmp_path) if each["event"] == "modbus client refused"])
        assert "256 open files" in refusals[0]["reason"]


async def test_without_uvloop_the_service_runs_and_says_so(tmp_path):
    async with service(tmp_path, '[cameras.cam]\nlink = "sim://BC040M"\n', NO_UVLOOP) as (_, rig):
        await rig.change(Gain=3)
        assert (await rig.picture()).shape == (540, 720)
    assert "pip install uvloop" in logged(tmp_path)[0]["reason"]
