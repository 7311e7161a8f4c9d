"""The one exception tree. Each message names the cause and, where there is one, the cure."""

from typing import ClassVar


class CamlinkError(Exception):
    """`code` and `status` are what the API answers with; `extra` holds further fields of that answer."""

    code: ClassVar[str] = "internal_error"
    status: ClassVar[int] = 500

    def __init__(self, detail: str, **extra: object) -> None:
        super().__init__(detail)
        self.detail = detail
        self.extra = extra

    def add(self, sentence: str, **extra: object) -> None:
        """Say more about the same fault, such as what became of the change that it interrupted."""
        self.detail = f"{self.detail} {sentence}"
        self.args = (self.detail,)
        self.extra.update(extra)


# The caller is to blame, and nothing was written.


class Unauthenticated(CamlinkError):
    code, status = "unauthenticated", 401


class Forbidden(CamlinkError):
    code, status = "forbidden", 403


class NotFound(CamlinkError):
    code, status = "not_found", 404


class UnknownCamera(NotFound):
    code = "unknown_camera"


class Unsupported(NotFound):
    code = "unsupported"


class WrongState(CamlinkError):
    code, status = "wrong_state", 409


class Busy(WrongState):
    code = "busy"


class UnsavedData(WrongState):
    code = "unsaved_data"


class Cancelled(WrongState):
    """Ends a job that was asked to stop."""


class StaleRevision(CamlinkError):
    code, status = "stale_revision", 412


class TooLarge(CamlinkError):
    code, status = "too_large", 413


class TooMany(CamlinkError):
    code, status = "too_many", 429


class InvalidRequest(CamlinkError):
    code, status = "invalid_request", 422


class InvalidValue(InvalidRequest):
    code = "invalid_value"


class UnknownFeature(InvalidRequest):
    code = "unknown_feature"


class ReadOnly(InvalidRequest):
    code = "read_only"


class ConflictingFeatures(InvalidRequest):
    code = "conflicting_features"


# The camera, its cable or its grabber is to blame.


class CameraError(CamlinkError):
    """Something went wrong on the camera's side."""


class CameraRefused(CameraError):
    code, status = "camera_refused", 502


class CameraBusy(CameraRefused):
    """It refused only for now."""


class CameraOffline(CameraError):
    code, status = "camera_offline", 503


class OtherCamera(CameraOffline):
    """Raised by whoever reads an identity that is not the connected camera's."""

    def __init__(self) -> None:
        super().__init__("Another camera is on the link now. Check the cables.")


class CameraTimeout(CameraError):
    code, status = "camera_timeout", 504


class GrabberError(CameraOffline):
    """The frame source cannot be opened, or has failed."""


# The network is to blame.


class ClusterUnavailable(CamlinkError):
    code, status = "cluster_unavailable", 503


# Whoever set the service up is to blame.


class ConfigError(InvalidRequest):
    """The configuration or a command's arguments cannot be used."""


class StorageFailed(CamlinkError):
    code, status = "storage_failed", 507


def error_of_code(code: str) -> type[CamlinkError]:
    kinds = [CamlinkError]
    for kind in kinds:
        if kind.code == code:
            return kind
        kinds += kind.__subclasses__()
    return CamlinkError
