"""Files and profiles leave a camera's identity alone, and only an admin writes it to flash."""

import pytest

from camlinkd.store import profiles
from tests.support.rig import C, bearer, make_tokens, ok, problem, sim, until, with_database

pytestmark = pytest.mark.any_node

NAMES = pytest.mark.parametrize(("model", "own", "other"), [("FS-B2KU7CLU", 3, 1), ("BC040M", "spare", "inlet")])


async def identity_and_gain(rig):
    values = await rig.values(fresh=True)
    return values["DeviceUserID"], round(values["Gain"])


@NAMES
async def test_files_neither_hold_nor_write_it(start, model, own, other):
    rig = await start(cam=sim(model, frames=False))
    await rig.change(DeviceUserID=own)
    number = (await rig.done(await rig.http.post(f"{C}/backups")))["backup"]["id"]
    for path in (f"{C}/settings", f"{C}/settings?format=pfs", f"/v1/backups/{number}"):
        assert "Gain" in (text := (await rig.http.get(path)).text)
        assert "DeviceUserID" not in text
    released = {"model": model, "features": {"DeviceUserID": other, "Gain": 2}}
    for method, route, body in [
        ("PUT", "settings", {"json": released}),
        ("PUT", "settings?partial=true", {"json": released}),
        ("PUT", "settings", {"content": f"deviceuserid\t{other}\nGain\t2\n"}),
        ("PUT", "settings", {"content": "DeviceUserID\t{a=b} c\nGain\t2\n"}),
        ("POST", "restore", {"json": released | {"tables": {}}}),
    ]:
        await rig.change(Gain=0)
        await rig.done(await rig.http.request(method, f"{C}/{route}", **body))
        assert await identity_and_gain(rig) == (own, 2)


async def test_a_profile_is_saved_without_it(start):
    rig = await start(cam=sim("BC040M", frames=False))
    file = {"features": {"DeviceUserID": "a", "Gain": 2}, "families": {"FS": {"DeviceUserID": 1}}}
    saved = ok(await rig.http.put("/v1/profiles/day", json=file))
    assert (saved["features"], saved["families"]) == ({"Gain": 2}, {"FS": {}})
    capture = "/v1/profiles/night/capture"
    assert "DeviceUserID" not in ok(await rig.http.post(capture, json={"camera": "cam"}))["features"]
    named = await rig.http.post(capture, json={"camera": "cam", "features": ["DeviceUserID"]})
    assert "identity" in problem(named, 422, "read_only")


@NAMES
@pytest.mark.own_node
async def test_a_stored_profile_that_has_it_neither_writes_it_nor_drifts(start, tmp_path, model, own, other):
    content = {"description": "", "features": {"DeviceUserID": other, "Gain": 2}, "families": {}, "models": {}}
    stored = profiles.StoredProfile("day", 1, "2026-01-01T00:00:00.000Z", "admin", content)
    with_database(tmp_path, profiles.replace_versions, "day", [stored])
    rig = await start(cam=sim(model, frames=False, on_connect="restore"))
    await rig.change(DeviceUserID=own)
    await rig.done(await rig.http.post(f"{C}/user-sets/1/save"))
    assert (await rig.done(await rig.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day"})))["ok"]
    assert await identity_and_gain(rig) == (own, 2)
    assert ok(await rig.http.get("/v1/fleet/drift"))["cameras"] == {}
    rig.simulator().power_cycle()

    async def restored():
        await rig.http.get(f"{C}/features?fresh=true")
        return ok(await rig.http.get("/v1/audit?action=restore&outcome=ok"))["entries"]

    await until(restored)
    assert await identity_and_gain(rig) == (own, 2)


@pytest.mark.parametrize("number", [1, 0])
async def test_a_line_scan_camera_keeps_its_number_through_a_load(start, number):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False))
    await rig.done(await rig.http.post(f"{C}/user-sets/1/save"))
    await rig.change(DeviceUserID=3, Gain=2)
    await rig.done(await rig.http.post(f"{C}/user-sets/{number}/load"))
    assert await identity_and_gain(rig) == (3, 0)


async def test_only_an_admin_writes_flash_through_a_feature(start, tmp_path):
    secrets = make_tokens(tmp_path)
    rig = await start(cam=sim("BC040M", frames=False))
    rig.http.headers.update(bearer(secrets["operator"]))
    change = {"DeviceUserID": "inlet", "Gain": 2}
    problem(await rig.http.put(f"{C}/features/DeviceUserID", json={"value": "inlet"}), 403, "forbidden")
    for query in ("", "?dry_run=true"):
        assert "flash" in problem(await rig.http.patch(f"{C}/features{query}", json=change), 403, "forbidden")
    applied = await rig.done(await rig.http.post("/v1/fleet/apply", json={"select": {}, "features": change}))
    assert applied["cameras"]["cam"]["error"]["code"] == "forbidden"
    assert not rig.simulator().writes
    refused = ok(await rig.http.get("/v1/audit?subject=DeviceUserID&outcome=forbidden&who=operator"))["entries"]
    assert [each["action"] for each in refused] == ["apply", "set", "set", "set"]
    rig.http.headers.update(bearer(secrets["admin"]))
    await rig.change(**change)
    rig.http.headers.update(bearer(secrets["operator"]))
    # What was read can be sent back.
    await rig.change(DeviceUserID="inlet", Gain=3)
    assert (await rig.features())["DeviceUserID"]["flash"]
