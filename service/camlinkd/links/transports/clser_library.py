"""One port of a Camera Link serial library. Every call here may block, for ever if the library is at fault."""

import ctypes
import sys
from ctypes import byref, c_uint64, c_ulong, c_void_p

from camlinkd.errors import CameraOffline

_REQUIRED = ("clSerialInit", "clSerialRead", "clSerialWrite", "clSerialClose")
_BAUD_BITS = {baud: 1 << bit for bit, baud in enumerate((9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600))}
_DEFAULT_BAUD = 9600
_LARGEST_READ = 4096
_LONGEST_RUN = 64
# Not 0, which a library may take for "no limit".
_BYTE_WAIT_MS = 1
_READ_MS, _WRITE_MARGIN_MS = 100, 300

_TIMEOUT, _NO_SUCH_FUNCTION = -10004, -10099
_REINSTALL = "Install the frame grabber's software again"
_ERRORS = {
    -10001: "a buffer is too small. Please report it, with the library's name and version",
    -10002: f"the manufacturer's library is not registered. {_REINSTALL}",
    -10003: "the port is in use. Close the other program that has it open",
    _TIMEOUT: "the port did not take the data in time. Check the frame grabber and its driver",
    -10005: "there is no port with this index. Check the number in `link`: the first port is 0",
    -10006: "the port is no longer open. Check the frame grabber and its driver",
    -10007: "the library has no text for its own error. See the frame grabber's log",
    -10008: "the port does not offer this baud rate. Set `baud` to one that it does",
    -10009: "the library is out of memory. Free some, or restart the host",
    -10010: f"the registry key that lists the Camera Link serial libraries is missing. {_REINSTALL}, or give the "
    "manufacturer's own clser file as `library`",
    -10011: "the library was given an invalid pointer. Check that `library` is the frame grabber's own, current file; "
    "if it is, please report this with its name and version",
    -10098: f"the manufacturer's library cannot be loaded. {_REINSTALL}",
    _NO_SUCH_FUNCTION: "the manufacturer's library lacks the function. Update the frame grabber's software",
    -12301: "on an EDT board, this means that the board is not initialised. Run EDT's initcam with the camera's "
    "configuration file, after each start of the host",
}
_OTHER_ERROR = "the code is the manufacturer's own. Look it up in the frame grabber's manual"


class ClserPort:
    """Old headers count in `unsigned long`, so each count is backed by 8 bytes, which suit either width."""

    def __init__(self, library: str, index: int) -> None:
        self._name = f"port {index} of {library}"
        self._library = _load(library)
        self._reference = c_void_p()
        self._check("open", self._library.clSerialInit(c_ulong(index), byref(self._reference)))
        self._call("clFlushPort")

    def read(self) -> bytes:
        """What has arrived. Most libraries give nothing until they have the whole count, so never ask for more."""
        waiting = c_uint64()
        code = self._call("clGetNumBytesAvail", byref(waiting))
        if code != _NO_SUCH_FUNCTION:
            self._check("read", code)
            return self._read(min(waiting.value, _LARGEST_READ), _READ_MS) if waiting.value else b""
        data = b""
        while len(data) < _LONGEST_RUN and (byte := self._read(1, _BYTE_WAIT_MS)):
            data += byte
        return data

    def write(self, data: bytes) -> None:
        while data:
            count, timeout = c_uint64(len(data)), _WRITE_MARGIN_MS + len(data) * 10_000 // _DEFAULT_BAUD
            buffer = ctypes.create_string_buffer(data)
            code = self._call("clSerialWrite", buffer, byref(count), c_ulong(timeout))
            self._check("write to", code or (0 if count.value else _TIMEOUT))
            data = data[count.value :]

    def set_baud(self, baud: int) -> bool:
        bit, offered = _BAUD_BITS.get(baud), c_uint64()
        if bit is None or (self._call("clGetSupportedBaudRates", byref(offered)) == 0 and not offered.value & bit):
            return False
        code = self._call("clSetBaudRate", c_ulong(bit))
        # Any other failure counts as a refusal: if the port has gone, the next read says so.
        return baud == _DEFAULT_BAUD if code == _NO_SUCH_FUNCTION else code == 0

    def close(self) -> None:
        self._call("clSerialClose")

    def _read(self, size: int, timeout_ms: int) -> bytes:
        buffer, count = ctypes.create_string_buffer(size + 1), c_uint64(size)
        code = self._call("clSerialRead", buffer, byref(count), c_ulong(timeout_ms))
        if code == _TIMEOUT:
            return b""
        self._check("read", code)
        return buffer.raw[: min(count.value, size)]

    def _call(self, name: str, *arguments: object) -> int:
        """A function that version 1.0 lacks gives the code that clallserial gives on its behalf."""
        function = getattr(self._library, name, None)
        return _NO_SUCH_FUNCTION if function is None else int(function(self._reference, *arguments))

    def _check(self, action: str, code: int) -> None:
        if code:
            raise CameraOffline(f"Cannot {action} {self._name} (error {code}): {_ERRORS.get(code, _OTHER_ERROR)}.")


def _load(name: str) -> ctypes.CDLL:
    try:
        library = _system_load(name)
    except OSError as error:
        raise CameraOffline(
            f"The library {name} cannot be loaded ({error}). Check `library` in the link, and that the frame "
            f"grabber's software is installed in its {8 * ctypes.sizeof(c_void_p)}-bit version."
        ) from error
    if missing := [function for function in _REQUIRED if not hasattr(library, function)]:
        raise CameraOffline(
            f"{name} is not a Camera Link serial library: it has no {missing[0]}. "
            "Give the frame grabber's file whose name begins with clser, or clallserial."
        )
    return library


if sys.platform == "win32":
    from pathlib import Path

    _SEARCH_BESIDE_THE_FILE = 0x8

    def _system_load(name: str) -> ctypes.CDLL:
        kind = ctypes.WinDLL if Path(name).name.lower().startswith("clallserial") else ctypes.CDLL
        # Python's own search leaves out PATH, which is where installers put these libraries and what they need.
        return kind(name, winmode=_SEARCH_BESIDE_THE_FILE if Path(name).is_absolute() else 0)

else:
    import os

    def _system_load(name: str) -> ctypes.CDLL:
        # CDLL() holds the GIL while the library starts up, which would stop the event loop. A foreign call does not.
        ctypes.CDLL(None).dlopen(os.fsencode(name), os.RTLD_NOW)
        return ctypes.CDLL(name)
