"""A loaded .cti file and its devices.

harvesters' `Harvester` is not used, because it hides why a producer failed to load.
"""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from genicam import gentl

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.faults import ask, explain
from camlinkd.grabbers.gentl.child.node_maps import optional_node_map
from camlinkd.grabbers.gentl.child.stopping import Stopper
from camlinkd.grabbers.gentl.messages import Device

_DISCOVERY_MS = 1000


class Producer:
    def __init__(self, path: str) -> None:
        self.shared_modules = threading.Lock()
        """Held while using the system's or an interface's features, whose selectors all cameras share."""
        self._path = path
        self._cleanup = ExitStack()
        self._claims = threading.Lock()
        self._claimed: set[str] = set()
        self._refusals: list[str] = []
        self.system_features: Any = None
        found = list(self._discover())
        # An id is unique only on its interface: each of two boards may have a "Device0".
        uses = Counter(info.id_ for *_, info in found)
        self.stopper = Stopper(path)
        self._found: dict[str, tuple[Any, Any]] = {
            info.id_ if uses[info.id_] == 1 else f"{board}/{info.id_}": (features, info)
            for board, features, info in found
        }
        self.devices = [
            Device(name, *(ask(info, field) or "" for field in ("vendor", "model", "serial_number")))
            for name, (_, info) in self._found.items()
        ]

    def close(self) -> None:
        self._cleanup.close()

    @contextmanager
    def claim(self, wanted: str | None) -> Iterator[tuple[Any, Any]]:
        """The interface's features and the description of that device, which no other camera can have meanwhile."""
        name = self._choose(wanted)
        with self._claims:
            if name in self._claimed:
                raise GrabberError(f"Another camera has the device {name}. Give each its own. {self._choices()}")
            self._claimed.add(name)
        try:
            yield self._found[name]
        finally:
            self._claimed.discard(name)

    def _choose(self, wanted: str | None) -> str:
        if not self._found:
            causes = " ".join([f"{self._path} finds no device.", *self._refusals])
            raise GrabberError(f"{causes} Check that the board is fitted and its driver loaded.")
        if wanted is None and len(self._found) == 1:
            return next(iter(self._found))
        if wanted is None or wanted not in self._found:
            cause = "has several devices" if wanted is None else f"has no device '{wanted}'"
            raise GrabberError(f"{self._path} {cause}. Set the option 'device' to one of them. {self._choices()}")
        return wanted

    def _choices(self) -> str:
        return " ".join([f"The devices are: {', '.join(self._found)}.", *self._refusals])

    def _discover(self) -> Iterator[tuple[str, Any, Any]]:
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
                features = optional_node_map(board.port)
                board.update_device_info_list(_DISCOVERY_MS)
            except gentl.GenericException as error:
                self._refusals.append(f"The interface {description.id_} failed to open: {explain(error)}.")
            else:
                yield from ((description.id_, features, info) for info in board.device_info_list)
