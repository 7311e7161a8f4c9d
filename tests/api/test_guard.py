import asyncio
import re
from contextlib import closing

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from camlinkd.api import limits
from tests.support.rig import C, next_event, ok, problem, sim, until

HMI = "https://hmi.example"


@pytest.fixture
async def rig(start):
    return await start(cam=sim("BC040M"), server={"allowed_origins": [HMI], "allowed_hosts": ["Line3"]})


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe", "Referer": f"{HMI}.evil.example/"},
        {"Host": "rebound.example:8420", "Origin": "http://rebound.example:8420"},
        {"Host": "localhost.evil.example"},
        {"Host": "evil.example@localhost"},
    ],
)
async def test_another_page_can_neither_drive_nor_watch(rig, headers):
    problem(await rig.http.put(f"{C}/features/Gain", json={"value": 3}, headers=headers), 403, "forbidden")
    problem(await rig.http.get(f"{C}/snapshot.jpg", headers=headers), 403, "forbidden")
    assert not rig.simulator().writes


@pytest.mark.parametrize("path", [f"{C}/frames", "/v1/events"])
async def test_another_page_cannot_open_a_socket(rig, path):
    with pytest.raises(InvalidStatus, match="403"):
        await rig.socket(path, origin="https://elsewhere.example")
    async with rig.socket(path, origin=rig.service.url) as socket:
        assert await socket.recv()


async def test_configured_pages_and_names_get_in(rig):
    assert (await rig.http.get(C, headers={"Origin": HMI})).headers["access-control-allow-origin"] == HMI
    ok(await rig.http.get(C, headers={"Host": "line3:8420"}))
    ok(await rig.http.get(C, headers={"Sec-Fetch-Site": "cross-site", "Referer": f"{HMI}/screen"}))
    ok(await rig.http.get(C, headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}))


async def test_a_large_body_is_refused_whether_or_not_it_tells_its_length(rig):
    async def endless():
        for _ in range(limits.BODY_BYTES // 65536 + 1):
            yield b" " * 65536

    problem(await rig.http.patch(f"{C}/features", content=b" " * (limits.BODY_BYTES + 1)), 413, "too_large")
    problem(await rig.http.patch(f"{C}/features", content=endless()), 413, "too_large")


async def test_uploads_share_a_limit_which_keeps_no_small_change_out(rig, monkeypatch):
    monkeypatch.setattr(limits, "ALL_BODIES_BYTES", 2 * limits.SMALL_BODY_BYTES + 20)
    padding, finish = b" " * limits.SMALL_BODY_BYTES, asyncio.Event()

    async def unfinished():
        yield padding
        await finish.wait()

    async def large(status):
        return (await rig.http.patch(f"{C}/features", content=padding + b'{"Gain": 2}')).status_code == status

    uploads = [asyncio.create_task(rig.http.patch(f"{C}/features", content=unfinished())) for _ in range(3)]
    await until(lambda: large(429))
    await rig.change(Gain=1)
    finish.set()
    await asyncio.gather(*uploads)
    await until(lambda: large(200))


@pytest.mark.parametrize("route", ["PUT lut", "PUT settings", "POST restore", "PATCH features"])
async def test_an_upload_that_is_broken_off_is_no_failure_of_the_service(rig, route):
    method, name = route.split()
    _, writer = await asyncio.open_connection("127.0.0.1", rig.http.base_url.port)
    writer.write(f"{method} {C}/{name} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{{".encode())
    writer.close()

    async def counted():
        return re.findall(rf'_count\{{method="{method}".*status="(\d+)"', (await rig.http.get("/metrics")).text)

    assert await until(counted) == ["422"]
    assert not rig.simulator().writes


async def test_a_body_that_never_ends_is_given_up_on(rig):
    rig.timeouts.request_body = 0.05
    reader, writer = await asyncio.open_connection("127.0.0.1", rig.http.base_url.port)
    with closing(writer):
        writer.write(f"PATCH {C}/features HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{{".encode())
        assert (await reader.readuntil(b"The body did not arrive")).startswith(b"HTTP/1.1 422")
    assert not rig.simulator().writes


async def test_sockets_are_limited_in_number_and_message_size(rig, monkeypatch):
    monkeypatch.setattr(limits, "SOCKETS", 1)
    async with rig.socket("/v1/events") as socket:
        with pytest.raises(InvalidStatus, match="429"):
            await rig.socket("/v1/events")
        await socket.send("x" * (limits.SOCKET_MESSAGE_BYTES + 1))
        with pytest.raises(ConnectionClosed, match="1009"):
            await next_event(socket, type="never")


async def test_every_error_is_a_problem(rig):
    assert "Did you mean cam?" in problem(await rig.http.get("/v1/cameras/cma"), 404, "unknown_camera")
    problem(await rig.http.get("/v1/nothing"), 404, "not_found")
    problem(await rig.http.delete(C), 405, "invalid_request")
    assert "fresh" in problem(await rig.http.get(f"{C}/features?fresh=maybe"), 422, "invalid_request")
    assert "light" in problem(await rig.http.patch(f"{C}/simulator", content='{"light": NaN}'), 422, "invalid_value")


async def test_the_reference_page_needs_no_other_host(rig):
    page = await rig.http.get("/docs")
    assert "default-src 'self'" in page.headers["content-security-policy"]
    assets = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', page.text)
    assert [(await rig.http.get(f"/{asset}")).status_code for asset in assets] == [200] * 3


async def test_health_checks_are_answered_however_busy_the_service_is(start, monkeypatch):
    rig = await start()
    monkeypatch.setattr("camlinkd.api.limits.REQUESTS", 0)
    problem(await rig.http.get("/v1/cameras"), 429, "too_many")
    assert [ok(await rig.http.get(path))["status"] for path in ("/healthz", "/readyz")] == ["ok", "ok"]
