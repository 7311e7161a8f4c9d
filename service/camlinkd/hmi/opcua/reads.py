"""A Read request."""

from collections.abc import Sequence

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds

from camlinkd.hmi.opcua.directory import Directory
from camlinkd.hmi.opcua.nodes import READ
from camlinkd.hmi.opcua.statuses import Codes, status
from camlinkd.runtime.audit import current_actor

_PICTURE_BYTES = 16 << 20
"""In one answer."""


async def read_attributes(directory: Directory, items: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
    await directory.freshen(items)
    results, room = [], _PICTURE_BYTES
    for item in items:
        result = _read(directory, item)
        if result.Value and isinstance(content := result.Value.Value, bytes) and (room := room - len(content)) < 0:
            result = ua.DataValue(StatusCode=status(Codes.BadResponseTooLarge))
        results.append(result)
    return results


def _read(directory: Directory, item: ua.ReadValueId) -> ua.DataValue:
    """The two attributes that say what this user may do follow the role, so that an HMI can grey its controls."""
    owner, member = directory.locate(item.NodeId)
    if owner and item.AttributeId == AttributeIds.UserExecutable and (method := owner.methods.get(member)):
        return ua.DataValue(ua.Variant(current_actor().has(method.role), ua.VariantType.Boolean))
    if owner and item.AttributeId == AttributeIds.UserAccessLevel and member in owner.variables:
        feature = owner.camera.model.by_name.get(member)
        if not current_actor().has("admin" if feature and feature.flash else "operator"):
            return ua.DataValue(ua.Variant(READ, ua.VariantType.Byte))
    return directory.nodes.space.read_attribute_value(item.NodeId, item.AttributeId)
