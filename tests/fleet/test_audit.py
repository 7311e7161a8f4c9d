import csv
import io

import pytest

from camlinkd.access import audit
from camlinkd.errors import Forbidden
from tests.support.rig import C, bearer, make_tokens, ok, problem, sim

pytestmark = pytest.mark.any_node


async def entries(rig, **query):
    return ok(await rig.http.get("/v1/audit", params=query))["entries"]


async def test_each_way_in_is_recorded_with_old_and_new_values(start):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(Gain=3)
    await rig.http.patch(f"{C}/features", json={"Gain": 99})
    ok(await rig.http.put(f"{C}/registers/0x20407C", json={"value": 40}))
    await rig.done(await rig.http.post("/v1/fleet/apply", json={"select": {}, "features": {"Gain": 5}}))
    await rig.done(await rig.http.post(f"{C}/user-sets/0/load"))
    rig.simulator().poke(0x20407C, 10)
    await rig.values(fresh=True)
    found = (await entries(rig, subject="Gain"))[::-1]
    assert [(each["action"], each["old"], each["new"], each["outcome"]) for each in found] == [
        ("set", 0, 3, "ok"),
        ("set", 3, 99, "invalid_value"),
        ("write_register", 3, 4, "ok"),
        ("apply", 4, 5, "ok"),
        ("user_set_load", 5, 0, "ok"),
        ("found_changed", 0, 1, "ok"),
    ]
    assert {(each["who"], each["address"], each["camera"]) for each in found[:5]} == {("anonymous", "127.0.0.1", "cam")}
    assert await entries(rig, since=found[1]["time"], until="2999-01-01", outcome="invalid_value") == [found[1]]
    assert await entries(rig, camera="' OR 1=1 --") == []


async def test_a_search_finds_parts_of_any_column_in_any_case(start):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(Gain=3)
    await rig.change(Gamma=0.5)
    ok(await rig.http.put("/v1/profiles/Größe", json={}))
    expected = {"gAI": ["Gain"], "CAM ga": ["Gamma", "Gain"], "ga 0.5": ["Gamma"], "GRÖß save": ["Größe"]}
    for search, subjects in (expected | dict.fromkeys(("*", "G?in", "[g]ain", "%", "null", "'"), ())).items():
        assert [each["subject"] for each in await entries(rig, search=search)] == list(subjects), search
    assert "5 words" in problem(await rig.http.get("/v1/audit?search=a b c d e f"), 422, "invalid_request")


async def test_paging_and_retention(start):
    rig = await start(cam=sim("BC040M", frames=False), server={"audit_entries": 5})
    for gain in range(1, 9):
        await rig.change(Gain=gain)
    pages, query = [], {"limit": 2}
    while query.get("before", 1):
        page = ok(await rig.http.get("/v1/audit", params=query))
        pages.append([each["new"] for each in page["entries"]])
        query["before"] = page["next_before"]
    assert pages == [[8, 7], [6, 5], [4]]


async def test_the_export_is_safe_in_a_spreadsheet(start):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(DeviceUserID="=1+1", BlackLevel=-25)
    await rig.http.patch(f"{C}/features", content='{"@SUM(A1)": " -2;=cmd", "\\ud800": NaN}')
    text = (await rig.http.get("/v1/audit?format=csv")).content.decode("utf-8-sig")
    rows = {row["subject"]: row["new"] for row in csv.DictReader(io.StringIO(text))}
    assert rows == {"DeviceUserID": "'=1+1", "BlackLevel": "-25.0", "'@SUM(A1)": "' -2;=cmd", "?": "NaN"}


async def test_a_request_that_is_refused_for_its_role_is_recorded(start, tmp_path):
    secrets = make_tokens(tmp_path)
    rig = await start(cam=sim("BC040M", frames=False))
    rig.http.headers.update(bearer(secrets["operator"]))
    for role, method, path, body, action, camera in [
        ("viewer", "PATCH", f"{C}/features", {"Gain": 1}, "change_features", "cam"),
        ("viewer", "GET", f"{C}/lut", None, "read_lut", "cam"),
        ("viewer", "DELETE", "/v1/jobs/1", None, "cancel_job", None),
        ("operator", "PUT", "/v1/profiles/day", {}, "save_profile", None),
        ("operator", "POST", "/v1/fleet/apply", {"select": {}, "features": {}, "save_to_set": 1}, "apply", None),
    ]:
        problem(await rig.http.request(method, path, json=body, headers=bearer(secrets[role])), 403, "forbidden")
        (entry,) = await entries(rig, action=action)
        assert (entry["who"], entry["camera"], entry["outcome"]) == (role, camera, "forbidden")
    problem(await rig.http.get(C, params={"token": secrets["admin"]}, headers={"Authorization": ""}), 403, "forbidden")
    (entry,) = await entries(rig, action="token_in_url")
    assert (entry["who"], entry["subject"]) == ("admin", C)


async def test_an_apply_that_fails_its_check_is_recorded_unless_it_is_a_dry_run(start):
    rig = await start(cam=sim("BC040M", frames=False), web=sim("FS-B2KU7CLU", frames=False))
    for dry_run in (True, False):
        for what in ({"features": {"Gain": 20}, "atomic": True}, {"features": {"Gian": 1}}, {"profile": "none"}):
            await rig.http.post("/v1/fleet/apply", json={"select": {}, "dry_run": dry_run, **what})
    assert {(e["camera"], e["subject"], e["new"], e["outcome"]) for e in await entries(rig, action="apply")} == {
        ("web", "Gain", 20, "invalid_value"),
        (None, "Gian", 1, "unknown_feature"),
        (None, "profile", "none", "not_found"),
    }
    assert len(await entries(rig, action="apply")) == 3


@pytest.mark.own_node
async def test_a_flood_of_refusals_displaces_only_its_own_kind(start, tmp_path):
    secrets = make_tokens(tmp_path)
    rig = await start(cam=sim("BC040M", frames=False), server={"audit_entries": 3})
    rig.http.headers.update(bearer(secrets["operator"]))
    for gain in (1, 2):
        await rig.change(Gain=gain)
    for _ in range(5):
        await rig.http.post("/v1/fleet/apply", json={"select": {}, "features": {"Gain": 99}})
        await rig.http.patch(f"{C}/features", json={"Gain": 99})
    for _ in range(10):
        await rig.http.patch(f"{C}/features", json={"Gain": 5}, headers=bearer(secrets["viewer"]))
    await rig.change(Gain=3)
    outcomes = [each["outcome"] for each in await entries(rig)]
    assert outcomes == ["ok", *["forbidden"] * 3, *["invalid_value"] * 3, "ok", "ok"]


@pytest.mark.own_node
async def test_refusals_that_wait_for_the_disk_leave_room_for_changes(start, monkeypatch):
    monkeypatch.setattr(audit, "_WAITING_LIMIT", 20)
    rig = await start()
    trail = rig.service.fleet.services.audit
    for _ in range(30):
        trail.record_refusal("set", {}, Forbidden("No."))
    trail.record("set", {"Gain": (0, 1)})
    assert ([each["outcome"] for each in await entries(rig)], trail.lost) == (["ok", "forbidden", "forbidden"], 28)


async def test_a_file_that_fails_its_check_is_recorded(start):
    rig = await start(cam=sim("BC040M", frames=False))
    for query in ("", "?dry_run=true"):
        await rig.http.put(f"{C}/settings{query}", content="Gain\t99\n")
    await rig.http.post(f"{C}/restore", json={"model": "BC160M", "features": {}})
    assert [(each["action"], each["outcome"]) for each in await entries(rig, camera="cam")] == [
        ("restore_backup", "invalid_request"),
        ("restore_settings", "invalid_value"),
    ]
