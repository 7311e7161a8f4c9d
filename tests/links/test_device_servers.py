"""socket:// and rfc2217:// against ser2net. A fault takes seconds, so each strikes every family at once."""

import asyncio
import logging
import signal
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import pytest

from camlinkd.errors import CameraOffline, ConfigError
from camlinkd.links.address import opener_for
from camlinkd.links.link import Link
from camlinkd.links.trace import Trace
from tests.links.adapters import BC, CSC, FS, Ser2net, camera_on_pty, is_at, prove_control
from tests.support.rig import until

RAW_BAUDS = {BC: 115200, CSC: 9600, FS: 115200}
# From RFC 854, 856 and 2217.
DO_COM_PORT = b"\xff\xfd\x2c"
WILL_BINARY, WONT_BINARY, DO_BINARY, DONT_BINARY = (bytes([255, verb, 0]) for verb in range(251, 255))


@pytest.fixture
async def servers(tmp_path):
    """By camera id: the model, its pty and its ser2net."""
    async with AsyncExitStack() as stack:
        servers = {}
        for scheme in ("socket", "rfc2217"):
            for model, baud in RAW_BAUDS.items():
                served = await stack.enter_async_context(camera_on_pty(model))
                server = Ser2net(tmp_path, scheme, served, baud if scheme == "socket" else 2400)
                servers[f"{scheme}-{model}"] = model, served, await stack.enter_async_context(server)
        yield servers


def entries(servers):
    return {name: {"link": server.link, "model": model} for name, (model, _, server) in servers.items()}


async def prove_all(rig, servers):
    for name, (_, served, _) in servers.items():
        await prove_control(rig, served, name)


@pytest.mark.extended
async def test_each_family_is_found_and_driven(servers, start):
    rig = await start(**{name: {"link": server.link} for name, (_, _, server) in servers.items()})
    assert not any(served.camera.writes for _, served, _ in servers.values())
    await prove_all(rig, servers)
    for model, baud in {**RAW_BAUDS, BC: 921600}.items():
        assert is_at(servers[f"rfc2217-{model}"][1], baud)


@pytest.mark.extended
async def test_a_restarted_server_is_found_again(servers, start):
    rig = await start(**entries(servers))
    for name, (_, _, server) in servers.items():
        await rig.reach("online", name)
        await server.kill()
    for name, (_, _, server) in servers.items():
        assert "device server" in (await rig.reach("offline", name))["reason"]
        await server.start()
    await prove_all(rig, servers)


@pytest.mark.extended
async def test_a_server_that_vanishes_without_closing_is_noticed(servers, start):
    rig = await start(**entries(servers))
    for name, (_, _, server) in servers.items():
        await rig.reach("online", name)
        server.process.send_signal(signal.SIGSTOP)
    for name, (_, _, server) in servers.items():
        assert "Check" in (await rig.reach("offline", name))["reason"]
        server.process.send_signal(signal.SIGCONT)
    await prove_all(rig, servers)


@pytest.mark.extended
async def test_a_port_that_another_client_holds_is_taken_when_it_is_free(servers, start):
    async with AsyncExitStack() as others:
        for model, served, server in servers.values():
            other = await Link.open(opener_for(server.link), Trace())
            others.push_async_callback(other.close)
            async with other.exclusive(RAW_BAUDS[model]):
                other._transport.write(b"\0")
            await until(lambda served=served: served.camera.bytes_in)
        rig = await start(**entries(servers))
        for name in servers:
            assert "no other program" in (await rig.reach("offline", name))["reason"]
    await prove_all(rig, servers)


@pytest.mark.extended
async def test_pyserials_options_are_taken_and_leave_the_log_alone(tmp_path):
    async with camera_on_pty(BC) as served, Ser2net(tmp_path, "rfc2217", served) as server:
        handlers = list(logging.root.handlers)
        link = await Link.open(opener_for(f"{server.link}?logging=debug&ign_set_control&poll_modem&timeout=9"), Trace())
        async with link.exclusive(57600):
            assert is_at(served, 57600)
        await link.close()
    assert logging.root.handlers == handlers
    assert "pySerial.rfc2217" not in logging.root.manager.loggerDict


@pytest.mark.extended
async def test_a_server_in_raw_mode_is_named_and_its_camera_unharmed(servers):
    for model in RAW_BAUDS:
        _, served, server = servers[f"socket-{model}"]
        with pytest.raises(CameraOffline, match="use socket://"):
            await Link.open(opener_for(f"rfc2217://127.0.0.1:{server.port}?timeout=0.2"), Trace())
        assert not served.camera.writes


@asynccontextmanager
async def scripted_server(answers):
    """Agrees to RFC 2217, and gives these answers to requests for a rate. Yields a pipe, and the rates asked for."""
    asked, ended = [], asyncio.Event()

    async def talk(reader, writer):
        writer.write(DO_COM_PORT + DO_BINARY + WILL_BINARY)
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            while await reader.readuntil(b"\xff\xfa\x2c\x01"):
                asked.append(int.from_bytes(await reader.readexactly(4)))
                if answers:
                    writer.write(b"\xff\xfa\x2c\x65" + answers.pop(0).to_bytes(4) + b"\xff\xf0")
        writer.close()
        ended.set()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        pipe = await opener_for(f"rfc2217://127.0.0.1:{server.sockets[0].getsockname()[1]}")(Link(Trace()))
        try:
            yield pipe, asked
        finally:
            await pipe.close()
            await ended.wait()


async def test_a_rate_that_the_server_cannot_give_leaves_the_old_one():
    async with scripted_server([115384, 230400, 115384]) as (pipe, asked):
        assert await pipe.set_baud(115200)
        assert not await pipe.set_baud(921600)
        assert asked == [115200, 921600, 115200]


async def test_a_rate_that_is_never_confirmed_is_a_fault():
    async with scripted_server([]) as (pipe, _):
        pipe._answer_seconds = 0.05
        with pytest.raises(CameraOffline, match="does not confirm"):
            await pipe.set_baud(9600)


@asynccontextmanager
async def greeting_server(greeting):
    """Sends this and no more. Yields its link, and the writers of its connections."""
    writers = []

    def greet(_, writer):
        writers.append(writer)
        writer.write(greeting)

    async with await asyncio.start_server(greet, "127.0.0.1", 0) as server:
        try:
            yield f"rfc2217://127.0.0.1:{server.sockets[0].getsockname()[1]}", writers
        finally:
            for writer in writers:
                writer.close()


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        (DONT_BINARY + WILL_BINARY, "refuses Telnet's binary mode for data to the camera,"),
        (DO_BINARY + WONT_BINARY, "refuses Telnet's binary mode for data from the camera,"),
        (DONT_BINARY + WONT_BINARY, "for data from the camera and to the camera,"),
        (DO_BINARY, "does not confirm Telnet's binary mode"),
        (b"", "does not confirm Telnet's binary mode"),
    ],
)
async def test_binary_mode_must_be_agreed_in_both_directions(answers, words):
    async with greeting_server(DO_COM_PORT + answers) as (link, _):
        with pytest.raises(CameraOffline, match=f"{words}.*use socket://"):
            await Link.open(opener_for(f"{link}?timeout=1"), Trace())


async def test_a_server_that_leaves_binary_mode_loses_the_link():
    async with greeting_server(DO_COM_PORT + DO_BINARY + WILL_BINARY) as (address, writers):
        link = await Link.open(opener_for(address), Trace())
        writers[0].write(WONT_BINARY)
        assert "refuses Telnet's binary mode" in await until(lambda: link.loss)
        await link.close()


@pytest.mark.parametrize("rest", ["", ":0", "..:1", ":1?baud=9600", ":1?timeout", ":1?timeout=0", ":1?timeout=nan"])
def test_a_malformed_link_is_refused(rest):
    with pytest.raises(ConfigError):
        opener_for(f"rfc2217://localhost{rest}")
