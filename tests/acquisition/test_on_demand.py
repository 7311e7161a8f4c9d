"""An unpaced source's frames are passed on as clients take them."""

import asyncio

import pytest

from camlinkd.acquisition.capture import OnDemand
from tests.support.virtual_time import in_virtual_time, now


def source(*frames):
    delivered, began = [], now()
    on_demand = OnDemand(lambda frame: delivered.append((frame, round(1000 * (now() - began), 3))))
    for frame in frames:
        on_demand.offer(frame)
    return on_demand, delivered


@in_virtual_time
async def test_the_first_frame_goes_at_once_and_the_next_when_it_is_asked_for():
    on_demand, delivered = source("a", "b", "c")
    await asyncio.sleep(0.001)
    on_demand.ask()
    on_demand.ask()
    await asyncio.sleep(0.001)
    assert delivered == [("a", 0), ("b", 1)]


@in_virtual_time
async def test_a_client_that_stalls_slows_the_source_but_never_stops_it():
    _, delivered = source("a", "b", "c")
    await asyncio.sleep(1)
    assert delivered == [("a", 0), ("b", pytest.approx(2)), ("c", pytest.approx(4))]


@in_virtual_time
async def test_a_request_waits_for_the_next_frame():
    on_demand, delivered = source("a")
    await asyncio.sleep(0.001)
    on_demand.ask()
    await asyncio.sleep(0.009)
    on_demand.offer("b")
    await asyncio.sleep(0.001)
    assert delivered == [("a", 0), ("b", 10)]


@in_virtual_time
async def test_nothing_is_passed_on_after_the_close():
    on_demand, delivered = source("a", "b")
    on_demand.close()
    await asyncio.sleep(1)
    assert delivered == []
