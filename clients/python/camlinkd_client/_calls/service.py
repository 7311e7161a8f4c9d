"""The service itself: events, jobs, stored backups, the audit trail, access and health."""

import math
from datetime import datetime
from functools import partial
from operator import attrgetter
from typing import Any, TypedDict, Unpack

from camlinkd_client import answers
from camlinkd_client._binding import IO, Bound, Call, StreamCall
from camlinkd_client._endpoint import segment
from camlinkd_client._events import follow_events
from camlinkd_client._gathered import Gathered, gathered
from camlinkd_client._jobs import JobOf
from camlinkd_client._request import Request, content
from camlinkd_client._streams import Feed
from camlinkd_client._subscription import Subscription


class AuditFilter(TypedDict, total=False):
    camera: str | None
    who: str | None
    action: str | None
    subject: str | None
    outcome: str | None
    search: str | None
    since: datetime | str | None
    until: datetime | str | None


class ServiceCalls(Bound[IO]):
    @StreamCall
    def events(self, *, reconnect: float = math.inf) -> Feed[answers.Event]:
        """A `snapshot` first. Around a break come `disconnected`, and `reconnected` with what was `missed`."""
        return Feed(follow_events(Subscription(self._io.endpoint, "/v1/events", reconnect)))

    @Call
    def jobs(self) -> Request[Gathered[answers.JobReport]]:
        return Request("GET", "/v1/jobs", pick=partial(gathered, "jobs"))

    @Call
    def job(self, job_id: str) -> Request[JobOf[IO, Any]]:
        """A job that anyone started, to wait for or to cancel."""
        path = f"/v1/jobs/{segment(job_id)}"
        return Request("GET", path, pick=lambda report: JobOf(self._io, report, Request("GET", path)))

    @Call
    def backups(self, camera: str | None = None) -> Request[Gathered[answers.StoredBackup]]:
        return Request("GET", "/v1/backups", {"camera": camera}, pick=partial(gathered, "backups"))

    @Call
    def backup_file(self, number: int) -> Request[bytes]:
        return Request("GET", f"/v1/backups/{segment(number)}", read=content)

    @Call
    def delete_backup(self, number: int) -> Request[None]:
        return Request("DELETE", f"/v1/backups/{segment(number)}")

    @Call
    def audit(
        self, *, limit: int = 100, before: int | None = None, **where: Unpack[AuditFilter]
    ) -> Request[answers.AuditPage]:
        """Newest first. Pass a page's `next_before` as `before` for the next."""
        return Request("GET", "/v1/audit", {"limit": limit, "before": before, **_as_query(where)})

    @Call
    def audit_csv(self, **where: Unpack[AuditFilter]) -> Request[bytes]:
        return Request("GET", "/v1/audit", {"format": "csv", **_as_query(where)}, read=content)

    @Call
    def cluster(self) -> Request[answers.Cluster]:
        """The nodes, and what is wrong between them."""
        return Request("GET", "/v1/cluster")

    @Call
    def forget_node(self, name: str) -> Request[None]:
        """For a node that is gone for good."""
        return Request("DELETE", f"/v1/cluster/nodes/{segment(name)}")

    @Call
    def session(self) -> Request[answers.Session]:
        """Whose token this is, and its role."""
        return Request("GET", "/v1/session")

    @Call
    def log_in(self) -> Request[str | None]:
        """The Set-Cookie header that lets a browser in with this token. The client itself needs none."""
        return Request("POST", "/v1/session", read=lambda response: response.headers.get("Set-Cookie"))

    @Call
    def log_out(self) -> Request[str | None]:
        """The Set-Cookie header that takes that cookie away."""
        return Request("DELETE", "/v1/session", read=lambda response: response.headers.get("Set-Cookie"))

    @Call
    def health(self) -> Request[answers.Health]:
        return Request("GET", "/healthz")

    @Call
    def ready(self) -> Request[answers.Health]:
        """Raises `CameraOffline` until every camera has been tried once."""
        return Request("GET", "/readyz")

    @Call
    def metrics(self) -> Request[str]:
        """In Prometheus's text format."""
        return Request("GET", "/metrics", read=attrgetter("text"))

    @Call
    def reload_config(self) -> Request[answers.Reloaded]:
        return Request("POST", "/v1/config/reload")


def _as_query(where: AuditFilter) -> dict[str, object]:
    # The service ignores a parameter that it does not know on a read, and would answer with everything.
    if unknown := where.keys() - AuditFilter.__optional_keys__:
        raise TypeError(f"The audit trail has no filter {', '.join(sorted(unknown))}.")
    # A datetime with no zone is local time, as everywhere in Python.
    return {
        name: value.astimezone().isoformat() if isinstance(value, datetime) else value for name, value in where.items()
    }
