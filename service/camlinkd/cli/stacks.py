"""TIFF and NPY files that grow by a frame at a time.

A frame's bytes are written first, and then the few bytes that make it part of the file. So the file is valid at every
moment, whether the disk fills or the process is killed. tifffile links a page before it writes it, and cannot be used.
"""

import io
import json
import struct
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from camlinkd.cli.files import write_at

_ASCII, _SHORT, _LONG, _RATIONAL, _LONG8 = 2, 3, 4, 5, 16
_BIG_TIFF = struct.pack("<2sHHHQ", b"II", 43, 8, 0, 0)
_ONE_TO_ONE = 1 << 32 | 1


class TiffStack:
    """A BigTIFF. Each page's description has that frame's account, and the first has the settings too."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._end = 0
        self._link_at = len(_BIG_TIFF) - 8
        """The place of the pointer to the next page."""

    def add(self, pixels: np.ndarray, account: Mapping[str, object]) -> None:
        (height, width), description = pixels.shape, json.dumps(account).encode() + b"\0"
        pixels_at = self._end or write_at(self._file, 0, _BIG_TIFF)
        description_at = write_at(self._file, pixels_at, pixels.data.cast("B"))
        description_at += description_at % 2
        padded = description + bytes(-(description_at + len(description)) % 16)
        tags = (
            (256, _LONG, 1, width),
            (257, _LONG, 1, height),
            (258, _SHORT, 1, 8 * pixels.itemsize),
            (259, _SHORT, 1, 1),  # Not compressed.
            (262, _SHORT, 1, 1),  # 0 is black.
            (270, _ASCII, len(description), description_at),
            (273, _LONG8, 1, pixels_at),
            (277, _SHORT, 1, 1),  # One sample a pixel.
            (278, _LONG, 1, height),  # One strip.
            (279, _LONG8, 1, pixels.nbytes),
            (282, _RATIONAL, 1, _ONE_TO_ONE),  # The resolution across and down, which has no unit.
            (283, _RATIONAL, 1, _ONE_TO_ONE),
            (296, _SHORT, 1, 1),
        )
        directory = struct.pack("<Q", len(tags)) + b"".join(struct.pack("<HHQQ", *tag) for tag in tags)
        directory_at = description_at + len(padded)
        tail = directory + bytes(8)
        end = write_at(self._file, description_at, padded + tail + bytes(-len(tail) % 16))
        write_at(self._file, self._link_at, struct.pack("<Q", directory_at))
        self._end, self._link_at = end, directory_at + len(directory)

    def close(self) -> None:
        """Cut off what there is of a frame that did not fit."""
        self._file.truncate(self._end)


class NpyStack:
    """NumPy leaves room in the header for the first axis to grow, so it can be written again for each frame."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._end = self._count = 0

    def add(self, pixels: np.ndarray, account: Mapping[str, object]) -> None:
        end = write_at(self._file, self._end or self._write_header(pixels, 0), pixels.data.cast("B"))
        self._write_header(pixels, self._count + 1)
        self._end, self._count = end, self._count + 1

    def close(self) -> None:
        """Cut off what there is of a frame that did not fit."""
        self._file.truncate(self._end)

    def _write_header(self, pixels: np.ndarray, count: int) -> int:
        header = io.BytesIO()
        fields = {"descr": pixels.dtype.str, "fortran_order": False, "shape": (count, *pixels.shape)}
        np.lib.format.write_array_header_1_0(header, fields)
        return write_at(self._file, 0, header.getvalue())
