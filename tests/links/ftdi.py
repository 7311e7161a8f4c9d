"""A camera behind what acts as an FTDI adapter: replies wait for as long as its `latency_timer` file says."""

import asyncio
import os
from contextlib import asynccontextmanager
from pathlib import Path

from camlinkd.links.transports import latency_timer
from camlinkd.simulator import create_camera, serve_pty

MODEL = "FS-B2KU7CLU"


def hold_back(served, seconds):
    """Delay each reply of a camera on a pty by `seconds()`."""
    loop, deliver = asyncio.get_running_loop(), served._line._deliver
    served._line._deliver = lambda data: loop.call_later(seconds(), lambda: served._closed or deliver(data))


@asynccontextmanager
async def adapter(folder, monkeypatch, *, writable):
    """Yields the served camera, and the timer's file."""
    served = await serve_pty(create_camera(MODEL, wire_time=False))
    device = os.stat(served.link).st_rdev  # noqa: PTH116
    timer = folder / f"sys/{os.major(device)}:{os.minor(device)}/device/latency_timer"
    timer.parent.mkdir(parents=True)
    timer.write_bytes(b"16\n")
    monkeypatch.setattr(latency_timer, "_DEVICES", folder / "sys")

    def refuse(path, *arguments, _write=Path.write_text, **named):
        if path == timer:
            raise PermissionError  # File modes do not bind root.
        return _write(path, *arguments, **named)

    if not writable:
        monkeypatch.setattr(Path, "write_text", refuse)
    hold_back(served, lambda: int(timer.read_bytes()) / 1000)
    try:
        yield served, timer
    finally:
        await served.close()
