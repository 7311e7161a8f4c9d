"""Frames back to back, with no header, from a file, a FIFO or a TCP server."""

from camlinkd.grabbers.raw.grabber import RawGrabber

__all__ = ["RawGrabber"]
