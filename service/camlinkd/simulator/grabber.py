"""The frame grabber that a simulated camera is plugged into."""

import itertools
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from camlinkd.errors import ConfigError
from camlinkd.grabbers.base import BufferRejected, Capture, Grabber
from camlinkd.imaging.geometry import Geometry, Layout
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.video.buffer import Buffer
from camlinkd.simulator.video.exposure import FiredTrigger
from camlinkd.simulator.video.miswiring import is_miswired, miswire
from camlinkd.simulator.video.packing import Bytes
from camlinkd.simulator.video.picture import Picture, Strip

_STRIP_BYTES = 24_000_000
"""Strips are kept up to this size, for the sequential shutter to come back to. The newest always stays."""
_CLOCK_STEP_NS = 1e5 + 2e9 * time.get_clock_info("monotonic").resolution


class _Options(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    pace: bool = True
    layout: Layout = "pixels"
    partial_after: float = Field(default=0.5, gt=0)


class SimGrabber(Grabber):
    """Takes the frames of the camera's `Shutter`, and draws each only when it is grabbed."""

    can_pulse = True

    def __init__(self, options: Mapping[str, object], folder: Path, camera: SimulatedCamera) -> None:
        try:
            self._options = _Options.model_validate(dict(options))
        except ValidationError as error:
            problem = error.errors()[0]
            raise ConfigError(
                f"The sim grabber cannot use its option {problem['loc'][0]!r}: {problem['msg']}. "
                f"Its options are {', '.join(_Options.model_fields)}."
            ) from None
        self.unpaced = not self._options.pace
        self._camera = camera
        self._shutter = camera.device.shutter
        self._buffer: Buffer | None = None
        self._strips: dict[tuple[Picture, Layout], Strip] = {}
        self._numbers = itertools.count()
        self._epoch_ns = 0

    def start(self, geometry: Geometry) -> None:
        self.stop()
        with self._shutter.lock:
            exposure = self._camera.device.free_running(geometry.height)
        if exposure and exposure.picture.fits(geometry):
            # The first drawing of a scene is slow enough to lose frames.
            self._strip(exposure.picture, geometry.height, self._options.layout)
        self._buffer = Buffer(geometry, paced=self._options.pace, partial_after=self._options.partial_after)
        self._shutter.attach(self._buffer)

    def grab(self, timeout: float) -> Capture | None:
        buffer = self._buffer
        if buffer is None:
            time.sleep(timeout)
            return None
        with self._shutter.lock:
            (count, sent), buffer.rejected = buffer.rejected, (0, buffer.geometry)
        if count:
            arrived = f"{sent.width} × {sent.height} {sent.pixel_format} in {sent.tap_geometry}"
            raise BufferRejected(
                arrived, "Read the camera's features afresh, as another program may have set it.", count
            )
        taken = self._shutter.take(buffer, timeout)
        if taken is None:
            return None
        shot, lost = taken
        # Held steady, since on Windows both clocks move in steps that would put frames out of order.
        if abs((epoch_ns := time.time_ns() - time.monotonic_ns()) - self._epoch_ns) > _CLOCK_STEP_NS:
            self._epoch_ns = epoch_ns
        timestamp_ns = self._epoch_ns + int(shot.done * 1e9)
        geometry, faults = buffer.geometry, self._camera.bench.controls.faults
        if is_miswired(faults):
            data = miswire(self._draw(shot, geometry.height, "pixels"), geometry, faults)
            return Capture(data, "pixels", lost, timestamp_ns, shot.start)
        layout = self._options.layout
        return Capture(self._draw(shot, geometry.height, layout), layout, lost, timestamp_ns, shot.start)

    def stop(self) -> None:
        if self._buffer:
            self._shutter.detach(self._buffer)
        self._buffer = None
        self._strips = {}

    def pulse(self, width_us: float) -> None:
        self._camera.pulse(width_us)

    def _draw(self, shot: FiredTrigger, height: int, layout: Layout) -> Bytes:
        picture, lines = shot.runs[0]
        position = picture.position(next(self._numbers), shot.start, height)
        if lines == height:
            return self._strip(picture, height, layout).frame(position, height)
        pieces = []
        for picture, lines in shot.runs:
            pieces.append(picture.lines(position, lines, layout))
            position += lines
        return np.concatenate(pieces).reshape(-1)

    def _strip(self, picture: Picture, height: int, layout: Layout) -> Strip:
        strips = self._strips
        if (strip := strips.get((picture, layout))) is None:
            strip = strips[picture, layout] = Strip(picture, height, layout)
            while len(strips) > 1 and (len(strips) > 16 or sum(kept.nbytes for kept in strips.values()) > _STRIP_BYTES):
                del strips[next(iter(strips))]
        return strip
