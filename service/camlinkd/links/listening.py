"""What the HTTP, Modbus and OPC UA servers need to know about an address to listen on."""

import errno
import ipaddress
import sys
from functools import lru_cache

_FORBIDDEN = (
    "Windows has reserved that port, or another program holds it: choose another port"
    if sys.platform == "win32"
    else "This user may not open that port: choose one above 1023"
)
_CURES = {
    errno.EADDRINUSE: "The port is in use: stop the other program, or choose another port",
    errno.EACCES: _FORBIDDEN,
    10013: _FORBIDDEN,  # WSAEACCES, where it arrives untranslated
}


def why_not_listening(error: Exception) -> str:
    """The cause and the cure, as a sentence without its full stop."""
    return _CURES.get(getattr(error, "errno", 0), "Give a name or an address of this machine")


@lru_cache(maxsize=64)
def is_loopback(name: str) -> bool:
    try:
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
