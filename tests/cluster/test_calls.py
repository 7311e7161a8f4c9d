"""A call through a real broker, with chosen messages lost on the way."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress

import pytest

from camlinkd.acquisition import triggers
from camlinkd.cluster import apply
from camlinkd.cluster.plant import Plant, question
from camlinkd.cluster.rpc import client as calling
from camlinkd.cluster.rpc import server as answering
from camlinkd.cluster.rpc.messages import Parcel
from camlinkd.errors import CameraTimeout, TooMany, Unsupported
from camlinkd.fleet.trigger import Volley
from tests.support.nodes import plant_of, together
from tests.support.rig import C, ok, sim, until

begun = []
"""The task of each time that the work was started."""


@question("test.echo", acts=True)
async def echo(plant: Plant, parcel: Parcel) -> Parcel:
    begun.append(asyncio.current_task())
    await asyncio.sleep(parcel.head.get("seconds", 0))
    return parcel


@pytest.fixture
async def pair(join):
    begun.clear()
    rigs = await join("a"), await join("b")
    await together(*rigs)
    asker = plant_of(rigs[0])
    return asker, asker.nodes[1]


@pytest.fixture
def quick_words(monkeypatch):
    for module in (calling, answering):
        monkeypatch.setattr(module, "WORD_SECONDS", 0.05)


def lose_replies(monkeypatch, broker, when):
    request, count = broker.request, iter(range(10**6))

    async def lossy(*arguments):
        reply = await request(*arguments)
        if when(next(count)):
            raise TimeoutError
        return reply

    monkeypatch.setattr(broker, "request", lossy)


@pytest.mark.parametrize(("size", "seconds"), [(0, 0), (0, 0.2), (3_000_000, 0)])
@pytest.mark.usefixtures("quick_words")
async def test_whatever_replies_are_lost_it_acts_once(pair, monkeypatch, size, seconds):
    asker, node = pair
    lose_replies(monkeypatch, asker.broker, lambda number: number % 2 == 0)
    parcel = Parcel({"seconds": seconds}, (bytes(range(251)) * 12_000)[:size])
    assert (await asker.ask(node, echo, parcel), len(begun)) == (parcel, 1)


@pytest.mark.parametrize("slept", [0, 3600])
@pytest.mark.usefixtures("quick_words")
async def test_work_that_still_waits_is_dropped_before_its_caller_is_told(pair, monkeypatch, slept):
    """A node's clock stands still while it is suspended, which leaves the caller's idea of it ahead."""
    asker, node = pair
    node.clock_offset += slept
    heard_at = node.heard_at
    await until(lambda: not slept or node.heard_at > heard_at)
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 1.5)
    lose_replies(monkeypatch, asker.broker, lambda _: True)
    with pytest.raises(CameraTimeout, match="will not start now"):
        await asker.ask(node, echo, Parcel({"seconds": 60}))
    assert [task.cancelling() for task in begun] == [1]


@pytest.mark.usefixtures("quick_words")
async def test_a_better_reading_of_the_nodes_clock_does_not_start_the_work_again(pair, monkeypatch):
    """A heartbeat that came late leaves the reading behind. The next one puts it right, here in mid-call."""
    asker, node = pair
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 3)
    right, request = node.clock_offset, asker.broker.request

    async def unanswered(*arguments):
        with suppress(TimeoutError):
            await request(*arguments)
        node.clock_offset = right if begun and begun[0].cancelling() else right - 1
        raise TimeoutError

    monkeypatch.setattr(asker.broker, "request", unanswered)
    node.clock_offset = right - 1
    with pytest.raises(CameraTimeout):
        await asker.ask(node, echo, Parcel({"seconds": 60}))
    assert len(begun) == 1


async def test_a_call_waits_for_a_reading_of_the_clock_that_it_can_use(pair):
    asker, node = pair
    node.clock_offset -= 60
    await asker.ask(node, echo, Parcel({}))
    assert len(begun) == 1


async def test_a_message_that_is_recorded_and_sent_again_does_nothing(pair, monkeypatch):
    asker, node = pair
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 2)
    request, sent = asker.broker.request, []
    monkeypatch.setattr(asker.broker, "request", lambda *arguments: sent.append(arguments) or request(*arguments))
    await asker.ask(node, echo, Parcel({}))
    subject, message, _ = sent[0]
    await request(subject, message, 5)
    await until(lambda: time.monotonic() > message.head["until"] + 0.05)
    assert ((await request(subject, message, 5)).head, len(begun)) == ({}, 1)


async def test_a_node_takes_only_so_many_calls(pair, monkeypatch):
    asker, node = pair
    monkeypatch.setattr(answering, "MAX_CALLS", 1)
    monkeypatch.setattr(calling, "WORD_SECONDS", 5)
    await asker.ask(node, echo, Parcel({}))
    with pytest.raises(TooMany):
        await asker.ask(node, echo, Parcel({}))
    assert len(begun) == 1


async def test_an_older_node_says_so(pair, monkeypatch):
    asker, node = pair
    monkeypatch.delitem(echo.by_name, echo.name)
    with pytest.raises(Unsupported, match="Node b has an older camlinkd"):
        await asker.ask(node, echo, Parcel({}))


@pytest.fixture
async def cut_off(join, monkeypatch):
    """An owner with a camera, a node that asks, and a function that stops all of the latter's requests."""
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 1.5)
    owner, other = await join("a", cam=sim("BC040M", frames=False)), await join("b")
    await together(owner, other)
    owner.simulator().writes.clear()

    async def silence(*_):
        raise TimeoutError

    return owner, other, lambda: monkeypatch.setattr(plant_of(other).broker, "request", silence)


@asynccontextmanager
async def kept_busy(rig):
    free, camera = asyncio.Event(), rig.service.fleet["cam"]
    using = asyncio.create_task(camera.use(lambda _: free.wait()))
    await asyncio.sleep(0)
    yield camera
    free.set()
    await using


@pytest.mark.parametrize(
    ("path", "body"), [(f"{C}/user-sets/1/save", None), ("/v1/fleet/apply", {"select": {}, "features": {"Gain": 6}})]
)
async def test_what_waited_for_the_camera_does_not_start_once_its_caller_is_told(cut_off, path, body):
    owner, other, cut = cut_off
    async with kept_busy(owner) as camera:
        asking = asyncio.create_task(other.http.post(path, json=body))
        await until(lambda: not camera.operations.idle())
        cut()
        answer = await asking
        assert "will not start now" in (str(await other.done(answer)) if body else answer.text)
    await until(lambda: camera.operations.idle())
    assert not owner.simulator().writes


@pytest.mark.parametrize(
    ("method", "path", "body", "wait"),
    [("PATCH", "features", {"Gain": 6}, "let_frame_land"), ("POST", "trigger", None, "_armed")],
)
async def test_nor_does_what_had_the_camera_but_was_still_waiting(cut_off, monkeypatch, method, path, body, wait):
    """A write waits for a frame on its way, and a trigger for the camera to be ready."""
    owner, other, cut = cut_off
    await owner.change(TriggerMode="On", TriggerSource="Software")
    owner.simulator().writes.clear()
    camera, told = owner.service.fleet["cam"], asyncio.Event()
    holder = camera.triggers if body else triggers
    original = getattr(holder, wait)

    async def until_told(*arguments):
        cut()
        await told.wait()
        return await original(*arguments)

    monkeypatch.setattr(holder, wait, until_told)
    assert "will not start now" in (await other.http.request(method, f"{C}/{path}", json=body)).text
    told.set()
    await camera.use(lambda _: asyncio.sleep(0))
    assert not owner.simulator().writes


async def test_a_camera_that_was_written_is_not_said_to_be_untouched(cut_off, monkeypatch):
    owner, other, _ = cut_off
    take, node = apply._Leader._step, plant_of(other).nodes[1]

    async def lost_before_saving(leader, of_node, step):
        if step == "save":
            node.absence = "Node a has fallen silent."
        await take(leader, of_node, step)

    monkeypatch.setattr(apply._Leader, "_step", lost_before_saving)
    order = {"select": {}, "features": {"Gain": 6}, "save_to_set": 1}
    result = (await other.done(await other.http.post("/v1/fleet/apply", json=order)))["cameras"]["cam"]
    assert (result["outcome"], owner.simulator().acted["save"]) == ("changed", 0)
    assert result["error"]["detail"] == "Node a has fallen silent. That was after the values had been written."


async def test_a_job_that_its_caller_has_heard_of_starts_however_late(cut_off):
    owner, other, _ = cut_off
    async with kept_busy(owner):
        accepted = await other.http.post(f"{C}/user-sets/1/save", headers={"Prefer": "respond-async"})
        lapsed = time.monotonic() + calling.PATIENCE_SECONDS
        await until(lambda: time.monotonic() > lapsed)
    await other.done(accepted)
    assert owner.simulator().acted["save"] == 1


async def test_a_lost_reply_leaves_no_camera_held(cut_off, monkeypatch):
    owner, other, _ = cut_off
    monkeypatch.setattr(calling, "PATIENCE_SECONDS", 5)
    lose_replies(monkeypatch, plant_of(other).broker, lambda number: number % 2 == 0)
    order = {"select": {}, "features": {"TriggerMode": "On", "TriggerSource": "Software"}, "atomic": True}
    assert (await other.done(await other.http.post("/v1/fleet/apply", json=order)))["ok"]
    assert ok(await other.http.post("/v1/fleet/trigger"))["ok"]
    await owner.change(Gain=1)
    assert owner.simulator().acted["trigger"] == 1


async def test_an_atomic_apply_whose_end_is_lost_is_not_called_ok(cut_off, monkeypatch):
    owner, other, cut = cut_off
    ok(await other.http.put("/v1/profiles/day", json={"features": {"Gain": 0}}))
    end = apply._Leader._all
    monkeypatch.setattr(apply._Leader, "_all", lambda leader, step: (step == "end" and cut()) or end(leader, step))
    answer = await other.done(
        await other.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day", "atomic": True})
    )
    assert (answer["ok"], answer["cameras"]["cam"]["outcome"]) == (False, "unchanged")
    assert not owner.simulator().writes


async def test_cameras_that_are_ready_do_not_fire_when_the_word_never_comes(cut_off, monkeypatch):
    owner, other, cut = cut_off
    monkeypatch.setattr("camlinkd.cluster.rpc.leases.PATIENCE_SECONDS", 1.5)
    await owner.change(TriggerMode="On", TriggerSource="Software")
    ready = Volley.ready

    async def ready_and_cut_off(volley, **options):
        await ready(volley, **options)
        cut()

    monkeypatch.setattr(Volley, "ready", ready_and_cut_off)
    assert not ok(await other.http.post("/v1/fleet/trigger"))["ok"]
    await owner.change(Gain=1)
    assert not owner.simulator().acted["trigger"]
