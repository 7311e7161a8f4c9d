"""The service's errors and camera states as OPC UA status codes."""

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from camlinkd import errors
from camlinkd.runtime.connection import CameraState

Codes = StatusCodes

QUALITY: dict[CameraState, int] = {
    "online": Codes.Good,
    "waiting_for_sync": Codes.UncertainLastUsableValue,
    "connecting": Codes.BadNoCommunication,
    "offline": Codes.BadNoCommunication,
    "mismatch": Codes.BadConfigurationError,
    "released": Codes.BadOutOfService,
}

_REFUSALS: dict[type, int] = {
    errors.Forbidden: Codes.BadUserAccessDenied,
    errors.NotFound: Codes.BadNotFound,
    errors.Unsupported: Codes.BadNotSupported,
    errors.WrongState: Codes.BadInvalidState,
    errors.Busy: Codes.BadResourceUnavailable,
    errors.TooMany: Codes.BadTooManyOperations,
    errors.InvalidRequest: Codes.BadInvalidArgument,
    errors.InvalidValue: Codes.BadOutOfRange,
    errors.UnknownFeature: Codes.BadNotSupported,
    errors.ReadOnly: Codes.BadNotWritable,
    errors.ConflictingFeatures: Codes.BadInvalidState,
    errors.CameraError: Codes.BadDeviceFailure,
    errors.CameraOffline: Codes.BadNoCommunication,
    errors.CameraTimeout: Codes.BadTimeout,
    errors.CamlinkError: Codes.BadInternalError,
}


def code_of(error: errors.CamlinkError) -> int:
    return next(_REFUSALS[kind] for kind in type(error).__mro__ if kind in _REFUSALS)


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))
