"""A failed accept costs its own client, and no listener."""

import asyncio
import struct
from contextlib import closing, suppress
from pathlib import Path

from tests.windows import wine

FAILING = (wine.BASE_PYTHON / "python.exe", Path(__file__).with_name("failing_accepts.py"))
CONFIG = '[modbus]\nport = 0\n[opcua]\nport = 0\n[cameras.cam]\nlink = "sim://BC040M"\nmodbus_unit = 1\n'
_HELLO = struct.pack("<5Ii", 0, 65536, 65536, 0, 0, -1)
# By the start of the line that gives its address: a request, and how the answer begins.
TALKS = {
    "is listening on": (b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n", b"HTTP/1.1 200"),
    "modbus is at": (struct.pack(">HHHBBHH", 7, 0, 6, 1, 4, 0, 1), struct.pack(">HHHBBB", 7, 0, 5, 1, 4, 2)),
    "opcua is at": (b"HELF" + struct.pack("<I", 8 + len(_HELLO)) + _HELLO, b"ACKF"),
}


async def answer(address, request, length):
    """Empty if the connection is dropped. A listener that has closed raises."""
    reader, writer = await asyncio.open_connection(*address.rpartition("/")[2].split(":"))
    with closing(writer), suppress(ConnectionResetError, asyncio.IncompleteReadError):
        writer.write(request)
        return await asyncio.wait_for(reader.readexactly(length), 60)
    return b""


async def every_other_client_is_served(address, request, expected):
    assert [await answer(address, request, len(expected)) for _ in range(4)] == [b"", expected] * 2


async def test_http_modbus_and_opc_ua_go_on_listening(pc):
    pc.configure(CONFIG)
    service = pc.start("serve", "--config", "camlinkd.toml", program=FAILING)
    for words, talk in TALKS.items():
        await every_other_client_is_served(await service.says(words), *talk)
    assert await service.ctrl_c() == 0
    assert '"event": "accept failed", "reason": "[WinError 64]' in service.errors


async def test_a_simulated_camera_goes_on_listening(pc):
    simulator = pc.start("simulate", "CSCX30BC3", program=FAILING)
    await every_other_client_is_served(await simulator.says("socket://"), b"76,RQ\r", b"0")
    assert await simulator.ctrl_c() == 0
