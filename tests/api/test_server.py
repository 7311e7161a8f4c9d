import asyncio
import socket
import sys
from contextlib import asynccontextmanager

import httpx
import pytest

from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.api.frame_socket import PARTS
from camlinkd.api.server import connections
from camlinkd.api.server.server import Server
from camlinkd.timeouts import Timeouts
from tests.support.clients import open_stalled_socket
from tests.support.rig import serve, until

FRAME_BYTES = 400_000


async def app(scope, receive, send):
    """Echoes a body, but answers /early without reading it. A socket gets one large message."""
    if scope["type"] == "websocket":
        await receive()
        await send({"type": "websocket.accept"})
        await send({"type": "websocket.send", PARTS: (b"", bytes(FRAME_BYTES))})
        await receive()
        return
    body, more = b"", scope["path"] != "/early"
    while more:
        message = await receive()
        body, more = body + message.get("body", b""), message.get("more_body")
    await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"%d" % len(body))]})
    await send({"type": "http.response.body", "body": body})


@pytest.fixture
async def server(monkeypatch):
    memory = FrameMemory()
    monkeypatch.setattr(connections, "memory_of", lambda scope: memory)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        server = Server(app, None, Timeouts())
        server.port = listener.getsockname()[1]
        serving = asyncio.create_task(server.serve([listener]))
        yield server
        server.should_exit = True
        await serving


@asynccontextmanager
async def client(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    try:
        async with asyncio.timeout(20):
            yield reader, writer
    finally:
        writer.close()


async def test_a_request_that_offers_http2_keeps_its_body(server):
    offer = b"PUT / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: \r\n"
    async with client(server) as (reader, writer):
        writer.write(offer + b"Content-Length: 5\r\n\r\nfirst")
        writer.write(offer + b"Transfer-Encoding: chunked\r\n\r\n6\r\nsecond\r\n0\r\n\r\n")
        await reader.readuntil(b"\r\n\r\nfirst")
        await reader.readuntil(b"\r\n\r\nsecond")
        writer.write(offer + b"Content-Length: 5\r\nExpect: 100-continue\r\n\r\n")
        await reader.readuntil(b"100 Continue")
        writer.write(b"third")
        await reader.readuntil(b"\r\n\r\nthird")


async def test_a_head_has_a_limit_which_a_body_does_not_count_towards(server):
    size = connections.HEAD_BYTES + 1
    async with client(server) as (reader, writer):
        writer.write(b"PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n" % size + bytes(size))
        assert b" 200 " in await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(size)
        writer.write(b"GET / HTTP/1.1\r\nCookie: ".ljust(size, b"a"))
        assert (await reader.read()).endswith(b"64 KiB at most.")


async def test_a_long_head_is_refused_also_if_its_end_comes_with_it(server):
    async with client(server) as (reader, writer):
        writer.write(b"GET / HTTP/1.1\r\nCookie: " + b"a" * (connections.HEAD_BYTES - 100))
        (connection,) = await until(lambda: server.server_state.connections)
        await until(lambda: connection._head_bytes > connections.HEAD_BYTES - 100)
        writer.write(b"a" * 200 + b"\r\n\r\n")
        assert (await reader.read()).endswith(b"64 KiB at most.")


async def test_a_connection_that_brings_no_whole_request_is_closed(server):
    server.config.timeouts.request_head = 0.3
    async with client(server) as (silent, _), client(server) as (early, writer), client(server) as (busy, uploader):
        uploader.write(b"PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n")
        writer.write(b"PUT /early HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\n")
        await early.readuntil(b"\r\n\r\n")
        writer.write(b"late")
        assert (await silent.read(), await early.read()) == (b"", b"")
        uploader.write(b"slow")
        await busy.readuntil(b"slow")


@pytest.mark.xfail(sys.platform == "win32", reason="Windows shows no progress within one write.")
async def test_a_socket_is_cut_when_stalled_but_not_when_one_frame_takes_long(server):
    server.config.timeouts.stalled_client = 0.2
    loop, url = asyncio.get_running_loop(), f"http://127.0.0.1:{server.port}"
    with await open_stalled_socket(url, "/"), await open_stalled_socket(url, "/") as slow:
        received = 0
        while received < FRAME_BYTES:
            piece = await loop.sock_recv(slow, 4096)
            assert piece
            received += len(piece)
            await asyncio.sleep(0.004)  # The thin line.
        await until(lambda: len(server.server_state.connections) == 1)


async def test_a_socket_that_pings_and_never_reads_is_cut_before_its_pongs_pile_up(server):
    server.config.timeouts.stalled_client = 600
    ping = b"\x89\x80\0\0\0\0"
    with await open_stalled_socket(f"http://127.0.0.1:{server.port}", "/") as stalled:
        (connection,) = server.server_state.connections
        await until(lambda: not connection.writable.is_set())
        await asyncio.get_running_loop().sock_sendall(stalled, ping * (connections.UNREAD_PONGS + 1))
        await until(lambda: not server.server_state.connections)


async def test_an_idle_connection_outlasts_the_clients_own_so_that_none_is_reused_as_it_closes(server):
    async with client(server) as (reader, writer):
        writer.write(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        await reader.readuntil(b"\r\n\r\n")
        (connection,) = server.server_state.connections
        left = connection.timeout_keep_alive_task.when() - asyncio.get_running_loop().time()
        assert left > 2 * httpx.Limits().keepalive_expiry


async def test_a_request_that_outstays_a_shutdown_ends_before_the_database_closes(tmp_path, monkeypatch):
    seen = []

    async def hang():
        try:
            seen.append("begun")
            await asyncio.Event().wait()
        finally:
            for _ in range(3):
                seen.append(await rig.service.fleet.database.read(lambda db: db.execute("SELECT 1").fetchone()[0]))

    async with httpx.AsyncClient(trust_env=False) as http:
        async with serve({}, tmp_path, timeouts=Timeouts(shutdown_grace=0, shutdown_clean_up=20)) as rig:
            monkeypatch.setattr(rig.service.fleet.access, "refresh", hang)
            asking = asyncio.create_task(http.get(f"{rig.service.url}/v1/session?token=x"))
            await until(lambda: seen)
        await asyncio.gather(asking, return_exceptions=True)
    assert seen == ["begun", 1, 1, 1]
