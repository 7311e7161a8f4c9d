import os
import socket
import struct
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from camlinkd.errors import GrabberError
from camlinkd.imaging.geometry import Geometry

AREA = Geometry(2, 2, 8)
TCP_REPAIR = 19  # Linux: a socket in this mode closes without a word to its peer


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        yield server


def url(server):
    return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def accept(server, grabber):
    with ThreadPoolExecutor() as pool:
        accepted = pool.submit(server.accept)
        grabber.idle_until(accepted.done)
    return accepted.result()[0]


def test_a_new_geometry_gets_a_new_connection(raw, server):
    grabber = raw(url(server), AREA)
    with accept(server, grabber) as old:
        old.sendall(b"aaaaxxxxx")
        grabber.take()
        grabber.stop()
        grabber.start(Geometry(3, 1, 8))
        with accept(server, grabber) as new:
            new.sendall(b"bbb")
            assert grabber.take() == [(b"bbb", 0)]


@pytest.mark.parametrize("ending", ["reset", pytest.param("vanish", marks=pytest.mark.extended)])
def test_a_broken_connection_is_made_again(raw, server, ending):
    cannot_run = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    grabber = raw(url(server), AREA)
    with accept(server, grabber) as old:
        old.sendall(b"aaaaxx")
        grabber.take()
        assert grabber.grab(0.05) is None
        if ending == "reset":
            old.setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
            )
        elif sys.platform != "linux":
            cannot_run("only Linux can close a socket in silence")
        else:
            try:
                old.setsockopt(socket.IPPROTO_TCP, TCP_REPAIR, 1)
            except OSError:
                cannot_run("closing a socket in silence needs CAP_NET_ADMIN")
    with accept(server, grabber) as new:
        new.sendall(b"bbbb")
        assert grabber.take() == [(b"bbbb", 1)]


def test_a_server_that_is_not_there_is_reported(raw):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(GrabberError, match=f"{url(deaf)}.*the program that serves the frames"):
            raw(url(deaf), AREA)


@pytest.mark.extended
def test_a_server_that_stays_away_is_reported(raw, server):
    grabber = raw(url(server), AREA)
    with accept(server, grabber):
        server.close()
    with pytest.raises(GrabberError, match="the program that serves the frames"):
        grabber.grab(30)
