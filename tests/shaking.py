"""A pytest plugin that delays things at random, to bring out races. `make test-shaken` runs the suite with it.

A busy machine slows everything alike, and so seldom changes the order of events. This does.
"""

import asyncio
import os
import random
import select
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

LAG_SECONDS = 0.1
FREEZE_SECONDS = 0.6


def _up_to(seconds):
    """Mostly little, so that the suite still ends."""
    return random.random() ** 3 * seconds


@pytest.fixture(scope="session", autouse=True)
def _lag():
    from nats.js.kv import KeyValue

    from camlinkd.api.middleware.guard import Guard
    from camlinkd.cluster.rpc.broker import Broker
    from camlinkd.store.database import Database

    def late(method):
        async def delayed(*arguments, **options):
            await asyncio.sleep(_up_to(LAG_SECONDS))
            return await method(*arguments, **options)

        return delayed

    def slow(work):
        time.sleep(_up_to(LAG_SECONDS))
        return work()

    run, enter = Database._run, Guard.__call__

    async def through_a_slow_network(guard, scope, receive, send):
        async def send_late(message):
            # Not frames: a backlog of those would only make every test slow.
            is_small = message["type"] in ("http.response.start", "websocket.accept") or message.get("text")
            await (late(send) if is_small else send)(message)

        await enter(guard, scope, receive, send_late)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Database, "_run", lambda database, work: run(database, lambda: slow(work)))
        patch.setattr(Guard, "__call__", late(through_a_slow_network))
        patch.setattr(Broker, "_hear", late(Broker._hear))
        patch.setattr(KeyValue.KeyWatcher, "__anext__", late(KeyValue.KeyWatcher.__anext__))
        patch.setattr(asyncio, "to_thread", late(asyncio.to_thread))
        yield


@pytest.fixture(scope="module", autouse=True)
def _freezes(request):
    # It would wake a process that a test has stopped on purpose.
    whom = "worker" if "SIGSTOP" in request.path.read_text("utf-8") else "all"
    with subprocess.Popen([sys.executable, __file__, whom], stdin=subprocess.PIPE):
        yield


def _freeze_now_and_then(worker, *, children_too):
    """The test's own process, or one that it has started. It ends when its input is closed."""
    while not select.select([sys.stdin], [], [], random.uniform(0.1, 1.5))[0]:
        with suppress(psutil.Error):
            others = [each for each in worker.children(recursive=True) if children_too and each.pid != os.getpid()]
            chosen = random.choice([worker, random.choice(others or [worker])])
            if chosen.status() != psutil.STATUS_STOPPED:
                try:
                    chosen.suspend()
                    time.sleep(_up_to(FREEZE_SECONDS))
                finally:
                    chosen.resume()


if __name__ == "__main__":
    _freeze_now_and_then(psutil.Process().parent(), children_too=sys.argv[1] == "all")
