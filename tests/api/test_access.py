import asyncio
import re
import ssl
import threading
from unittest.mock import AsyncMock

import httpx
import pytest
import trustme
from starlette.routing import Mount, WebSocketRoute
from websockets.exceptions import ConnectionClosed, InvalidStatus

from camlinkd.access import tokens as access
from camlinkd.api.roles import is_public
from camlinkd.errors import ConfigError
from camlinkd.store import tokens
from camlinkd.timeouts import Timeouts
from tests.support.rig import C, bearer, make_tokens, next_frame, ok, problem, serve, sim, until, with_database

# Written from the roles' definitions, not from the service's table. Any other change is an admin's.
OPERATORS = r"""(PUT|PATCH) C/features|PUT C/(settings|lut|defect-pixels|sequencer)|\w+ C/ffc/table|PATCH C/simulator
|POST C/(acquisition|trigger|ffc/calibrate|backups)|POST C/.*/load|POST /v1/fleet/|DELETE (/v1/jobs|C/profile)
|DELETE C/warnings|POST C/check-frames|GET C/(lut|defect-pixels|sequencer|user-data)""".replace("\n", "")


def every_route(app):
    """From the application's own list, so that a new route is in it whether or not anyone thought of it."""
    for route in app.routes:
        inner = getattr(route, "original_router", None)
        yield from every_route(inner) if inner else [route]


async def test_no_route_is_left_open_and_each_has_its_role(start, tmp_path):
    secrets = make_tokens(tmp_path)
    rig = await start()
    routes, public = list(every_route(rig.service.app)), set()
    assert len(routes) > 60
    for route in routes:
        path = re.sub(r"\{[^}]*\}", "1", route.path) + "/x" * isinstance(route, Mount)
        if isinstance(route, WebSocketRoute):
            with pytest.raises(InvalidStatus, match="401"):
                await rig.socket(path)
            continue
        for method in sorted(getattr(route, "methods", {"GET"}) - {"HEAD"}):
            if is_public(path):
                public.add(f"{method} {route.path}")
                continue
            problem(await rig.http.request(method, path), 401, "unauthenticated")
            name = f"{method} {route.path.replace('/v1/cameras/{id}', 'C')}"
            needed = 1 if re.match(OPERATORS, name) else 0 if method == "GET" or route.path == "/v1/session" else 2
            for rank, secret in enumerate(secrets.values()):
                response = await rig.http.request(method, path, headers=bearer(secret))
                assert (response.status_code == 403) == (rank < needed), (name, rank)
            rig.http.cookies.clear()
    assert all(
        re.fullmatch(r"GET /(healthz|readyz|panel/\{\w+\}|(static|web|assets|dashboard)\b.*|)", each) for each in public
    ), public


async def test_the_first_token_closes_the_door_and_revoking_the_last_does_not_open_it(start, tmp_path):
    rig = await start(cam=sim("BC040M"))
    async with rig.socket(f"{C}/frames?max_width=8") as anonymous:
        secret = with_database(tmp_path, tokens.create, "hmi", "operator")
        with pytest.raises(ConnectionClosed, match="1008"):
            await next_frame(anonymous, lambda _: False)
    assert (await rig.http.get(C)).headers["WWW-Authenticate"] == "Bearer"
    ok(await rig.http.patch(f"{C}/features", json={"Gain": 1}, headers=bearer(secret)))
    assert ok(await rig.http.get("/v1/audit?subject=Gain", headers=bearer(secret)))["entries"][0]["who"] == "hmi"
    flash = {"select": {}, "features": {}, "save_to_set": 1}
    problem(await rig.http.post("/v1/fleet/apply", json=flash, headers=bearer(secret)), 403, "forbidden")
    async with rig.socket(f"{C}/frames?max_width=8", additional_headers=bearer(secret)) as socket:
        with_database(tmp_path, tokens.revoke, "hmi")
        with pytest.raises(ConnectionClosed, match="revoked"):
            await next_frame(socket, lambda _: False)
    problem(await rig.http.get(C, headers=bearer(secret)), 401, "unauthenticated")
    problem(await rig.http.get(C), 401, "unauthenticated")
    assert not any(secret.encode() in file.read_bytes() for file in (tmp_path / "data").iterdir())


async def test_a_token_works_from_the_moment_that_it_is_stored(start, tmp_path):
    rig = await start(timeouts=Timeouts(token_watch=1000, token_refresh=20))
    ways = {
        "header": lambda secret: {"headers": bearer(secret)},
        "cookie": lambda secret: {"headers": {"Cookie": f"camlinkd_token={secret}"}},
        "query": lambda secret: {"params": {"token": secret}},
    }
    for name, way in ways.items():
        secret = with_database(tmp_path, tokens.create, name, "viewer")
        assert ok(await rig.http.get("/v1/session", **way(secret)))["name"] == name


async def test_wrong_tokens_share_one_refresh_and_hold_up_nobody_else(start, tmp_path, monkeypatch):
    secrets = make_tokens(tmp_path)
    rig, answered = await start(timeouts=Timeouts(token_refresh=20)), asyncio.Event()
    fleet = rig.service.fleet
    monkeypatch.setattr(fleet.replication, "sync", AsyncMock(side_effect=answered.wait))
    monkeypatch.setattr(fleet.access, "refresh", AsyncMock(wraps=fleet.access.refresh))
    wrong = asyncio.gather(*(rig.http.get("/v1/session", headers=bearer(f"guess{n}")) for n in range(30)))
    await until(lambda: fleet.access.refresh.call_count == 30)
    ok(await rig.http.get("/v1/session", headers=bearer(secrets["viewer"])))
    answered.set()
    assert {answer.status_code for answer in await wrong} == {401}
    # The first one's, and one for all that came during it.
    assert fleet.replication.sync.call_count == 2


async def test_a_refresh_that_was_cut_short_counts_for_nobody_and_only_so_many_wait(start, monkeypatch):
    monkeypatch.setattr(access, "_MAX_WAITING", 3)
    fleet, answers = (await start(timeouts=Timeouts(token_refresh=20))).service.fleet, asyncio.Queue()
    monkeypatch.setattr(fleet.replication, "sync", sync := AsyncMock(side_effect=answers.get))
    first, second, third = (asyncio.create_task(fleet.access.refresh()) for _ in range(3))
    await until(lambda: sync.call_count == 1)
    await asyncio.wait_for(fleet.access.refresh(), 10)
    answers.put_nowait(None)
    await until(lambda: sync.call_count == 2)
    second.cancel()
    answers.put_nowait(None)
    await asyncio.wait([first, second, third])
    assert sync.call_count == 3


async def test_a_refresh_that_hangs_is_given_up_and_loses_no_token(start, tmp_path, monkeypatch):
    make_tokens(tmp_path)
    rig = await start(timeouts=Timeouts(token_watch=1000, token_refresh=0.2))
    disk, every = threading.Event(), tokens.every
    secret = with_database(tmp_path, tokens.create, "late", "viewer")
    monkeypatch.setattr(tokens, "every", lambda db: disk.wait(20) and every(db))
    problem(await rig.http.get("/v1/session", headers=bearer(secret)), 401, "unauthenticated")
    disk.set()
    rig.timeouts.token_refresh = 20
    ok(await rig.http.get("/v1/session", headers=bearer(secret)))


async def test_a_cookie_for_browsers_and_a_query_for_viewers_alone(start, tmp_path):
    secrets = make_tokens(tmp_path)
    rig = await start(cam=sim("BC040M"))
    assert (await rig.http.get(f"{C}/snapshot.jpg", params={"token": secrets["viewer"]})).status_code == 200
    problem(await rig.http.get(C, params={"token": secrets["operator"]}), 403, "forbidden")
    async with rig.socket(f"{C}/frames?token={secrets['viewer']}") as socket:
        await next_frame(socket)
    cookie = (await rig.http.post("/v1/session", headers=bearer(secrets["operator"]))).headers["set-cookie"]
    assert {"HttpOnly", "SameSite=strict"} <= set(cookie.split("; "))
    await rig.change(Gain=1)
    ok(await rig.http.delete("/v1/session"), 204)
    problem(await rig.http.get(C), 401, "unauthenticated")


async def test_listening_beyond_loopback_needs_a_token(tmp_path):
    with pytest.raises(ConfigError, match="camlinkd token create NAME --role admin --config"):
        async with serve({}, tmp_path, server={"host": "0.0.0.0"}):
            pass


async def test_tls(start, tmp_path):
    with pytest.raises(ConfigError, match="PEM files"):
        await start(server={"tls_cert": "none.pem"})
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(context)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    secrets = make_tokens(tmp_path)
    rig = await start(server={"tls_cert": "server.pem"})
    async with httpx.AsyncClient(verify=context, trust_env=False) as http:
        response = await until(lambda: http.post(f"{rig.service.url}/v1/session", headers=bearer(secrets["admin"])))
    assert (response.url.scheme, "Secure" in response.headers["set-cookie"]) == ("https", True)
