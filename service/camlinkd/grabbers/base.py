"""What a frame source must offer."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from camlinkd.clock import wall_ns
from camlinkd.errors import Unsupported
from camlinkd.imaging.geometry import Geometry, Layout


@dataclass(frozen=True, slots=True)
class Capture:
    """One frame as it left the grabber."""

    data: NDArray[np.uint8]
    """Whole lines as flat bytes, never changed unless `lent`. Only a line-scan frame may have fewer than its height."""
    layout: Layout = "pixels"
    lost: int = 0
    """Frames that the grabber missed between the last capture and this one."""
    timestamp_ns: int = field(default_factory=wall_ns)
    """When the frame was complete, since the Unix epoch. Give it if the frame can have waited in a queue."""
    exposed_at: float | None = None
    """`time.monotonic()` at the start of the exposure, if the grabber knows it."""
    earliest_ns: int | None = None
    """Where `timestamp_ns` is an estimate: a moment, since the Unix epoch, before which the frame was not complete."""
    lent: bool = False
    """True if `data` is the grabber's own buffer, and stays unchanged only until the next `grab`, `stop` or `close`."""


class BufferRejected(Exception):
    """Raised by `grab` for buffers that hold no frame of the geometry. The service counts them, and grabs again."""

    def __init__(
        self, arrived: str, cure: str = "Set the grabber to the camera's size and format.", count: int = 1
    ) -> None:
        """`arrived` describes what came, as in "640 × 480 Mono8"."""
        super().__init__(arrived)
        self.arrived = arrived
        self.cure = cure
        self.count = count


class Grabber(ABC):
    """A frame source. Each has a thread of its own, so its methods may block; the constructor may not.

    A failure is a `GrabberError` whose message names the cure. The service then calls `close`, waits, and calls
    `start` again.
    """

    can_pulse: bool = False
    """Whether `pulse` works."""

    follows_taps: bool = True
    """False if the hardware does not get the taps that `start` is given. The stream's status then warns of a change."""

    unpaced: bool = False
    """Whether `grab` has a frame at once whenever it is asked, as a file that is replayed has."""

    frame_rate: float | None = None
    """Frames a second that the camera sends by itself, or None while it waits for triggers. The service sets it."""

    polarity: Literal["RisingEdge", "FallingEdge"] = "RisingEdge"
    """The edge with which the camera expects a pulse on CC1 to begin. The service sets it before each trigger."""

    @abstractmethod
    def __init__(self, options: Mapping[str, object], folder: Path) -> None:
        """Check the grabber's table of the configuration (less `type`), raising `ConfigError`. Open nothing yet.

        Relative paths in `options` start from `folder`.
        """

    @abstractmethod
    def start(self, geometry: Geometry) -> None:
        """Begin to take frames of this shape. No byte from before this call may end up in one."""

    @abstractmethod
    def grab(self, timeout: float) -> Capture | None:
        """The next frame, or None if none is complete within `timeout` seconds."""

    @abstractmethod
    def stop(self) -> None:
        """Stop taking frames. `start` may follow."""

    def pulse(self, width_us: float) -> None:
        """Send one pulse on CC1. Called from another thread, while `grab` may be waiting."""
        raise Unsupported("This grabber cannot pulse CC1.")

    def pulse_train(self, width_us: float, count: int, period_us: float) -> None:
        """Send pulses at least `period_us` apart. A grabber with a timer of its own can space them exactly."""
        for number in range(count):
            if number:
                time.sleep(period_us / 1e6)
            self.pulse(width_us)

    def close(self) -> None:
        """Give back all that `start` took, whatever state it is in. `start` may follow."""
        self.stop()
