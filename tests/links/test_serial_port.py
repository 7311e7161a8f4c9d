"""Where pyserial and its transport do not do what one would think."""

import os
import termios
import threading
from contextlib import ExitStack, asynccontextmanager
from types import SimpleNamespace

import pytest

from camlinkd.errors import CameraOffline
from camlinkd.links.transports.serial_port import open_serial


@asynccontextmanager
async def on_a_pty():
    """The pipe, and what unplugs it."""
    with ExitStack() as ends:
        master, slave = os.openpty()
        ends.callback(os.close, master)
        ends.callback(os.close, slave)
        pipe = await open_serial(os.ttyname(slave), SimpleNamespace(received=len, lost=len))
        try:
            yield pipe, ends.close
        finally:
            await pipe.close()


@pytest.mark.parametrize("driver", ["falls back", "refuses"])
async def test_a_rate_that_the_driver_cannot_reach_is_not_offered(monkeypatch, driver):
    def up_to_115200(descriptor, when, settings, _set=termios.tcsetattr):
        if settings[5] != termios.B921600:
            _set(descriptor, when, settings)
        elif driver == "refuses":
            raise termios.error(22, "Invalid argument")

    monkeypatch.setattr(termios, "tcsetattr", up_to_115200)
    async with on_a_pty() as (pipe, _):
        assert [await pipe.set_baud(baud) for baud in (921600, 115200, 921600, 9600)] == [False, True, False, True]


@pytest.mark.parametrize("noticed", [False, True])
async def test_a_port_that_has_gone_is_not_taken_for_one_that_lacks_the_rate(noticed):
    async with on_a_pty() as (pipe, unplug):
        unplug()
        if noticed:
            await pipe.close()
        with pytest.raises(CameraOffline, match="has gone"):
            await pipe.set_baud(115200)


async def test_the_port_is_never_set_up_on_the_event_loop(monkeypatch):
    threads = set()

    def noting(descriptor, _get=termios.tcgetattr):
        threads.add(threading.current_thread())
        return _get(descriptor)

    monkeypatch.setattr(termios, "tcgetattr", noting)
    async with on_a_pty() as (pipe, _):
        await pipe.set_baud(115200)
    assert threads
    assert threading.current_thread() not in threads
