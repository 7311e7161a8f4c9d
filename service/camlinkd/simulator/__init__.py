"""Simulated cameras, written from the manuals apart from the drivers, and as strict as the manuals are."""

from camlinkd.simulator.bench import Write
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.controls import Controls, ControlsChange, Faults, FaultsChange
from camlinkd.simulator.grabber import SimGrabber
from camlinkd.simulator.links.pipe import open_pipe
from camlinkd.simulator.links.served import Served, serve_pty, serve_tcp
from camlinkd.simulator.models import MODELS, create_camera
from camlinkd.simulator.registers import Refusal

__all__ = [
    "MODELS",
    "Controls",
    "ControlsChange",
    "Faults",
    "FaultsChange",
    "Refusal",
    "Served",
    "SimGrabber",
    "SimulatedCamera",
    "Write",
    "create_camera",
    "open_pipe",
    "serve_pty",
    "serve_tcp",
]
