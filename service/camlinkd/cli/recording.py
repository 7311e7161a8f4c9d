"""Frames to a TIFF or NPY file as they come, and their account to a JSON file beside it."""

import json
from collections.abc import Mapping
from typing import BinaryIO

import numpy as np

from camlinkd.cli.files import write_at
from camlinkd.cli.stacks import NpyStack, TiffStack
from camlinkd_client import Frame

FORMAT = {"format": "camlinkd-recording", "format_version": 1}

_SUMMARY_BYTES = 256
_RESERVED_BYTES = 4096


class Recording:
    """Both files are valid after each frame. Until `close`, the account's `ended` is "unfinished"."""

    def __init__(self, stack: TiffStack | NpyStack, log: BinaryIO, about: Mapping[str, object], height: int) -> None:
        self.count = self.lost = self.breaks = 0
        self.seconds = 0.0
        """From the first frame to the last, by their timestamps."""
        self.failure = ""
        """Why a frame could not be written."""
        self._stack, self._log, self._about, self._height = stack, log, {**FORMAT, **about}, height
        self._first_ns = 0
        self._geometry: tuple[int, int, str] | None = None
        self._summary_at = self._log_size = 0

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
        lead = "," if self.count else json.dumps(self._about).removesuffix("}") + ',\n"frames": ['
        entry = f"{lead}\n{json.dumps(account)}".encode()
        self._reserve(self._summary_at + len(entry) + _SUMMARY_BYTES)
        self._stack.add(pixels, account if self.count else self._about | account)
        self.seconds = self.seconds_at(frame)
        self.count += 1
        self.lost += frame.lost
        self.breaks += bool(frame.gap)
        write_at(self._log, self._summary_at, entry + _as_tail(self._summary("unfinished")))
        self._summary_at += len(entry)

    def close(self, ended: str) -> dict[str, object]:
        """Returns the summary."""
        summary = self._summary(ended)
        self._stack.close()
        if self.count:
            self._log.truncate(write_at(self._log, self._summary_at, _as_tail(summary)))
        return summary

    def _reserve(self, size: int) -> None:
        """Grow the account by blanks before a frame is written, so that a full disk leaves room for the summary."""
        if size > self._log_size:
            self._log_size = write_at(self._log, self._log_size, b" " * (size - self._log_size + _RESERVED_BYTES))

    def _summary(self, ended: str) -> dict[str, object]:
        geometry = dict(zip(("height", "width", "pixel_format"), self._geometry or (), strict=False))
        return {"count": self.count, "lost": self.lost, "breaks": self.breaks, "ended": ended, **geometry}


def _as_tail(summary: Mapping[str, object]) -> bytes:
    return f"\n],\n{json.dumps(summary).removeprefix('{')}\n".encode()
