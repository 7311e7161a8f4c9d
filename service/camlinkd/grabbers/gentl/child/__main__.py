"""Takes the service's calls on standard input, and answers on what was standard output."""

import os
import pickle
import sys
from contextlib import suppress
from typing import IO

from camlinkd.grabbers.gentl.child.faults import explain
from camlinkd.grabbers.gentl.extra import INSTALL
from camlinkd.grabbers.gentl.messages import Call, Close, ListFeatures, Load, Reply, Sender, Start
from camlinkd.grabbers.gentl.ring import Courier
from camlinkd.grabbers.gentl.spawning import join_parent


def main() -> None:
    courier = join_parent()
    calls, sender = _take_pipes()
    with suppress(EOFError):
        _serve(calls, sender, courier)
    # The interpreter's own exit would wait for threads, and run destructors in an order that vendors do not expect.
    os._exit(0)


def _take_pipes() -> tuple[IO[bytes], Sender]:
    """Move them out of the way of a producer that prints or prompts."""
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2 if sys.stderr else nothing, 1)
    return calls, Sender(replies)


def _serve(calls: IO[bytes], sender: Sender, courier: Courier) -> None:
    first: Call = pickle.load(calls)
    assert isinstance(first.request, Load)
    try:
        from camlinkd.grabbers.gentl.child.listing import list_features
        from camlinkd.grabbers.gentl.child.producer import Producer
        from camlinkd.grabbers.gentl.child.worker import Worker
    except Exception as error:
        sender.send(Reply(first.number, error=f"The GenTL libraries failed to import: {explain(error)}. {INSTALL}"))
        return
    try:
        producer = Producer(first.request.producer)
    except Exception as error:
        reason = (
            f"{first.request.producer} cannot be loaded: {explain(error)}. Check that it is a GenTL producer for this "
            "system and word size, that its driver is installed, and that no other program has it open."
        )
        sender.send(Reply(first.number, error=reason))
        return
    sender.send(Reply(first.number, producer.devices))

    workers: dict[int, Worker] = {}
    with suppress(EOFError):
        while True:
            message = pickle.load(calls)
            request = message.request if isinstance(message, Call) else None
            if isinstance(request, Start) and message.channel not in workers:
                workers[message.channel] = Worker(message.channel, producer, courier, sender)
            if isinstance(request, ListFeatures):
                sender.send(Reply(message.number, list_features(producer, request.device)))
            elif worker := workers.get(message.channel):
                worker.post(message)
            elif request:
                closed = None if isinstance(request, Close) else "The grabber is not open. Start the acquisition."
                sender.send(Reply(message.number, error=closed))
            if isinstance(request, Close):
                workers.pop(message.channel, None)
    if not workers:
        with suppress(Exception):
            producer.close()


if __name__ == "__main__":
    main()
