import asyncio
import contextlib

import numpy as np
import pytest

from camlinkd.imaging.judge import judge
from camlinkd.simulator import SimGrabber
from tests.support.rig import C, bearer, make_tokens, next_frame, ok, parse_frame, problem, sim, until

pytestmark = pytest.mark.any_node

BC, FS, CSC = "BC040M", "FS-B2KU7CLU", "CSCX30BC3"
CHECK = f"{C}/check-frames"
ASYNC = {"Prefer": "respond-async"}
SLOW_LINES = {"Height": 16, "AcquisitionLineRate": 1000}


async def check(rig):
    return await rig.done(await rig.http.post(CHECK))


async def standing(rig):
    """All that the check must put back, read afresh from the simulated camera itself."""
    camera = rig.service.fleet["cam"]
    registers = {r.address: rig.simulator().peek(r.address) for r in camera.model.settable if r.kept is None}
    status = await rig.status()
    return registers, status["state"], status["revision"]


async def started(rig, doing):
    accepted = await rig.http.post(CHECK, headers=ASYNC)
    job = rig.service.fleet["cam"].operations.job
    async with asyncio.timeout(20):
        while doing not in job.status.doing:
            assert job.running
            await asyncio.sleep(0.001)
    return accepted


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (BC, {}),
        (BC, {"ReverseX": True, "ReverseY": True, "Gain": 12.3, "Gamma": 0.5, "BlackLevel": 3, "LUTEnable": True}),
        (BC, {"Width": 64, "Height": 64, "OffsetX": 100, "PixelFormat": "Mono12", "TestPattern": "GreyA"}),
        ("BC160M", {"BinningHorizontal": 4, "BinningVertical": 2, "DeviceTapGeometry": "Geometry_1X3_1Y"}),
        (BC, {"TriggerMode": "On", "TriggerSource": "Software", "SequentialShutterEnable": True}),
        (BC, {"ExposureTime": 3_000_000, "AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": 0.2}),
        (FS, {"FFCMode": "On", "Gain": 5, "PixelFormat": "Mono10", **SLOW_LINES}),
        (FS, {"OutputMode": 26, "Width": 64, "OffsetX": 301, "PixelFormat": "Mono10", **SLOW_LINES}),
        (FS, {"ExposureMode": "Timed", "ExposureTime": 9000, "TriggerMode": "On"}),
        (FS, {"TriggerMode": "On", "ExposureMode": "TriggerWidth"}),
        (FS, {"TriggerMode": "On", "CommunicationMode": "Specific"}),
        ("FS-B8KU7CLU", SLOW_LINES),
    ],
)
async def test_a_sound_path_is_correct_whatever_the_settings_and_they_are_put_back(start, model, values):
    rig = await start(cam=sim(model))
    if values:
        await rig.change(**values)
    before = await standing(rig)
    result = await check(rig)
    assert (result["verdict"], result["ok"], result["findings"], result["unchecked"]) == ("correct", True, [], [])
    assert result["measured_fps"] == pytest.approx(result["expected_fps"], rel=0.2)
    assert result["revision"] == before[2]
    assert await standing(rig) == before
    assert rig.service.fleet["cam"].stream.labeller.timing == rig.service.fleet["cam"].settings.timing


@pytest.mark.parametrize(
    ("model", "values"),
    [(BC, {"DeviceTapGeometry": "Geometry_1X2_1Y", "PixelFormat": "Mono10"}), ("FS-B4KU7CLU", SLOW_LINES)],
)
async def test_each_miswiring_is_named(start, model, values):
    rig = await start(cam=sim(model))
    rig.timeouts.rate_check = (0, 3)
    await rig.change(**values)
    sound = ok(await rig.http.get(f"{C}/simulator"))["faults"]
    for faults, kind, words in [
        ({"grabber_taps": 1}, "wrong_taps", "takes 1 tap"),
        ({"grabber_taps": 8}, "wrong_taps", "takes 8 taps"),
        ({"swapped_taps": True}, "taps_swapped", "order 2, 1"),
        ({"tap_zones": True}, "taps_in_zones", "zones"),
        ({"bit_shift": 2}, "bits_shifted", "2 places too high"),
        ({"bit_shift": -1}, "bits_shifted", "1 place too low"),
        ({"stuck_bit": 4, "stuck_high": True, "stuck_tap": 2}, "stuck_bit", "Bit 4 is stuck high on tap 2"),
        ({"width_error": 4}, "wrong_width", "slants"),
    ]:
        await rig.adjust(faults=sound | faults)
        result = await check(rig)
        (finding,) = result["findings"]
        assert (result["verdict"], result["ok"], finding["kind"]) == ("wrong", False, kind), finding
        assert words in finding["meaning"]


async def test_a_camera_without_patterns_is_told_so(start):
    rig = await start(cam=sim(CSC))
    await rig.change(TriggerMode="On", ExposureMode="TriggerControlled")
    before = await standing(rig)
    result = await check(rig)
    assert (result["verdict"], result["ok"], result["patterns"]) == ("size_and_rate_only", True, [])
    assert "no test pattern" in result["summary"]
    assert (result["width"], result["height"], result["measured_fps"]) == (1024, 768, pytest.approx(30, rel=0.2))
    assert await standing(rig) == before


@pytest.mark.own_node
async def test_a_grabber_that_drops_frames_in_silence_has_the_wrong_rate(start, monkeypatch):
    grab = SimGrabber.grab
    monkeypatch.setattr(SimGrabber, "grab", lambda self, timeout: grab(self, 1) and grab(self, 1))
    rig = await start(cam=sim(CSC))
    rig.timeouts.rate_check = (0.3, 1)
    result = await check(rig)
    assert [each["kind"] for each in result["findings"]] == ["wrong_rate"]
    assert result["measured_fps"] < 18


@pytest.mark.own_node
async def test_line_scan_frames_that_end_early_have_the_wrong_size(start, monkeypatch):
    draw = SimGrabber._draw
    monkeypatch.setattr(SimGrabber, "_draw", lambda *arguments: draw(*arguments)[: 10 * 2048])
    (finding,) = (await check(await start(cam=sim(FS))))["findings"]
    assert (finding["kind"], finding["meaning"]) == ("wrong_size", "Frames end after 10 of their 512 lines.")


@pytest.mark.parametrize("model", [BC, FS])
async def test_dead_video_is_a_finding_and_all_is_put_back(start, model):
    rig = await start(cam=sim(model))
    rig.timeouts.frame_slack = 1
    await rig.change(TriggerMode="On", Gain=3)
    before = await standing(rig)
    await rig.adjust(video=False)
    (finding,) = (await check(rig))["findings"]
    assert finding["kind"] == "no_frames"
    assert "TriggerMode" not in finding["meaning"]
    assert await standing(rig) == before


@pytest.mark.parametrize("model", [BC, FS])
async def test_cancelling_puts_all_back(start, model):
    rig = await start(cam=sim(model))
    await rig.change(ExposureTime=100_000 if model == BC else 300, ExposureMode="Timed", TriggerMode="On", Gain=3)
    before = await standing(rig)
    accepted = await started(rig, "GreyScale")
    ok(await rig.http.delete(accepted.headers["Location"]))
    assert (await rig.job_end(accepted))["state"] == "cancelled"
    assert await standing(rig) == before


@pytest.mark.own_node
@pytest.mark.parametrize("trouble", [None, "control fails", "restoring is refused"])
async def test_clients_never_get_a_pattern(start, trouble, monkeypatch):
    rig = await start(cam=sim(BC))
    await rig.change(Width=256, Height=128, ExposureTime=30_000)
    await rig.adjust(light=0.25)
    before, seen = await standing(rig), []

    def judge_and_refuse(*arguments):
        rig.simulator().bench.controls.faults.refuse_write = 1
        return judge(*arguments)

    if trouble == "restoring is refused":
        monkeypatch.setattr("camlinkd.runtime.frame_check.judge", judge_and_refuse)

    async def watch(socket):
        async for message in socket:
            seen.append(parse_frame(message)[1])

    async with rig.socket(f"{C}/frames?mode=all") as socket:
        await next_frame(socket)
        watching = asyncio.create_task(watch(socket))
        accepted = await started(rig, "White")
        if trouble == "control fails":
            await rig.adjust(control=False)
            await rig.reach("offline")
        assert (await rig.job_end(accepted))["state"] == ("failed" if trouble else "succeeded")
        await rig.adjust(control=True)
        await rig.reach("online")
        count = len(seen)
        await until(lambda: len(seen) > count + 3)
        watching.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await watching
    # Every pattern is the same in all lines or in all columns, and the scene is not.
    assert all(np.ptp(pixels, axis=0).any() and np.ptp(pixels, axis=1).any() for pixels in seen)
    assert (await standing(rig))[0] == before[0]


@pytest.mark.own_node
async def test_a_power_cut_is_not_blamed_on_the_grabber(start):
    rig = await start(cam=sim(BC))
    rig.timeouts.frame_slack = 1
    await rig.change(Width=256, ExposureTime=100_000)
    accepted = await started(rig, "measuring the rate")
    rig.simulator().power_cycle()
    job = await rig.job_end(accepted)
    assert (job["state"], job["result"]) == ("failed", None)
    await rig.reach("online")
    assert (await rig.values(fresh=True))["TestPattern"] == "Off"


async def test_what_cannot_be_checked_is_refused_and_nothing_is_written(start):
    rig = await start(cam=sim(BC), blind=sim(BC, frames=False), web=sim(FS))
    assert "no grabber" in problem(await rig.http.post("/v1/cameras/blind/check-frames"), 404, "unsupported")
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    rig.simulator().writes.clear()
    assert "acquisition/start" in problem(await rig.http.post(CHECK), 409, "wrong_state")
    ok(await rig.http.put("/v1/cameras/web/registers/0x81", json={"value": 3}))
    rig.simulator("web").writes.clear()
    assert "FFCMode is ManualPixel" in problem(await rig.http.post("/v1/cameras/web/check-frames"), 409, "wrong_state")
    assert not any(rig.simulator(camera).writes for camera in ("cam", "blind", "web"))


@pytest.mark.own_node
async def test_it_takes_an_operator_and_is_audited(start, tmp_path):
    rig = await start(cam=sim(BC))
    tokens = make_tokens(tmp_path)
    await rig.service.fleet.access.load()
    problem(await rig.http.post(CHECK, headers=bearer(tokens["viewer"])), 403, "forbidden")
    rig.http.headers.update(bearer(tokens["operator"]))
    await check(rig)
    entries = ok(await rig.http.get("/v1/audit", params={"camera": "cam"}, headers=bearer(tokens["admin"])))["entries"]
    assert [(e["action"], e["who"], e["new"], e["outcome"]) for e in entries] == [
        ("check_frames", "operator", "correct", "ok"),
        ("check_frames", "viewer", None, "forbidden"),
    ]
