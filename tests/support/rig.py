"""The real service in this process, on a loopback port, with its simulators in reach."""

import asyncio
import inspect
import io
import itertools
import json
import struct
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass

import httpx
import numpy as np
from websockets.asyncio.client import connect

from camlinkd.app.config import Config
from camlinkd.app.config_file import ConfigFile
from camlinkd.app.service import Service, running
from camlinkd.store import tokens
from camlinkd.store.database import connect as open_database

C = "/v1/cameras/cam"


def sim(model, *, frames=True, wire_time=False, **entry):
    """A camera's entry of the configuration."""
    grabber = {} if frames else {"grabber": {"type": "none"}}
    return {"link": f"sim://{model}?wire_time={str(wire_time).lower()}", "model": model, **grabber, **entry}


async def until(condition, seconds=20):
    """Wait for a condition, which may be a coroutine function, and return its first true result."""
    async with asyncio.timeout(seconds):
        for looks in itertools.count():
            result = condition()
            if result := await result if inspect.isawaitable(result) else result:
                return result
            # Less often as it goes on, since a look can be a request.
            await asyncio.sleep(min(0.005 + looks * 0.002, 0.1))
    return None


def parse_frame(message):
    """Read from the contract, not with the service's code."""
    (length,) = struct.unpack_from("<I", message)
    assert (4 + length) % 8 == 0
    header, payload = json.loads(message[4 : 4 + length]), message[4 + length :]
    if header["encoding"] != "raw":
        return header, payload
    dtype = "u1" if header["pixel_format"] == "Mono8" else "<u2"
    return header, np.frombuffer(payload, dtype).reshape(header["height"], header["width"])


async def next_frame(socket, where=lambda header: True):
    async with asyncio.timeout(20):
        while True:
            header, pixels = parse_frame(await socket.recv())
            if where(header):
                return header, pixels


async def next_event(socket, **fields):
    async with asyncio.timeout(20):
        while True:
            event = json.loads(await socket.recv())
            if fields.items() <= event.items():
                return event


def problem(response, status, code):
    """Check that this is that error, and return its detail."""
    assert (response.status_code, response.json().get("code")) == (status, code), response.text
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()["detail"]


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def with_database(folder, work, *arguments):
    """As another process would, beside the service that `start` runs in this folder."""
    with closing(open_database(folder / "data")) as db:
        return work(db, *arguments)


def make_tokens(folder):
    return {role: with_database(folder, tokens.create, role, role) for role in ("viewer", "operator", "admin")}


async def make_token(rig, folder, role):
    """One that the running service accepts at once."""
    secret = await asyncio.to_thread(with_database, folder, tokens.create, f"a {role}", role)
    await rig.service.fleet.access.load()
    return secret


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


def pixels_of(response):
    assert response.status_code == 200, response.text
    return np.load(io.BytesIO(response.content))


@dataclass
class Rig:
    """Methods act on the camera `cam` unless they are given another."""

    service: Service | None
    """None for a service in another process."""
    http: httpx.AsyncClient

    @property
    def timeouts(self):
        """Those that the service was handed. A change takes effect at once."""
        return self.service.fleet.services.timeouts

    def simulator(self, camera="cam"):
        return self.service.cameras.assemblies[camera].simulator

    def socket(self, path, **options):
        url = self.service.url.replace("http", "ws", 1) + path
        return connect(url, max_size=None, proxy=None, close_timeout=0.1, **options)

    async def status(self, camera="cam"):
        return ok(await self.http.get(f"/v1/cameras/{camera}"))

    async def features(self, camera="cam", **query):
        return ok(await self.http.get(f"/v1/cameras/{camera}/features", params=query))["features"]

    async def values(self, camera="cam", **query):
        return {name: feature["value"] for name, feature in (await self.features(camera, **query)).items()}

    async def change(self, camera="cam", /, **values):
        return ok(await self.http.patch(f"/v1/cameras/{camera}/features", json=values))

    async def adjust(self, camera="cam", /, **controls):
        return ok(await self.http.patch(f"/v1/cameras/{camera}/simulator", json=controls))

    async def done(self, response):
        """The result of a call that may have become a job."""
        if response.status_code != 202:
            return ok(response)
        job = await self.job_end(response)
        assert job["state"] == "succeeded", job
        return job["result"]

    async def job_end(self, accepted):
        async def ended():
            job = ok(await self.http.get(accepted.headers["Location"]))
            return job if job["state"] != "running" else None

        return await until(ended, 100)

    async def picture(self, camera="cam"):
        return pixels_of(await self.http.get(f"/v1/cameras/{camera}/snapshot.npy?fresh=true"))

    async def reach(self, state, camera="cam"):
        async def reached():
            status = await self.status(camera)
            return status if status["state"] == state else None

        return await until(reached)


@asynccontextmanager
async def serve(cameras, folder, *, server=None, wait=True, tables=None, timeouts=None):
    config = Config.model_validate(
        {"server": {"port": 0, "data_dir": "data", **(server or {})}, "cameras": cameras, **(tables or {})}
    )
    async with (
        running(ConfigFile(config, folder / "camlinkd.toml"), timeouts) as service,
        httpx.AsyncClient(base_url=service.url, verify=False, trust_env=False, timeout=60) as http,
    ):
        if wait:
            await service.fleet.attempted()
        yield Rig(service, http)
