import asyncio

import pytest

from camlinkd.store import tokens
from camlinkd.store.profiles import StoredProfile
from tests.support.brokers import Broker
from tests.support.command import run
from tests.support.nodes import node, together
from tests.support.rig import bearer, ok, problem, serve, sim, until, with_database

DAY = "/v1/profiles/day"


def gain(value):
    return {"json": {"features": {"Gain": value}}}


async def history(rig, name="day", **options):
    versions = ok(await rig.http.get(f"/v1/profiles/{name}/versions", **options))["profiles"]
    return [each["features"]["Gain"] for each in versions]


async def test_edits_at_the_same_moment_are_put_in_order_or_refused_never_lost(join):
    a, b = await join("a"), await join("b")
    await together(a, b)
    answers = await asyncio.gather(*(rig.http.put(DAY, **gain(n)) for n, rig in enumerate([a, b] * 4)))
    assert sorted(ok(answer)["version"] for answer in answers) == list(range(1, 9))
    assert sorted(await history(a)) == list(range(8))
    assert await history(a) == await history(b)
    rivals = (rig.http.put(DAY, **gain(10 + n), headers={"If-Match": '"8"'}) for n, rig in enumerate((a, b)))
    assert sorted(answer.status_code for answer in await asyncio.gather(*rivals)) == [200, 412]


async def test_a_node_that_was_away_takes_up_edits_and_deletions(join, broker, tmp_path):
    a = await join("a")
    async with node(broker, tmp_path, "b", {}) as b:
        await together(a, b)
        for name in ("day", "Schicht ä.1", "gone", "anew"):
            ok(await b.http.put(f"/v1/profiles/{name}", **gain(1)))
    ok(await a.http.put(DAY, **gain(2)))
    for name in ("gone", "anew"):
        ok(await a.http.delete(f"/v1/profiles/{name}"))
    ok(await a.http.put("/v1/profiles/anew", **gain(3)))
    b = await join("b")
    await together(a, b)
    for rig in (b, a):
        names = [profile["name"] for profile in ok(await rig.http.get("/v1/profiles"))["profiles"]]
        assert (names, await history(rig), await history(rig, "anew")) == (["Schicht ä.1", "anew", "day"], [2, 1], [3])
    assert ok(await a.http.get("/v1/cluster"))["clashes"] == []


@pytest.mark.parametrize("before", ["alone", "in another cluster"])
async def test_a_node_that_joins_loses_nothing_and_clashes_are_reported(join, broker, tmp_path, before):
    (home := tmp_path / "b").mkdir()
    cameras = {"cam": sim("BC040M", frames=False)}
    elsewhere = node(broker, tmp_path, "b", cameras, secret="another" * 4)
    async with serve(cameras, home) if before == "alone" else elsewhere as b:
        await until(lambda: not getattr(b.service.fleet.replication, "trouble", None))
        for name, value in (("day", 1), ("day", 2), ("own", 3), ("same", 4)):
            ok(await b.http.put(f"/v1/profiles/{name}", **gain(value)))
        assert ok(await b.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day"}))["ok"]
    a = await join("a")
    await together(a)
    for name, value in (("day", 9), ("same", 4)):
        ok(await a.http.put(f"/v1/profiles/{name}", **gain(value)))
    first, second = (with_database(tmp_path / name, tokens.create, "hmi", "admin") for name in "ab")
    b = await join("b", **cameras)
    await together(a, b)

    async def let_in():
        answers = [await rig.http.get("/v1/session", headers=bearer(s)) for rig in (a, b) for s in (first, second)]
        return all(answer.status_code == 200 and not answer.json()["open"] for answer in answers)

    await until(let_in)
    for rig in (a, b):
        rig.http.headers.update(bearer(second))
        profiles = {each["name"]: each["cameras"] for each in ok(await rig.http.get("/v1/profiles"))["profiles"]}
        assert profiles == {"day": [], "day-b": ["cam"], "own": [], "same": []}
        assert (await history(rig), await history(rig, "day-b")) == ([9], [2, 1])
        name = ok(await rig.http.get("/v1/session"))["name"]
        assert sorted(ok(await rig.http.get("/v1/cluster"))["clashes"]) == [
            "Two profiles were named day. Both are kept, and one is now named day-b.",
            f"Two tokens were named hmi. Both are kept, and one is now named {name}.",
        ]


@pytest.mark.parametrize("name", ["a", "stranger"])
async def test_a_replaced_pc_finds_its_cameras_profile_and_a_stranger_does_not(join, broker, tmp_path, name):
    cameras = {"cam": sim("BC040M", frames=False)}
    async with node(broker, tmp_path, "a", cameras) as old:
        await together(old)
        ok(await old.http.put(DAY, **gain(2)))
        ok(await old.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day"}))
    new = await join(name, options={"home": tmp_path / "new"}, **cameras)
    await together(new)
    assert (await new.status())["profile"] == ("day" if name == "a" else None)


async def test_a_bucket_that_is_emptied_by_hand_is_filled_again(join):
    a = await join("a")
    await together(a)
    ok(await a.http.put(DAY, **gain(2)))
    broker = a.service.site.broker
    bucket = await broker.client.jetstream().key_value(f"camlinkd_{broker.signer.fingerprint}")
    for key in await bucket.keys():
        await bucket.delete(key)
    b = await join("b")
    await until(lambda: b.service.fleet.profiles.newest)
    await together(a, b)
    ok(await b.http.put(DAY, **gain(3)))
    assert await history(a) == [3, 2]


async def test_tokens_are_made_and_revoked_on_any_node_but_not_without_the_broker(own_broker, join, tmp_path):
    a, b = await join("a", on=own_broker), await join("b", on=own_broker)
    await together(a, b)

    async def token(name, *arguments):
        config = tmp_path / name / "camlinkd.toml"
        table = f'node = "{name}"\nnats = "{own_broker.url}"\nsecret_file = "secret"'
        config.write_text(f'[server]\ndata_dir = "data"\n[cluster]\n{table}')
        return await asyncio.to_thread(run, "token", *arguments, "--config", config)

    async def status_is(status):
        answers = [await rig.http.get("/v1/session", headers=bearer(secret)) for rig in (a, b)]
        return all(answer.status_code == status and not answer.json().get("open") for answer in answers)

    secret = (await token("a", "create", "hmi", "--role", "viewer")).stdout.strip()
    await until(lambda: status_is(200))
    own_broker.kill()
    refused = await token("b", "revoke", "hmi")
    assert (refused.returncode, "cannot be edited meanwhile" in refused.stderr) == (1, True), refused.stderr
    assert await status_is(200)
    own_broker.start()
    assert (await token("b", "revoke", "hmi")).returncode == 0
    await until(lambda: status_is(401))


async def test_a_broker_without_jetstream_is_named_and_cameras_are_still_reached(join, tmp_path):
    with Broker(tmp_path / "plain", jetstream=False) as plain:
        await join("a", on=plain, cam=sim("BC040M", frames=False))
        b = await join("b", on=plain)
        await until(lambda: b.service.site.table.claims and "JetStream" in b.service.fleet.replication.trouble)
        await b.change(Gain=1)
        b.service.fleet.profiles.newest["own"] = StoredProfile("own", 1, "", "", {})
        answer = ok(await b.http.post("/v1/fleet/apply", json={"select": {}, "profile": "own"}))
        assert "has not got this profile" in answer["cameras"]["cam"]["error"]["detail"]
        assert "switched on" in problem(await b.http.put(DAY, **gain(1)), 503, "cluster_unavailable")
