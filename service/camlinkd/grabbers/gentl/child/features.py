"""The GenApi features of one device and of the modules around it."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from genicam import genapi

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.child.faults import ask, explain
from camlinkd.grabbers.gentl.child.pixels import formats_for
from camlinkd.grabbers.gentl.steps import Module, Placeholders, Step, Value
from camlinkd.imaging.geometry import Geometry

_WITHOUT_FIT = "If the board keeps its size elsewhere, set fit = false, and give it the size in 'setup'."


class Features:
    """Finds features by module and name, and runs the configuration's steps on them."""

    def __init__(self, node_maps: Mapping[Module, Any], shared_modules: threading.Lock) -> None:
        self.node_maps = node_maps
        self._shared_modules = shared_modules

    def find(self, module: Module, feature: str) -> Any:
        """The node, or None."""
        node_map = self.node_maps[module]
        try:
            node = None if node_map is None else node_map.get_node(feature)
        except genapi.GenericException:
            return None
        return node if node is not None and genapi.is_implemented(node) else None

    def value(self, module: Module, feature: str) -> Any:
        return ask(self.find(module, feature), "value")

    def check(self, option: str, steps: Sequence[Step]) -> None:
        with self._lock(steps):
            for number, step in enumerate(steps, 1):
                self._require(option, number, step)

    def run(self, option: str, steps: Sequence[Step], values: Placeholders, *, skip_standing: bool = False) -> None:
        """With `skip_standing`, a value that stands is not written: a board may refuse that while a device is open."""
        with self._lock(steps):
            for number, step in enumerate(steps, 1):
                node = self._require(option, number, step)
                try:
                    value = step.filled(values)
                    if step.value == "{width_us}" and isinstance(node, genapi.IInteger) and isinstance(value, float):
                        value = round(value)
                    if not (skip_standing and value is not None and ask(node, "value") == value):
                        _write(node, value)
                except Exception as error:
                    raise GrabberError(
                        f"Step {number} of '{option}' ({step.module} {step.feature}) failed: {explain(error)}. "
                        f"{_limits(step.feature, node)} Correct that step."
                    ) from error

    def fit(self, geometry: Geometry) -> str:
        """Set the remote device to the camera's format and size. Returns the pixel format that it took."""
        # The format goes first, since the limits of the width may depend on it.
        wanted: dict[str, Sequence[Value]] = {
            "PixelFormat": formats_for(geometry),
            "Width": [geometry.width],
            "Height": [geometry.height],
        }
        nodes = {name: self.find("remote", name) for name in wanted}
        for name, node in nodes.items():
            for value in wanted[name] if node is not None else ():
                if ask(node, "value") != value:
                    # Reading back tells of a refusal and of silent rounding alike.
                    with suppress(Exception):
                        _write(node, value)
                if ask(node, "value") == value:
                    break
        if geometry.line_scan:
            # Frames are assembled from buffers of whatever height it has.
            del nodes["Height"]
        for name, node in nodes.items():
            if node is None:
                raise GrabberError(f"The device has no remote feature {name}. {_WITHOUT_FIT}")
            if (actual := ask(node, "value")) not in wanted[name]:
                raise GrabberError(
                    f"The camera's {name} is {wanted[name][0]}, but the grabber's stays at {actual}. "
                    f"{_limits(name, node)} Change the camera's {name}. {_WITHOUT_FIT}"
                )
        return str(ask(nodes["PixelFormat"], "value"))

    def write_if_present(self, feature: str, value: Value = None) -> None:
        """For what a camera has but a bare grabber may lack."""
        if (node := self.find("remote", feature)) is not None and genapi.is_writable(node):
            _write(node, value)

    def _require(self, option: str, number: int, step: Step) -> Any:
        if (node := self.find(step.module, step.feature)) is None:
            raise GrabberError(
                f"Step {number} of '{option}': the {step.module} module has no feature {step.feature}. "
                "`camlinkd probe FILE.cti --features` lists those that it has."
            )
        return node

    def _lock(self, steps: Sequence[Step]) -> AbstractContextManager[object]:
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


def choices_of(node: Any) -> str:
    """What a feature takes, in words."""
    if isinstance(node, genapi.IEnumeration):
        return f"can be: {', '.join(ask(node, 'symbolics') or ())}"
    if isinstance(node, genapi.IInteger):
        return f"goes from {ask(node, 'min')} to {ask(node, 'max')} in steps of {ask(node, 'inc')}"
    if isinstance(node, genapi.IFloat):
        return f"goes from {ask(node, 'min')} to {ask(node, 'max')}"
    if isinstance(node, genapi.IBoolean):
        return "can be: true, false"
    return f"is a {type(node).__name__.removeprefix('I').lower()}"


def _limits(name: str, node: Any) -> str:
    return f"{name} {choices_of(node)}." if genapi.is_writable(node) else f"{name} cannot be written at present."
