import csv
import io

import pytest

from tests.support.rig import C, ok, sim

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
