"""A producer's writable features, for a user who is about to write steps. Nothing is written to them."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any

from genicam import genapi

from camlinkd.grabbers.gentl.child.device import OpenDevice
from camlinkd.grabbers.gentl.child.faults import ask, reason_of
from camlinkd.grabbers.gentl.child.features import choices_of
from camlinkd.grabbers.gentl.child.producer import Producer
from camlinkd.grabbers.gentl.messages import FeatureList, WritableFeature
from camlinkd.grabbers.gentl.options import GenTLOptions
from camlinkd.grabbers.gentl.steps import Module

_KINDS = (genapi.IInteger, genapi.IFloat, genapi.IEnumeration, genapi.IBoolean, genapi.IString, genapi.ICommand)
_OF_A_DEVICE: tuple[Module, ...] = ("device", "stream", "remote")


def list_features(producer: Producer, device: str | None) -> list[FeatureList]:
    """Those of a device's three modules or, with no device, of the system and of each interface."""
    if device is None:
        return [
            FeatureList("system", "", _writable(producer.system_features)),
            *(FeatureList("interface", each.id, _writable(each.features)) for each in producer.interfaces),
        ]
    try:
        with closing(OpenDevice(producer, GenTLOptions(producer="loaded", device=device), {})) as opened:
            return [
                FeatureList(module, device, _writable(opened.features.node_maps[module])) for module in _OF_A_DEVICE
            ]
    except Exception as error:
        return [FeatureList("device", device, [], reason_of(error))]


def _writable(node_map: Any) -> list[WritableFeature]:
    nodes = {node.node.name: node for node in _features(node_map)}
    return [WritableFeature(name, ask(node, "value"), choices_of(node)) for name, node in nodes.items()]


def _features(node_map: Any) -> Iterator[Any]:
    for node in ask(node_map, "nodes") or ():
        try:
            # A node that no category lists is the description's own plumbing.
            if isinstance(node, _KINDS) and node.node.is_feature() and genapi.is_writable(node):
                yield node
        except genapi.GenericException:
            continue
