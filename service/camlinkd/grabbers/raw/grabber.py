"""The raw grabber's options, and the choice of a reader for its source."""

import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, field_validator

from camlinkd.errors import GrabberError
from camlinkd.grabbers.base import Capture, Grabber
from camlinkd.grabbers.options import parse_options
from camlinkd.grabbers.raw.file import FileFrames
from camlinkd.grabbers.raw.stream import ByteSource, StreamFrames
from camlinkd.grabbers.raw.tcp import TcpStream, parse_address
from camlinkd.imaging.geometry import Geometry, Layout


class RawOptions(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)

    source: str = Field(min_length=1)
    layout: Layout = "pixels"
    pace: bool = True
    partial_after: float = Field(default=0.5, gt=0, allow_inf_nan=False)

    @field_validator("source")
    @classmethod
    def _is_path_or_address(cls, source: str) -> str:
        if "\0" in source:
            raise ValueError("it holds a NUL character")
        if "://" in source:
            parse_address(source)
        return source


class RawGrabber(Grabber):
    """Frames from a file, a FIFO or a TCP server, which another program fills."""

    def __init__(self, options: Mapping[str, object], folder: Path) -> None:
        self._options = parse_options(RawOptions, options)
        self._folder = folder
        self._frames: FileFrames | StreamFrames | None = None
        self._running = False

    def start(self, geometry: Geometry) -> None:
        self.stop()
        self._frames = self._frames or self._choose_reader()
        with explaining_faults(self._options.source):
            self._frames.start(geometry)
        self._running = True

    def grab(self, timeout: float) -> Capture | None:
        if self._frames is None or not self._running:
            raise GrabberError("The raw grabber is stopped. Start it first.")
        with explaining_faults(self._options.source):
            return self._frames.grab(timeout, self.frame_rate)

    def stop(self) -> None:
        self._running = False
        if self._frames:
            self._frames.stop()

    def close(self) -> None:
        self._running = False
        if self._frames:
            self._frames.close()
        self._frames = None

    def _choose_reader(self) -> FileFrames | StreamFrames:
        options = self._options
        if "://" in options.source:
            return StreamFrames(TcpStream(options.source), options.layout, options.partial_after)
        path = self._folder / options.source
        with explaining_faults(path):
            mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            self.unpaced = not options.pace
            return FileFrames(path, options.layout, pace=options.pace)
        if stat.S_ISFIFO(mode):
            return StreamFrames(_fifo_stream(path), options.layout, options.partial_after)
        raise GrabberError(
            f"The frame source {path} is neither a file nor a FIFO. Name one of those, or tcp://host:port; "
            "a device can be copied into a FIFO."
        )


def _fifo_stream(path: Path) -> ByteSource:
    if sys.platform == "linux":
        from camlinkd.grabbers.raw.fifo import FifoStream

        return FifoStream(path)
    else:  # noqa: RET505 (the type checker follows platforms by branch)
        raise GrabberError(f"Frames can be read from a FIFO ({path}) only on Linux. Use tcp://host:port.")


@contextmanager
def explaining_faults(source: Path | str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise GrabberError(
            f"The frame source {error.filename or source} does not exist. "
            "Create it (a FIFO with mkfifo), or correct the grabber's 'source'."
        ) from error
    except PermissionError as error:
        raise GrabberError(
            f"The frame source {error.filename or source} may not be read. "
            "Give the service's user permission to read it and to enter its folder."
        ) from error
    except OSError as error:
        raise GrabberError(
            f"The frame source {source} cannot be read: {error.strerror or error}. Check the grabber's 'source'."
        ) from error
