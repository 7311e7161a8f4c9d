import asyncio
import csv
import io
import json
from dataclasses import replace

from fastapi import Request, Response

from camlinkd.api.routing import CAMERA, TheCamera, new_router
from camlinkd.cluster.membership.node_table import Node, NodeInfo
from camlinkd.store import audit
from camlinkd_client import AsyncClient
from tests.support.command import run
from tests.support.nodes import node, together
from tests.support.rig import C, next_event, ok, problem, sim, until, with_database

GAIN = 0x20407C


def bc(serial="1", **entry):
    return sim("BC040M", frames=False, **entry) | {"link": f"sim://BC040M?wire_time=false&serial={serial}"}


async def listed(rig):
    return {camera["id"]: camera for camera in ok(await rig.http.get("/v1/cameras"))["cameras"]}


async def problems(rig):
    return ok(await rig.http.get("/v1/cluster"))["problems"]


async def test_every_node_lists_every_camera_and_tells_of_them(join, broker, tmp_path):
    a = await join("a", one=bc())
    async with a.socket("/v1/events") as events:
        assert [camera["node"] for camera in (await next_event(events))["cameras"]] == ["a"]
        async with node(broker, tmp_path, "b", {"two": bc()}) as b:
            await together(a, b)
            assert len((await next_event(events, type="snapshot"))["cameras"]) == 2
            for rig in (a, b):
                assert {name: each["node"] for name, each in (await listed(rig)).items()} == {"one": "a", "two": "b"}
            await b.change("two", Gain=2)
            assert (await next_event(events, type="features", camera="two", revision=2))["values"] == {"Gain": 2}
            await next_event(events, type="stats", camera="two")
            assert "Did you mean two?" in problem(await a.http.get("/v1/cameras/twoo"), 404, "unknown_camera")
            problem(await a.http.delete("/v1/cluster/nodes/b"), 409, "wrong_state")
        await next_event(events, camera="two", state="offline", reason="Node b has been stopped. Start camlinkd there.")
    assert ok(await a.http.get("/v1/audit"))["unreachable"] == ["b"]
    assert "Entries of node b are missing" in (await a.http.get("/v1/audit?format=csv")).text
    shown = await asyncio.to_thread(run, "cluster", "--url", a.service.url)
    assert (shown.returncode, "Node b has been stopped" in shown.stdout) == (4, True)
    async with AsyncClient(a.service.url, token="") as client:
        assert ((await client.jobs()).unreachable, (await client.backups()).unreachable) == (["b"], ["b"])
    shown = await asyncio.to_thread(run, "backup", "--list", "--url", a.service.url)
    assert "are missing, as they cannot be reached: b." in shown.stderr
    c = await join("c")
    await together(a, c)
    ok(await a.http.delete("/v1/cluster/nodes/b"), 204)
    assert list(await listed(a)) == ["one"]


async def test_a_new_route_needs_no_cluster_code_and_large_bodies_pass(join):
    router = new_router("New")

    @router.put(f"{CAMERA}/mirror", openapi_extra={"requestBody": {"content": {"*/*": {}}}})
    async def mirror(camera: TheCamera, request: Request) -> Response:
        return Response((await request.body())[::-1], 201, {"X-Camera": camera.id})

    owner, other = await join("a", cam=bc()), await join("b")
    owner.service.app.include_router(router)
    await together(owner, other)
    body = bytes(range(251)) * 16_000
    answer = await other.http.put(f"{C}/mirror", content=body)
    assert (answer.status_code, answer.headers["X-Camera"], answer.content == body[::-1]) == (201, "cam", True)
    problem(await other.http.put(f"{C}/mirror", content=body * 2), 413, "too_large")


async def test_apply_drift_trigger_and_backups_span_the_nodes(join):
    a, b, c = await join("a", one=sim("BC040M")), await join("b", two=sim("BC040M")), await join("c")
    await together(a, b, c)
    features = {"Gain": 6, "TriggerMode": "On", "TriggerSource": "Software"}
    ok(await a.http.put("/v1/profiles/day", json={"features": features}))
    await c.adjust("two", faults={"refuse_write": 2})
    body = {"select": {}, "profile": "day", "atomic": True}
    answer = await c.done(await c.http.post("/v1/fleet/apply", json=body))
    assert [each["outcome"] for each in answer["cameras"].values()] == ["rolled_back", "failed"]
    assert (a.simulator("one").peek(GAIN), ok(await c.http.get("/v1/profiles/day"))["cameras"]) == (0, [])
    assert (await c.done(await c.http.post("/v1/fleet/apply", json=body)))["ok"]
    assert ok(await c.http.get("/v1/profiles/day"))["cameras"] == ["one", "two"]
    await a.change("two", Gain=1)
    assert ok(await c.http.get("/v1/fleet/drift"))["cameras"] == {"two": {"Gain": {"expected": 6, "actual": 1}}}

    answers = await asyncio.gather(*(rig.http.post("/v1/fleet/trigger?format=png") for rig in (a, b, c)))
    assert all(each["image"] for answer in answers for each in ok(answer)["cameras"].values())
    assert (a.simulator("one").acted["trigger"], b.simulator("two").acted["trigger"]) == (3, 3)

    numbers = [(await c.done(await c.http.post(f"/v1/cameras/{n}/backups")))["backup"]["id"] for n in ("one", "two")]
    assert [each["id"] for each in ok(await a.http.get("/v1/backups"))["backups"]] == numbers[::-1]
    await c.done(await c.http.post(f"/v1/cameras/one/restore?backup={numbers[1]}"))
    assert a.simulator("one").peek(GAIN) == 10
    problem(await c.http.get("/v1/backups/1"), 404, "not_found")


async def test_applies_led_by_different_nodes_neither_deadlock_nor_mix(join):
    a, b = await join("a", one=bc()), await join("b", two=bc())
    await together(a, b)
    for gain in range(1, 6):
        bodies = [(rig, {"select": {}, "features": {"Gain": gain + 10 * n}}) for n, rig in enumerate((a, b))]
        await asyncio.gather(*(rig.http.post("/v1/fleet/apply", json=body) for rig, body in bodies))
        assert a.simulator("one").peek(GAIN) == b.simulator("two").peek(GAIN) != 0


async def test_the_audit_trail_is_paged_across_nodes_with_nothing_lost_or_doubled(join, tmp_path):
    a, b = await join("a"), await join("b")
    await together(a, b)
    for name in "ab":
        times = (f"2026-01-01T00:00:0{n // 7}.000Z" for n in range(20))
        entries = [
            audit.AuditEntry(time=t, who="w", via="v", action="x", new=f"{name}{n}") for n, t in enumerate(times)
        ]
        with_database(tmp_path / name, audit.add, entries)
    seen, query = [], {"limit": 3}
    for rig in [a, b] * 7:
        page = ok(await rig.http.get("/v1/audit", params=query))
        seen, query["before"] = seen + page["entries"], page["next_before"]
    assert (query["before"], len(seen), len({entry["new"] for entry in seen})) == (None, 40, 40)
    assert [entry["time"] for entry in seen] == sorted((entry["time"] for entry in seen), reverse=True)
    rows = list(csv.DictReader(io.StringIO((await a.http.get("/v1/audit?format=csv")).text)))
    assert list(rows[0])[-3:] == ["outcome", "detail", "node"]
    assert [(row["node"], row["new"]) for row in rows] == [(entry["new"][0], entry["new"]) for entry in seen]


async def test_one_id_on_two_nodes_gets_no_write_from_a_third(join, broker, tmp_path):
    a, c = await join("a", cam=bc("1")), await join("c")
    async with node(broker, tmp_path, "b", {"cam": bc("2")}) as b:
        await together(a, b, c)
        for rig in (a, b, c):
            assert "nodes a and b each have a camera cam" in (await problems(rig))[0]
        assert "a and b" in problem(await c.http.patch(f"{C}/features", json={"Gain": 1}), 409, "wrong_state")
        assert ((await c.status())["state"], ok(await c.http.get("/healthz"))["status"]) == ("offline", "degraded")
        answer = ok(await c.http.post("/v1/fleet/apply", json={"select": {}, "features": {"Gain": 1}}))
        assert answer["cameras"]["cam"]["outcome"] == "failed"
        assert not ok(await c.http.post("/v1/fleet/trigger"))["ok"]
        assert [*a.simulator().writes, *b.simulator().writes] == []
        await b.change(Gain=2)
        assert (a.simulator().peek(GAIN), b.simulator().peek(GAIN)) == (0, 20)

        # One that is only out of reach may still have the camera that is meant.
        c.service.site.table.nodes[b.service.site.here.instance].absence = "Not heard."
        assert c.service.site.table.dispute("cam")
    await until(lambda: not c.service.site.problems() and not a.service.site.problems())
    await c.change(Gain=3)
    assert a.simulator().peek(GAIN) == 30


async def test_two_nodes_of_one_name_are_reported_and_each_keeps_its_cameras(join, tmp_path):
    first, second = await join("a", one=bc()), await join("a", options={"home": tmp_path / "twin"}, two=bc())
    c = await join("c")
    await together(first, second, c)
    for rig in (first, second, c):
        assert await problems(rig) == ["2 nodes are named a. Give each its own under [cluster]."]
    await c.change("one", Gain=1)
    await c.change("two", Gain=2)
    assert (first.simulator("one").peek(GAIN), second.simulator("two").peek(GAIN)) == (10, 20)


async def test_a_reload_on_one_node_shows_on_the_others(join, tmp_path):
    a, b = await join("a"), await join("b")
    await together(a, b)
    (tmp_path / "a/camlinkd.toml").write_text('[cameras.new]\nlink = "sim://BC040M"\nlabels = { line = "7" }')
    ok(await a.http.post("/v1/config/reload"))
    await until(lambda: b.service.site.table.claims)
    await b.reach("online", "new")
    shown = await asyncio.to_thread(run, "list", "--json", "--url", b.service.url)
    assert [(each["node"], each["labels"]) for each in json.loads(shown.stdout)["cameras"]] == [("a", {"line": "7"})]


async def test_a_node_that_knows_its_id_is_disputed_takes_no_write_from_afar_and_restores_nothing(join):
    a, c = await join("a", cam=bc("1", on_connect="restore")), await join("c")
    await together(a, c)
    ok(await a.http.put("/v1/profiles/day", json={"features": {"Gain": 6}}))
    ok(await a.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day"}))
    # A rival that the asking node has never heard of.
    rival = NodeInfo("b", cameras=[replace(c.service.site.table.status("cam"), serial="2")])
    a.service.site.table.enter(Node("0" * 12, rival), rival, absence="Not heard.")
    a.simulator().power_cycle()
    a.simulator().writes.clear()
    problem(await c.http.patch(f"{C}/features", json={"Gain": 1}), 409, "wrong_state")
    assert not ok(await c.http.post("/v1/fleet/apply", json={"select": {}, "features": {"Gain": 1}}))["ok"]
    for _ in range(3):
        assert (await a.values(fresh=True))["Gain"] == 0
    assert not a.simulator().writes
