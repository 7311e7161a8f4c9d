"""Prometheus metrics. Labels come only from the configuration and from fixed lists, so their number is bounded."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator
from typing import get_args

from fastapi import Request, Response
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from camlinkd.acquisition.stream_state import StreamState
from camlinkd.api.routing import ThePlant, new_router
from camlinkd.cluster.plant import Plant
from camlinkd.cluster.relay.fan_out import Relays
from camlinkd.runtime.connection import CameraState
from camlinkd.runtime.services import Services
from camlinkd.runtime.status import CameraStatus

router = new_router("Health")

_METHODS = {"GET", "PUT", "PATCH", "POST", "DELETE"}
_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10)

Reading = Callable[[CameraStatus], float | None]

# fmt: off
_COUNTERS: dict[str, tuple[str, Reading]] = {
    "link_exchanges": ("Requests sent to the camera.", lambda s: s.link.exchanges),
    "link_timeouts": ("Requests that got no answer.", lambda s: s.link.timeouts),
    "link_retries": ("Requests that were sent again.", lambda s: s.link.retries),
    "link_refusals": ("Requests that the camera refused.", lambda s: s.link.refusals),
    "link_garbled": ("Answers that were damaged.", lambda s: s.link.garbled),
    "frames": ("Frames from the grabber.", lambda s: s.stream.frames if s.stream else None),
    "frames_lost": ("Frames that the grabber missed.", lambda s: s.stream.lost if s.stream else None),
    "buffers_rejected": ("Buffers that held no fitting frame.", lambda s: s.stream.rejected if s.stream else None),
    "frames_dropped": ("Frames pushed out of a client's queue.", lambda s: s.stream.dropped if s.stream else None),
    "triggers": ("Triggers sent.", lambda s: s.triggers.sent),
    "triggers_missed": ("Triggers whose frame never came.", lambda s: s.triggers.missed),
}
_GAUGES: dict[str, tuple[str, Reading]] = {
    "link_round_trip_seconds": ("A moving average.", lambda s: s.link.round_trip_ms / 1000),
    "frames_per_second": ("The rate from the grabber.", lambda s: s.stream.fps if s.stream else None),
    "viewers": ("Clients of the stream.", lambda s: s.stream.viewers if s.stream else None),
    "drifted_features": ("Features that differ from the assigned profile.", lambda s: len(s.drift)),
    "camera_warnings": ("Warnings in the camera's status.", lambda s: len(s.warnings)),
}
# fmt: on


class HttpMetrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        labels = ("route", "method", "status")
        self._seconds = Histogram(
            "camlinkd_http_request_seconds",
            "Until the answer begins.",
            labels,
            registry=self.registry,
            buckets=_SECONDS,
        )
        self._series: dict[tuple[str, str, int], Histogram] = {}

    def observe(self, route: str, method: str, status: int, seconds: float) -> None:
        key = (route, method if method in _METHODS else "other", status)
        if key not in self._series:
            self._series[key] = self._seconds.labels(*key)
        self._series[key].observe(seconds)


class _Snapshot(Collector):
    """Taken on the event loop, and written out on a thread."""

    def __init__(self, plant: Plant, relays: Relays) -> None:
        fleet = plant.fleet
        self._of_service = [*_memory_metrics(fleet.services), *_cluster_metrics(plant, relays)]
        self._cameras = [fleet.status(camera) for camera in fleet]
        self._jobs = Counter(fleet.services.jobs.ended_counts)
        self._running = sum(job.running for job in fleet.services.jobs.all())
        self._store_ok, self._audit_lost = fleet.database.trouble is None, fleet.services.audit.lost

    def collect(self) -> Iterator[Metric]:
        for table, kind in ((_COUNTERS, CounterMetricFamily), (_GAUGES, GaugeMetricFamily)):
            for name, (about, read) in table.items():
                family = kind(f"camlinkd_{name}", about, labels=["camera"])
                for status in self._cameras:
                    if (value := read(status)) is not None:
                        family.add_metric([status.id], value)
                yield family
        yield _one_hot("camera", get_args(CameraState), {s.id: s.state for s in self._cameras})
        yield _one_hot("stream", get_args(StreamState), {s.id: s.stream.state for s in self._cameras if s.stream})
        jobs = CounterMetricFamily("camlinkd_jobs", "Procedures that have ended.", labels=["kind", "state"])
        for labels, count in self._jobs.items():
            jobs.add_metric(labels, count)
        yield jobs
        yield GaugeMetricFamily("camlinkd_jobs_running", "Jobs under way.", self._running)
        yield GaugeMetricFamily("camlinkd_store_ok", "0 while the database fails.", self._store_ok)
        yield CounterMetricFamily("camlinkd_audit_lost", "Audit entries that could not be stored.", self._audit_lost)
        yield from self._of_service


def _memory_metrics(host: Services) -> Iterator[Metric]:
    memory, encoders = host.frame_memory, host.encoders
    for name, about, value in (
        ("frame_memory_bytes", "Held by frames, renditions and encodings.", memory.used),
        ("frame_memory_limit_bytes", "The budget, frame_memory_mb.", memory.limit),
        ("encodings_waiting", "For a thread or for memory.", encoders.waiting),
    ):
        yield GaugeMetricFamily(f"camlinkd_{name}", about, value)
    for name, about, value in (
        ("frame_memory_drops", "Frames taken from the slowest readers to keep the budget.", memory.drops),
        ("frame_memory_disconnects", "Slow clients that were cut to keep the budget.", memory.disconnects),
        ("encodings_abandoned", "Stopped under way, since nobody waited any more.", encoders.abandoned),
    ):
        yield CounterMetricFamily(f"camlinkd_{name}", about, value)


def _cluster_metrics(plant: Plant, relays: Relays) -> Iterator[Metric]:
    if not (broker := plant.broker):
        return
    for name, about, value in (
        ("connected", "0 while NATS is out of reach.", broker.trouble is None),
        ("problems", "As GET /v1/cluster lists them.", len(plant.problems())),
        ("nodes_offline", "Other nodes that are not heard.", len(plant.directory.nodes) - len(plant.directory.present)),
        ("relays", "Connections that fetch other nodes' frames.", len(relays.feeds)),
    ):
        yield GaugeMetricFamily(f"camlinkd_cluster_{name}", about, value)
    for name, about, value in (
        ("messages_sent", "To other nodes, through NATS.", broker.sent),
        ("messages_received", "From other nodes.", broker.received),
        ("messages_refused", "Not signed with this node's secret.", broker.forged),
        ("frames_dropped", "Other nodes' frames, pushed out of a client's queue.", relays.dropped),
    ):
        yield CounterMetricFamily(f"camlinkd_cluster_{name}", about, value)


def _one_hot(what: str, states: tuple[str, ...], present: dict[str, str]) -> Metric:
    family = GaugeMetricFamily(f"camlinkd_{what}_state", "1 for the present state.", labels=["camera", "state"])
    for camera, its_state in present.items():
        for state in states:
            family.add_metric([camera, state], state == its_state)
    return family


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def get_metrics(plant: ThePlant, request: Request) -> Response:
    snapshot, http = _Snapshot(plant, request.app.state.relays), request.app.state.http_metrics.registry
    text = await asyncio.to_thread(lambda: generate_latest(snapshot) + generate_latest(http))
    return Response(text, media_type="text/plain; version=0.0.4")
