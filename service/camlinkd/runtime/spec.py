"""What a camera is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from camlinkd.cameras.probe import Hints
from camlinkd.grabbers import Grabber
from camlinkd.links.link import Opener


@dataclass(frozen=True)
class CameraSpec:
    id: str
    opener: Opener
    hints: Hints = field(default_factory=Hints)
    serial: str | None = None
    """With `hints.model`, the camera that must be on the link."""
    labels: Mapping[str, str] = field(default_factory=dict)
    grabber: Grabber | None = None
    simulated: bool = False
    modbus_unit: int | None = None
    restore: bool = False
    """Whether it gets its assigned profile again when it has lost its settings."""
