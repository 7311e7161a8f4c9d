import asyncio

import pytest

from tests.support.rig import next_event, ok, problem, sim, until

pytestmark = pytest.mark.any_node

MODELS = {"bc": "BC160M", "csc": "CSCX30BC3", "fs": "FS-B2KU7CLU"}
GAINS = {"bc": 0x20407C, "csc": 0x76, "fs": 0x31}
DAY = {
    "features": {"ExposureTime": 1234, "Gain": 6, "PixelFormat": "Mono10"},
    "families": {"fs": {"ExposureTime": 100}},
    "models": {"BC160M": {"Gamma": 0.8}},
}
EVERYONE = {"select": {}, "profile": "day"}


@pytest.fixture
async def rig(start):
    cameras = {
        name: sim(model, frames=False, labels={"line": "2" if name == "fs" else "1"}) for name, model in MODELS.items()
    }
    rig = await start(**cameras)
    ok(await rig.http.put("/v1/profiles/day", json=DAY))
    return rig


async def apply(rig, **body):
    return await rig.done(await rig.http.post("/v1/fleet/apply", json=body))


def outcomes(answer):
    return {name: each["outcome"] for name, each in answer["cameras"].items()}


def gains(rig):
    return [rig.simulator(name).peek(address) for name, address in GAINS.items()]


def writes(rig):
    return sum(len(rig.simulator(name).writes) for name in MODELS)


async def drift(rig):
    return ok(await rig.http.get("/v1/fleet/drift"))["cameras"]


async def test_one_profile_fits_three_families_and_a_second_apply_writes_nothing(rig):
    foreseen = await apply(rig, **EVERYONE, dry_run=True)
    assert foreseen["cameras"]["csc"]["changes"]["Gain"] == {"from": 0, "to": 5.94}
    assert (writes(rig), (await rig.status("bc"))["profile"]) == (0, None)
    done = await apply(rig, **EVERYONE)
    assert (done["ok"], set(outcomes(done).values()), gains(rig)) == (True, {"changed"}, [60, 45, 64])
    assert [each["changes"] for each in done["cameras"].values()] == [
        each["changes"] for each in foreseen["cameras"].values()
    ]
    assert (rig.simulator("bc").peek(0x20409C), (await rig.values("fs"))["ExposureTime"]) == (
        80,
        pytest.approx(100, abs=0.1),
    )
    so_far = writes(rig)
    assert set(outcomes(await apply(rig, **EVERYONE)).values()) == {"unchanged"}
    assert (writes(rig), await drift(rig), (await rig.status("bc"))["profile"]) == (so_far, {}, "day")
    assert not any(rig.simulator(name).acted["save"] for name in MODELS)


async def test_selections(rig):
    for select, expected in [
        ({"ids": ["fs", "bc"]}, {"fs", "bc"}),
        ({"labels": {"line": "1"}, "model": "bc160m"}, {"bc"}),
    ]:
        assert (await apply(rig, select=select, features={"Gain": 1}, dry_run=True))["cameras"].keys() == expected
    for body, status, code in [
        ({"select": {"labels": {"line": "9"}}, "profile": "day"}, 422, "invalid_request"),
        ({"select": {"ids": ["bc", "gone"]}, "profile": "day"}, 404, "unknown_camera"),
        ({"select": {"id": ["bc"]}, "profile": "day"}, 422, "invalid_request"),
        ({"profile": "day"}, 422, "invalid_request"),
        ({"select": {}, "profile": "night"}, 404, "not_found"),
        ({"select": {}, "features": {"Gian": 1}}, 422, "unknown_feature"),
    ]:
        problem(await rig.http.post("/v1/fleet/apply", json=body), status, code)
    assert not writes(rig)


async def test_a_feature_that_a_camera_lacks_is_reported(rig):
    ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 6, "BlackLevel": 1}}))
    answer = await apply(rig, **EVERYONE)
    assert (answer["ok"], outcomes(answer), gains(rig)[2]) == (
        False,
        {"bc": "changed", "csc": "changed", "fs": "failed"},
        0,
    )
    assert "BlackLevel" in answer["cameras"]["fs"]["error"]["detail"]
    answer = await apply(rig, **EVERYONE, partial=True)
    assert (answer["ok"], answer["cameras"]["fs"]["lacking"], gains(rig)[2], await drift(rig)) == (
        True,
        ["BlackLevel"],
        64,
        {},
    )


async def test_an_atomic_apply_checks_every_camera_first(rig):
    answer = await apply(rig, select={}, features={"Gain": 13}, atomic=True)
    assert (outcomes(answer), writes(rig)) == ({"bc": "skipped", "csc": "failed", "fs": "skipped"}, 0)


@pytest.mark.parametrize("faulty", MODELS)
async def test_an_atomic_apply_puts_all_back_whichever_camera_fails(rig, faulty):
    before = {name: await rig.values(name) for name in MODELS}
    await rig.adjust(faulty, faults={"refuse_write": 2})
    answer = await apply(rig, **EVERYONE, atomic=True)
    assert outcomes(answer) == {name: "failed" if name == faulty else "rolled_back" for name in MODELS}
    assert {name: await rig.values(name, fresh=True) for name in MODELS} == before
    assert ok(await rig.http.get("/v1/profiles/day"))["cameras"] == []


async def test_applies_on_overlapping_cameras_neither_deadlock_nor_mix(rig):
    for round_number in range(5):
        orders = [(["bc", "csc", "fs"], 100 + round_number), (["fs", "csc", "bc"], 200 + round_number)]
        await asyncio.gather(
            *(apply(rig, select={"ids": ids}, features={"ExposureTime": us}, atomic=True) for ids, us in orders)
        )
        assert len({round((await rig.values(name))["ExposureTime"]) for name in MODELS}) == 1


async def test_saving_to_flash_is_an_option_of_its_own(rig):
    assert all(each["saved"] for each in (await apply(rig, **EVERYONE, save_to_set=1))["cameras"].values())
    for name in MODELS:
        rig.simulator(name).power_cycle()
    assert gains(rig) == [60, 45, 64]


@pytest.mark.own_node("each node has the metrics of its own cameras")
async def test_drift_shows_as_a_route_an_event_and_a_metric(rig):
    await apply(rig, **EVERYONE)
    expected = {"Gain": {"expected": 5.94, "actual": 0}}
    async with rig.socket("/v1/events") as events:
        await next_event(events)
        await rig.change("csc", Gain=0)
        assert (await next_event(events, type="drift", camera="csc"))["features"] == expected
        assert await drift(rig) == {"csc": expected}
        assert 'camlinkd_drifted_features{camera="csc"} 1.0' in (await rig.http.get("/metrics")).text
        ok(await rig.http.delete("/v1/cameras/csc/profile"), 204)
        assert (await next_event(events, type="drift", camera="csc"))["features"] == {}
    await rig.change("bc", ShortExposureMode=True)
    assert (await drift(rig))["bc"].keys() == {"ExposureTime"}


async def test_restore_follows_a_power_cut_but_not_an_operator_or_a_stranger(start):
    entry = {"frames": False, "on_connect": "restore"}
    rig = await start(
        bc=sim("BC160M", **entry), keep=sim("BC160M", frames=False), fs=sim("FS-B2KU7CLU", **entry, serial="0")
    )
    ok(await rig.http.put("/v1/profiles/day", json=DAY))
    await apply(rig, **EVERYONE)
    await rig.change("bc", Gain=1)
    await rig.values("bc", fresh=True)
    assert "Gain" in (await drift(rig))["bc"]
    stranger = rig.simulator("fs")
    stranger.poke(0xA7, 9, "eeprom")
    stranger.writes.clear()
    for name in ("bc", "keep", "fs"):
        rig.simulator(name).power_cycle()
    await rig.reach("mismatch", "fs")
    await rig.values("keep", fresh=True)

    async def restores():
        return ok(await rig.http.get("/v1/audit?action=restore&subject=Gain"))["entries"]

    assert [(each["via"], each["new"]) for each in await until(restores)] == [("on_connect", 6)]
    await rig.adjust("bc", power=False)
    await rig.reach("offline", "bc")
    await rig.adjust("bc", power=True)
    await until(lambda: rig.simulator("bc").peek(0x20407C) == 60)
    assert ("Gain" in (await drift(rig))["keep"], list(stranger.writes)) == (True, [])


async def test_a_change_that_is_first_to_notice_a_power_cut_outlasts_the_restoring(start):
    rig = await start(bc=sim("BC160M", frames=False, on_connect="restore"))
    ok(await rig.http.put("/v1/profiles/day", json=DAY))
    await apply(rig, **EVERYONE)
    rig.simulator("bc").power_cycle()
    await rig.change("bc", Gain=2)
    await until(lambda: rig.simulator("bc").peek(0x20409C) == 80 and rig.service.fleet["bc"].operations.idle())
    assert await drift(rig) == {"bc": {"Gain": {"expected": 6, "actual": 2}}}


async def test_profiles_have_versions(rig):
    first = await rig.http.get("/v1/profiles/day")
    assert ok(await rig.http.put("/v1/profiles/day", json=first.json()))["version"] == 1
    edit = {"json": {"features": {"Gain": 1}}, "headers": {"If-Match": first.headers["ETag"]}}
    assert ok(await rig.http.put("/v1/profiles/day", **edit))["version"] == 2
    problem(await rig.http.put("/v1/profiles/day", **edit), 412, "stale_revision")
    assert ok(await rig.http.get("/v1/profiles/day?version=1")) == first.json()
    await apply(rig, select={"ids": ["bc"]}, profile="day")
    assert ok(await rig.http.delete("/v1/profiles/day")) == {"unassigned": ["bc"]}
    assert ok(await rig.http.get("/v1/profiles")) == {"profiles": []}


@pytest.mark.parametrize("camera", MODELS)
async def test_a_captured_profile_brings_its_camera_back(rig, camera):
    await rig.change(camera, Gain=3, Height=400)
    before = await rig.values(camera)
    ok(await rig.http.post("/v1/profiles/golden/capture", json={"camera": camera}))
    await apply(rig, **EVERYONE)
    assert (await apply(rig, select={"ids": [camera]}, profile="golden"))["ok"]
    assert await rig.values(camera) == before


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ({"features": {"ExposureTme": 1}}, "Did you mean ExposureTime?"),
        ({"features": {"Gain": True}}, "takes a number"),
        ({"features": {"Gain": None}}, "takes a number"),
        ({"features": {"PixelFormat": "RGB"}}, "Mono8"),
        ({"features": {"ResultingFrameRate": 1}}, "read-only"),
        ({"families": {"FS": {"Gamma": 1}}}, "No FS camera"),
        ({"families": {"XY": {}}}, "BC, CSC, FS"),
        ({"format_version": 2}, "upgrade"),
    ],
)
async def test_a_profile_that_no_camera_could_take_is_refused(start, body, advice):
    response = await (await start()).http.put("/v1/profiles/bad", json=body)
    assert (response.status_code, advice in response.json()["detail"]) == (422, True), response.text


async def test_applies_that_wait_are_bounded(rig, monkeypatch):
    monkeypatch.setattr("camlinkd.fleet.coordinator.MAX_APPLIES", 1)
    async with rig.service.fleet["bc"].operations.reserved():
        waiting = await rig.http.post("/v1/fleet/apply", json=EVERYONE, headers={"Prefer": "respond-async"})
        problem(await rig.http.post("/v1/fleet/apply", json=EVERYONE), 429, "too_many")
    assert (await rig.done(waiting))["ok"]


async def test_a_cancelled_atomic_apply_is_put_back(start):
    rig = await start(bc=sim("BC160M", frames=False), csc=sim("CSCX30BC3", frames=False))
    body = {"select": {}, "features": {"Gain": 6}, "atomic": True}
    await rig.adjust("csc", faults={"late_replies": 1, "late_seconds": 1.0})
    accepted = await rig.http.post("/v1/fleet/apply", json=body, headers={"Prefer": "respond-async"})
    await until(lambda: rig.simulator("bc").peek(GAINS["bc"]) == 60)
    await rig.http.delete(accepted.headers["Location"])
    assert (await rig.job_end(accepted))["state"] == "cancelled"
    assert [rig.simulator(name).peek(GAINS[name]) for name in ("bc", "csc")] == [0, 0]


async def test_an_apply_is_refused_once_its_version_is_not_the_newest(rig):
    version = (await apply(rig, **EVERYONE, dry_run=True))["version"]
    ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 3}}))
    refused = await rig.http.post("/v1/fleet/apply", json={**EVERYONE, "version": version})
    assert ("version 2" in problem(refused, 412, "stale_revision"), writes(rig)) == (True, 0)
    assert (await apply(rig, **EVERYONE, version=2))["ok"]
    checked = ok(await rig.http.get("/v1/fleet/drift"))["checked"]
    assert checked == {name: {"profile": "day", "version": 2} for name in MODELS}
    meaningless = {"select": {}, "features": {"Gain": 1}, "version": 1}
    problem(await rig.http.post("/v1/fleet/apply", json=meaningless), 422, "invalid_request")


async def test_an_atomic_dry_run_foresees_the_skipping_and_the_job_tells_of_it(rig):
    ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 3}, "families": {"FS": {"Gain": 999}}}))
    foreseen = await apply(rig, **EVERYONE, atomic=True, dry_run=True)
    assert outcomes(foreseen) == {"bc": "skipped", "csc": "skipped", "fs": "failed"}
    body = {**EVERYONE, "atomic": True}
    assert (
        await rig.done(await rig.http.post("/v1/fleet/apply", json=body, headers={"Prefer": "respond-async"}))
        == foreseen
    )
    job = ok(await rig.http.get("/v1/jobs"))["jobs"][-1]
    assert (job["ok"], job["outcomes"]) == (False, {"skipped": 2, "failed": 1})
    assert (job["profile"], job["started_by"], job["dry_run"]) == ("day", "anonymous", False)


async def test_version_0_creates_a_profile_and_replaces_none(rig):
    new = {"If-Match": '"0"'}
    assert "already" in problem(await rig.http.put("/v1/profiles/day", json={}, headers=new), 412, "stale_revision")
    problem(await rig.http.post("/v1/profiles/day/capture", json={"camera": "bc"}, headers=new), 412, "stale_revision")
    assert ok(await rig.http.post("/v1/profiles/night/capture", json={"camera": "bc"}, headers=new))["version"] == 1


async def test_edits_and_assignments_are_events(rig):
    async with rig.socket("/v1/events") as events:
        await next_event(events, type="snapshot")
        await apply(rig, select={"ids": ["bc"]}, profile="day")
        await next_event(events, type="assignment", camera="bc", profile="day")
        ok(await rig.http.put("/v1/profiles/night", json={}))
        await next_event(events, type="profile", name="night", version=1)
        ok(await rig.http.delete("/v1/profiles/day"))
        await next_event(events, type="assignment", camera="bc", profile=None)
