"""Reads, writes and calls."""

import asyncio

import pytest

from tests.support.rig import ok, sim

pytestmark = pytest.mark.extended

FS = "FS-B2KU7CLU"
GAIN = 0x20407C
OPCUA = {"opcua": {"port": 0}}


async def audit(rig, **query):
    return ok(await rig.http.get("/v1/audit", params=query))["entries"]


@pytest.fixture
async def rig(start):
    """`cam` has a gain of 4 dB."""
    rig = await start(
        tables=OPCUA, cam=sim("BC040M", frames=False), line=sim(FS, frames=False), csc=sim("CSCX30BC3", frames=False)
    )
    await rig.change(Gain=4)
    return rig


async def test_every_feature_is_a_variable(rig, link):
    assert (await link.value("i=2255"))[2] == "urn:camlinkd"
    assert {"cam", "line", "csc"} <= await link.browse()
    for camera in ("cam", "line", "csc"):
        features = await rig.features(camera)
        assert {*features, "State", "Reason", "Trigger"} <= await link.browse(camera)
        results = await link.order("read", [f"{camera}.{name}" for name in features], "Value")
        for (name, feature), result in zip(features.items(), results, strict=True):
            assert result["status"] == ("BadNoData" if feature["value"] is None else "Good"), name
            if result["type"] != "Int64":
                assert result["value"] == feature["value"], name
    assert "LoadFFCBank" in await link.browse("line") - await link.browse("cam")
    assert await link.status("cam.Picture") == "BadNodeIdUnknown"
    unit = await link.value("cam.ExposureTime.EngineeringUnits")
    assert (unit["displayName"]["text"], unit["unitId"]) == ("µs", 4340024)
    assert [each["name"] for each in await link.value("cam.LoadUserSet.InputArguments")] == ["Number", "Discard"]


async def test_limits_follow_the_camera(rig, link):
    assert await link.value("cam.Gain.EURange") == {"low": 0, "high": 24}
    await rig.change(Width=320)
    assert await link.value("cam.OffsetX.EURange") == {"low": 0, "high": 400}
    seen = set()
    for geometry in ("Geometry_1X3_1Y", "Geometry_1X2_1Y"):
        await rig.change(Width=720, DeviceTapGeometry=geometry)
        choices = await link.value("cam.PixelFormat.Choices")
        assert choices == (await rig.features())["PixelFormat"]["choices"]
        seen.add(tuple(choices))
    assert len(seen) == 2


async def test_a_write_reaches_the_camera(rig, link):
    for value, count in [(6.04, 60), (("Float", 1.1), 11), (("Byte", 2), 20), (("Int64", 3), 30), (("UInt16", 4), 40)]:
        assert await link.write("cam.Gain", value) == "Good"
        assert rig.simulator().peek(GAIN) == count
        assert await link.read("cam.Gain") == {"status": "Good", "type": "Double", "value": count / 10}
    entry = (await audit(rig, subject="Gain"))[0]
    assert [entry[key] for key in ("who", "via", "address", "old", "new")] == ["anonymous", "opcua", "127.0.0.1", 3, 4]
    assert (
        await link.write_all({"cam.Height": 400.0, "cam.ReverseX": True, "cam.DeviceUserID": "inlet"}) == ["Good"] * 3
    )
    assert await link.read("cam.Height") == {"status": "Good", "type": "Int32", "value": 400}


async def test_a_refusal_has_a_fitting_status(rig, link):
    rig.simulator().writes.clear()
    for name, value, status in [
        ("Gain", True, "BadTypeMismatch"),
        ("Gain", "3", "BadTypeMismatch"),
        ("Gain", ("Double", [1, 2]), "BadTypeMismatch"),
        ("Gain", ("Null", None), "BadTypeMismatch"),
        ("ReverseX", 0, "BadTypeMismatch"),
        ("Gain", ("Double", "NaN"), "BadOutOfRange"),
        ("Width", 321, "BadOutOfRange"),
        ("PixelFormat", "Colour", "BadOutOfRange"),
        ("SensorWidth", 5, "BadNotWritable"),
        ("Nothing", 5, "BadNodeIdUnknown"),
        ("Gain", 99, "BadOutOfRange"),
    ]:
        assert await link.write(f"cam.{name}", value) == status, (name, value)
    assert not rig.simulator().writes
    assert "from 0 to 24 dB" in await link.value("cam.LastError")
    assert (await audit(rig, subject="Gain"))[0]["outcome"] == "invalid_value"
    await rig.adjust(faults={"refuse_write": 1})
    assert await link.write("cam.Gain", 9) == "BadDeviceFailure"
    assert (await link.value("cam.Gain"), rig.simulator().peek(GAIN)) == (4, 40)


async def test_one_request_is_one_change(rig, link):
    revision = (await rig.status())["revision"]
    assert await link.write("cam.OffsetX", 400) != "Good"
    assert await link.write_all({"cam.OffsetX": 400, "line.Gain": 6.02, "cam.Width": 320}) == ["Good"] * 3
    assert ((await rig.status())["revision"], rig.simulator("line").peek(0x31)) == (revision + 1, 64)
    assert await link.value("cam.LastError") == ""
    mixed = await link.write_all({"cam.Gain": 1, "cam.Width": True, "line.Gain": 0})
    assert mixed == ["BadOperationAbandoned", "BadTypeMismatch", "Good"]
    assert await link.write_all({"cam.Gain": 1, "cam.Width": 5000}) == ["BadOutOfRange"] * 2
    assert rig.simulator().peek(GAIN) == 40


async def test_nothing_else_can_be_changed(link):
    assert await link.write("cam.State", "offline") == "BadNotWritable"
    assert await link.write("i=2267", ("Byte", 0)) == "BadNotWritable"
    assert await link.write("cam.Gain", ("Byte", 1), "AccessLevel") == "BadNotWritable"
    assert all("BadServiceUnsupported" in answer for answer in await link.order("manageNodes"))
    assert await link.value("cam.Gain") == 4


async def test_a_slow_write_holds_up_nobody(rig, link, hmi):
    other, release = await hmi.connect(rig), asyncio.Event()
    camera = rig.service.fleet["cam"]
    hog = asyncio.create_task(camera.run_read(lambda _: release.wait()))
    slow = asyncio.create_task(link.write("cam.Gain", 5))
    assert await other.write("line.Gain", 6.02) == "Good"
    assert await link.write("line.Gain", 0) == "Good"
    assert (await link.value("cam.Gain"), slow.done()) == (4, False)
    release.set()
    await hog
    assert (await slow, rig.simulator().peek(GAIN)) == ("Good", 50)


async def test_user_sets_banks_and_profiles(rig, link):
    await rig.change(Gain=5)
    assert await link.call("cam.SaveUserSet", 1, False) == "Good"
    assert await link.call("cam.LoadUserSet", ("UInt16", 0)) == "Good"
    assert (await link.value("cam.Gain"), rig.simulator().peek(GAIN)) == (0, 0)
    assert await link.call("cam.LoadUserSet", 1.0, False) == "Good"
    assert rig.simulator().peek(GAIN) == 50
    assert await link.call("line.SaveFFCBank", "3") == "Good"
    assert await link.call("line.LoadFFCBank", 3) == "Good"
    ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 7}}))
    assert await link.call("cam.ApplyProfile", "day") == "Good"
    assert (rig.simulator().peek(GAIN), (await rig.status())["profile"]) == (70, "day")
    done = {entry["action"] for entry in await audit(rig, limit=100) if entry["via"] == "opcua"}
    assert {"user_set_save", "user_set_load", "ffc_save", "ffc_load", "apply"} <= done


async def test_wrong_calls_are_refused(link):
    assert await link.call("cam.ApplyProfile", "night") == "BadNotFound"
    assert await link.call("line.SaveFFCBank", "factory") == "BadOutOfRange"
    assert await link.call("cam.Trigger") == "BadInvalidState"
    assert await link.call("cam.LoadFFCBank", "3") == "BadMethodInvalid"
    assert await link.call("cam.LoadUserSet") == "BadArgumentsMissing"
    assert await link.call("cam.LoadUserSet", True) == "BadInvalidArgument"
    assert await link.call("cam.Trigger", 1) == "BadTooManyArguments"
