"""What a camera is made from: its own specification, and the services that all cameras share."""

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from camlinkd.access.audit import AuditTrail
from camlinkd.acquisition.encoders import Encoders
from camlinkd.acquisition.frame_memory import FrameMemory
from camlinkd.cameras.connector import Hints
from camlinkd.clock import Clock
from camlinkd.grabbers import Grabber
from camlinkd.links.link import Opener
from camlinkd.runtime.events import Events
from camlinkd.runtime.jobs import Jobs
from camlinkd.runtime.revisions import Revisions
from camlinkd.runtime.stored_states import StoredStates
from camlinkd.timeouts import Timeouts

Watcher = Callable[[str, bool], None]
"""Told a camera's id when its settings or its state have changed, and whether it may have lost its settings."""


@dataclass(frozen=True)
class CameraSpec:
    """What a `Camera` is made from. `app` builds it from the configuration."""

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


@dataclass
class Services:
    """The `Fleet` makes one, and hands it to each of its cameras."""

    audit: AuditTrail = field(default_factory=AuditTrail)
    revisions: Revisions = field(default_factory=Revisions)
    stored_states: StoredStates = field(default_factory=StoredStates)
    events: Events = field(default_factory=Events)
    frame_memory: FrameMemory = field(default_factory=FrameMemory)
    timeouts: Timeouts = field(default_factory=Timeouts)
    clock: Clock = time.monotonic
    watchers: list[Watcher] = field(default_factory=list)
    polls: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(4))
    """Lets a few cameras begin their background reads in each iteration of the event loop. A request takes many
    iterations, so it would slow down with the size of the fleet if each held a read of every camera."""

    def __post_init__(self) -> None:
        self.jobs = Jobs(self.events, self.timeouts)
        self.encoders = Encoders(self.frame_memory)
