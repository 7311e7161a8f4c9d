"""The part of tests.bench.windows that runs on Windows. Usage: windows_measuring.py FUNCTION ARGUMENT..."""

import asyncio
import json
import sys
import time
from contextlib import closing
from pathlib import Path

import serial
import serial_asyncio

from camlinkd.app import process
from camlinkd.grabbers import Geometry
from camlinkd.grabbers.registry import create_grabber
from camlinkd.links.address import opener_for
from camlinkd.links.buses.sentech import SentechBus
from camlinkd.links.link import Link
from camlinkd.links.trace import Trace
from camlinkd.links.transports import serial_port

SECONDS = 2


def exchanges(port):
    async def measure():
        link = await Link.open(opener_for(port), Trace())
        bus = SentechBus(link)
        value = await bus.read(0)
        before, began = link.trace.exchanges, time.perf_counter()
        while (seconds := time.perf_counter() - began) < SECONDS:
            assert await bus.read(0, value) == value
        await link.close()
        return {"ms": 1000 * seconds / (link.trace.exchanges - before)}

    return process.run(measure())


def polled_exchanges(port):
    """The same through pyserial-asyncio, which polls on Windows."""

    class Polled(serial_port._Port):
        def __init__(self, device):
            serial.Serial.__init__(self, device, timeout=0, write_timeout=0)

        async def connect(self, protocol):
            loop = asyncio.get_running_loop()
            return (await serial_asyncio.connection_for_serial(loop, lambda: protocol, self))[0]

    serial_port._Port = Polled
    return exchanges(port)


def frames(producer, width, height):
    with closing(create_grabber("gentl", {"producer": producer, "buffers": 16}, Path())) as grabber:
        grabber.start(Geometry(int(width), int(height), 8))
        assert grabber.grab(20)
        count, began = 0, time.perf_counter()
        while (seconds := time.perf_counter() - began) < SECONDS:
            count += grabber.grab(0.1) is not None
    return {"fps": count / seconds}


print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
