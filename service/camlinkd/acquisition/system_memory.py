"""How much memory the process can have, and giving back what it no longer uses."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_free_pages() -> None:
    """glibc gives threads heaps of their own, where freed frames stay resident and are of no use to another camera."""
    if _malloc_trim:
        _malloc_trim(ctypes.c_size_t(0))


def usable_memory(root: Path = Path("/")) -> int:
    """The machine's memory in bytes, or the limit of the process's container or systemd unit where that is less."""
    return min((_physical_memory(), *_cgroup_limits(root)))


if sys.platform == "win32":
    import struct

    def _physical_memory() -> int:
        # MEMORYSTATUSEX: its own length, the load, and seven figures of which the first is the total.
        layout = struct.Struct("<II7Q")
        status = ctypes.create_string_buffer(struct.pack("<I", layout.size), layout.size)
        if not ctypes.WinDLL("kernel32").GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return int(layout.unpack(status.raw)[2])

else:

    def _physical_memory() -> int:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of the process's control group and of each above it, in version 2 and in version 1."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8", "replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
                # No limit reads "max".
                with suppress(OSError, ValueError):
                    yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_bytes())
