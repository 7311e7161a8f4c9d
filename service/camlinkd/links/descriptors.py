"""Keeping some of the process's file descriptors from its clients, for the cameras and the database.

The system always gives out the lowest free descriptor. So a listener that keeps no client with a high one leaves all of
those free, with no need to count what the rest of the process has open.
"""

import asyncio
import sys

_NEVER_FOR_CLIENTS = 1 / 16


def is_among_last(descriptor: int, share: float) -> bool:
    """Whether it lies in that last share of the descriptors that the process may have. Windows has no such limit."""
    return (limit := _limit()) > 0 and descriptor >= limit * (1 - share)


def too_short_for(client: asyncio.StreamWriter) -> str | None:
    """Why a Modbus or OPC UA client must be refused, if it must. HTTP clients are held back sooner."""
    connection = client.get_extra_info("socket")
    return shortage() if connection and is_among_last(connection.fileno(), _NEVER_FOR_CLIENTS) else None


def shortage() -> str:
    return (
        f"The service is near its limit of {_limit()} open files, and keeps the rest for its cameras. "
        "Close some clients, or raise the limit with ulimit -n or LimitNOFILE."
    )


if sys.platform == "win32":

    def _limit() -> int:
        return 0

else:
    import resource

    def _limit() -> int:
        return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
