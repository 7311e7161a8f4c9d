"""Liveness, readiness, and Prometheus metrics.

Labels come only from the configuration and from fixed lists, so their number is bounded.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Literal, get_args

from fastapi import Request, Response
from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from pydantic import BaseModel, Field

from camlinkd.acquisition.stream_state import StreamState
from camlinkd.api.routing import TheSite, new_router
from camlinkd.errors import CameraOffline
from camlinkd.fleet.site import Sample, Site
from camlinkd.runtime.connection import CameraState
from camlinkd.runtime.status import CameraStatus

router = new_router("Health")

_METHODS = {"GET", "PUT", "PATCH", "POST", "DELETE"}
_REQUEST_SECONDS = "camlinkd_http_request_seconds"
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10)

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
    "local_viewers": ("Clients that read shared memory.", lambda s: s.stream.local_viewers if s.stream else None),
    "viewers": ("Clients of the stream.", lambda s: s.stream.viewers if s.stream else None),
    "drifted_features": ("Features that differ from the assigned profile.", lambda s: len(s.drift)),
    "camera_warnings": ("Warnings in the camera's status.", lambda s: len(s.warnings)),
}
# fmt: on


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    reason: str | None = Field(
        description="Why it is degraded: the database or the cluster fails, though cameras still work."
    )
    cameras: dict[str, int] = Field(description="How many of this host's cameras are in each state.")


@router.get("/healthz")
async def get_health(site: TheSite) -> Health:
    """The service is alive, whatever its cameras do."""
    # Anyone may ask this, so it names no node, camera or broker.
    in_cluster = "The cluster has a problem. GET /v1/cluster names it." if site.problems() else None
    trouble = site.fleet.database.trouble or in_cluster
    states = Counter[str](camera.state for camera in site.fleet)
    return Health(status="degraded" if trouble else "ok", reason=trouble, cameras=states)


@router.get("/readyz")
async def get_readiness(site: TheSite) -> Health:
    """503 until every camera has been tried once. A camera that is offline does not make the others unready."""
    if waiting := sum(not camera.tried for camera in site.fleet):
        raise CameraOffline(f"The service is still connecting to {waiting} of its cameras. Try again in a moment.")
    return await get_health(site)


class HttpMetrics:
    """The process's own metrics, and the time of each request, which `Guard` reports."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        about, labels = "Until the answer begins.", ("route", "method", "status")
        self._seconds = Histogram(_REQUEST_SECONDS, about, labels, registry=self.registry, buckets=_BUCKETS)
        self._series: dict[tuple[str, str, int], Histogram] = {}

    def observe(self, route: str, method: str, status: int, seconds: float) -> None:
        key = (route, method if method in _METHODS else "other", status)
        if key not in self._series:
            self._series[key] = self._seconds.labels(*key)
        self._series[key].observe(seconds)


class _Snapshot(Collector):
    """Taken on the event loop, and written out on a thread."""

    def __init__(self, site: Site) -> None:
        self._samples = list(_service_samples(site))
        self._cameras = [site.fleet.status(camera) for camera in site.fleet]
        self._jobs = Counter(site.fleet.services.jobs.ended_counts)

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
        for kind_name, name, about, value in self._samples:
            yield (GaugeMetricFamily if kind_name == "gauge" else CounterMetricFamily)(f"camlinkd_{name}", about, value)


def _service_samples(site: Site) -> Iterator[Sample]:
    services = site.fleet.services
    memory, encoders = services.frame_memory, services.encoders
    yield "gauge", "jobs_running", "Jobs under way.", sum(job.running for job in services.jobs.all())
    yield "gauge", "store_ok", "0 while the database fails.", site.fleet.database.trouble is None
    yield "counter", "audit_lost", "Audit entries that could not be stored.", services.audit.lost
    yield "gauge", "frame_memory_bytes", "Held by frames, renditions and encodings.", memory.used
    yield "gauge", "frame_memory_limit_bytes", "The budget, frame_memory_mb.", memory.limit
    yield "gauge", "encodings_waiting", "For a thread or for memory.", encoders.waiting
    yield "counter", "frame_memory_drops", "Frames taken from the slowest readers to keep the budget.", memory.drops
    yield "counter", "frame_memory_disconnects", "Slow clients that were cut to keep the budget.", memory.disconnects
    yield "counter", "encodings_abandoned", "Stopped under way, since nobody waited any more.", encoders.abandoned
    for kind, name, about, value in site.metrics():
        yield kind, f"cluster_{name}", about, value


def _one_hot(what: str, states: tuple[str, ...], present: dict[str, str]) -> Metric:
    family = GaugeMetricFamily(f"camlinkd_{what}_state", "1 for the present state.", labels=["camera", "state"])
    for camera, its_state in present.items():
        for state in states:
            family.add_metric([camera, state], state == its_state)
    return family


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def get_metrics(site: TheSite, request: Request) -> Response:
    snapshot, http = _Snapshot(site), request.app.state.http_metrics.registry
    text = await asyncio.to_thread(lambda: generate_latest(snapshot) + generate_latest(http))
    return Response(text, media_type="text/plain; version=0.0.4")
