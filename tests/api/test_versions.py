import pytest

from tests.support.rig import C, next_event, ok, problem, sim

pytestmark = pytest.mark.any_node

FS = "FS-B2KU7CLU"
TABLES = {
    "defect_pixels": ("defect-pixels", {"pixels": [[1, 2]]}),
    "sequencer": ("sequencer", {"sets": [1, 2]}),
    "lut": ("lut", {"values": list(range(4096))}),
}


async def versions(rig):
    return (await rig.status())["versions"]


async def answered(rig, response):
    """The version of an answer, whether or not it became a job."""
    if response.status_code != 202:
        assert response.status_code == 200, response.text
        return response.headers["ETag"].strip('"')
    job = await rig.job_end(response)
    assert job["state"] == "succeeded", job
    return job["version"]


async def refused_as_stale(rig, method, path, version, **options):
    writes = len(rig.simulator().writes)
    response = await rig.http.request(method, f"{C}/{path}", headers={"If-Match": f'"{version}"'}, **options)
    if response.status_code == 202:
        assert (await rig.job_end(response))["error"]["code"] == "stale_revision"
    else:
        assert "Nothing was done" in problem(response, 412, "stale_revision")
    assert len(rig.simulator().writes) == writes


@pytest.mark.parametrize("name", TABLES)
async def test_the_second_of_two_writers_is_refused(start, name):
    rig = await start(cam=sim("BC040M", frames=False))
    path, body = TABLES[name]
    before = await versions(rig)
    read = await answered(rig, await rig.http.get(f"{C}/{path}"))
    assert await versions(rig) == before
    async with rig.socket("/v1/events") as events:
        assert (await next_event(events, type="snapshot"))["cameras"][0]["versions"][name] == read
        headers = {"If-Match": f'W/"{read}"', "Prefer": "respond-async"}
        written = await answered(rig, await rig.http.put(f"{C}/{path}", json=body, headers=headers))
        told = (await next_event(events, type="versions", camera="cam"))["versions"]
    assert told[name] == written != read
    assert [other for other in TABLES if told[other] != before[other]] == [name]
    await refused_as_stale(rig, "PUT", path, read, json=body)
    await rig.done(await rig.http.put(f"{C}/{path}", json=body, headers={"If-Match": "*"}))


async def test_the_user_memory_and_its_file_have_a_version(start):
    rig = await start(cam=sim("BC040M", frames=False))
    file = await rig.http.get(f"{C}/user-data?format=csv")
    read = await answered(rig, file)
    assert await answered(rig, await rig.http.put(f"{C}/user-data", content=file.content)) != read
    await refused_as_stale(rig, "PUT", "user-data", read, content=file.content)


@pytest.mark.parametrize("cause", ["load", "short power cut", "reconnection", "raw write"])
async def test_what_may_replace_a_table_ends_its_version(start, cause):
    rig = await start(cam=sim("BC040M", frames=False))
    path, body = TABLES["defect_pixels"]
    written = await answered(rig, await rig.http.put(f"{C}/{path}", json=body))
    await rig.change(Gain=3)
    assert (await versions(rig))["defect_pixels"] == written
    if cause == "load":
        await rig.done(await rig.http.post(f"{C}/user-sets/0/load"))
    elif cause == "short power cut":
        rig.simulator().power_cycle()
    elif cause == "reconnection":
        ok(await rig.http.post(f"{C}/release"))
        ok(await rig.http.post(f"{C}/reclaim"))
        await rig.reach("online")
    else:
        ok(await rig.http.put(f"{C}/registers/0x400000", json={"value": 5}))
    await refused_as_stale(rig, "PUT", path, written, json=body)


@pytest.mark.parametrize("model", ["BC040M", "CSCX30BC3", FS])
async def test_a_save_ends_the_version_of_the_user_sets(start, model):
    rig = await start(cam=sim(model, frames=False))
    for _ in range(2):
        listed = await answered(rig, await rig.http.get(f"{C}/user-sets"))
        saved = await answered(rig, await rig.http.post(f"{C}/user-sets/1/save", headers={"If-Match": f'"{listed}"'}))
        assert saved == (await versions(rig))["user_sets"] != listed
    for path in ("user-sets/1/save", "user-sets/1/load"):
        await refused_as_stale(rig, "POST", path, listed)


async def test_the_simulators_controls_have_a_version(start):
    rig = await start(cam=sim("BC040M", frames=False))
    read = await answered(rig, await rig.http.get(f"{C}/simulator"))
    await rig.adjust(light=2)
    await refused_as_stale(rig, "PATCH", "simulator", read, json={"light": 3})
    assert ok(await rig.http.get(f"{C}/simulator"))["light"] == 2


async def test_a_calibration_that_a_power_cut_has_taken_is_neither_continued_nor_saved(start):
    rig = await start(cam=sim(FS))
    await rig.adjust(lens_cap=True)
    banks = await answered(rig, await rig.http.get(f"{C}/ffc/banks"))
    dark = await answered(rig, await rig.http.post(f"{C}/ffc/calibrate/dark"))
    await refused_as_stale(rig, "POST", "ffc/banks/1/save", banks)
    await rig.done(await rig.http.post(f"{C}/ffc/banks/1/save", headers={"If-Match": f'"{dark}"'}))
    assert (await versions(rig))["ffc"] == dark
    rig.simulator().power_cycle()
    for path in ("ffc/calibrate/flat", "ffc/banks/1/save", "ffc/banks/1/load"):
        await refused_as_stale(rig, "POST", path, dark)


async def test_a_banks_load_says_why_it_may_have_no_effect(start):
    rig = await start(cam=sim(FS, frames=False))
    await rig.change(FFCMode="Off")
    never_saved, off = (await rig.done(await rig.http.post(f"{C}/ffc/banks/3/load")))["warnings"]
    assert "may hold no calibration" in never_saved
    assert "FFCMode is Off" in off
    await rig.change(FFCMode="On")
    await rig.done(await rig.http.post(f"{C}/ffc/banks/3/save"))
    assert (await rig.done(await rig.http.post(f"{C}/ffc/banks/3/load")))["warnings"] == []


async def test_the_user_sets_name_what_is_not_in_flash(start):
    rig = await start(cam=sim("BC040M", frames=False))

    async def listed():
        answer = ok(await rig.http.get(f"{C}/user-sets"))
        (startup,) = (each["number"] for each in answer["sets"] if each["startup"])
        return startup, answer["unsaved_startup"], answer["unsaved_tables"]

    async def write_tables():
        for path, body in TABLES.values():
            await rig.done(await rig.http.put(f"{C}/{path}", json=body))

    await write_tables()
    await rig.change(UserSetDefault="UserSet2", Gain=3)
    assert await listed() == (0, 2, ["defect_pixels", "sequencer"])
    await rig.done(await rig.http.post(f"{C}/user-sets/2/save"))
    assert await listed() == (2, None, [])
    await write_tables()
    assert len((await rig.done(await rig.http.post(f"{C}/user-sets/2/load")))["warnings"]) == 2
    assert await listed() == (2, None, [])
    await rig.done(await rig.http.post(f"{C}/user-sets/2/save?start_with=0"))
    rig.simulator().power_cycle()
    assert (await rig.values(fresh=True))["Gain"] == 0
    assert await listed() == (0, None, [])


@pytest.mark.parametrize(("model", "cure"), [("CSCX30BC3", "Erase set 1"), (FS, "Load set 0")])
async def test_a_camera_with_one_set_names_its_way_back_to_the_factorys(start, model, cure):
    rig = await start(cam=sim(model, frames=False))
    assert cure in problem(await rig.http.post(f"{C}/user-sets/1/save?start_with=0"), 422, "invalid_value")
    assert not rig.simulator().writes
