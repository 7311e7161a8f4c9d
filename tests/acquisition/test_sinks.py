from types import SimpleNamespace

from tests.support.rig import sim, until


async def test_a_sink_of_the_service_gets_every_frame_and_is_no_viewer(start):
    rig = await start(cam=sim("BC040M"))
    stream, frames = rig.service.fleet["cam"].stream, []
    with stream.sinks.attach(SimpleNamespace(offer=lambda frame: frames.append(frame.seq))):
        await until(lambda: len(frames) > 3)
        status = (await rig.status())["stream"]
    assert status["viewers"] == 0
    assert frames[-1] - frames[0] < len(frames) + stream.status().lost
    count = len(frames)
    await stream.frame_after(stream.latest.exposed_at + 0.001)
    assert len(frames) == count
