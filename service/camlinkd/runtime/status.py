"""A camera's condition, as the API and the events report it."""

from dataclasses import dataclass, field, replace

from camlinkd.acquisition.stream_state import StreamStatus
from camlinkd.acquisition.triggers import TriggerCounts
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.connection import CameraState


@dataclass(slots=True)
class LinkStatus:
    protocol: str | None
    baud: int | None
    """Null where the far end of the link sets the rate."""
    exchanges: int
    timeouts: int
    retries: int
    refusals: int
    garbled: int
    bytes_sent: int
    bytes_received: int
    round_trip_ms: float


@dataclass(slots=True)
class CameraStatus:
    id: str
    node: str | None
    """In a cluster, the node that the camera is attached to."""
    state: CameraState
    reason: str | None
    vendor: str | None
    family: str | None
    model: str | None
    generic: bool
    """True if only the model's family is known, so that only the family's common features are offered."""
    serial: str | None
    labels: dict[str, str]
    capabilities: list[str]
    revision: int
    stale: bool
    """True while the camera cannot be read, so that its features are only the last ones known."""
    profile: str | None
    drift: list[str]
    """The features that differ from the assigned profile."""
    link: LinkStatus
    stream: StreamStatus | None
    triggers: TriggerCounts
    job: str | None
    """The id of the job that is using the camera."""
    # With a default, since other nodes' statuses are stored, and those of an older version lack it.
    warnings: list[str] = field(default_factory=list)
    """What is wrong though the camera works, each as a sentence with its cure."""
    versions: dict[str, str] = field(default_factory=dict)
    """The current version of each table, and of `user_sets`, `ffc_banks` and `simulator`, as in their ETags."""


def link_status(camera: Camera) -> LinkStatus:
    trace, bus = camera.connector.trace, camera.connector.bus
    return LinkStatus(
        protocol=bus.protocol if bus else None,
        baud=bus.baud if bus and bus.link.sets_baud else None,
        exchanges=trace.exchanges,
        timeouts=trace.timeouts,
        retries=trace.retries,
        refusals=trace.refusals,
        garbled=trace.garbled,
        bytes_sent=trace.bytes_sent,
        bytes_received=trace.bytes_received,
        round_trip_ms=round(trace.round_trip_seconds * 1000, 3),
    )


def lost_table_warnings(camera: Camera) -> list[str]:
    if not (backend := camera.backend):
        return []
    return [
        f"{backend.tables[name].switch} is on, but the camera's {name.upper()} is empty, as after a power cut, so "
        f"the picture is black. Write the {name.upper()} again, or turn {backend.tables[name].switch} off."
        for name in backend.lost_tables
    ]


def camera_warnings(camera: Camera) -> list[str]:
    found = [warning.text for warning in camera.stored.warnings] + lost_table_warnings(camera)
    if (bus := camera.connector.bus) and bus.link.warning:
        found.append(bus.link.warning)
    return found


def camera_status(camera: Camera, node: str | None, profile: str | None, drift: list[str]) -> CameraStatus:
    known, spec, job = camera.known, camera.spec, camera.operations.job
    model = known.model if known else None
    fitted = {"frames": spec.grabber, "cc1_pulse": spec.grabber and spec.grabber.can_pulse, "simulator": spec.simulated}
    return CameraStatus(
        id=camera.id,
        node=node,
        state=camera.state,
        reason=camera.reason,
        vendor=model.vendor if model else None,
        family=model.family if model else None,
        model=model.name if model else spec.hints.model,
        generic=bool(model and model.generic),
        serial=known.serial if known else spec.serial,
        labels=dict(spec.labels),
        capabilities=sorted({name for name, has in fitted.items() if has}.union(model.capabilities if model else ())),
        revision=known.revision if known else 0,
        stale=camera.stale,
        profile=profile,
        drift=drift,
        link=link_status(camera),
        stream=camera.stream.status() if camera.stream else None,
        triggers=replace(camera.triggers.counts),
        job=job.status.id if job and job.listed else None,
        warnings=camera_warnings(camera),
        versions=camera.versions.current,
    )
