"""The GenApi features of one device and of the modules around it."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from genicam import genapi

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.faults import ask, explain
from camlinkd.grabbers.gentl.options import PULSE_WIDTH, Module, Step, Value
from camlinkd.imaging.geometry import Geometry


class Features:
    def __init__(self, node_maps: Mapping[Module, Any], shared_modules: threading.Lock) -> None:
        self._node_maps = node_maps
        self._shared_modules = shared_modules

    def find(self, module: Module, feature: str) -> Any:
        """The node, or None."""
        node_map = self._node_maps[module]
        try:
            node = None if node_map is None else node_map.get_node(feature)
        except genapi.GenericException:
            return None
        return node if node is not None and genapi.is_implemented(node) else None

    def check(self, option: str, steps: Sequence[Step]) -> None:
        with self._turn(steps):
            for number, step in enumerate(steps, 1):
                self._require(option, number, step)

    def run(self, option: str, steps: Sequence[Step], width_us: float = 0) -> None:
        with self._turn(steps):
            for number, step in enumerate(steps, 1):
                node = self._require(option, number, step)
                value = step.value
                if value == PULSE_WIDTH:
                    value = round(width_us) if isinstance(node, genapi.IInteger) else width_us
                try:
                    _write(node, value)
                except Exception as error:
                    raise GrabberError(
                        f"Step {number} of '{option}' ({step.module} {step.feature}) failed: {explain(error)}. "
                        f"{_limits(step.feature, node)} Correct that step."
                    ) from error

    def fit(self, geometry: Geometry) -> None:
        # The format goes first, since the limits of the width may depend on it.
        wanted: dict[str, Value] = {
            "PixelFormat": geometry.pixel_format,
            "Width": geometry.width,
            "Height": geometry.height,
        }
        nodes = {name: self.find("remote", name) for name in wanted}
        for name, node in nodes.items():
            if node is None:
                raise GrabberError(f"The device has no remote feature {name}. Choose a frame grabber's device.")
            if ask(node, "value") != wanted[name]:
                # Reading back tells of a refusal and of silent rounding alike.
                with suppress(Exception):
                    _write(node, wanted[name])
        for name, node in nodes.items():
            if (actual := ask(node, "value")) != wanted[name]:
                raise GrabberError(
                    f"The camera's {name} is {wanted[name]}, but the grabber's stays at {actual}. "
                    f"{_limits(name, node)} Change the camera's {name}, or the grabber's 'setup'."
                )

    def write_if_present(self, feature: str, value: Value = None) -> None:
        """For what a camera has but a bare grabber may lack."""
        if (node := self.find("remote", feature)) is not None and genapi.is_writable(node):
            _write(node, value)

    def _require(self, option: str, number: int, step: Step) -> Any:
        if (node := self.find(step.module, step.feature)) is None:
            raise GrabberError(
                f"Step {number} of '{option}': the {step.module} module has no feature {step.feature}. "
                "Look up its name and module in the vendor's tool."
            )
        return node

    def _turn(self, steps: Sequence[Step]) -> AbstractContextManager[object]:
        shared = any(step.module in ("interface", "system") for step in steps)
        return self._shared_modules if shared else nullcontext()


def _write(node: Any, value: Value) -> None:
    if isinstance(node, genapi.ICommand):
        if value not in (None, True, "execute"):
            raise ValueError("a command takes no value")
        node.execute()
    elif value is None:
        raise ValueError("it needs a value")
    elif isinstance(node, genapi.IInteger) and isinstance(value, float) and not value.is_integer():
        raise ValueError("it takes a whole number")
    else:
        whole = isinstance(value, bool) or (isinstance(value, float) and value.is_integer())
        node.from_string(str(int(value) if whole else value))


def _limits(name: str, node: Any) -> str:
    if not genapi.is_writable(node):
        return f"{name} cannot be written at present."
    if isinstance(node, genapi.IEnumeration):
        return f"{name} can be: {', '.join(node.symbolics)}."
    if isinstance(node, genapi.IInteger):
        return f"{name} goes from {ask(node, 'min')} to {ask(node, 'max')} in steps of {ask(node, 'inc')}."
    if isinstance(node, genapi.IFloat):
        return f"{name} goes from {ask(node, 'min')} to {ask(node, 'max')}."
    return f"{name} is of the type {type(node).__name__.removeprefix('I')}."
