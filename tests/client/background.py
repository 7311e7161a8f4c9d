"""The real service on a thread of its own, for callers that block."""

import asyncio
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from camlinkd_client import Client
from tests.support.rig import serve

SMALL = {
    "Width": 256,
    "Height": 256,
    "ExposureTime": 2000,
    "AcquisitionFrameRateEnable": True,
    "AcquisitionFrameRate": 100,
}


@contextmanager
def serving(folder, server=None, timeouts=None, **cameras):
    """Yields the service's URL."""
    started = Future()

    async def main():
        stop, loop = asyncio.Event(), asyncio.get_running_loop()
        try:
            async with serve(cameras, folder, server=server, timeouts=timeouts) as rig:
                started.set_result((rig.service.url, lambda: loop.call_soon_threadsafe(stop.set)))
                await stop.wait()
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    with ThreadPoolExecutor(1) as thread:
        ended = thread.submit(lambda: asyncio.run(main()))
        url, stop = started.result(60)
        try:
            yield url
        finally:
            stop()
            ended.result(60)


def shrink(url, camera="cam", **options):
    """Small frames cost the tests little."""
    with Client(url, **options) as fleet:
        fleet[camera].set(SMALL)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline, "The condition never held."
        time.sleep(0.01)
    return result
