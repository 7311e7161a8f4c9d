"""Frame sources. Another package adds one by naming a `Grabber` under the `camlinkd.grabbers` entry point."""

from camlinkd.errors import ConfigError, GrabberError
from camlinkd.grabbers.base import BufferRejected, Capture, Grabber
from camlinkd.imaging.geometry import Geometry

__all__ = ["BufferRejected", "Capture", "ConfigError", "Geometry", "Grabber", "GrabberError"]
