"""A Write request: one change for each camera that it names."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from camlinkd.errors import CamlinkError, InvalidRequest
from camlinkd.hmi.opcua.camera_object import CameraObject
from camlinkd.hmi.opcua.directory import Directory
from camlinkd.hmi.opcua.statuses import Codes, code_of, status

_PYTHON_TYPES: dict[str, tuple[type, ...]] = {
    "integer": (int, float),
    "float": (int, float),
    "boolean": (bool,),
    "enumeration": (str,),
    "string": (str,),
}


async def write_values(directory: Directory, items: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
    places: dict[CameraObject | None, list[int]] = defaultdict(list)
    for place, item in enumerate(items):
        places[directory.locate(item.NodeId)[0]].append(place)
    outcomes = await asyncio.gather(
        *(_write_together(directory, owner, [items[place] for place in its]) for owner, its in places.items())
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


async def _write_together(directory: Directory, owner: CameraObject | None, items: list[ua.WriteValue]) -> list[int]:
    faults = [_fault_of_target(directory, item) for item in items]
    if owner is None or any(faults):
        return _blame(faults)
    asked = [(directory.locate(item.NodeId)[1], plain_value(item.Value.Value)) for item in items]
    try:
        await owner.require("operator", "set", dict(asked))
        async with owner.operation():
            await owner.camera.change(dict(asked))
    except CamlinkError as error:
        if isinstance(error, InvalidRequest) and any(faults := [_fault_of_value(owner, *each) for each in asked]):
            return _blame(faults)
        return [code_of(error)] * len(items)
    return [Codes.Good] * len(items)


def _fault_of_target(directory: Directory, item: ua.WriteValue) -> int | None:
    owner, member = directory.locate(item.NodeId)
    if not directory.nodes.exists(item.NodeId):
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


def _blame(faults: list[int | None]) -> list[int]:
    return [fault or Codes.BadOperationAbandoned for fault in faults]
