"""The transport that Windows uses, on a pty, where a test can stop the line or pull the plug."""

import asyncio
import os
import threading
import tty
from contextlib import ExitStack, asynccontextmanager, suppress

import serial

from camlinkd.links.transports.threaded_serial import ThreadedTransport
from tests.support.rig import until


class Ends(asyncio.Protocol):
    def __init__(self):
        self.received, self.losses = bytearray(), 0

    def data_received(self, data):
        self.received += data

    def connection_lost(self, exc):
        self.losses += 1

    def sent(self):
        with suppress(BlockingIOError):
            return os.read(self.master, 1 << 16)
        return b""


@asynccontextmanager
async def line(kind=serial.Serial, **options):
    ends, before = Ends(), set(threading.enumerate())
    with ExitStack() as plug:
        ends.master, slave = os.openpty()
        plug.callback(os.close, ends.master)
        plug.callback(os.close, slave)
        tty.setraw(slave)
        os.set_blocking(ends.master, False)
        ends.port, ends.unplug = kind(os.ttyname(slave)), plug.close
        ends.transport = ThreadedTransport(ends.port, ends, **options)
        yield ends
        ends.transport.abort()
        await until(lambda: ends.losses and set(threading.enumerate()) <= before)
        await asyncio.sleep(0)
    assert (ends.losses, ends.port.is_open) == (1, False)


async def test_every_byte_passes_in_order_both_ways():
    data, sent = bytes(range(256)) * 8, bytearray()
    async with line() as ends:
        for at in range(0, len(data), 100):
            ends.transport.write(data[at : at + 100])
            os.write(ends.master, data[at : at + 100])
        await until(lambda: sent.extend(ends.sent()) or len(sent) == len(ends.received) == len(data))
    assert sent == ends.received == data


async def test_a_port_that_goes_away_is_lost():
    async with line() as ends:
        ends.unplug()
        await until(lambda: ends.losses)
        ends.transport.write(b"too late")


async def test_closing_cancels_a_stuck_write_and_drops_those_behind_it():
    written = []

    class Noting(serial.Serial):
        def write(self, data):
            written.append(data[:1])
            return super().write(data)

    async with line(Noting) as ends:
        ends.transport.write(b"a" * (1 << 20))
        ends.transport.write(b"b")
        await until(lambda: written)
    assert written == [b"a"]


async def test_a_driver_that_hangs_does_not_hold_up_the_close():
    returns = threading.Event()

    class Hanging(serial.Serial):
        def close(self):
            returns.wait()
            super().close()

    async with line(Hanging, close_seconds=0.05) as ends:
        try:
            ends.transport.abort()
            await until(lambda: ends.losses)
            assert ends.port.is_open
        finally:
            returns.set()
