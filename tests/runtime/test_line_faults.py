"""Trouble on the serial line, at every point of an operation and on every protocol."""

import asyncio
from contextlib import suppress

import pytest

from camlinkd.acquisition.triggers import Pulses
from camlinkd.errors import CameraError, CameraOffline
from camlinkd.runtime import commands
from camlinkd.simulator import create_camera
from tests.support.cases import extended_except
from tests.support.rig import until
from tests.support.virtual_time import EVERY_PROTOCOL, adjust, in_virtual_time, live_camera, now

# Registers that can each be given a value that no other has.
DISTINCT = {
    "BC": {0x20407C: 0x38, 0x20405C: 0x83, 0x20409C: 0x33, 0x21F2BC: 0x03},
    "CS": {0x76: 0x38, 0x70: 0x83, 0xA0: 0x33, 0xA4: 0x03},
    "FS": {0x31: 0x38, 0x88: 0x83, 0x8A: 0x02, 0x96: 0x03},
}
# A change, and the registers and values that it comes to.
CHANGES = {
    "BC": ({"Gain": 6, "Height": 200}, {0x20407C: 60, 0x2020A0: 200, 0x20303C: 8}),
    "CS": ({"Gain": 6.6, "Height": 200}, {0x76: 50, 0xC8: 200, 0x84: 200}),
    "FS": ({"Gain": 6.02, "ChatteringFilter": 200}, {0x31: 64, 0x96: 200}),
}
BRIEF = [
    {name: 1}
    for name in (
        *("lost_requests", "lost_replies", "doubled_replies", "split_replies", "corrupt_replies"),
        *("lost_bytes", "doubled_bytes", "busy_replies", "pending_acks"),
    )
] + [{"busy_replies": 3}, {"doubled_replies": 3}]
LATE = [
    {kind: 1, "late_seconds": seconds} for kind in ("late_replies", "overtaken_replies") for seconds in (0.5, 1.3, 4.0)
]

every_protocol = pytest.mark.parametrize(("model", "protocol"), EVERY_PROTOCOL)


def named(faults):
    return "-".join(f"{key}={value}" for key, value in faults.items())


def with_distinct_values(model):
    simulator = create_camera(model)
    for address, value in DISTINCT[model[:2]].items():
        simulator.poke(address, value)
    return simulator


async def online(camera):
    await until(lambda: camera.state == "online")


@every_protocol
@pytest.mark.parametrize("faults", extended_except(BRIEF + LATE, *BRIEF[:3], LATE[1]), ids=named)
@in_virtual_time
async def test_no_caller_gets_another_registers_value(model, protocol, faults):
    async with live_camera(model, protocol, simulator=with_distinct_values(model)) as (camera, simulator):
        for after in range(4):
            adjust(simulator, faults={"after": after, **faults})
            busy_until = now() + faults.get("late_seconds", 0) + 0.3
            while now() < busy_until:
                for address, value in DISTINCT[model[:2]].items():
                    try:
                        assert await commands.read_register(camera, address) == value
                        await asyncio.sleep(0.02 * (protocol == "gencp"))
                    except CameraError:
                        assert faults.get("late_seconds", 0) > 2, "A brief fault should not reach the caller."
                        await online(camera)
        assert camera.settings.revision == 1


@every_protocol
@pytest.mark.parametrize("faults", extended_except([*BRIEF, *LATE[1:3], LATE[4]], BRIEF[0], LATE[4]), ids=named)
@in_virtual_time
async def test_a_change_ends_whole_wherever_the_fault_falls(model, protocol, faults):
    request, registers = CHANGES[model[:2]]
    async with live_camera(model, protocol) as (camera, simulator):
        original = {name: camera.settings.values[name] for name in request}
        before = {address: simulator.peek(address) for address in registers}
        # The identity check on the legacy protocol is a long run of like reads; its first few stand for it.
        for after in [0, 1, *range(14, 34)] if camera.connector.bus.protocol == "legacy" else range(22):
            adjust(simulator, faults={"after": after, **faults})
            try:
                await camera.change(request)
                expected = [registers]
            except CameraError as error:
                assert faults.get("late_seconds", 0) > 2, "A brief fault should not reach the caller."
                expected = [before] if error.extra.get("undone") is not False else None
            adjust(simulator, faults=dict.fromkeys(faults.keys() - {"late_seconds"}, 0))
            await asyncio.sleep(faults.get("late_seconds", 0))
            await online(camera)
            held = {address: simulator.peek(address) for address in registers}
            assert expected is None or held in expected, after
            assert all(camera.settings.state[address] == value for address, value in held.items()), after
            await camera.change(original)


@every_protocol
@in_virtual_time
async def test_a_write_whose_acknowledgement_is_lost_is_settled_by_reading(model, protocol):
    request, registers = CHANGES[model[:2]]
    gain = next(iter(registers))
    for after in range(25):
        async with live_camera(model, protocol) as (camera, simulator):
            adjust(simulator, faults={"after": after, "lost_replies": 1})
            await camera.change({"Gain": request["Gain"]})
            assert [write[:2] for write in simulator.writes] == [(gain, registers[gain])]


@every_protocol
@in_virtual_time
@pytest.mark.extended
async def test_a_damaged_write_leaves_no_other_setting_changed(model, protocol):
    """On the two protocols with no checksum, one flipped bit can turn it into a write to another register."""
    request, registers = CHANGES[model[:2]]
    gain, damaged = next(iter(registers)), 0
    async with live_camera(model, protocol) as (camera, simulator):
        trace = camera.connector.trace
        for attempt in range(60):
            await camera.change({"Gain": 0})
            before, first = dict(camera.settings.state), trace.exchanges
            await camera.change({"Gain": request["Gain"]})
            reads_before_write = [each.action for each in list(trace.recent)[first - trace.exchanges :]].index("write")
            await camera.change({"Gain": 0})
            adjust(simulator, faults={"after": reads_before_write, "corrupt_requests": 1})
            simulator.writes.clear()
            with suppress(CameraError):
                await camera.change({"Gain": request["Gain"]})
                before[gain] = registers[gain]
            adjust(simulator, faults={"corrupt_requests": 0})
            damaged += any(write.accepted and write[:2] != (gain, registers[gain]) for write in simulator.writes)
            settings = [r.address for r in camera.model.settable if r.kept is None and not r.text]
            assert {a: simulator.peek(a) for a in settings} == {a: before[a] for a in settings}, attempt
    # GenCP has a checksum, so its camera refuses a damaged request.
    assert bool(damaged) == (protocol != "gencp")


@pytest.mark.parametrize("protocol", ["gencp", "legacy"])
@pytest.mark.parametrize("faults", BRIEF + LATE, ids=named)
@in_virtual_time
async def test_a_trigger_is_never_sent_twice(protocol, faults):
    async with live_camera("BC040M", protocol) as (camera, simulator):
        await camera.change({"TriggerMode": "On", "TriggerSource": "Software"})
        for after in range(4) if protocol == "gencp" else range(14, 19):
            fired = simulator.acted["trigger"]
            adjust(simulator, faults={"after": after, **faults})
            try:
                await camera.trigger(Pulses())
                assert simulator.acted["trigger"] == fired + 1
            except CameraError:
                await asyncio.sleep(5)
                await online(camera)
                assert simulator.acted["trigger"] <= fired + 1


@every_protocol
@in_virtual_time
async def test_a_babbling_camera_is_offline_and_no_noise_is_taken_for_a_value(model, protocol):
    async with live_camera(model, protocol) as (camera, simulator):
        adjust(simulator, faults={"babble": True})
        await asyncio.sleep(15)
        assert camera.state == ("online" if protocol == "gencp" else "offline")
        adjust(simulator, faults={"babble": False})
        await online(camera)
        assert camera.settings.revision == 1


@every_protocol
@in_virtual_time
async def test_noise_at_power_up_is_got_past(model, protocol):
    async with live_camera(model, protocol) as (camera, simulator):
        adjust(simulator, faults={"power_up_noise": True})
        simulator.power_cycle()
        request, registers = CHANGES[model[:2]]
        await camera.change(request)
        assert {address: simulator.peek(address) for address in registers} == registers


@every_protocol
@in_virtual_time
async def test_a_caller_that_gives_up_does_not_cut_its_change_short(model, protocol):
    request, registers = CHANGES[model[:2]]
    async with live_camera(model, protocol) as (camera, simulator):
        caller = asyncio.create_task(camera.change(request))
        while not simulator.writes:  # noqa: ASYNC110
            await asyncio.sleep(0.0001)
        assert caller.cancel()
        await camera.read(fresh=True)
        assert {address: simulator.peek(address) for address in registers} == registers


@pytest.mark.parametrize("protocol", ["gencp", "legacy"])
@in_virtual_time
async def test_a_cable_pulled_in_mid_change_is_owned_up_to_and_the_output_is_restarted(protocol):
    async with live_camera("BC040M", protocol) as (camera, simulator):
        change = asyncio.create_task(camera.change({"Width": 100, "Height": 200}))
        while simulator.peek(0x202098) != 100:  # noqa: ASYNC110
            await asyncio.sleep(0.0001)
        adjust(simulator, cable=False)
        pulled_at = now()
        await until(lambda: camera.state == "offline")
        assert now() - pulled_at < 5
        with pytest.raises(CameraError) as error:
            await change
        assert error.value.extra["undone"] is False
        assert "Width" in error.value.extra["in_doubt"]
        adjust(simulator, cable=True)
        await online(camera)
        assert (simulator.peek(0x20303C), camera.settings.values["Width"]) == (8, 100)


@every_protocol
@in_virtual_time
async def test_a_pulled_cable_is_offline_within_five_seconds_and_comes_back(model, protocol):
    async with live_camera(model, protocol) as (camera, simulator):
        for phase in (0.01, 0.2, 0.45):
            await asyncio.sleep(phase)
            adjust(simulator, cable=False)
            pulled_at = now()
            await until(lambda: camera.state == "offline")
            assert now() - pulled_at < 5
            asked_at, exchanges = now(), camera.connector.trace.exchanges
            with pytest.raises(CameraOffline, match="cable"):
                await camera.change({"Gain": 1})
            assert (now(), camera.stale) == (asked_at, True)
            await asyncio.sleep(60)
            assert camera.connector.trace.exchanges - exchanges < 80
            adjust(simulator, cable=True)
            await online(camera)
        assert not simulator.writes


@every_protocol
@in_virtual_time
async def test_a_silent_power_cycle_is_found_within_ten_seconds_on_a_share_of_the_link(model, protocol):
    request, _ = CHANGES[model[:2]]
    async with live_camera(model, protocol) as (camera, simulator):
        busy = simulator.wire_seconds
        await asyncio.sleep(60)
        assert (simulator.wire_seconds - busy) / 60 < 0.2
        for phase in range(7):
            await camera.change({"Gain": request["Gain"]})
            await asyncio.sleep(phase)
            simulator.power_cycle()
            cycled_at = now()
            await until(lambda: camera.settings.values["Gain"] == 0)
            assert now() - cycled_at < 10


@in_virtual_time
async def test_a_camera_left_at_a_fixed_baud_rate_is_found():
    for code, baud in {0x01: 9600, 0x10: 115200, 0x80: 921600}.items():
        simulator = create_camera("BC160M")
        simulator.poke(0x10004, code)
        async with live_camera("BC160M", simulator=simulator) as (camera, _):
            assert (camera.connector.bus.baud, list(simulator.writes)) == (baud, [])
