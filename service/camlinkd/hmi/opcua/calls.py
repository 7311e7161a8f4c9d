"""A call of one method."""

from asyncua import ua

from camlinkd.errors import CamlinkError
from camlinkd.hmi.opcua.directory import Directory
from camlinkd.hmi.opcua.methods import Argument
from camlinkd.hmi.opcua.nodes import name_of
from camlinkd.hmi.opcua.statuses import Codes, code_of, status
from camlinkd.hmi.opcua.writes import plain_value


async def call_method(directory: Directory, request: ua.CallMethodRequest) -> ua.CallMethodResult:
    owner, member = directory.locate(request.MethodId)
    if not directory.nodes.exists(request.ObjectId):
        return _result(Codes.BadNodeIdUnknown)
    if not (owner and name_of(request.ObjectId) == owner.camera.id and (method := owner.methods.get(member))):
        return _result(Codes.BadMethodInvalid)
    given = request.InputArguments or []
    if len(given) > len(method.arguments):
        return _result(Codes.BadTooManyArguments)
    if not all(argument.is_optional for argument in method.arguments[len(given) :]):
        return _result(Codes.BadArgumentsMissing)
    values = [_fitted(argument, plain_value(each)) for argument, each in zip(method.arguments, given, strict=False)]
    if None in values:
        result = _result(Codes.BadInvalidArgument)
        result.InputArgumentResults = [status(Codes.BadTypeMismatch if v is None else Codes.Good) for v in values]
        return result
    try:
        await owner.require(method.role, "call", {member: None})
        async with owner.operation():
            await method.run(directory.fleet, owner.camera, *values)
    except CamlinkError as error:
        return _result(code_of(error))
    return _result(Codes.Good)


def _fitted(argument: Argument, value: object) -> object:
    """None if it is of the wrong type. A whole number also does as a name, since banks are numbered."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if argument.type is str and type(value) is int:
        value = str(value)
    return value if type(value) is argument.type else None


def _result(code: int) -> ua.CallMethodResult:
    return ua.CallMethodResult(StatusCode=status(code))
