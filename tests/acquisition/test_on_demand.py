"""An unpaced source's frames are passed on as clients take them."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from camlinkd.acquisition.capture import Demand
from tests.support.rig import sim, until


def test_several_requests_let_one_frame_through():
    demand = Demand(longest_wait=0)
    assert [demand.wait(), demand.wait()] == [True, False]
    demand.ask()
    demand.ask()
    assert [demand.wait(), demand.wait()] == [True, False]


def test_a_request_from_another_thread_ends_the_wait():
    demand = Demand(longest_wait=60)
    demand.wait()
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(demand.wait)
        demand.ask()
        assert waiting.result(20)


async def test_a_client_that_stalls_never_stops_an_unpaced_source(start, tmp_path):
    np.zeros((540, 720), np.uint8).tofile(tmp_path / "frames.raw")
    rig = await start(cam=sim("BC040M", grabber={"type": "raw", "source": "frames.raw", "pace": False}))
    stream = rig.service.fleet["cam"].stream
    with stream.watch() as viewer:
        first = await asyncio.wait_for(viewer.next(), 20)
        await until(lambda: stream.latest.seq > first.seq + 20)
        assert (await viewer.next()).seq > first.seq + 19
