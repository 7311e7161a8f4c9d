"""A call through a real broker, with chosen messages lost on the way."""

import asyncio
import time

import pytest

from camlinkd.cluster import answering, calling
from camlinkd.cluster.plant import Plant, question
from camlinkd.cluster.wire import Parcel
from camlinkd.errors import CameraTimeout, TooMany, Unsupported
from tests.support.nodes import plant_of, together
from tests.support.rig import until

heard = []


@question("test.echo", acts=True)
async def echo(plant: Plant, parcel: Parcel) -> Parcel:
    heard.append("begun")
    try:
        await asyncio.sleep(parcel.head.get("seconds", 0))
    except asyncio.CancelledError:
        heard.append("dropped")
        raise
    return parcel


@pytest.fixture
async def pair(join, monkeypatch):
    heard.clear()
    for module in (calling, answering):
        monkeypatch.setattr(module, "WORD_SECONDS", 0.05)
    rigs = await join("a"), await join("b")
    await together(*rigs)
    asker = plant_of(rigs[0])
    return asker, asker.nodes[1]


def lose_replies(monkeypatch, broker, when):
    request, count = broker.request, iter(range(10**6))

    async def lossy(*arguments):
        reply = await request(*arguments)
        if when(next(count)):
            raise TimeoutError
        return reply

    monkeypatch.setattr(broker, "request", lossy)


@pytest.mark.parametrize(("size", "seconds"), [(0, 0), (0, 0.2), (3_000_000, 0)])
async def test_whatever_replies_are_lost_it_acts_once(pair, monkeypatch, size, seconds):
    asker, node = pair
    lose_replies(monkeypatch, asker.broker, lambda number: number % 2 == 0)
    parcel = Parcel({"seconds": seconds}, (bytes(range(251)) * 12_000)[:size])
    assert (await asker.ask(node, echo, parcel), heard) == (parcel, ["begun"])


async def test_work_that_still_waits_is_dropped_before_its_caller_is_told(pair, monkeypatch):
    asker, node = pair
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 1.5)
    lose_replies(monkeypatch, asker.broker, lambda _: True)
    with pytest.raises(CameraTimeout, match="will not start now"):
        await asker.ask(node, echo, Parcel({"seconds": 60}))
    assert heard == ["begun", "dropped"]


async def test_a_message_that_is_recorded_and_sent_again_does_nothing(pair, monkeypatch):
    asker, node = pair
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 1.0)
    request, sent = asker.broker.request, []
    monkeypatch.setattr(asker.broker, "request", lambda *arguments: sent.append(arguments) or request(*arguments))
    await asker.ask(node, echo, Parcel({}))
    subject, message, _ = sent[0]
    await request(subject, message, 5)
    await until(lambda: time.monotonic() > message.head["until"] + 0.05)
    assert ((await request(subject, message, 5)).head, heard) == ({}, ["begun"])


async def test_a_node_takes_only_so_many_calls(pair, monkeypatch):
    asker, node = pair
    monkeypatch.setattr(answering, "MAX_CALLS", 1)
    await asker.ask(node, echo, Parcel({}))
    with pytest.raises(TooMany):
        await asker.ask(node, echo, Parcel({}))
    assert heard == ["begun"]


async def test_an_older_node_says_so(pair, monkeypatch):
    asker, node = pair
    monkeypatch.delitem(echo.by_name, echo.name)
    with pytest.raises(Unsupported, match="Node b has an older camlinkd"):
        await asker.ask(node, echo, Parcel({}))
