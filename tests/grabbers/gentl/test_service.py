import os
import signal

import pytest

from tests.grabbers.gentl.viky import children, deadlines, options, square_area
from tests.support.rig import C, next_frame, sim, until

pytestmark = pytest.mark.usefixtures("nothing_left")


def camera(colour, ball):
    return sim(
        "BC040M", grabber={"type": "gentl", **options(colour, rate=50, setup=[["remote", "BouncingBallSize", ball]])}
    )


async def stream_of(rig, name):
    return (await rig.status(name))["stream"]


async def test_the_stream_follows_the_camera_s_geometry(start):
    rig = await start(cam=camera("red", 10))
    async with rig.socket(f"{C}/frames") as socket:
        for width, height in [(320, 240), (640, 120)]:
            await rig.change(Width=width, Height=height)
            _, pixels = await next_frame(socket, lambda header, width=width: header["width"] == width)
            assert (pixels.shape, square_area(pixels)) == ((height, width), 100)

        await rig.change(Height=64)

        async def reason():
            return (await stream_of(rig, "cam"))["reason"]

        assert "from 100 to 800" in await until(reason)
        await rig.change(Height=200)
        await next_frame(socket, lambda header: header["height"] == 200)


@pytest.mark.parametrize(("blow", "word"), [(signal.SIGSTOP, "hung"), (signal.SIGKILL, "crashed")])
async def test_a_failed_producer_is_restarted_while_another_grabber_streams_on(start, blow, word):
    rig = await start(red=camera("red", 10), green=camera("green", 30), cam=sim("BC040M"))
    await rig.change(Width=64, Height=64)

    async def both_stream():
        for name in ("red", "green"):
            before = (await stream_of(rig, name))["frames"]

            async def flowing(name=name, before=before):
                stream = await stream_of(rig, name)
                return stream["state"] == "streaming" and stream["frames"] > before

            await until(flowing)
        assert [square_area(await rig.picture(name)) for name in ("red", "green")] == [100, 900]

    async def reported():
        await next_frame(bystander)
        return word in ((await stream_of(rig, "red"))["reason"] or "")

    await both_stream()
    (child,) = children()
    async with rig.socket(f"{C}/frames") as bystander:
        deadlines().answer = 0.5
        os.kill(child, blow)
        await until(reported)
    await both_stream()
    (successor,) = children()
    assert successor != child
    assert (await stream_of(rig, "cam"))["state"] == "streaming"
