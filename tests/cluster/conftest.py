import asyncio
import json
import subprocess
from contextlib import AsyncExitStack
from dataclasses import dataclass

import httpx
import pytest

from camlinkd import simulator
from tests.support.brokers import Broker
from tests.support.command import CAMLINKD
from tests.support.nodes import node
from tests.support.rig import Rig, ok, until


@pytest.fixture
async def stack():
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def own_broker(tmp_path):
    with Broker(tmp_path / "broker") as running:
        yield running


@pytest.fixture
def join(broker, tmp_path, stack):
    """`await join("a", cam=sim(...))` starts a node in this process."""

    async def join(name, *, on=broker, options=None, **cameras):
        return await stack.enter_async_context(node(on, tmp_path, name, cameras, **options or {}))

    return join


@dataclass
class NodeProcess(Rig):
    process: subprocess.Popen

    def kill(self):
        self.process.kill()
        self.process.wait()

    async def sees(self, **states):
        """Wait until it lists these cameras in these states, and has the shared data if they are all online."""

        async def listed():
            found = {camera["id"]: camera for camera in ok(await self.http.get("/v1/cameras"))["cameras"]}
            return found if all(found.get(name, {}).get("state") == state for name, state in states.items()) else None

        return await until(listed, 30)

    async def healthy(self):
        async def is_ok():
            return ok(await self.http.get("/healthz"))["status"] == "ok"

        await until(is_ok, 60)


@pytest.fixture
def launch(tmp_path, stack):
    """`await launch("a", urls, cam=link)` starts the real command."""

    async def launch(name, urls, **links):
        entries = "".join(f'[cameras.{camera}]\nlink = "{link}"\n' for camera, link in links.items())
        config = tmp_path / f"{name}.toml"
        table = f'[cluster]\nnode = "{name}"\nnats = {json.dumps(urls)}\n'
        config.write_text(f'[server]\nport = 0\ndata_dir = "{name}"\n{table}{entries}')
        command = [*CAMLINKD, "serve", "--config", config]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))  # noqa: ASYNC220
        stack.callback(process.kill)
        url = (await asyncio.to_thread(process.stdout.readline)).split()[-1]
        http = await stack.enter_async_context(httpx.AsyncClient(base_url=url, trust_env=False, timeout=60))
        return NodeProcess(None, http, process)

    return launch


@pytest.fixture
def wired(stack):
    """A camera that outlives its node, so that what reached it can be told afterwards. Gives it, and its link."""

    async def wired(model="CSCX30BC3"):
        camera = simulator.create_camera(model)
        served = await simulator.serve_tcp(camera, "127.0.0.1", 0)
        stack.push_async_callback(served.close)
        return camera, served.link

    return wired
