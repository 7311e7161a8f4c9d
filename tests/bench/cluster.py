"""A cluster: what forwarding costs, an apply across nodes, and what the nodes ask of the broker."""

import asyncio
import itertools
import statistics
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial

import httpx
import psutil
from websockets.sync.client import connect

from tests.bench.control import FAMILIES
from tests.bench.harness import Row, camera, interleaved, service, timed
from tests.support.brokers import Broker, free_port
from tests.support.nodes import node
from tests.support.rig import sim, until


@contextmanager
def cluster(*cameras_of_nodes):
    """Yields the nodes, and a function that reads the broker's own counts."""
    with ExitStack() as stack:
        folder, port = stack.enter_context(tempfile.TemporaryDirectory()), free_port()
        broker = stack.enter_context(Broker(folder, f"http: 127.0.0.1:{port}"))
        (secret := broker.folder / "secret").write_text("s" * 32)
        table = f'[cluster]\nnats = ["{broker.url}"]\nsecret_file = "{secret}"\nnode = '
        nodes = [stack.enter_context(service(f'{table}"n{n}"\n{each}')) for n, each in enumerate(cameras_of_nodes)]
        for each in nodes:
            while len((found := each.call("GET", "/v1/cluster"))["nodes"]) < len(nodes) or found["problems"]:
                time.sleep(0.1)

        def counts():
            figures = httpx.get(f"http://127.0.0.1:{port}/varz", trust_env=False).json()
            return {**figures, "cpu": sum(psutil.Process(broker.process.pid).cpu_times()[:2])}

        yield nodes, counts, broker


def forwarded_reads():
    def reads(asked):
        seconds = [timed(asked.call, "GET", "/v1/cameras/cam/features/Gain")[0] for _ in range(500)]
        return {"p50": 1000 * statistics.median(seconds), "p99": 1000 * sorted(seconds)[494]}

    with cluster(camera("cam", "BC160M"), "") as ((owner, other), *_):
        local, forwarded = interleaved(local=partial(reads, owner), forwarded=partial(reads, other)).values()
    for key in ("p50", "p99"):
        yield Row(f"a forwarded read, {key}, ms", forwarded[key], "local", local[key], "≤ +3", 2)


def eight_nodes():
    gains = itertools.cycle(range(1, 9))

    def apply(select):
        gain = next(gains)
        body = {"select": select, "features": {"Gain": gain, "ExposureTime": 100 * gain}, "atomic": True}
        seconds, answer = timed(nodes[0].call, "POST", "/v1/fleet/apply", json=body)
        assert {each["outcome"] for each in answer["cameras"].values()} == {"changed"}
        return {"ms": 1000 * seconds, "cameras": len(answer["cameras"])}

    def traffic(title, seconds=5):
        before = counts()
        time.sleep(seconds)
        after = counts()
        rate = {key: (after[key] - before[key]) / seconds for key in ("in_msgs", "out_msgs", "out_bytes")}
        yield Row(f"8 nodes {title}, messages a second from the broker", [rate["out_msgs"]])
        yield Row(f"8 nodes {title}, kB a second from the broker", [rate["out_bytes"] / 1000])

    stations = [
        "".join(camera(f"c{n}-{c}", FAMILIES[c % 3], more=f"labels = {{at = {n}}}") for c in range(25))
        for n in range(8)
    ]
    with cluster(*stations) as (nodes, counts, _):
        one, eight = interleaved(one=partial(apply, {"labels": {"at": "0"}}), eight=partial(apply, {})).values()
        assert (set(one["cameras"]), set(eight["cameras"])) == ({25}, {200})
        yield Row("an atomic apply to 8 nodes of 25 cameras, ms", eight["ms"], "one node", one["ms"], "≤ 3 ×")
        yield from traffic("at rest")
        with connect(nodes[0].url.replace("http", "ws") + "/v1/events", max_queue=None, proxy=None):
            time.sleep(2)
            yield from traffic("with a dashboard open")


def hearing_news(rate=1000, seconds=3):
    """One node talks as fast as a thousand would. What does that cost another, and the broker?"""

    async def talk():
        cameras = {f"c{n}": sim("BC160M", frames=False) for n in range(25)}
        async with node(broker, broker.folder, "talker", cameras, secret="s" * 32) as rig:
            talker = rig.service.site
            await until(lambda: talker.table.present)
            with talker.fleet.services.events.listen() as queue:
                stats = [await queue.get() for _ in cameras]
            for title, events in (("a heartbeat", []), ("the statistics of 25 cameras", stats)):
                before = sum(listener.process.cpu_times()[:2]), counts()["cpu"]
                for _ in range(rate * seconds // 10):
                    for _ in range(10):
                        await talker._heartbeats._send({"events": events, "cameras": []})
                    await asyncio.sleep(10 / rate)
                after = sum(listener.process.cpu_times()[:2]), counts()["cpu"]
                its, brokers = (1e6 * (a - b) / (rate * seconds) for a, b in zip(after, before, strict=True))
                rows.append(Row(f"a node hears {title}, µs of a core", [its]))
                rows.append(Row(f"the broker passes on {title}, µs of a core", [brokers]))

    rows = []
    with cluster("") as ((listener,), counts, broker):
        asyncio.run(talk())
    yield from rows
