"""One exception for each `code` of the service, and those for a service that is not there."""

import json
import re
from collections.abc import Mapping
from typing import Any, ClassVar
from urllib.parse import urlsplit

_GIVE_TOKEN = "Put it in CAMLINKD_TOKEN, or give it as token (--token on the command line)."


class CamlinkError(Exception):
    """`detail` is the cause and what to do next; `problem` is the service's whole answer."""

    _by_code: ClassVar[dict[str, type["CamlinkError"]]] = {}
    code = "error"

    def __init_subclass__(cls) -> None:
        cls._by_code.setdefault(cls.code, cls)

    def __init__(self, detail: str, problem: Mapping[str, Any] | None = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.problem = dict(problem or {})
        self.code = self.problem.get("code", self.code)
        self.status: int | None = self.problem.get("status")

    @classmethod
    def from_problem(cls, problem: Mapping[str, Any]) -> "CamlinkError":
        """The exception for an `error` inside an answer. A code that is new to this client gives the base class."""
        return cls._by_code.get(problem["code"], CamlinkError)(problem["detail"], problem)


class Unreachable(CamlinkError):
    """The service is not there, or something else answers in its place."""

    code = "unreachable"


class ConnectionLost(Unreachable):
    """It went away in the middle. A write may or may not have been carried out."""

    code = "connection_lost"


class Unauthenticated(CamlinkError):
    code = "unauthenticated"


class Forbidden(CamlinkError):
    code = "forbidden"


class NotFound(CamlinkError):
    code = "not_found"


class UnknownCamera(NotFound):
    code = "unknown_camera"


class Unsupported(NotFound):
    code = "unsupported"


class WrongState(CamlinkError):
    code = "wrong_state"


class Busy(WrongState):
    code = "busy"


class UnsavedData(WrongState):
    code = "unsaved_data"


class JobCancelled(WrongState):
    code = "job_cancelled"


class StaleRevision(CamlinkError):
    code = "stale_revision"


class TooLarge(CamlinkError):
    code = "too_large"


class TooMany(CamlinkError):
    code = "too_many"


class InvalidRequest(CamlinkError):
    code = "invalid_request"


class InvalidValue(InvalidRequest):
    code = "invalid_value"


class UnknownFeature(InvalidRequest):
    code = "unknown_feature"


class ReadOnly(InvalidRequest):
    code = "read_only"


class ConflictingFeatures(InvalidRequest):
    code = "conflicting_features"


class CameraError(CamlinkError):
    """The camera, its cable or its grabber is to blame."""


class CameraRefused(CameraError):
    code = "camera_refused"


class CameraOffline(CameraError):
    code = "camera_offline"


class CameraTimeout(CameraError):
    code = "camera_timeout"


class ClusterUnavailable(CamlinkError):
    code = "cluster_unavailable"


class StorageFailed(CamlinkError):
    code = "storage_failed"


class InternalError(CamlinkError):
    code = "internal_error"


def refusal(url: str, status: int, body: bytes) -> CamlinkError:
    try:
        problem = json.loads(body)
        return CamlinkError.from_problem(problem | {"detail": _for_this_client(url, problem["detail"])})
    except (ValueError, LookupError, TypeError):
        return stranger(url, status)


def _for_this_client(url: str, detail: str) -> str:
    """The service's advice is for those who write their own requests."""
    if "There is no such route." in detail and (path := urlsplit(url).path):
        return f"There is no such route under {url}. Leave {path} out of the URL, unless it is a proxy's prefix."
    return re.sub(r"Send it as `Authorization: Bearer TOKEN`\.", _GIVE_TOKEN, detail)


def stranger(url: str, status: int) -> Unreachable:
    advice = "Check the URL, and that the service is running behind any proxy."
    return Unreachable(f"What answers at {url} is not camlinkd (HTTP {status}). {advice}", {"status": status})
