"""Release 0.1.0 named an FS camera's tap geometry with `_1Y`. Files and profiles that hold that name still fit."""

import pytest

from tests.support.rig import C, ok, problem, sim


@pytest.mark.parametrize(("model", "taps"), [("FS-B2KU7CLU", 2), ("FS-B4KU7CLU", 4), ("FS-B8KU7CLU", 8)])
async def test_files_may_hold_either_name_of_the_standing_geometry(start, model, taps):
    rig = await start(cam=sim(model, frames=False))
    assert (await rig.values())["DeviceTapGeometry"] == f"Geometry_1X{taps}"
    for name in (f"Geometry_1X{taps}", f"Geometry_1X{taps}_1Y"):
        file = {"features": {"DeviceTapGeometry": name, "Gain": 6}}
        pfs = f"DeviceTapGeometry\t{name}\nGain\t6\n"
        assert ok(await rig.http.put(f"{C}/settings", json=file))["left_out"] == []
        assert ok(await rig.http.put(f"{C}/settings?format=pfs", content=pfs))["left_out"] == []
        await rig.done(await rig.http.post(f"{C}/restore", json=file))
        problem(await rig.http.patch(f"{C}/features", json=file["features"]), 422, "read_only")
    wrong = {"features": {"DeviceTapGeometry": "Geometry_1X3_1Y"}}
    problem(await rig.http.put(f"{C}/settings", json=wrong), 422, "unknown_feature")


async def test_a_profile_with_the_released_name_applies_and_drifts_only_with_the_taps(start):
    rig = await start(cam=sim("FS-B4KU7CLU", frames=False))
    await rig.change(OutputMode=2)
    ok(await rig.http.put("/v1/profiles/two", json={"features": {"DeviceTapGeometry": "Geometry_1X2_1Y", "Gain": 6}}))
    assert ok(await rig.http.post("/v1/fleet/apply", json={"select": {}, "profile": "two"}))["ok"]
    assert ok(await rig.http.get("/v1/fleet/drift"))["cameras"] == {}
    await rig.change(OutputMode=0)
    assert "cam" in ok(await rig.http.get("/v1/fleet/drift"))["cameras"]
