"""While frames are due and none come, nothing passes the last one off as the present."""

import pytest

from tests.api.test_mjpeg import TRIGGERED, playing
from tests.support.rig import C, ok, problem, sim, until

pytestmark = pytest.mark.any_node

FORMATS = ("jpg", "png", "tiff", "npy")


async def cut_video(rig):
    rig.timeouts.frame_slack = 0.2
    await rig.adjust(video=False)

    async def noticed():
        return (await rig.status())["stream"]["state"] == "no_frames"

    await until(noticed)


async def mend_video(rig):
    rig.timeouts.frame_slack = 8
    await rig.adjust(video=True)


async def test_a_snapshot_is_an_error_until_the_video_returns(start):
    rig = await start(cam=sim("BC040M"))
    await rig.picture()
    await cut_video(rig)
    for name in FORMATS:
        assert "cable" in problem(await rig.http.get(f"{C}/snapshot.{name}"), 504, "camera_timeout")
    await mend_video(rig)
    await rig.picture()
    assert (await rig.http.get(f"{C}/snapshot.jpg")).status_code == 200


async def test_starting_again_does_not_make_an_old_frame_current(start):
    rig = await start(cam=sim("BC040M"))
    await rig.picture()
    await cut_video(rig)
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    assert (await rig.http.get(f"{C}/snapshot.jpg")).status_code == 200
    ok(await rig.http.post(f"{C}/acquisition/start"))
    problem(await rig.http.get(f"{C}/snapshot.jpg"), 504, "camera_timeout")


async def test_a_triggered_cameras_frame_stays_until_a_trigger_causes_none(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(**TRIGGERED)
    seq = (await rig.http.post(f"{C}/trigger?format=jpg")).headers["X-Frame-Seq"]
    await rig.adjust(video=False)
    rig.timeouts.frame_slack = 0.2
    # This wait outlasts the time within which a frame would be due.
    problem(await rig.http.get(f"{C}/snapshot.jpg?fresh=true"), 504, "camera_timeout")
    assert (await rig.http.get(f"{C}/snapshot.jpg")).headers["X-Frame-Seq"] == seq
    problem(await rig.http.post(f"{C}/trigger?format=jpg"), 504, "camera_timeout")
    assert "last trigger" in problem(await rig.http.get(f"{C}/snapshot.jpg"), 504, "camera_timeout")
    await mend_video(rig)
    seq = (await rig.http.post(f"{C}/trigger?format=jpg")).headers["X-Frame-Seq"]
    assert (await rig.http.get(f"{C}/snapshot.jpg")).headers["X-Frame-Seq"] == seq


async def test_the_flatness_is_unknown(start):
    rig = await start(cam=sim("FS-B2KU7CLU"))
    await rig.picture()
    assert ok(await rig.http.get(f"{C}/ffc"))["flatness"] > 0
    await cut_video(rig)
    assert ok(await rig.http.get(f"{C}/ffc"))["flatness"] is None


async def test_motion_jpeg_without_cards_has_only_frames_and_each_once(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(**TRIGGERED)
    fired = [await rig.http.post(f"{C}/trigger?format=jpg")]
    async with playing(rig, cards="false") as program, playing(rig) as person:
        parts = [await program.next()]
        ok(await rig.http.post(f"{C}/acquisition/stop"))
        await person.notice("Acquisition stopped")
        ok(await rig.http.post(f"{C}/acquisition/start"))
        fired.append(await rig.http.post(f"{C}/trigger?format=jpg"))
        parts.append(await program.next())
    assert [(part.notice, part.seq) for part in parts] == [(None, int(each.headers["X-Frame-Seq"])) for each in fired]
    assert "cards" in problem(await rig.http.get(f"{C}/stream.mjpg?cards=some"), 422, "invalid_request")
