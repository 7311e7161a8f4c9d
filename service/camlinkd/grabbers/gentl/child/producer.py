"""A loaded .cti file, its interfaces (boards) and their devices.

harvesters' `Harvester` is not used, because it hides why a producer failed to load.
"""

import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

from genicam import gentl

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.data_stream import load_functions
from camlinkd.grabbers.gentl.child.faults import ask, explain
from camlinkd.grabbers.gentl.child.features import Features
from camlinkd.grabbers.gentl.child.node_maps import optional_node_map
from camlinkd.grabbers.gentl.messages import Device
from camlinkd.grabbers.gentl.steps import Placeholders, Step

_DISCOVERY_MS = 1000


@dataclass(eq=False)
class Interface:
    """One board, with the descriptions of its devices and the ids of those that a camera has."""

    id: str
    handle: Any
    features: Any
    devices: dict[str, Any] = field(default_factory=dict)
    claimed: set[str] = field(default_factory=set)

    def update(self) -> None:
        """Only while none of its devices is open, since an update may invalidate them."""
        if not self.claimed:
            self.handle.update_device_info_list(_DISCOVERY_MS)
            self.devices = {info.id_: info for info in self.handle.device_info_list}


class Producer:
    """The process has one, which all its workers share."""

    def __init__(self, path: str) -> None:
        self.shared_modules = threading.Lock()
        """Held while using the system's or an interface's features, whose selectors all cameras share."""
        self._path = path
        self._cleanup = ExitStack()
        self._claims = threading.Lock()
        self._refusals: list[str] = []
        self.system_features: Any = None
        self.interfaces = list(self._discover())
        self.functions = load_functions(path)

    @property
    def devices(self) -> list[Device]:
        return [
            Device(name, *(ask(interface.devices[id_], fact) or "" for fact in ("vendor", "model", "serial_number")))
            for name, (interface, id_) in self._by_name().items()
        ]

    def close(self) -> None:
        self._cleanup.close()

    @contextmanager
    def claim(
        self, wanted: str | None, before_open: Sequence[Step], values: Placeholders
    ) -> Iterator[tuple[Interface, Any]]:
        """The interface and the description of that device, which no other camera can have meanwhile."""
        with self._claims:
            if before_open:
                interface = self._interface_of(wanted)
                features = Features(
                    {"system": self.system_features, "interface": interface.features}, self.shared_modules
                )
                features.run("before_open", before_open, values, skip_standing=True)
                interface.update()
            interface, id_ = self._choose(wanted)
            if id_ in interface.claimed:
                raise GrabberError(f"Another camera has the device {id_}. Give each its own. {self._choices()}")
            interface.claimed.add(id_)
        try:
            yield interface, interface.devices[id_]
        finally:
            interface.claimed.discard(id_)

    def _by_name(self) -> dict[str, tuple[Interface, str]]:
        # An id is unique only on its interface: each of two boards may have a "Device0".
        found = [(interface, id_) for interface in self.interfaces for id_ in interface.devices]
        uses = Counter(id_ for _, id_ in found)
        return {id_ if uses[id_] == 1 else f"{interface.id}/{id_}": (interface, id_) for interface, id_ in found}

    def _find(self, wanted: str | None) -> tuple[Interface, str] | None:
        found = self._by_name()
        if wanted is None:
            return next(iter(found.values())) if len(found) == 1 else None
        in_full = {f"{interface.id}/{id_}": (interface, id_) for interface, id_ in found.values()}
        return found.get(wanted) or in_full.get(wanted)

    def _interface_of(self, wanted: str | None) -> Interface:
        """The interface that holds this device, or will: a device may appear only once 'before_open' has run."""
        named = [each for each in self.interfaces if wanted and wanted.startswith(f"{each.id}/")] or self.interfaces
        if found := self._find(wanted):
            return found[0]
        if len(named) > 1:
            raise GrabberError(
                "The steps of 'before_open' need to know their board. Give 'device' as INTERFACE/ID. "
                f"The interfaces are: {', '.join(each.id for each in self.interfaces)}."
            )
        return named[0] if named else self._choose(wanted)[0]

    def _choose(self, wanted: str | None) -> tuple[Interface, str]:
        if found := self._find(wanted):
            return found
        if not self._by_name():
            causes = " ".join([f"{self._path} finds no device.", *self._refusals])
            raise GrabberError(
                f"{causes} Check that the board is fitted and its driver loaded. "
                "A board that needs an applet or a kind of discovery chosen first takes those steps in 'before_open'."
            )
        cause = "has several devices" if wanted is None else f"has no device '{wanted}'"
        raise GrabberError(f"{self._path} {cause}. Set the option 'device' to one of them. {self._choices()}")

    def _choices(self) -> str:
        return " ".join([f"The devices are: {', '.join(self._by_name())}.", *self._refusals])

    def _discover(self) -> Iterator[Interface]:
        library = gentl.GenTLProducer.create_producer()
        library.open(self._path)
        self._cleanup.callback(library.close)
        handle = library.create_system()
        handle.open()
        self._cleanup.callback(handle.close)
        self.system_features = optional_node_map(handle.port)
        handle.update_interface_info_list(_DISCOVERY_MS)
        for description in handle.interface_info_list:
            try:
                board = description.create_interface()
                board.open()
                self._cleanup.callback(board.close)
                interface = Interface(description.id_, board, optional_node_map(board.port))
                interface.update()
            except gentl.GenericException as error:
                self._refusals.append(f"The interface {description.id_} failed to open: {explain(error)}.")
            else:
                yield interface
