"""The shapes of the service's answers. At run time each is the plain dictionary that the service sent."""

# Generated from openapi/openapi.json by `make generate`.

from typing import Any, Literal, TypedDict

__all__ = [
    "Applied",
    "AuditEntry",
    "AuditPage",
    "BackupMade",
    "Bank",
    "Calibration",
    "CameraApplied",
    "CameraFired",
    "CameraStatus",
    "Changed",
    "Cluster",
    "Deviation",
    "Difference",
    "DocumentedRegister",
    "Done",
    "DriftReport",
    "Event",
    "Feature",
    "Finding",
    "Fired",
    "FlatFieldState",
    "FleetFired",
    "FrameCheck",
    "FrameFinding",
    "Health",
    "JobReport",
    "LeftOut",
    "LinkStatus",
    "LinkTrace",
    "Move",
    "NodeStatus",
    "Profile",
    "ProfileVersion",
    "Reclaimed",
    "RegisterMap",
    "Reloaded",
    "Restored",
    "RuledOutChoice",
    "Session",
    "SimulatorControls",
    "StoredBackup",
    "StreamStatus",
    "TableWritten",
    "TracedExchange",
    "TriggerCounts",
    "UserSet",
    "Value",
]

Value = bool | int | float | str
Event = dict[str, Any]
"""Its `type` tells which other keys it has."""


Move = TypedDict(
    "Move",
    {
        "from": Value | None,
        "to": Value | None,
    },
)


class CameraApplied(TypedDict):
    outcome: Literal["changed", "unchanged", "would_change", "failed", "skipped", "rolled_back", "in_doubt"]
    changes: dict[str, Move]
    lacking: list[str]
    saved: bool
    error: dict[str, Any] | None
    warnings: list[str]


class Applied(TypedDict):
    ok: bool
    cameras: dict[str, CameraApplied]
    version: int | None


class AuditEntry(TypedDict):
    id: int | None
    time: str
    who: str
    address: str | None
    via: str
    camera: str | None
    action: str
    subject: str | None
    old: Value | None
    new: Value | None
    outcome: str
    detail: str | None
    node: str | None


class AuditPage(TypedDict):
    entries: list[AuditEntry]
    next_before: int | None
    unreachable: list[str]


class StoredBackup(TypedDict):
    id: int
    camera: str
    model: str
    serial: str
    saved_at: str
    saved_by: str
    left_out: dict[str, str]


class BackupMade(TypedDict):
    backup: StoredBackup
    left_out: dict[str, str]
    warnings: list[str]


class Bank(TypedDict):
    name: str
    area: int
    writable: bool
    contents: Literal["factory", "saved", "empty", "unknown"]


class Finding(TypedDict):
    bit: int
    meaning: str
    cure: str


class Calibration(TypedDict):
    step: Literal["dark", "flat"]
    ok: bool
    status: list[Finding]
    level: float | None
    flatness_before: float | None
    flatness_after: float | None
    warnings: list[str]


class CameraFired(TypedDict):
    outcome: Literal["fired", "failed", "in_doubt"]
    offset_us: float | None
    image: str | None
    error: dict[str, Any] | None


class LinkStatus(TypedDict):
    protocol: str | None
    baud: int | None
    exchanges: int
    timeouts: int
    retries: int
    refusals: int
    garbled: int
    bytes_sent: int
    bytes_received: int
    round_trip_ms: float


class StreamStatus(TypedDict):
    state: Literal["streaming", "waiting_for_trigger", "stopped", "no_frames", "failed"]
    reason: str | None
    frames: int
    lost: int
    rejected: int
    withheld: int
    dropped: int
    encodings: int
    fps: float
    viewers: int
    local_viewers: int


class TriggerCounts(TypedDict):
    sent: int
    frames: int
    missed: int


class CameraStatus(TypedDict):
    id: str
    node: str | None
    state: Literal["connecting", "online", "offline", "mismatch", "waiting_for_sync", "released"]
    reason: str | None
    vendor: str | None
    family: str | None
    model: str | None
    generic: bool
    serial: str | None
    labels: dict[str, str]
    capabilities: list[str]
    revision: int
    stale: bool
    profile: str | None
    drift: list[str]
    link: LinkStatus
    stream: StreamStatus | None
    triggers: TriggerCounts
    job: str | None
    warnings: list[str]
    versions: dict[str, str]


class Changed(TypedDict):
    revision: int
    values: dict[str, Value | None]


class NodeStatus(TypedDict):
    name: str
    url: str
    online: bool
    reason: str | None
    cameras: list[str]


class Cluster(TypedDict):
    node: str | None
    nodes: list[NodeStatus]
    problems: list[str]
    clashes: list[str]


class Deviation(TypedDict):
    expected: Value | None
    actual: Value | None


class Difference(TypedDict):
    before: Value | None
    after: Value | None


class DocumentedRegister(TypedDict):
    address: str
    name: str
    access: Literal["rw", "ro", "wo"]
    count: int
    description: str


class Done(TypedDict):
    revision: int
    values: dict[str, Value | None]
    warnings: list[str]


class ProfileVersion(TypedDict):
    profile: str
    version: int


class DriftReport(TypedDict):
    cameras: dict[str, dict[str, Deviation]]
    unchecked: list[str]
    checked: dict[str, ProfileVersion]


class RuledOutChoice(TypedDict):
    value: Value
    reason: str


class Feature(TypedDict):
    name: str
    value: Value | None
    type: Literal["integer", "float", "boolean", "enumeration", "string"]
    unit: str | None
    min: float | None
    max: float | None
    step: float | None
    choices: list[Value] | None
    access: Literal["rw", "ro"]
    available: bool
    reason: str | None
    category: str
    description: str
    stale: bool
    identity: bool
    flash: bool
    ruled_out: list[RuledOutChoice]


class Fired(TypedDict):
    source: str
    timestamp_ns: int


class FlatFieldState(TypedDict):
    mode: str
    status: list[Finding]
    stale: bool
    stale_reason: str | None
    unsaved: bool
    last_calibration: Calibration | None
    loaded_bank: str | None
    flatness: float | None


class FleetFired(TypedDict):
    ok: bool
    spread_us: float | None
    cameras: dict[str, CameraFired]


class FrameFinding(TypedDict):
    kind: Literal["wrong_taps", "dead_taps", "taps_swapped", "taps_in_zones", "bits_shifted", "stuck_bit", "wrong_width", "wrong_size", "wrong_rate", "no_frames", "no_pattern", "unexplained"]  # noqa: E501  # fmt: skip
    meaning: str
    cure: str


class FrameCheck(TypedDict):
    ok: bool
    verdict: Literal["correct", "size_and_rate_only", "inconclusive", "wrong"]
    summary: str
    findings: list[FrameFinding]
    unchecked: list[str]
    patterns: list[str]
    width: int
    height: int
    pixel_format: str
    taps: int
    expected_fps: float | None
    measured_fps: float | None
    lost: int
    revision: int


class Health(TypedDict):
    status: Literal["ok", "degraded"]
    reason: str | None
    cameras: dict[str, int]


class JobReport(TypedDict):
    id: str
    kind: str
    camera: str | None
    state: Literal["running", "succeeded", "failed", "cancelled"]
    progress: float
    doing: str
    result: Any
    error: dict[str, Any] | None
    version: str | None
    ok: bool | None
    started_at: str | None
    started_by: str | None
    profile: str | None
    dry_run: bool
    outcomes: dict[str, int]
    warnings: list[str]


class LeftOut(TypedDict):
    line: int | None
    name: str
    reason: str


class TracedExchange(TypedDict):
    timestamp_ns: int
    protocol: str
    words: str
    outcome: Literal["ok", "refused", "busy", "timeout", "garbled"]
    milliseconds: float
    sent: str
    received: str


class LinkTrace(TypedDict):
    model: str | None
    link: LinkStatus
    exchanges: list[TracedExchange]


class Profile(TypedDict):
    format_version: int
    description: str
    features: dict[str, Value]
    families: dict[str, dict[str, Value | None]]
    models: dict[str, dict[str, Value | None]]
    name: str
    version: int
    saved_at: str
    saved_by: str
    cameras: list[str]


class Reclaimed(TypedDict):
    camera: CameraStatus
    differences: dict[str, Difference]


class RegisterMap(TypedDict):
    registers: list[DocumentedRegister]
    spaces: list[str]


class Reloaded(TypedDict):
    added: list[str]
    removed: list[str]
    changed: list[str]
    needs_restart: list[str]


class Restored(TypedDict):
    revision: int
    values: dict[str, Value | None]
    tables: list[str]
    left_out: list[LeftOut]


class Session(TypedDict):
    name: str
    role: Literal["viewer", "operator", "admin"]
    open: bool


class SimulatorControls(TypedDict):
    light: float
    lens_cap: bool
    scene: Literal["moving", "white"]
    cc1_hz: float
    cc1_width_us: float
    power: bool
    cable: bool
    video: bool
    control: bool
    faults: dict[str, Any]


class TableWritten(TypedDict):
    revision: int
    values: dict[str, Value | None]
    verified: bool
    warnings: list[str]


class UserSet(TypedDict):
    number: int
    contents: Literal["factory", "saved", "empty", "unknown"]
    startup: bool | None
    erasable: bool
