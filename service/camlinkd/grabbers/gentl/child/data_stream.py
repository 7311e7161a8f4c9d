"""A device's stream of buffers, through the producer's C functions as the GenTL standard gives them.

genicam's own calls will not do here. They announce only `bytes`, which cannot be aligned, and they hold the GIL while
they wait, which would stop the producer's other cameras and leave only polling by the system's timer.
"""

import ctypes
import math
import mmap
import sys
from contextlib import ExitStack
from ctypes import POINTER, byref, c_int32, c_size_t, c_uint8, c_uint64, c_void_p
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from camlinkd.errors import GrabberError

_TIMEOUT = -1011
_NEW_BUFFER_EVENT, _DISCARD_ALL, _KILL, _ENDLESS = 1, 4, 1, 2**64 - 1
# GigE Vision's and the 32-bit PFNC namespace, which agree on the codes of pixel formats.
_STANDARD_NAMESPACES = (1, 4)
_INFO = (c_int32, POINTER(c_int32), c_void_p, POINTER(c_size_t))
_ARGUMENTS = {
    "GCGetLastError": (POINTER(c_int32), c_void_p, POINTER(c_size_t)),
    "GCRegisterEvent": (c_void_p, c_int32, POINTER(c_void_p)),
    "GCUnregisterEvent": (c_void_p, c_int32),
    "EventGetData": (c_void_p, c_void_p, POINTER(c_size_t), c_uint64),
    "EventFlush": (c_void_p,),
    "DSAnnounceBuffer": (c_void_p, c_void_p, c_size_t, c_void_p, POINTER(c_void_p)),
    "DSRevokeBuffer": (c_void_p, c_void_p, POINTER(c_void_p), POINTER(c_void_p)),
    "DSQueueBuffer": (c_void_p, c_void_p),
    "DSFlushQueue": (c_void_p, c_int32),
    "DSStartAcquisition": (c_void_p, c_int32, c_uint64),
    "DSStopAcquisition": (c_void_p, c_int32),
    "DSGetBufferInfo": (c_void_p, c_void_p, *_INFO),
}


class _Info(IntEnum):
    """The standard's BUFFER_INFO commands."""

    TIMESTAMP = 3
    IS_INCOMPLETE = 7
    SIZE_FILLED = 9
    WIDTH = 10
    HEIGHT = 11
    XPADDING = 14
    FRAMEID = 16
    IMAGEOFFSET = 18
    PIXELFORMAT = 20
    PIXELFORMAT_NAMESPACE = 21
    DELIVERED_IMAGEHEIGHT = 22
    TIMESTAMP_NS = 28


@dataclass(frozen=True, slots=True)
class Buffer:
    """A filled buffer, valid until it is given back. None stands for what the producer does not tell."""

    data: NDArray[np.uint8]
    handle: int = 0
    complete: bool = True
    size_filled: int | None = None
    offset: int = 0
    width: int | None = None
    padding: int = 0
    height: int | None = None
    delivered_height: int | None = None
    pixel_format: int | None = None
    frame_id: int | None = None
    timestamp_ns: int | None = None
    """By the producer's own clock."""


def load_functions(loaded_producer: str) -> ctypes.CDLL:
    if sys.platform == "win32":
        library = ctypes.WinDLL(loaded_producer)
    else:
        library = ctypes.CDLL(loaded_producer)
    for name, arguments in _ARGUMENTS.items():
        getattr(library, name).argtypes = arguments
    return library


class DataStream:
    """One thread starts and stops it, and between the two another takes its buffers."""

    def __init__(self, library: ctypes.CDLL, handle: int, ticks_a_second: int | None) -> None:
        self._library = library
        self._handle = handle
        self._ticks_a_second = ticks_a_second
        self._memory: dict[int, NDArray[np.uint8]] = {}
        self._event = c_void_p()
        self._call("GCRegisterEvent", handle, _NEW_BUFFER_EVENT, byref(self._event))

    @property
    def buffers(self) -> int:
        return len(self._memory)

    def close(self) -> None:
        self._call("GCUnregisterEvent", self._handle, _NEW_BUFFER_EVENT)

    def start(self, size: int, alignment: int, fewest: int, most: int, undo: ExitStack) -> None:
        """Queue as many buffers as the producer takes, up to `most`, and start. Closing `undo` stops and frees them."""
        for number in range(most):
            try:
                handle = self._announce(size, alignment)
            except GrabberError:
                if number < fewest:
                    raise
                break
            undo.callback(self._revoke, handle)
        undo.callback(self._call, "EventFlush", self._event)
        undo.callback(self._call, "DSFlushQueue", self._handle, _DISCARD_ALL)
        for handle in self._memory:
            self._call("DSQueueBuffer", self._handle, handle)
        self._call("DSStartAcquisition", self._handle, 0, _ENDLESS)
        undo.callback(self._call, "DSStopAcquisition", self._handle, _KILL)

    def take(self, timeout_ms: int) -> Buffer | None:
        """The oldest filled buffer, as soon as there is one."""
        event_data = (c_void_p * 2)()
        status = self._library.EventGetData(self._event, event_data, c_size_t(ctypes.sizeof(event_data)), timeout_ms)
        if status == _TIMEOUT:
            return None
        self._check("EventGetData", status)
        return self._describe(event_data[0] or 0)

    def give_back(self, buffer: Buffer) -> None:
        self._call("DSQueueBuffer", self._handle, buffer.handle)

    def _announce(self, size: int, alignment: int) -> int:
        # On a page's boundary at least, which suits any DMA engine whose producer names no alignment.
        boundary, announced = math.lcm(alignment, mmap.PAGESIZE), -(-size // alignment) * alignment
        block = np.zeros(announced + boundary, np.uint8)
        memory, handle = block[-block.ctypes.data % boundary :][:size], c_void_p()
        self._call("DSAnnounceBuffer", self._handle, memory.ctypes.data, announced, None, byref(handle))
        self._memory[handle.value or 0] = memory
        return handle.value or 0

    def _revoke(self, handle: int) -> None:
        # If this fails the memory stays, since the board may still write to it.
        self._call("DSRevokeBuffer", self._handle, handle, c_void_p(), c_void_p())
        del self._memory[handle]

    def _describe(self, handle: int) -> Buffer:
        kind, ask_producer = c_int32(), self._library.DSGetBufferInfo

        def ask(info: _Info, of_type: type[c_size_t | c_uint64 | c_uint8] = c_size_t) -> int | None:
            value = of_type()
            failed = ask_producer(self._handle, handle, info, kind, byref(value), c_size_t(ctypes.sizeof(value)))
            return None if failed else value.value

        timestamp_ns = ask(_Info.TIMESTAMP_NS, c_uint64)
        if not timestamp_ns and self._ticks_a_second:
            timestamp_ns = (ask(_Info.TIMESTAMP, c_uint64) or 0) * 10**9 // self._ticks_a_second
        is_standard = ask(_Info.PIXELFORMAT_NAMESPACE, c_uint64) in _STANDARD_NAMESPACES
        return Buffer(
            self._memory[handle],
            handle,
            complete=not ask(_Info.IS_INCOMPLETE, c_uint8),
            size_filled=ask(_Info.SIZE_FILLED),
            offset=ask(_Info.IMAGEOFFSET) or 0,
            width=ask(_Info.WIDTH),
            padding=ask(_Info.XPADDING) or 0,
            height=ask(_Info.HEIGHT),
            delivered_height=ask(_Info.DELIVERED_IMAGEHEIGHT),
            pixel_format=ask(_Info.PIXELFORMAT, c_uint64) if is_standard else None,
            frame_id=ask(_Info.FRAMEID, c_uint64),
            timestamp_ns=timestamp_ns or None,
        )

    def _call(self, function: str, *arguments: object) -> None:
        self._check(function, getattr(self._library, function)(*arguments))

    def _check(self, function: str, status: int) -> None:
        if status:
            text = ctypes.create_string_buffer(1024)
            self._library.GCGetLastError(c_int32(), text, c_size_t(len(text)))
            words = text.value.decode(errors="replace").strip().rstrip(".") or "it does not say why"
            raise GrabberError(
                f"The producer refused {function} (GenTL error {status}): {words}. "
                "If this repeats, check the grabber and its driver with the vendor's own tool."
            )
