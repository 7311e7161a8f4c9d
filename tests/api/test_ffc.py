import asyncio
from unittest.mock import AsyncMock

import numpy as np
import pytest

from tests.support.rig import C, next_frame, ok, problem, sim, until

pytestmark = pytest.mark.any_node

FS = "FS-B2KU7CLU"
ASYNC = {"Prefer": "respond-async"}


async def calibrate(rig, **flat):
    await rig.adjust(lens_cap=True)
    dark = await rig.done(await rig.http.post(f"{C}/ffc/calibrate/dark"))
    await rig.adjust(lens_cap=False, scene="white")
    return dark, await rig.done(await rig.http.post(f"{C}/ffc/calibrate/flat", json=flat))


async def table(rig, camera="cam"):
    return await rig.done(await rig.http.get(f"/v1/cameras/{camera}/ffc/table"))


async def streamed_non_uniformity(rig):
    revision = (await rig.change(Height=500 + (await rig.status())["revision"]))["revision"]
    async with rig.socket(f"{C}/frames") as socket:
        columns = (await next_frame(socket, lambda header: header["revision"] == revision))[1].mean(axis=0)
    return 100 * np.ptp(columns) / columns.mean()


@pytest.mark.parametrize(("model", "flat"), [(FS, {}), (FS, {"target": 220}), ("FS-B16KU35CLU", {"margin": 10})])
async def test_calibration_flattens_the_streamed_picture(start, model, flat):
    rig = await start(cam=sim(model))
    await rig.adjust(scene="white")
    assert await streamed_non_uniformity(rig) > 10
    dark, report = await calibrate(rig, **flat)
    assert await streamed_non_uniformity(rig) < 1
    assert (dark["ok"], report["ok"], report["status"]) == (True, True, [])
    assert report["flatness_before"] > 10 > 1 > report["flatness_after"]
    state = ok(await rig.http.get(f"{C}/ffc"))
    assert (state["mode"], state["unsaved"], state["stale"], state["flatness"] < 1) == ("On", True, False, True)


@pytest.mark.parametrize(
    ("step", "controls", "words"),
    [
        ("dark", {}, "seems uncovered"),
        ("flat", {"lens_cap": True}, "is black"),
        ("flat", {"scene": "white", "light": 3}, "saturated in"),
    ],
)
async def test_an_unfit_picture_is_refused_with_what_was_measured(start, step, controls, words):
    rig = await start(cam=sim(FS))
    await rig.adjust(**controls)
    response = await rig.http.post(f"{C}/ffc/calibrate/{step}")
    assert words in problem(response, 409, "wrong_state")
    assert response.json()["level"] == pytest.approx((await rig.picture()).mean(), abs=8)
    assert not rig.simulator().writes
    assert (await rig.status())["revision"] == 1


async def test_status_bits_come_in_words_with_their_cure(start):
    rig = await start(cam=sim(FS))
    _, report = await calibrate(rig, target=100)
    assert not report["ok"]
    assert [(each["bit"], "Raise the target" in each["cure"]) for each in report["status"]] == [(3, True)]
    assert ok(await rig.http.get(f"{C}/ffc"))["status"] == report["status"]


@pytest.mark.parametrize("change", [{"AnalogGain": True}, {"TriggerMode": "On"}])
async def test_a_change_of_the_sensors_character_makes_the_calibration_stale(start, change):
    rig = await start(cam=sim(FS, frames=False))
    await rig.adjust(cc1_hz=10_000)
    await calibrate(rig)
    await rig.change(**change)
    state = ok(await rig.http.get(f"{C}/ffc"))
    assert state["stale"]
    assert next(iter(change)) in state["stale_reason"]
    await calibrate(rig)
    assert not ok(await rig.http.get(f"{C}/ffc"))["stale"]


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("POST", "ffc/banks/3/load", None),
        ("POST", "ffc/banks/factory/load", None),
        ("POST", "user-sets/1/load", None),
        ("PATCH", "features", {"OutputMode": 11}),
    ],
)
async def test_an_unsaved_calibration_is_not_replaced_in_silence(start, method, path, body):
    rig = await start(cam=sim(FS, frames=False))
    await calibrate(rig)
    rig.simulator().writes.clear()
    assert "discard=true" in problem(await rig.http.request(method, f"{C}/{path}", json=body), 409, "unsaved_data")
    assert not rig.simulator().writes
    await rig.done(await rig.http.request(method, f"{C}/{path}?discard=true", json=body))
    assert not ok(await rig.http.get(f"{C}/ffc"))["unsaved"]


async def test_all_twelve_areas_are_distinct_and_outlive_a_power_cycle(start):
    rig = await start(cam=sim(FS))
    places = [(0, "user"), (11, "user"), *((0, str(bank)) for bank in range(8))]
    for mark, (mode, bank) in enumerate(places):
        await rig.change(OutputMode=mode)
        await rig.done(await rig.http.patch(f"{C}/ffc/table", json={"gain": 1000 + mark}))
        await rig.done(await rig.http.post(f"{C}/ffc/banks/{bank}/save"))
    rig.simulator().power_cycle()
    seen, areas = [], set()
    for mode, bank in [*places, (0, "factory"), (11, "factory")]:
        await rig.change(OutputMode=mode)
        await rig.done(await rig.http.post(f"{C}/ffc/banks/{bank}/load"))
        seen.append(await table(rig))
        areas |= {each["area"] for each in ok(await rig.http.get(f"{C}/ffc/banks"))["banks"]}
    assert [set(each["gain"]) for each in seen[:10]] == [{1000 + mark} for mark in range(10)]
    assert seen[10] != seen[11]
    assert areas == set(range(12))
    problem(await rig.http.post(f"{C}/ffc/banks/factory/save"), 422, "invalid_value")
    problem(await rig.http.post(f"{C}/ffc/banks/8/load"), 404, "not_found")


@pytest.mark.own_node("it is slow, and other tables cover the way through")
@pytest.mark.extended
async def test_a_table_goes_from_one_camera_to_another_as_a_file(start):
    rig = await start(cam=sim(FS), spare=sim(FS))
    await calibrate(rig)
    await rig.change(OutputMode=26, Width=640, OffsetX=100, PixelFormat="Mono10", Gain=3)
    settings = await rig.values()
    file = (await rig.http.get(f"{C}/ffc/table?format=csv")).content
    assert await rig.values(fresh=True) == settings
    assert (await rig.picture()).shape == (512, 640)
    original = await table(rig)
    assert original != await table(rig, "spare")
    assert (await rig.done(await rig.http.put("/v1/cameras/spare/ffc/table", content=file)))["verified"]
    assert await table(rig, "spare") == original


async def test_single_pixels_and_clearing(start):
    rig = await start(cam=sim(FS))
    expected = await table(rig)
    expected["gain"][2047], expected["offset"][0] = 65535, 258
    await rig.done(await rig.http.patch(f"{C}/ffc/table", json={"gain": {"2047": 65535}, "offset": {"0": 258}}))
    assert await table(rig) == expected
    problem(await rig.http.patch(f"{C}/ffc/table", json={"gain": {"2048": 1}}), 422, "invalid_value")
    await rig.done(await rig.http.delete(f"{C}/ffc/table"))
    assert await table(rig) == {"gain": [0] * 2048, "offset": [0] * 2048}


async def test_a_cancelled_table_write_is_put_back(start):
    rig = await start(cam=sim(FS, wire_time=True))
    before = await table(rig)
    ramp = {"gain": list(range(2048)), "offset": list(range(2048))}
    accepted = await rig.http.put(f"{C}/ffc/table", json=ramp, headers=ASYNC)
    await until(lambda: rig.simulator().acted["ffc_set"] > 20)
    ok(await rig.http.delete(accepted.headers["Location"]))
    job = await rig.job_end(accepted)
    assert (job["state"], job["error"]["undone"], rig.simulator().peek(0x81)) == ("cancelled", True, 1)
    assert await table(rig) == before


async def test_pictures_of_the_table_never_reach_a_client(start):
    rig = await start(cam=sim(FS))
    await rig.done(await rig.http.patch(f"{C}/ffc/table", json={"gain": 0x0101, "offset": 0x0101}))
    await rig.picture()
    darkest = []

    async def watch(socket):
        while True:
            darkest.append((await next_frame(socket))[1].mean())

    async with rig.socket(f"{C}/frames?mode=all&max_width=64") as socket:
        watching = asyncio.create_task(watch(socket))
        for _ in range(3):
            await table(rig)
        ok(await rig.http.put(f"{C}/registers/0x81", json={"value": 2}))
        withheld = rig.service.fleet["cam"].stream.status().withheld
        await until(lambda: rig.service.fleet["cam"].stream.status().withheld > withheld + 3)
        await rig.change(FFCMode="On")
        seen = len(darkest)
        await until(lambda: len(darkest) > seen + 3)
        watching.cancel()
    assert min(darkest) > 40


async def test_without_a_grabber_a_table_is_written_but_cannot_be_read(start):
    rig = await start(cam=sim(FS, frames=False))
    assert "grabber" in problem(await rig.http.get(f"{C}/ffc/table"), 409, "wrong_state")
    assert not (await rig.done(await rig.http.patch(f"{C}/ffc/table", json={"gain": {"5": 7}})))["verified"]


async def reading_the_table(rig, **options):
    """Returns the request's task once the camera shows its coefficients. It then waits for the video to come back."""
    await rig.change(Gain=6.02, PixelFormat="Mono10")
    await rig.adjust(video=False)
    reading = asyncio.create_task(rig.http.get(f"{C}/ffc/table", **options))
    await until(lambda: rig.simulator().peek(0x81) == 2)
    return reading


async def test_an_export_waits_until_the_overrides_for_reading_the_table_are_restored(start, monkeypatch):
    rig = await start(cam=sim(FS))
    reading = await reading_the_table(rig)
    queue = rig.service.fleet["cam"].operations
    monkeypatch.setattr(queue, "wait_for_job", waiting := AsyncMock(wraps=queue.wait_for_job))
    exporting = asyncio.create_task(rig.http.get(f"{C}/settings"))
    await until(lambda: waiting.called)
    await rig.adjust(video=True)
    await rig.done(await reading)
    exported = ok(await exporting)["features"]
    assert (exported["Gain"], exported["PixelFormat"]) == (pytest.approx(6.02, abs=0.01), "Mono10")


async def test_an_export_is_refused_while_a_job_reads_the_table(start):
    rig = await start(cam=sim(FS))
    accepted = await (await reading_the_table(rig, headers=ASYNC))
    assert ok(accepted, 202)["id"] in problem(await rig.http.get(f"{C}/settings"), 409, "busy")
    await rig.adjust(video=True)
    await rig.done(accepted)


@pytest.mark.extended
async def test_the_overrides_for_reading_the_table_are_restored_after_a_pulled_cable(start):
    """It lasts the 20 s for which a silent camera may only be busy."""
    rig = await start(cam=sim(FS))
    rig.timeouts.frame_slack = 2
    accepted, simulator = await (await reading_the_table(rig, headers=ASYNC)), rig.simulator()
    await rig.adjust(cable=False, video=True)
    assert (await rig.job_end(accepted))["state"] == "failed"
    await rig.adjust(cable=True)
    await until(lambda: [simulator.peek(address) for address in (0x31, 0x12, 0x81)] == [64, 1, 1])


async def test_a_backup_does_not_replace_an_unsaved_calibration_in_silence(start):
    rig = await start(cam=sim(FS))
    number = (await rig.done(await rig.http.post(f"{C}/backups")))["backup"]["id"]
    await rig.done(await rig.http.patch(f"{C}/ffc/table", json={"gain": {"1": 1}}))
    problem(await rig.http.post(f"{C}/restore?backup={number}"), 409, "unsaved_data")
    await rig.done(await rig.http.post(f"{C}/restore?backup={number}&discard=true"))
