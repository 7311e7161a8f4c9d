import asyncio
import base64
import io
import time

import pytest
from PIL import Image

from tests.support.rig import C, ok, sim, until

pytestmark = pytest.mark.extended

FS = "FS-B2KU7CLU"


@pytest.fixture
async def rig(start):
    tables = {"opcua": {"port": 0, "picture_size": 200, "picture_fps": 10}}
    return await start(tables=tables, cam=sim("BC040M"), line=sim(FS, frames=False))


async def stream_counter(rig, name):
    return (await rig.status())["stream"][name]


def picture(encoded):
    image = Image.open(io.BytesIO(base64.b64decode(encoded)))
    assert image.format == "JPEG"
    return image


async def test_pictures_are_encoded_on_demand(rig, link):
    await rig.picture()
    before, began = await stream_counter(rig, "encodings"), time.monotonic()
    assert before == 1, "only that snapshot"
    assert picture(await link.value("cam.Picture")).size == (180, 135)
    assert await stream_counter(rig, "encodings") == 2
    await link.subscribe("cam.Picture")
    await asyncio.gather(*(link.value("cam.Picture") for _ in range(20)))
    await until(lambda: len(link.heard("cam.Picture")) > 3)
    assert await stream_counter(rig, "encodings") - before <= (time.monotonic() - began) * 10 + 1
    await rig.change(Width=64)
    await rig.picture()
    assert max(picture(await link.value("cam.Picture")).size) <= 200


async def test_a_trigger_makes_the_picture(rig, link):
    assert await link.write_all({"cam.TriggerMode": "On", "cam.TriggerSource": "Software"}) == ["Good"] * 2
    for covered in (True, False):
        await rig.adjust(lens_cap=covered, scene="white")
        assert await link.call("cam.Trigger") == "Good"
        assert (picture(await link.value("cam.Picture")).getextrema()[1] < 30) == covered
    assert (await rig.status())["triggers"] == {"sent": 2, "frames": 2, "missed": 0}


async def test_dead_video_spoils_the_picture(rig, link):
    await rig.change(TriggerMode="On", TriggerSource="Software")
    assert await link.call("cam.Trigger") == "Good"
    await link.subscribe("cam.Picture")
    await rig.adjust(video=False)
    usual, rig.timeouts.frame_slack = rig.timeouts.frame_slack, 0.2
    assert await link.call("cam.Trigger") == "BadTimeout"
    rig.timeouts.frame_slack = usual
    await link.hears("cam.Picture", status="BadNoCommunication", value=None)
    await rig.adjust(video=True)
    assert await link.call("cam.Trigger") == "Good"
    picture(await link.value("cam.Picture"))


async def test_changes_are_notified(rig, link):
    await link.subscribe("cam.State", "cam.Height", "cam.OffsetY.EURange", "cam.Timestamp")
    await link.subscribe("cam.Gain", deadband=1)
    await rig.change(Height=500)
    await link.hears("cam.Height", value=500)
    await link.hears("cam.OffsetY.EURange", value={"low": 0, "high": 40})
    for gain in (0.6, 1.2):
        await link.write("cam.Gain", gain)
    await link.hears("cam.Gain", value=1.2)
    assert [each["value"] for each in link.heard("cam.Gain")] == [0, 1.2]
    await until(lambda: len(link.heard("cam.Timestamp")) > 1)


async def test_quality_follows_the_state(rig, link):
    await rig.change(Gain=1.2)
    await link.subscribe("cam.State", "cam.Gain", "cam.Height", "cam.Picture")
    await rig.adjust(cable=False)
    await link.hears("cam.State", value="offline", status="Good")
    for name in ("cam.Gain", "cam.Height", "cam.Picture"):
        await link.hears(name, status="BadNoCommunication", value=None)
    assert await link.value("cam.Reason")
    assert await link.write("cam.Gain", 2) == "BadNoCommunication"
    await rig.adjust(cable=True)
    await link.hears("cam.Gain", status="Good", value=1.2)
    ok(await rig.http.post(f"{C}/release"))
    await link.hears("cam.Gain", status="BadOutOfService")


async def test_a_write_that_meets_a_pulled_cable_times_out(rig, link):
    # The cable is pulled while the write waits for the camera, so that no background read finds out first.
    camera, release = rig.service.fleet["cam"], asyncio.Event()
    holding = asyncio.create_task(camera.run_read(lambda _: release.wait()))
    writing = asyncio.create_task(link.write("cam.Gain", 2))
    await until(lambda: not camera.operations.idle())
    await rig.adjust(cable=False)
    release.set()
    await holding
    assert await writing == "BadTimeout"


async def test_the_values_of_a_camera_that_waits_for_sync_are_uncertain(link):
    assert await link.write("line.TriggerMode", "On") == "Good"
    assert await link.value("line.State") == "waiting_for_sync"
    assert await link.read("line.Gain") == {"status": "UncertainLastUsableValue", "type": "Double", "value": 0}
