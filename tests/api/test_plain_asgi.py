"""The application under a server that has none of our extensions of ASGI."""

import asyncio
import socket
from contextlib import asynccontextmanager
from dataclasses import replace

import httpx
import numpy as np
import uvicorn

from camlinkd.api.server.connections import SocketProtocol
from tests.support.nodes import node, together
from tests.support.rig import C, Rig, next_event, next_frame, ok, pixels_of, sim, until


@asynccontextmanager
async def under_plain_uvicorn(rig):
    config = uvicorn.Config(rig.service.app, http="h11", ws="websockets-sansio", lifespan="off", log_config=None)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        serving = asyncio.create_task(server.serve([listener]))
        try:
            async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as http:
                yield Rig(replace(rig.service, url=url), http)
        finally:
            server.should_exit = True
            await serving


async def check_frames_and_events(rig):
    await rig.change(TriggerMode="On", TriggerSource="Software")
    async with rig.socket("/v1/events") as events, rig.socket(f"{C}/frames?mode=all&window=1") as frames:
        await next_event(events, type="snapshot")
        for _ in range(2):
            shot = await rig.http.post(f"{C}/trigger?format=npy")
            while (frame := await next_frame(frames))[0]["seq"] != int(shot.headers["X-Frame-Seq"]):
                await frames.send("ack")
            await frames.send("ack")
            assert np.array_equal(frame[1], pixels_of(shot))

    async def unwatched():
        return not ok(await rig.http.get(C))["stream"]["viewers"]

    await until(unwatched)


async def test_frames_are_sent_as_ordinary_messages(start):
    async with under_plain_uvicorn(await start(cam=sim("BC040M"))) as rig:
        await check_frames_and_events(rig)


async def test_another_nodes_frames_are_too(broker, tmp_path):
    async with (
        node(broker, tmp_path, "owner", {"cam": sim("BC040M")}) as owner,
        node(broker, tmp_path, "other", {}) as other,
    ):
        await together(owner, other)
        async with under_plain_uvicorn(other) as rig, rig.socket(f"{C}/frames") as frames:
            header, pixels = await next_frame(frames)
            assert pixels.shape == (header["height"], header["width"]) == (540, 720)


async def test_our_own_server_is_given_frames_in_parts(start, monkeypatch):
    messages, send = [], SocketProtocol.send
    monkeypatch.setattr(SocketProtocol, "send", lambda self, it: messages.append(set(it)) or send(self, it))
    rig = await start(cam=sim("BC040M"))
    # A crop, since a whole frame may be written by the capture thread, with no ASGI message at all.
    async with rig.socket(f"{C}/frames?roi=0,0,64,64") as frames:
        await next_frame(frames)
    assert {"type", "camlinkd.parts"} in messages
