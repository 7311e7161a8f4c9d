"""Frames to a TIFF or NPY file as they come, and their account to a JSON file beside it."""

import json
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np
import tifffile

from camlinkd_client import Frame

FORMAT = {"format": "camlinkd-recording", "format_version": 1}


class TiffStack:
    """Each page's description has that frame's account, and the first has the settings too."""

    def __init__(self, file: BinaryIO) -> None:
        self._writer = tifffile.TiffWriter(file, bigtiff=True)

    def add(self, pixels: np.ndarray, account: Mapping[str, object]) -> None:
        self._writer.write(pixels, photometric="minisblack", description=json.dumps(account), metadata=None)

    def close(self) -> None:
        self._writer.close()


class NpyStack:
    """NumPy leaves room in the header for the first axis to grow, so it can be written again at the end."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._count = 0

    def add(self, pixels: np.ndarray, account: Mapping[str, object]) -> None:
        if not self._count:
            self._dtype, self._shape = pixels.dtype.str, pixels.shape
            self._write_header()
        self._file.write(pixels.data)
        self._count += 1

    def close(self) -> None:
        if self._count:
            self._write_header()

    def _write_header(self) -> None:
        self._file.seek(0)
        header = {"descr": self._dtype, "fortran_order": False, "shape": (self._count, *self._shape)}
        np.lib.format.write_array_header_1_0(self._file, header)


class Recording:
    def __init__(self, stack: TiffStack | NpyStack, log: BinaryIO, about: Mapping[str, object], height: int) -> None:
        self.count = self.lost = self.breaks = 0
        self.seconds = 0.0
        """From the first frame to the last, by their timestamps."""
        self._stack, self._log, self._about, self._height = stack, log, {**FORMAT, **about}, height
        self._first_ns = 0
        self._geometry: tuple[int, int, str] | None = None
        log.write(json.dumps(self._about).removesuffix("}").encode() + b',\n"frames": [')

    def fits(self, frame: Frame) -> bool:
        if self._geometry is None:
            return True
        height, width, pixel_format = self._geometry
        tall_enough = frame.height == height or (frame.partial and frame.height < height)
        return tall_enough and (frame.width, frame.pixel_format) == (width, pixel_format)

    def seconds_at(self, frame: Frame) -> float:
        return (frame.timestamp_ns - self._first_ns) / 1e9 if self.count else 0.0

    def add(self, frame: Frame) -> None:
        if self._geometry is None:
            height = max(self._height, frame.height) if frame.partial else frame.height
            self._geometry, self._first_ns = (height, frame.width, frame.pixel_format), frame.timestamp_ns
        account = {name: getattr(frame, name) for name in ("seq", "timestamp_ns", "lost", "revision", "settled")}
        pixels: np.ndarray = frame.pixels
        if missing := self._geometry[0] - frame.height:
            pixels, account["lines"] = np.pad(pixels, ((0, missing), (0, 0))), frame.height
        if frame.gap:
            account["reconnected"] = True
            self.breaks += 1
        self._stack.add(pixels, account if self.count else self._about | account)
        self._log.write(f"{',' if self.count else ''}\n{json.dumps(account)}".encode())
        self.seconds = self.seconds_at(frame)
        self.count += 1
        self.lost += frame.lost

    def close(self, ended: str) -> dict[str, object]:
        """Returns the summary."""
        self._stack.close()
        geometry = dict(zip(("height", "width", "pixel_format"), self._geometry or (), strict=False))
        summary = {"count": self.count, "lost": self.lost, "breaks": self.breaks, "ended": ended, **geometry}
        self._log.write(f"\n],\n{json.dumps(summary).removeprefix('{')}\n".encode())
        return summary
