"""A call through a real broker, with chosen messages lost on the way."""

import asyncio
import importlib
import pkgutil
import time
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import pytest

import camlinkd.api
import camlinkd.cluster
from camlinkd.cluster.rpc import server
from camlinkd.cluster.rpc.messages import Message
from camlinkd.errors import CameraTimeout, TooMany, Unsupported
from camlinkd.fleet.coordinator import ApplyCoordinator
from camlinkd.fleet.rpc import Rpc, rpc
from camlinkd.fleet.trigger import GroupTrigger
from camlinkd.timeouts import Timeouts
from tests.support.nodes import together
from tests.support.rig import C, ok, sim, until

begun = []
"""The task of each time that the work was started."""


@rpc("test.echo", acts=True)
async def echo(_: None, message: Message) -> Message:
    begun.append(asyncio.current_task())
    await asyncio.sleep(message.head.get("seconds", 0))
    return message


@pytest.fixture
async def pair(join, timeouts):
    begun.clear()
    rigs = [await join(name, options={"timeouts": timeouts}) for name in "ab"]
    await together(*rigs)
    asker, asked = (rig.service.site for rig in rigs)
    asked.server.rpcs[echo.name] = echo, None
    return asker, asker.all_nodes[1]


@pytest.fixture
def timeouts():
    """Of both nodes."""
    return Timeouts()


@pytest.fixture
def quick_polls(timeouts):
    timeouts.rpc_poll = 0.05


def lose_replies(monkeypatch, broker, when):
    request, count = broker.request, iter(range(10**6))

    async def lossy(*arguments):
        reply = await request(*arguments)
        if when(next(count)):
            raise TimeoutError
        return reply

    monkeypatch.setattr(broker, "request", lossy)


@pytest.mark.parametrize(("size", "seconds"), [(0, 0), (0, 0.2), (3_000_000, 0)])
@pytest.mark.usefixtures("quick_polls")
async def test_whatever_replies_are_lost_it_acts_once(pair, monkeypatch, size, seconds):
    asker, node = pair
    lose_replies(monkeypatch, asker.broker, lambda number: number % 2 == 0)
    message = Message({"seconds": seconds}, (bytes(range(251)) * 12_000)[:size])
    assert (await asker.client.call(node, echo, message), len(begun)) == (message, 1)


@pytest.mark.parametrize("slept", [0, 3600])
@pytest.mark.usefixtures("quick_polls")
async def test_work_that_still_waits_is_dropped_before_its_caller_is_told(pair, monkeypatch, timeouts, slept):
    """A node's clock stands still while it is suspended, which leaves the caller's idea of it ahead."""
    asker, node = pair
    node.clock_offset += slept
    heard_at = node.heard_at
    await until(lambda: not slept or node.heard_at > heard_at)
    timeouts.rpc = 1.5
    lose_replies(monkeypatch, asker.broker, lambda _: True)
    with pytest.raises(CameraTimeout, match="will not start now"):
        await asker.client.call(node, echo, Message({"seconds": 60}))
    assert [task.cancelling() for task in begun] == [1]


@pytest.mark.usefixtures("quick_polls")
async def test_a_better_reading_of_the_nodes_clock_does_not_start_the_work_again(pair, monkeypatch, timeouts):
    """A heartbeat that came late leaves the reading behind. The next one puts it right, here in mid-call."""
    asker, node = pair
    timeouts.rpc = 3
    right, request = node.clock_offset, asker.broker.request

    async def unanswered(*arguments):
        with suppress(TimeoutError):
            await request(*arguments)
        node.clock_offset = right if begun and begun[0].cancelling() else right - 1
        raise TimeoutError

    monkeypatch.setattr(asker.broker, "request", unanswered)
    node.clock_offset = right - 1
    with pytest.raises(CameraTimeout):
        await asker.client.call(node, echo, Message({"seconds": 60}))
    assert len(begun) == 1


async def test_a_call_waits_for_a_reading_of_the_clock_that_it_can_use(pair):
    asker, node = pair
    node.clock_offset -= 60
    await asker.client.call(node, echo, Message({}))
    assert len(begun) == 1


async def test_a_message_that_is_recorded_and_sent_again_does_nothing(pair, monkeypatch, timeouts):
    asker, node = pair
    timeouts.rpc = 2
    request, sent = asker.broker.request, []
    monkeypatch.setattr(asker.broker, "request", lambda *arguments: sent.append(arguments) or request(*arguments))
    await asker.client.call(node, echo, Message({}))
    subject, message, _ = sent[0]
    await request(subject, message, 5)
    await until(lambda: time.monotonic() > message.head["until"] + 0.05)
    assert ((await request(subject, message, 5)).head, len(begun)) == ({}, 1)


async def test_a_node_takes_only_so_many_calls(pair, monkeypatch, timeouts):
    asker, node = pair
    monkeypatch.setattr(server, "MAX_CALLS", 1)
    timeouts.rpc_poll = 5
    await asker.client.call(node, echo, Message({}))
    with pytest.raises(TooMany):
        await asker.client.call(node, echo, Message({}))
    assert len(begun) == 1


async def test_a_node_serves_every_rpc_that_is_declared_under_the_names_that_released_nodes_know(join):
    found = (pkgutil.walk_packages(each.__path__, f"{each.__name__}.") for each in (camlinkd.api, camlinkd.cluster))
    modules = [importlib.import_module(module.name) for package in found for module in package]
    declared = {value for module in modules for value in vars(module).values() if isinstance(value, Rpc)}
    served = (await join("a")).service.site.server.rpcs
    assert declared == {each for each, _ in served.values()}
    released = "apply.open apply.step apply.progress trigger.arm trigger.keep trigger.fire audit backup backup.remove"
    assert served.keys() >= {*released.split(), "backups", "capture", "drift", "jobs", "request", "roster", "ticket"}


async def test_an_older_node_says_so(pair):
    asker, node = pair
    with pytest.raises(Unsupported, match="Node b has an older camlinkd"):
        await asker.client.call(node, replace(echo, name="test.new"), Message({}))


@pytest.fixture
async def cut_off(join, monkeypatch, timeouts):
    """An owner with a camera, a node that asks, and a function that stops all of the latter's requests."""
    timeouts.rpc = 1.5
    options = {"timeouts": timeouts}
    owner, other = await join("a", options=options, cam=sim("BC040M", frames=False)), await join("b", options=options)
    await together(owner, other)
    owner.simulator().writes.clear()

    async def silence(*_):
        raise TimeoutError

    return owner, other, lambda: monkeypatch.setattr(other.service.site.broker, "request", silence)


@asynccontextmanager
async def kept_busy(rig):
    free, camera = asyncio.Event(), rig.service.fleet["cam"]
    using = asyncio.create_task(camera.run_exclusive(lambda _: free.wait()))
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
    [("PATCH", "features", {"Gain": 6}, "let_frame_arrive"), ("POST", "trigger", None, "fire")],
)
async def test_nor_does_what_had_the_camera_but_was_still_waiting(cut_off, monkeypatch, method, path, body, wait):
    """A write waits for a frame on its way, and a trigger for the camera to be ready."""
    owner, other, cut = cut_off
    await owner.change(TriggerMode="On", TriggerSource="Software")
    owner.simulator().writes.clear()
    camera, told = owner.service.fleet["cam"], asyncio.Event()
    original = getattr(camera.triggers, wait)

    async def until_told(*arguments):
        cut()
        await told.wait()
        return await original(*arguments)

    monkeypatch.setattr(camera.triggers, wait, until_told)
    assert "will not start now" in (await other.http.request(method, f"{C}/{path}", json=body)).text
    told.set()
    await camera.run_exclusive(lambda _: asyncio.sleep(0))
    assert not owner.simulator().writes


async def test_a_camera_that_was_written_is_not_said_to_be_untouched(cut_off, monkeypatch):
    owner, other, _ = cut_off
    take, node = ApplyCoordinator._step, other.service.site.all_nodes[1]

    async def lost_before_saving(leader, participant, step):
        if step == "save":
            node.absence = "Node a has fallen silent."
        await take(leader, participant, step)

    monkeypatch.setattr(ApplyCoordinator, "_step", lost_before_saving)
    body = {"select": {}, "features": {"Gain": 6}, "save_to_set": 1}
    result = (await other.done(await other.http.post("/v1/fleet/apply", json=body)))["cameras"]["cam"]
    assert (result["outcome"], owner.simulator().acted["save"]) == ("changed", 0)
    assert result["error"]["detail"] == "Node a has fallen silent. That was after the values had been written."


async def test_a_job_that_its_caller_has_heard_of_starts_however_late(cut_off):
    owner, other, _ = cut_off
    async with kept_busy(owner):
        accepted = await other.http.post(f"{C}/user-sets/1/save", headers={"Prefer": "respond-async"})
        lapsed = time.monotonic() + other.timeouts.rpc
        await until(lambda: time.monotonic() > lapsed)
    await other.done(accepted)
    assert owner.simulator().acted["save"] == 1


async def test_a_lost_reply_leaves_no_camera_held(cut_off, monkeypatch, timeouts):
    owner, other, _ = cut_off
    timeouts.rpc = 5
    lose_replies(monkeypatch, other.service.site.broker, lambda number: number % 2 == 0)
    body = {"select": {}, "features": {"TriggerMode": "On", "TriggerSource": "Software"}, "atomic": True}
    assert (await other.done(await other.http.post("/v1/fleet/apply", json=body)))["ok"]
    assert ok(await other.http.post("/v1/fleet/trigger"))["ok"]
    await owner.change(Gain=1)
    assert owner.simulator().acted["trigger"] == 1


async def test_an_atomic_apply_whose_end_is_lost_is_not_called_ok(cut_off, monkeypatch):
    owner, other, cut = cut_off
    ok(await other.http.put("/v1/profiles/day", json={"features": {"Gain": 0}}))
    end = ApplyCoordinator._all
    monkeypatch.setattr(ApplyCoordinator, "_all", lambda leader, step: (step == "end" and cut()) or end(leader, step))
    answer = await other.done(
        await other.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day", "atomic": True})
    )
    assert (answer["ok"], answer["cameras"]["cam"]["outcome"]) == (False, "unchanged")
    assert not owner.simulator().writes


async def test_cameras_that_are_ready_do_not_fire_when_the_call_to_fire_never_comes(cut_off, monkeypatch):
    owner, other, cut = cut_off
    owner.timeouts.lease = 1.5
    await owner.change(TriggerMode="On", TriggerSource="Software")
    ready = GroupTrigger.arm

    async def ready_and_cut_off(trigger, **options):
        await ready(trigger, **options)
        cut()

    monkeypatch.setattr(GroupTrigger, "arm", ready_and_cut_off)
    assert not ok(await other.http.post("/v1/fleet/trigger"))["ok"]
    await owner.change(Gain=1)
    assert not owner.simulator().acted["trigger"]
