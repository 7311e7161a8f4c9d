"""OPC UA's Read, Write and Call services, translated to calls on the cameras. A `Session` calls them."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from camlinkd.access.audit import current_actor
from camlinkd.errors import CamlinkError, InvalidRequest
from camlinkd.hmi.opcua.camera_object import CameraObject, CameraObjects
from camlinkd.hmi.opcua.methods import Argument
from camlinkd.hmi.opcua.nodes import READ, name_of
from camlinkd.hmi.opcua.statuses import Codes, code_of, status

_PICTURE_BYTES = 16 << 20
"""In one answer."""
_PYTHON_TYPES: dict[str, tuple[type, ...]] = {
    "integer": (int, float),
    "float": (int, float),
    "boolean": (bool,),
    "enumeration": (str,),
    "string": (str,),
}


async def read_attributes(objects: CameraObjects, items: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
    await objects.refresh_items(items)
    results, room = [], _PICTURE_BYTES
    for item in items:
        result = _read(objects, item)
        if result.Value and isinstance(content := result.Value.Value, bytes) and (room := room - len(content)) < 0:
            result = ua.DataValue(StatusCode=status(Codes.BadResponseTooLarge))
        results.append(result)
    return results


def _read(objects: CameraObjects, item: ua.ReadValueId) -> ua.DataValue:
    """The two attributes that say what this user may do follow the role, so that an HMI can grey its controls."""
    owner, member = objects.locate(item.NodeId)
    if owner and item.AttributeId == AttributeIds.UserExecutable and (method := owner.methods.get(member)):
        return ua.DataValue(ua.Variant(current_actor().has(method.role), ua.VariantType.Boolean))
    if owner and item.AttributeId == AttributeIds.UserAccessLevel and member in owner.variables:
        feature = owner.camera.model.by_name.get(member)
        if not current_actor().has("admin" if feature and feature.flash else "operator"):
            return ua.DataValue(ua.Variant(READ, ua.VariantType.Byte))
    return objects.nodes.space.read_attribute_value(item.NodeId, item.AttributeId)


async def write_values(objects: CameraObjects, items: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
    """Makes one change for each camera that the request names."""
    places: dict[CameraObject | None, list[int]] = defaultdict(list)
    for place, item in enumerate(items):
        places[objects.locate(item.NodeId)[0]].append(place)
    outcomes = await asyncio.gather(
        *(_write_together(objects, owner, [items[place] for place in its]) for owner, its in places.items())
    )
    codes: dict[int, int] = {}
    for its, outcome in zip(places.values(), outcomes, strict=True):
        codes.update(zip(its, outcome, strict=True))
    return [status(codes[place]) for place in range(len(items))]


def plain_value(variant: ua.Variant | None) -> object:
    if variant and variant.VariantType == ua.VariantType.Float and isinstance(variant.Value, float):
        # 0.1 as the operator typed it, not 0.10000000149.
        return float(str(np.float32(variant.Value)))
    return variant.Value if variant else None


async def _write_together(objects: CameraObjects, owner: CameraObject | None, items: list[ua.WriteValue]) -> list[int]:
    faults = [_fault_of_target(objects, item) for item in items]
    if owner is None or any(faults):
        return _with_others_abandoned(faults)
    asked = [(objects.locate(item.NodeId)[1], plain_value(item.Value.Value)) for item in items]
    try:
        await owner.require("operator", "set", dict(asked))
        async with owner.operation():
            await owner.camera.change(dict(asked))
    except CamlinkError as error:
        if isinstance(error, InvalidRequest) and any(faults := [_fault_of_value(owner, *each) for each in asked]):
            return _with_others_abandoned(faults)
        return [code_of(error)] * len(items)
    return [Codes.Good] * len(items)


def _fault_of_target(objects: CameraObjects, item: ua.WriteValue) -> int | None:
    owner, member = objects.locate(item.NodeId)
    if not objects.nodes.exists(item.NodeId):
        return Codes.BadNodeIdUnknown
    if not (owner and member in owner.variables and item.AttributeId == AttributeIds.Value):
        return Codes.BadNotWritable
    if item.IndexRange or (item.Value.StatusCode and not item.Value.StatusCode.is_good()):
        return Codes.BadWriteNotSupported
    return None


def _fault_of_value(owner: CameraObject, name: str, value: object) -> int | None:
    """The runtime has refused the change. This only finds a more telling code for it."""
    if not (feature := owner.camera.model.by_name.get(name)):
        return Codes.BadNodeIdUnknown
    if not feature.writable:
        return Codes.BadNotWritable
    return None if type(value) in _PYTHON_TYPES[feature.kind] else Codes.BadTypeMismatch


def _with_others_abandoned(faults: list[int | None]) -> list[int]:
    return [fault or Codes.BadOperationAbandoned for fault in faults]


async def call_method(objects: CameraObjects, request: ua.CallMethodRequest) -> ua.CallMethodResult:
    owner, member = objects.locate(request.MethodId)
    if not objects.nodes.exists(request.ObjectId):
        return _result(Codes.BadNodeIdUnknown)
    if not (owner and name_of(request.ObjectId) == owner.camera.id and (method := owner.methods.get(member))):
        return _result(Codes.BadMethodInvalid)
    given = request.InputArguments or []
    if len(given) > len(method.arguments):
        return _result(Codes.BadTooManyArguments)
    if not all(argument.is_optional for argument in method.arguments[len(given) :]):
        return _result(Codes.BadArgumentsMissing)
    values = [_coerced(argument, plain_value(each)) for argument, each in zip(method.arguments, given, strict=False)]
    if None in values:
        result = _result(Codes.BadInvalidArgument)
        result.InputArgumentResults = [status(Codes.BadTypeMismatch if v is None else Codes.Good) for v in values]
        return result
    try:
        await owner.require(method.role, "call", {member: None})
        async with owner.operation():
            await method.run(objects.fleet, owner.camera, *values)
    except CamlinkError as error:
        return _result(code_of(error))
    return _result(Codes.Good)


def _coerced(argument: Argument, value: object) -> object:
    """None if it is of the wrong type. A whole number also does as a name, since banks are numbered."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if argument.type is str and type(value) is int:
        value = str(value)
    return value if type(value) is argument.type else None


def _result(code: int) -> ua.CallMethodResult:
    return ua.CallMethodResult(StatusCode=status(code))
