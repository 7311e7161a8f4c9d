"""A step of the configuration: one write to a producer's feature, whose value may follow the camera."""

import difflib
import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

from camlinkd.errors import GrabberError
from camlinkd.imaging.geometry import Geometry

Module = Literal["remote", "device", "interface", "system", "stream"]
Value = bool | int | float | str | None
Placeholders = Mapping[str, int | float | str]

OF_GEOMETRY = ("width", "height", "pixel_format", "bits", "taps", "tap_geometry")
OF_PULSE = ("width_us", "polarity")
_BRACES = re.compile(r"\{(\w+)\}")


class Step(NamedTuple):
    module: Module
    feature: str
    value: Value = None
    """A command needs none."""
    map: dict[str, bool | int | float | str] | None = None
    """The vendor's own word for each value, once the placeholders are filled in."""

    @property
    def placeholders(self) -> list[str]:
        return _BRACES.findall(self.value) if isinstance(self.value, str) else []

    def filled(self, values: Placeholders) -> Value:
        """The value to write. A placeholder that stands alone keeps its type."""
        value = self.value
        if isinstance(value, str):
            alone = _BRACES.fullmatch(value)
            if alone and alone[1] in values:
                value = values[alone[1]]
            else:
                value = _BRACES.sub(lambda found: _as_text(values.get(found[1], found[0])), value)
        if self.map is None:
            return value
        if (key := _as_text(value)) not in self.map:
            raise GrabberError(f"its map has no entry for {key}, only for {', '.join(self.map) or 'nothing'}")
        return self.map[key]

    def check(self, option: str) -> None:
        """Raises `ValueError` for a step that could never work in this list."""
        known = OF_GEOMETRY + OF_PULSE
        for name in self.placeholders:
            if name in OF_PULSE and option != "pulse":
                raise ValueError(f"{{{name}}} has a meaning only in 'pulse', not in '{option}'")
            # Other words in braces are left as text, which a feature may want.
            if name not in known and (meant := difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.7)):
                raise ValueError(f"{{{name}}} in '{option}' is no placeholder; the nearest is {{{meant[0]}}}")
        if self.map is not None and not set(self.placeholders) & set(known):
            raise ValueError(f"the step for {self.feature} in '{option}' has a map, so its value needs a placeholder")
        if option == "before_open" and self.module not in ("system", "interface"):
            raise ValueError(
                f"'before_open' can reach only the system and interface modules; move {self.feature} to 'setup'"
            )


def placeholders_of(geometry: Geometry) -> Placeholders:
    return {name: getattr(geometry, name) for name in OF_GEOMETRY}


def _as_text(value: Value) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
