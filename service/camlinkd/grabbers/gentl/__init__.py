"""Frames from any vendor's GenTL producer. Only `child`, which runs in a process of its own, loads vendor code."""

from camlinkd.grabbers.gentl.grabber import GenTLGrabber
from camlinkd.grabbers.gentl.messages import Device
from camlinkd.grabbers.gentl.pool import list_devices, list_features

__all__ = ["Device", "GenTLGrabber", "list_devices", "list_features"]
