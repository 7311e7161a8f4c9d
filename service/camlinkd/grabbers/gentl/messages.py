"""What the service and a producer's process say to each other. A channel is one camera's use of that process."""

import pickle
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from camlinkd.grabbers.gentl.options import GenTLOptions
from camlinkd.grabbers.gentl.steps import Module, Value
from camlinkd.imaging.geometry import Geometry


@dataclass(frozen=True)
class Device:
    id: str
    """What the option `device` takes."""
    vendor: str
    model: str
    serial: str


@dataclass(frozen=True)
class WritableFeature:
    name: str
    value: Value
    """None for a command, and for a feature that cannot be read."""
    choices: str


@dataclass(frozen=True)
class FeatureList:
    module: Module
    owner: str
    """The id of the module's interface or device."""
    features: list[WritableFeature]
    error: str | None = None


# From the service.


@dataclass(frozen=True)
class Load:
    """Answered with the devices."""

    producer: str


@dataclass(frozen=True)
class ListFeatures:
    """Answered with a `FeatureList` for each module of that device, or for the system and each interface."""

    device: str | None


@dataclass(frozen=True)
class NewRing:
    """The shared memory that frames go to from now on, and the slots of it that may be filled."""

    channel: int
    name: str
    size: int
    slots: int
    free: tuple[int, ...]


@dataclass(frozen=True)
class Start:
    options: GenTLOptions
    geometry: Geometry
    ring: NewRing


@dataclass(frozen=True)
class Pulse:
    width_us: float
    polarity: str


@dataclass(frozen=True)
class Stop:
    """Answered with the number of frames lost since the last one sent."""


@dataclass(frozen=True)
class Close:
    pass


Request = Load | ListFeatures | Start | Pulse | Stop | Close


@dataclass(frozen=True)
class Call:
    number: int
    channel: int
    request: Request


@dataclass(frozen=True)
class SlotFreed:
    channel: int
    slot: int


@dataclass(frozen=True)
class PartialAfter:
    """After how long a silence an unfinished line-scan frame is sent. None while the camera sends lines by itself."""

    channel: int
    seconds: float | None


Notice = NewRing | SlotFreed | PartialAfter


# From the producer's process.


@dataclass(frozen=True)
class Reply:
    number: int
    result: object = None
    error: str | None = None


@dataclass(frozen=True)
class SlotFilled:
    channel: int
    ring: str
    slot: int
    size: int
    lost: int
    taken_ns: int
    """This and the next are by `time.perf_counter_ns`, which all processes share."""
    earliest_ns: int


@dataclass(frozen=True)
class Rejection:
    channel: int
    arrived: str
    cure: str
    count: int


@dataclass(frozen=True)
class Heartbeat:
    channel: int


@dataclass(frozen=True)
class Fault:
    channel: int
    reason: str


Report = SlotFilled | Rejection | Heartbeat | Fault


class Sender:
    """One end of a pipe, for many threads. A broken pipe is left for the reader of the opposite one to notice."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._lock = threading.Lock()

    def send(self, message: Call | Notice | Reply | Report) -> None:
        data = pickle.dumps(message)
        with self._lock, suppress(OSError, ValueError):
            self._pipe.write(data)
            self._pipe.flush()

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._pipe.close()
