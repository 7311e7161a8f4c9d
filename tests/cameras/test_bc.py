"""What is special to the BC family: two protocols, and registers that need the output stopped."""

import random

import pytest

from camlinkd.simulator import create_camera
from tests.cameras.manuals import ACQUISITION, BC, BC_AC, rows, snapshot
from tests.cameras.states import legal
from tests.support.virtual_time import in_virtual_time, live_camera

each_protocol = pytest.mark.parametrize("protocol", ["gencp", "legacy"])
STOP, START = (ACQUISITION, 0), (ACQUISITION, 8)
WINDOW = (0x20_2094, 0x20_2098, 0x20_209C, 0x20_20A0)
# Section 9.2: the legacy protocol cannot reach these.
GENCP_ONLY = {"DeviceManufacturerInfo", "DeviceUserID", "Timestamp", "DeviceGenCPVersion", "DeviceSerialPortBaudRate"}


def connect(model, protocol):
    return live_camera(model, protocol, simulator=create_camera(model, wire_time=False))


async def writes_of(camera, simulator, request):
    simulator.writes.clear()
    await camera.change(request)
    return [(write.address, write.value) for write in simulator.writes]


@pytest.mark.parametrize("model", BC)
@in_virtual_time
async def test_both_protocols_give_the_same_features_and_results(model):
    rng = random.Random(1)
    async with connect(model, "gencp") as (gencp, one), connect(model, "legacy") as (legacy, other):
        assert list(gencp.model.by_name) == list(legacy.model.by_name)
        assert all("gencp" in legacy.settings.describe(name).reason for name in GENCP_ONLY)
        for _ in range(6):
            request = legal(rng, model).shuffled()
            assert await writes_of(gencp, one, request) == await writes_of(legacy, other, request)
            assert snapshot(one) == snapshot(other)
            for name in gencp.model.by_name.keys() - GENCP_ONLY:
                assert gencp.settings.describe(name) == legacy.settings.describe(name)


@each_protocol
@in_virtual_time
async def test_the_output_is_stopped_around_an_ac_register_and_no_other(protocol):
    async with connect("BC040M", protocol) as (camera, simulator):
        factory = camera.settings.values
        for row in rows("BC040M"):
            await camera.change(row.given)
            value = next(value for value, raw in row.cases.items() if raw != simulator.peek(row.at))
            write = (row.at, row.registers(value)[row.at])
            expected = [STOP, write, START] if row.at in BC_AC else [write]
            writes = await writes_of(camera, simulator, {row.name: value})
            if row.name.startswith(("Binning", "Decimation")):
                writes[1:-1] = [write for write in writes[1:-1] if write[0] not in WINDOW]
            assert writes == expected, row.name
            await camera.change({row.name: factory[row.name] for row in rows("BC040M")})


@each_protocol
@in_virtual_time
async def test_a_whole_change_stops_the_output_once(protocol):
    rng = random.Random(2)
    async with connect("BC160M", protocol) as (camera, simulator):
        for _ in range(8):
            writes = await writes_of(camera, simulator, legal(rng, "BC160M").shuffled())
            assert [write for write in writes if write[0] == ACQUISITION] == [STOP, START]
            outside = writes[: writes.index(STOP)] + writes[writes.index(START) :]
            assert not BC_AC & {address for address, _ in outside}


@each_protocol
@in_virtual_time
async def test_a_stopped_output_stays_stopped(protocol):
    async with connect("BC160M", protocol) as (camera, simulator):
        await camera.set_acquisition(running=False)
        assert await writes_of(camera, simulator, {"ReverseX": True}) == [(0x20_21B0, 1)]
        assert simulator.peek(ACQUISITION) == 1


@in_virtual_time
async def test_a_faster_format_and_its_rate_are_taken_together_while_the_sequencer_runs():
    async with connect("BC160M", "gencp") as (camera, simulator):
        await camera.change({"TriggerMode": "On", "SequentialShutterEnable": True})
        writes = await writes_of(camera, simulator, {"DeviceClockFrequency": 83e6, "AcquisitionFrameRate": 50})
        assert writes == [STOP, (0x20_107C, 0x53), (0x20_30BC, 50 * 65536), START]
