"""Stopping a stream without the GIL.

A producer may wait out the frame in progress, and genicam's own call would keep every other camera waiting with it.
"""

import ctypes
import sys
from typing import Any

from genicam import gentl

from camlinkd.errors import GrabberError


class Stopper:
    def __init__(self, loaded_producer: str) -> None:
        if sys.platform == "win32":
            library = ctypes.WinDLL(loaded_producer)
        else:
            library = ctypes.CDLL(loaded_producer)
        self._stop = library.DSStopAcquisition
        self._stop.argtypes = (ctypes.c_void_p, ctypes.c_int32)

    def stop(self, stream: Any) -> None:
        # In GenTL a module's handle is also its port's.
        if status := self._stop(int(stream.port.handle), gentl.ACQ_STOP_FLAGS_LIST.ACQ_STOP_FLAGS_KILL):
            raise GrabberError(
                f"The producer refused to stop its stream (GenTL error {status}). "
                "If this repeats, check the grabber and its driver with the vendor's own tool."
            )
