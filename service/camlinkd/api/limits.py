"""How much a client may send, and how many there may be."""

from camlinkd.errors import TooLarge

BODY_BYTES = 4 << 20
ALL_BODIES_BYTES = 256 << 20
"""Of the requests in progress, together."""
SMALL_BODY_BYTES = 64 << 10
"""These are let in beyond that limit, so that uploads cannot keep a change of settings out."""
SOCKET_MESSAGE_BYTES = 1024
REQUESTS = 1024
"""In progress at one time."""
SOCKETS = 512
OVERFLOW_REQUESTS = 8
"""In progress for clients that came when file descriptors were short. The rest of those serve health checks."""


def body_too_large() -> TooLarge:
    return TooLarge(f"A request's body can be {BODY_BYTES >> 20} MiB at most. Send less.")
