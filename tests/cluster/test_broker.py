import asyncio
import gc
import os
import signal

import pytest

from camlinkd.cluster.rpc.broker import Broker, ClusterSettings
from camlinkd.cluster.rpc.messages import Message
from tests.support.rig import until


@pytest.mark.parametrize("fate", ["killed", "frozen"])
async def test_a_connection_that_ends_with_unsent_messages_leaves_no_task(own_broker, fate):
    broker = Broker(ClusterSettings("a", [own_broker.url], b"", None, None, 1))
    before = asyncio.all_tasks()
    assert await broker.connect({"heard": print})
    own_broker.process.send_signal(signal.SIGSTOP)
    await asyncio.to_thread(os.waitid, os.P_PID, own_broker.process.pid, os.WSTOPPED)
    # Far more than the kernel takes.
    for _ in range(100):
        await broker.publish("unheard", Message({}, bytes(broker.piece_bytes)))
        await asyncio.sleep(0)
    if fate == "killed":
        own_broker.kill()
        await until(lambda: broker.trouble)
    await broker.close()
    own_broker.kill()
    await until(lambda: asyncio.all_tasks() == before, 5)
    # An error that nobody took from a task shows only now.
    broker = None
    gc.collect()
