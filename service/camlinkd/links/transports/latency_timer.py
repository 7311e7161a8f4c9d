"""The latency timer of an FTDI USB adapter, which holds each short reply back for up to 16 ms unless it is lowered."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import serial

_DEVICES = Path("/sys/dev/char")
_LOWEST_MS = 1


def lower_latency_timer(port: serial.Serial) -> str | None:
    """Lower the timer of an open port, where it has one and the system allows it. This may block.

    Returns the warning to show if replies then prove slow, or None if no timer can be the cause.
    """
    late = f"Replies on {port.port} come several milliseconds late, which slows every change and table."
    if sys.platform == "win32":
        # Only an administrator can change it, and the driver reads it when the adapter is plugged in.
        return (
            f"{late} If the port is an FTDI USB adapter, set its Latency Timer to 1 ms in the Device Manager "
            "(the port's Properties, Port Settings, Advanced), and plug the adapter in again."
        )
    device = os.fstat(port.fileno()).st_rdev
    timer = _DEVICES / f"{os.major(device)}:{os.minor(device)}/device/latency_timer"
    if _is_high(timer):
        # Whoever may open the port may set this flag, while the file is root's.
        with suppress(ValueError, NotImplementedError):
            port.set_low_latency_mode(True)
    if _is_high(timer):
        with suppress(OSError):
            timer.write_text(str(_LOWEST_MS), "ascii")
    if _is_high(timer):
        return (
            f"{late} The service may not lower the adapter's latency timer. As root, write 1 to {timer.resolve()}, "
            "or install the rules of deploy/udev, which do so whenever the adapter is plugged in."
        )
    return None


def _is_high(timer: Path) -> bool:
    try:
        return int(timer.read_text("ascii")) > _LOWEST_MS
    except (OSError, ValueError):
        return False
