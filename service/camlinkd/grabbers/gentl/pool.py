"""One process for each producer, shared by all who use it, since a real producer can be opened only once."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from camlinkd.errors import GrabberError
from camlinkd.grabbers.gentl.extra import require_extra
from camlinkd.grabbers.gentl.messages import Device, FeatureList, ListFeatures, Load
from camlinkd.grabbers.gentl.process import Deadlines, ProducerProcess


@dataclass
class Loaded:
    process: ProducerProcess
    devices: list[Device]
    users: int = 0


@dataclass
class _Place:
    """A lock for each producer, so that one that hangs while it loads holds up no other."""

    lock: threading.Lock = field(default_factory=threading.Lock)
    loaded: Loaded | None = None


_places: dict[Path, _Place] = {}


def list_devices(producer: Path, deadlines: Deadlines | None = None) -> list[Device]:
    """Blocks, up to a deadline. Raises `ConfigError` without the extra, and `GrabberError` if the producer fails."""
    require_extra()
    with acquire(producer, deadlines) as loaded:
        return list(loaded.devices)


def list_features(producer: Path) -> list[FeatureList]:
    """The writable features of all its modules. Blocks and raises as `list_devices` does, and opens each device."""
    require_extra()
    with acquire(producer) as loaded:
        answers = (loaded.process.call(ListFeatures(id_)) for id_ in (None, *(each.id for each in loaded.devices)))
        return [listed for answer in answers for listed in cast(list[FeatureList], answer)]


@contextmanager
def acquire(producer: Path, deadlines: Deadlines | None = None) -> Iterator[Loaded]:
    """The producer's process, started anew if it has ended, and ended when its last user leaves."""
    place = _places.setdefault(producer.resolve(), _Place())
    with place.lock:
        if place.loaded and place.loaded.process.end_reason:
            place.loaded.process.close()
            place.loaded = None
        loaded = place.loaded = place.loaded or _load(producer.absolute(), deadlines or Deadlines())
        loaded.users += 1
    try:
        yield loaded
    finally:
        with place.lock:
            loaded.users -= 1
            if not loaded.users and place.loaded is loaded:
                place.loaded = None
                loaded.process.close()


def _load(producer: Path, deadlines: Deadlines) -> Loaded:
    if not os.path.isfile(producer):  # noqa: PTH113 - Path's raises where a folder is closed to this user
        raise GrabberError(
            f"There is no file {producer}. Install the grabber's driver and give the path of its .cti file, "
            "which is usually in a folder that GENICAM_GENTL64_PATH lists. This user must be allowed to read it."
        )
    process = ProducerProcess(producer, deadlines)
    try:
        return Loaded(process, cast(list[Device], process.call(Load(str(producer)))))
    except BaseException:
        process.close()
        raise
