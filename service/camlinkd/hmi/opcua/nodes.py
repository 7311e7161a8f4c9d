"""Adding, setting and removing the nodes of our namespace, which go by dotted names."""

from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from camlinkd.hmi.opcua.statuses import Codes, status

NAMESPACE = "urn:camlinkd"
Ids = ObjectIds
READ, READ_WRITE = 1, 3

_INDEX = ua.Int16(2)
_VALUE = AttributeIds.Value
_SCALAR, _ARRAY = -1, 1
_STANDARD_PROPERTIES = {"EURange", "EngineeringUnits", "InputArguments"}


def node_id(name: str) -> ua.NodeId:
    return ua.NodeId(ua.String(name), _INDEX)


def name_of(node: ua.NodeId) -> str:
    """Empty for a node that is not ours."""
    return node.Identifier if node.NamespaceIndex == _INDEX and isinstance(node.Identifier, str) else ""


def standard(identifier: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(identifier))


class Nodes:
    """Our part of the server's address space. A node is named by its path, as in `cam.Gain.EURange`."""

    def __init__(self, server: InternalServer) -> None:
        self.space = server.aspace
        self._management = server.node_mgt_service

    def add_object(self, name: str) -> None:
        self._add(name, ua.NodeClass.Object, ua.ObjectAttributes(), "", Ids.Organizes, Ids.BaseObjectType)

    def add_method(self, name: str, doc: str) -> None:
        attributes = ua.MethodAttributes(Executable=True, UserExecutable=True)
        self._add(name, ua.NodeClass.Method, attributes, doc, Ids.HasComponent, Ids.Null)

    def add_variable(
        self, name: str, data_type: int, doc: str, *, access: int = READ, kind: int = Ids.BaseDataVariableType
    ) -> None:
        self._add(name, ua.NodeClass.Variable, _variable(data_type, access, _SCALAR), doc, Ids.HasComponent, kind)

    def add_property(self, name: str, data_type: int, *, array: bool = False) -> None:
        attributes = _variable(data_type, READ, _ARRAY if array else _SCALAR)
        self._add(name, ua.NodeClass.Variable, attributes, "", Ids.HasProperty, Ids.PropertyType)

    async def set(self, name: str, value: ua.Variant | None, code: int = Codes.Good) -> None:
        """Never suspends, so that several in a row are seen as one change. Nothing happens if the node has gone."""
        node, quality = node_id(name), status(code)
        if not self.exists(node):
            return
        value = ua.Variant() if value is None or quality.is_bad() else value
        held = self.space.read_attribute_value(node, _VALUE)
        if (held.Value, held.StatusCode) != (value, quality):
            now: Any = datetime.now(UTC)
            stamped = ua.DataValue(value, quality, SourceTimestamp=now, ServerTimestamp=now)
            await self.space.write_attribute_value(node, _VALUE, stamped)

    def exists(self, node: ua.NodeId) -> bool:
        data = self.space.get(node)
        return data is not None and bool(data.references)

    def is_subscribed(self, name: str) -> bool:
        data = self.space.get(node_id(name))
        return data is not None and bool(data.attributes[_VALUE].datachange_callbacks)

    async def remove(self, name: str) -> None:
        """Remove a node and all below it. asyncua's own way searches every node each time, and tells no subscriber."""
        node = node_id(name)
        parent = self.space[_parent_of(name)]
        parent.references = [reference for reference in parent.references if reference.NodeId != node]
        await self._remove_tree(node)

    async def _remove_tree(self, node: ua.NodeId) -> None:
        data = self.space[node]
        references, data.references = data.references, []
        for reference in references:
            if reference.IsForward and name_of(reference.NodeId):
                await self._remove_tree(reference.NodeId)
        if not any(attribute.datachange_callbacks for attribute in data.attributes.values()):
            del self.space[node]
            return
        # A placeholder stays for its subscribers, who carry on if the node comes back.
        gone = ua.DataValue(StatusCode=status(Codes.BadNodeIdUnknown))
        for attribute in data.attributes:
            await self.space.write_attribute_value(node, attribute, gone)

    def _add(self, name: str, node_class: ua.NodeClass, attributes: Any, doc: str, link: int, kind: int) -> None:
        node, label = node_id(name), name.rpartition(".")[2]
        is_standard = "." in name and label in _STANDARD_PROPERTIES
        attributes.DisplayName, attributes.Description = ua.LocalizedText(label), ua.LocalizedText(doc)
        if placeholder := self.space.get(node):
            del self.space[node]
        item = ua.AddNodesItem()
        item.RequestedNewNodeId, item.ParentNodeId = node, _parent_of(name)
        item.BrowseName = ua.QualifiedName(label, 0 if is_standard else _INDEX)
        item.ReferenceTypeId, item.TypeDefinition = standard(link), standard(kind)
        item.NodeClass, item.NodeAttributes = node_class, attributes
        self._management.add_nodes([item])[0].StatusCode.check()
        for key, attribute in placeholder.attributes.items() if placeholder else ():
            self.space[node].attributes.setdefault(key, attribute).datachange_callbacks = attribute.datachange_callbacks


def _parent_of(name: str) -> ua.NodeId:
    parent = name.rpartition(".")[0]
    return node_id(parent) if parent else standard(Ids.ObjectsFolder)


def _variable(data_type: int, access: int, rank: int) -> ua.VariableAttributes:
    return ua.VariableAttributes(
        DataType=standard(data_type),
        ValueRank=rank,
        ArrayDimensions=[0] if rank == _ARRAY else [],
        AccessLevel=access,
        UserAccessLevel=access,
    )
