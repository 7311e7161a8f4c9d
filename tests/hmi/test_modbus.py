"""Through Debian's mbpoll, and through a PLC of a few lines that packs its own frames. Neither uses pymodbus."""

import asyncio
import csv
import io
import re
import struct
import subprocess
from contextlib import AsyncExitStack

import pytest

from camlinkd.errors import ConfigError
from tests.support.command import run, system_tool
from tests.support.rig import C, ok, sim, until

COILS, DISCRETE, HOLDING, INPUT = 1, 2, 3, 4
ONLINE, READY, ACKNOWLEDGE, DONE, MISSED, BUSY, COMPLETED, FAILED = (1 << bit for bit in range(8))
REQUEST, EXECUTE, CLEAR = range(3)
RECIPES = {"1": {"profile": "day"}, "2": {"user_set": 0}, "3": {"ffc_bank": 5}}


class Refused(Exception):
    pass


class Plc:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def ask(self, request, unit=1):
        self.writer.write(struct.pack(">HHHB", 7, 0, len(request) + 1, unit) + request)
        transaction, _, length, its_unit = struct.unpack(">HHHB", await self.reader.readexactly(7))
        answer = await self.reader.readexactly(length - 1)
        assert (transaction, its_unit) == (7, unit)
        if answer[0] & 0x80:
            raise Refused(f"exception {answer[1]}.")
        return answer

    async def read(self, table, address, count=1, unit=1):
        return list(struct.unpack(f">{count}H", (await self.ask(struct.pack(">BHH", table, address, count), unit))[2:]))

    async def write(self, address, *words, unit=1):
        await self.ask(struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words), unit)

    async def coil(self, address, high, unit=1):
        await self.ask(struct.pack(">BHH", 5, address, 0xFF00 * high), unit)

    async def bits(self, unit=1):
        return (await self.ask(struct.pack(">BHH", DISCRETE, 0, 8), unit))[2]

    async def wait(self, mask, unit=1):
        async def any_set():
            return await self.bits(unit) & mask

        return await until(any_set)


@pytest.fixture
async def connect(start):
    async with AsyncExitStack() as stack:

        async def connect(modbus=None, **cameras):
            cameras = {name: {**entry, "modbus_unit": n} for n, (name, entry) in enumerate(cameras.items(), 1)}
            table = {"port": 0, "writable": True, "recipes": RECIPES, **(modbus or {})}
            rig = await start(tables={"modbus": table}, **cameras)
            reader, writer = await asyncio.open_connection(*rig.service.addresses["modbus"].split(":"))
            stack.callback(writer.close)
            return rig, Plc(reader, writer)

        yield connect


async def mbpoll(rig, options, *values):
    host, port = rig.service.addresses["modbus"].split(":")
    command = [system_tool("mbpoll"), "-1", "-0", "-o", "10", "-p", port, *options.split(), host, *map(str, values)]
    result = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    return [float(each) for each in re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.M)], result.stderr


@pytest.mark.parametrize(("order", "flag"), [("high_first", "-B"), ("low_first", "")])
@pytest.mark.extended
async def test_one_map_fits_every_family(connect, order, flag):
    rig, _ = await connect({"word_order": order}, cam=sim("BC040M"), csc=sim("CSCX30BC3"), fs=sim("FS-B2KU7CLU"))
    for unit, (name, gain, count) in enumerate([("cam", 0x20407C, 61), ("csc", 0x76, 46), ("fs", 0x31, 65)], 1):
        level = (await rig.picture(name)).mean() / 255
        inputs, _ = await mbpoll(rig, f"-a {unit} -t 3 -r 0 -c 12")
        assert (inputs[0], inputs[11], inputs[8] / 1000) == (1, 1, pytest.approx(level, abs=0.05))
        assert 0 < (await mbpoll(rig, f"-a {unit} -t 3:int {flag} -r 2"))[0][0] < 60_000
        assert await mbpoll(rig, f"-a {unit} -t 4:float {flag} -r 0", 500, 6.1) == ([], "")
        assert rig.simulator(name).peek(gain) == count
        assert (await mbpoll(rig, f"-a {unit} -t 4:float {flag} -r 0"))[0] == [pytest.approx(500, abs=0.1)]
    assert await mbpoll(rig, "-t 4 -r 4", 320, 200, 400, 300) == ([], "")
    assert [rig.simulator().peek(at) for at in (0x202098, 0x2020A0, 0x202094, 0x20209C)] == [320, 200, 400, 300]
    assert "Illegal data value" in (await mbpoll(rig, "-t 4 -r 4", 322))[1]
    assert (await mbpoll(rig, "-t 3 -r 10"))[0] == [1]
    entry = ok(await rig.http.get("/v1/audit?subject=OffsetY"))["entries"][0]
    assert (entry["via"], entry["address"], entry["new"]) == ("modbus", "127.0.0.1", 300)


async def test_what_is_not_a_whole_legal_value_is_never_applied(connect):
    rig, plc = await connect(cam=sim("BC040M", frames=False))
    for address, words, code in [
        (0, [0x4480], 2),
        (1, [0, 0x4000], 2),
        (2, [0x4000, 0, 64, 64, 0, 0, 0, 0, 0, 0], 2),
        (0, [0x7FC0, 0], 3),
        (8, [2], 3),
    ]:
        with pytest.raises(Refused, match=f"exception {code}\\."):
            await plc.write(address, *words)
    for request, unit, code in [
        (b"\x04\0\0\0\x12", 1, 2),
        (b"\x04\0\0\0\1", 9, 10),
        (b"\x08\0\0\0\0", 1, 1),
        (b"\x03\0", 1, 3),
        # A good write of Width, with a read beyond the map.
        (struct.pack(">BHHHHBH", 23, 99, 1, 4, 1, 2, 64), 1, 2),
    ]:
        with pytest.raises(Refused, match=f"exception {code}\\."):
            await plc.ask(request, unit)
    assert not rig.simulator().writes


async def test_a_single_write_is_echoed_whatever_reads_back(connect):
    _, plc = await connect(cam=sim("BC040M", frames=False))
    for request in (struct.pack(">BHH", 6, 10, 0x8000), struct.pack(">BHH", 5, CLEAR, 0xFF00)):
        assert await plc.ask(request) == request
    assert await plc.ask(struct.pack(">BHHHHBH", 23, 4, 1, 4, 1, 2, 64)) == struct.pack(">BBH", 23, 2, 64)


@pytest.mark.parametrize("model", ["BC040M", "CSCX30BC3", "FS-B2KU7CLU", "CSCV90BC3"])
async def test_a_block_can_be_written_back_at_every_scan(connect, model):
    rig, plc = await connect(cam=sim(model, frames=False))
    block = await plc.read(HOLDING, 0, 11)
    await plc.write(0, *block)
    trace = rig.service.fleet["cam"].connector.trace
    exchanges = trace.exchanges
    for _ in range(200):
        await plc.write(0, *block)
    assert (trace.exchanges - exchanges < 200, list(rig.simulator().writes)) == (True, [])


async def test_it_is_read_only_by_default_and_can_be_limited_to_addresses(connect, tmp_path):
    rig, plc = await connect({"writable": False, "allowed_addresses": ["127.0.0.1"]}, cam=sim("BC040M", frames=False))
    assert await plc.read(HOLDING, 4) == [720]
    for attempt in (lambda: plc.write(4, 320), lambda: plc.coil(REQUEST, True)):
        with pytest.raises(Refused, match="exception 1\\."):
            await attempt()
    refused = ok(await rig.http.get("/v1/audit?outcome=forbidden&camera=cam&who=modbus"))["entries"]
    assert [each["subject"] for each in refused] == ["unit 1, coil 0", "unit 1, holding 4"]
    reader, writer = await asyncio.open_connection(
        *rig.service.addresses["modbus"].split(":"), local_addr=("127.0.0.2", 0)
    )
    with pytest.raises((EOFError, ConnectionError)):
        await Plc(reader, writer).read(INPUT, 0)
    writer.transport.abort()


@pytest.mark.extended
async def test_a_plc_with_a_10_ms_scan_does_a_thousand_handshakes_and_sees_a_pulled_cable(connect):
    rig, plc = await connect(cam=sim("BC040M"))
    await rig.change(TriggerMode="On", TriggerSource="Software", Height=64, Width=64, ExposureTime=100)
    request, done, finished = False, 0, 0
    while finished < 1000:
        scan = asyncio.create_task(asyncio.sleep(0.01))
        bits = await plc.bits()
        assert not bits & MISSED
        if bits & DONE != done:
            done, finished = bits & DONE, finished + 1
        request = not bits & ACKNOWLEDGE if request else bool(bits & READY) and finished < 1000
        await plc.coil(REQUEST, request)
        await scan
    assert (await plc.read(INPUT, 12, 2), rig.simulator().acted["trigger"]) == ([0, 1000], 1000)
    assert (await rig.status())["triggers"] == {"sent": 1000, "frames": 1000, "missed": 0}
    heartbeat = await plc.read(INPUT, 1)
    await rig.adjust(cable=False)
    await rig.reach("offline")
    await plc.coil(REQUEST, True)
    assert (await plc.bits(), await plc.read(INPUT, 0), await plc.read(INPUT, 10)) == (MISSED, [2], [11])
    assert await plc.read(INPUT, 1) != heartbeat
    with pytest.raises(Refused, match="exception 11\\."):
        await plc.read(HOLDING, 0, 2)


async def test_a_request_that_stays_high_fires_once_and_none_fires_in_mid_change(connect):
    rig, plc = await connect(cam=sim("BC040M", wire_time=True, baud=115200))
    assert await plc.bits() == ONLINE
    await rig.change(TriggerMode="On")
    for _ in range(20):
        await plc.write(10, 1 << REQUEST)
    await plc.wait(DONE)
    assert (await plc.bits(), rig.simulator().acted["trigger"]) == (ONLINE | ACKNOWLEDGE | DONE, 1)
    await plc.coil(REQUEST, False)
    assert await plc.bits() == ONLINE | READY | DONE
    upload = await rig.http.put(f"{C}/lut", json={"values": [1] * 4096}, headers={"Prefer": "respond-async"})
    assert not await plc.bits() & READY
    await plc.coil(REQUEST, True)
    assert (await plc.bits(), rig.simulator().acted["trigger"]) == (ONLINE | DONE | MISSED, 1)
    await rig.http.delete(upload.headers["Location"])
    await plc.coil(CLEAR, True)
    assert (await plc.bits() & MISSED, await plc.read(INPUT, 10)) == (0, [0])


async def test_recipes(connect):
    rig, plc = await connect(cam=sim("BC040M", frames=False), fs=sim("FS-B2KU7CLU", frames=False))
    ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 6}}))

    async def cook(number, unit=1):
        await plc.write(9, number, 1 << EXECUTE, unit=unit)
        outcome = await plc.wait(COMPLETED | FAILED, unit)
        await plc.write(9, number, 1 << EXECUTE, unit=unit)
        await plc.coil(EXECUTE, False, unit)
        assert not await plc.bits(unit) & (BUSY | COMPLETED | FAILED)
        return outcome, *await plc.read(INPUT, 14, 2, unit)

    assert (await cook(1), rig.simulator().peek(0x20407C)) == ((COMPLETED, 1, 0), 60)
    assert (await cook(2), rig.simulator().peek(0x20407C), rig.simulator().acted["load"]) == ((COMPLETED, 2, 0), 0, 1)
    assert await plc.read(INPUT, 9) == [1]
    assert [await cook(3), await cook(9)] == [(FAILED, 2, 7), (FAILED, 2, 6)]
    assert (await cook(3, unit=2), rig.simulator("fs").acted["ffc_load"]) == ((COMPLETED, 3, 0), 1)


async def test_two_cameras_cannot_share_a_unit(start):
    with pytest.raises(ConfigError, match="a has this unit already"):
        await start(a=sim("BC040M", modbus_unit=1), b=sim("BC040M", modbus_unit=1))


def test_the_tag_list(tmp_path):
    (tmp_path / "c.toml").write_text('[cameras.line-3]\nlink = "COM3"\nmodbus_unit = 7\n')
    rows = {
        row["tag"]: row
        for row in csv.DictReader(io.StringIO(run("modbus-tags", "--config", tmp_path / "c.toml").stdout))
    }
    assert [rows["line_3_State"][key] for key in ("unit", "address", "reference")] == ["7", "0", "30001"]
    assert [rows["line_3_Gain"][key] for key in ("reference", "type", "word_order")] == [
        "40003",
        "float32",
        "high_first",
    ]
