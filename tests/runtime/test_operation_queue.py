import asyncio

import pytest

from camlinkd.runtime.operation_queue import OperationQueue
from tests.support.virtual_time import in_virtual_time


@in_virtual_time
async def test_a_write_keeps_the_camera_until_it_ends_though_its_caller_has_gone():
    queue, log = OperationQueue(), []

    async def operation(name):
        log.append(f"{name} begins")
        await asyncio.sleep(1)
        log.append(f"{name} ends")

    running, waiting = (asyncio.create_task(queue.run(lambda n=n: operation(n), writes=True)) for n in ("a", "b"))
    await asyncio.sleep(0.5)
    running.cancel()
    waiting.cancel()
    await asyncio.wait([running, waiting])
    assert not queue.idle()
    await queue.run(lambda: operation("c"))
    assert (log, queue.idle()) == (["a begins", "a ends", "c begins", "c ends"], True)


@in_virtual_time
async def test_a_read_leaves_the_camera_idle_and_a_failed_write_does_too():
    queue = OperationQueue()

    async def read():
        return queue.idle(), queue.busy

    async def fail():
        raise ValueError(queue.idle())

    assert await queue.run(read) == (True, True)
    with pytest.raises(ValueError, match="False"):
        await queue.run(fail, writes=True)
    assert (queue.idle(), queue.busy) == (True, False)
