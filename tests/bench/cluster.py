"""A cluster: what forwarding costs, an apply across nodes, and what the nodes ask of the broker."""

import itertools
import statistics
import tempfile
import time
from contextlib import ExitStack, contextmanager
from functools import partial

import httpx
import psutil
from websockets.sync.client import connect

from tests.bench.control import FAMILIES, timed
from tests.bench.harness import Row, camera, interleaved, service
from tests.support.brokers import Broker, free_port


@contextmanager
def plant(*cameras_of_nodes):
    """Yields the nodes, and a function that reads the broker's own counts."""
    with ExitStack() as stack:
        folder, port = stack.enter_context(tempfile.TemporaryDirectory()), free_port()
        broker = stack.enter_context(Broker(folder, f"http: 127.0.0.1:{port}"))
        (secret := broker.folder / "secret").write_text("s" * 32)
        table = f'[cluster]\nnats = ["{broker.url}"]\nsecret_file = "{secret}"\nnode = '
        nodes = [stack.enter_context(service(f'{table}"n{n}"\n{each}')) for n, each in enumerate(cameras_of_nodes)]
        for node in nodes:
            while len((found := node.call("GET", "/v1/cluster"))["nodes"]) < len(nodes) or found["problems"]:
                time.sleep(0.1)

        def counts():
            figures = httpx.get(f"http://127.0.0.1:{port}/varz", trust_env=False).json()
            return {**figures, "cpu": sum(psutil.Process(broker.process.pid).cpu_times()[:2])}

        yield nodes, counts


def forwarded_reads():
    def reads(node):
        seconds = [timed(node.call, "GET", "/v1/cameras/cam/features/Gain")[0] for _ in range(500)]
        return {"p50": 1000 * statistics.median(seconds), "p99": 1000 * sorted(seconds)[494]}

    with plant(camera("cam", "BC160M"), "") as ((owner, other), _):
        local, forwarded = interleaved(local=partial(reads, owner), forwarded=partial(reads, other)).values()
    for key in ("p50", "p99"):
        more = forwarded[key].median - local[key].median
        beside = f"local {local[key]:.2f}: {more:+.2f}"
        yield Row(f"a forwarded read, {key}, ms", f"{forwarded[key]:.2f}", beside, "≤ +3", more <= 3)


def eight_nodes():
    gains = itertools.cycle(range(1, 9))

    def apply(select):
        gain = next(gains)
        body = {"select": select, "features": {"Gain": gain, "ExposureTime": 100 * gain}, "atomic": True}
        seconds, answer = timed(nodes[0].call, "POST", "/v1/fleet/apply", json=body)
        assert {each["outcome"] for each in answer["cameras"].values()} == {"changed"}
        return {"ms": 1000 * seconds, "cameras": len(answer["cameras"])}

    def traffic(title, seconds=10):
        before = counts()
        time.sleep(seconds)
        rates = {
            key: (value - before[key]) / seconds
            for key, value in counts().items()
            if key.endswith(("_msgs", "_bytes", "cpu"))
        }
        ours = f"{rates['in_msgs']:.0f} in, {rates['out_msgs']:.0f} out"
        return Row(
            f"8 nodes {title}, messages a second at the broker",
            ours,
            f"{rates['out_bytes'] / 1000:.0f} kB/s out",
            "",
            True,
        )

    stations = [
        "".join(camera(f"c{n}-{c}", FAMILIES[c % 3], more=f"labels = {{at = {n}}}") for c in range(25))
        for n in range(8)
    ]
    with plant(*stations) as (nodes, counts):
        one, eight = interleaved(one=partial(apply, {"labels": {"at": "0"}}), eight=partial(apply, {})).values()
        assert (one["cameras"].median, eight["cameras"].median) == (25, 200)
        ratio = eight["ms"].median / one["ms"].median
        beside = f"one node {one['ms']:.0f}: {ratio:.1f} ×"
        yield Row("an atomic apply to 8 nodes of 25 cameras, ms", f"{eight['ms']:.0f}", beside, "≤ 3 ×", ratio <= 3)
        yield traffic("at rest")
        with connect(nodes[0].url.replace("http", "ws") + "/v1/events", max_queue=None, proxy=None):
            time.sleep(2)
            yield traffic("with a dashboard open")
