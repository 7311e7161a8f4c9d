"""Deadlines across a stall of the event loop, which a blocking sleep stands for."""

import asyncio
import time

import pytest

from camlinkd import running_time
from tests.support.rig import sim, until


def stall(seconds):
    time.sleep(seconds)


async def test_the_clock_stands_while_the_loop_does_and_never_goes_back():
    with running_time.watching():
        await asyncio.sleep(0)
        before = running_time.now()
        stall(0.5)
        during = running_time.now()
        assert 0 <= during - before < 0.11
        await until(lambda: running_time.now() > during)
        last = running_time.now()
    assert running_time.now() >= last
    stall(0.2)
    assert running_time.now() - last > 0.19


async def test_a_timeout_outlasts_a_stall_but_still_ends():
    reached = False

    async def wait():
        nonlocal reached
        async with running_time.timeout(0.8):
            stall(1)
            await asyncio.sleep(0.01)
            reached = True
            await asyncio.Event().wait()

    with running_time.watching():
        await asyncio.sleep(0)
        with pytest.raises(TimeoutError):
            await wait()
    assert reached


@pytest.mark.parametrize(
    ("model", "protocol"), [("BC160M", "gencp"), ("BC040M", "legacy"), ("CSCX30BC3", None), ("FS-B2KU7CLU", None)]
)
async def test_a_stall_between_request_and_reply_is_no_timeout(start, monkeypatch, model, protocol):
    rig = await start(cam=sim(model, frames=False, **({"protocol": protocol} if protocol else {})))
    pipe, loop = rig.service.fleet["cam"].connector.bus.link._transport, asyncio.get_running_loop()
    write, stalls = pipe.write, []

    def write_late(data):
        if not rig.service.fleet["cam"].operations.idle() and not stalls:
            stalls.append(stall(0.6))
            loop.call_later(0.01, write, data)
        else:
            write(data)

    monkeypatch.setattr(pipe, "write", write_late)
    before = (await rig.status())["link"]["timeouts"]
    await rig.change(Gain=2)
    assert (len(stalls), (await rig.status())["link"]["timeouts"]) == (1, before)


async def test_a_stall_does_not_use_up_the_wait_for_a_frame(start):
    rig = await start(cam=sim("BC040M"))
    stream = rig.service.fleet["cam"].stream
    await stream.frame_after(0)
    rig.timeouts.frame_slack = 2
    seconds = stream.health.timeout + 0.2
    # No frame that is exposed before the end of the stall will do.
    since = time.monotonic() + seconds
    asyncio.get_running_loop().call_soon(stall, seconds)
    assert (await stream.frame_after(since)).exposed_at >= since
