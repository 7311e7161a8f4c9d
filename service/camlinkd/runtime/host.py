"""What all cameras of one service share."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from camlinkd.runtime.audit import AuditTrail
from camlinkd.runtime.encoders import Encoders
from camlinkd.runtime.events import Events
from camlinkd.runtime.frame_memory import FrameMemory
from camlinkd.runtime.jobs import Jobs
from camlinkd.runtime.memories import Memories
from camlinkd.runtime.revisions import Revisions

Watcher = Callable[[str, bool], None]
"""Told a camera's id when its settings or its state have changed, and whether it may have lost its settings."""


@dataclass
class Host:
    audit: AuditTrail = field(default_factory=AuditTrail)
    revisions: Revisions = field(default_factory=Revisions)
    memories: Memories = field(default_factory=Memories)
    events: Events = field(default_factory=Events)
    frame_memory: FrameMemory = field(default_factory=FrameMemory)
    watchers: list[Watcher] = field(default_factory=list)
    polls: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(4))
    """Lets a few cameras begin their background reads in each turn of the event loop. A request takes many turns, so
    it would slow down with the size of the fleet if a turn held a read of every camera."""

    def __post_init__(self) -> None:
        self.jobs = Jobs(self.events)
        self.encoders = Encoders(self.frame_memory)
