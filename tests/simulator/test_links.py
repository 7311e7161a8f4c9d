import asyncio
import sys

import pytest
import serial

from camlinkd.errors import ConfigError
from camlinkd.simulator import ControlsChange, create_camera, serve_pty, serve_tcp


@pytest.mark.parametrize("switch", ["power", "cable", "control"])
async def test_a_camera_that_is_cut_off_says_nothing(connect, switch):
    csc = await connect("CSCX30BC3")
    csc.camera.adjust(ControlsChange(**{switch: False}))
    assert csc.is_ignored(b"76,1\r")
    csc.camera.adjust(ControlsChange(**{switch: True}))
    assert await csc.ask(b"76,RQ\r") == b"0\r"


async def test_a_reply_takes_the_wires_time(connect):
    csc = await connect("CSCX30BC3", wire_time=True)
    clock = asyncio.get_running_loop().time
    asked = clock()
    await csc.ask(b"82,RQ\r")
    assert clock() - asked >= 0.009
    assert (csc.camera.bytes_in, csc.camera.bytes_out, csc.camera.wire_seconds) == (6, 4, pytest.approx(100 / 9600))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pty")
async def test_a_pty_is_deaf_to_a_wrong_rate_and_can_be_reopened():
    served = await serve_pty(create_camera("CSCX30BC3", wire_time=False))
    try:
        with serial.Serial(served.link, 115_200, exclusive=True) as port:
            with pytest.raises(serial.SerialException):
                serial.Serial(served.link, exclusive=True)
            port.write(b"76,1\r")
            async with asyncio.timeout(10):
                while not served.camera.bytes_in:  # noqa: ASYNC110
                    await asyncio.sleep(0.001)
        assert not served.camera.writes
        with serial.Serial(served.link, 9600, exclusive=True, timeout=10) as port:
            port.write(b"82,RQ\r")
            assert await asyncio.to_thread(port.read, 4) == b"400\r"
            served.camera = create_camera("CSCV90BC3")
            port.write(b"82,RQ\r")
            assert await asyncio.to_thread(port.read, 4) == b"280\r"
    finally:
        await served.close()
    await served.close()


async def test_a_socket_follows_a_swap_and_closes_its_clients():
    served = await serve_tcp(create_camera("CSCX30BC3"), "127.0.0.1", 0)
    port = int(served.link.removeprefix("socket://127.0.0.1:"))
    with pytest.raises(ConfigError, match="another address"):
        await serve_tcp(served.camera, "127.0.0.1", port)
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"82,RQ\r")
    assert await reader.readexactly(4) == b"400\r"
    served.camera = create_camera("FS-B2KU7CLU")
    writer.write(bytes.fromhex("02 00 00 01 00 03"))
    assert await reader.readexactly(4) == bytes.fromhex("02 01 C0 03")
    await served.close()
    await served.close()
    assert await reader.read() == b""
    writer.close()
    await writer.wait_closed()
