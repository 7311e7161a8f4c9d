"""An FS camera that rejects commands while it works (manual 7.1.2, ACh)."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from camlinkd.errors import CameraError, CameraRefused, CameraTimeout, WrongState
from camlinkd.runtime import commands
from camlinkd.runtime import procedures as run
from camlinkd.simulator import create_camera
from tests.support.cases import extended_except
from tests.support.rig import until
from tests.support.virtual_time import adjust, in_virtual_time, live_camera, now

FS = "FS-B2KU7CLU"
GAIN, FFC_MODE, SYNC, SPEAK, SETTINGS_COMMAND = 0x31, 0x81, 0x11, 0xCB, 0xE2
ON, OFFSET_ONLY = 1, 7

# Each job, and what the camera carries out for it.
JOBS = {
    "save": (lambda c: run.save_user_set(c, 1), {"save": 1}),
    "load": (lambda c: run.load_user_set(c, 1), {"load": 1}),
    "factory": (lambda c: run.load_user_set(c, 0), {"load_factory": 1}),
    "bank save": (lambda c: run.save_bank(c, "3"), {"ffc_save": 1}),
    "bank load": (lambda c: run.load_bank(c, "user"), {"ffc_load": 1}),
    "clear": (run.clear_coefficients, {"ffc_clear_gain": 1, "ffc_clear_offset": 1}),
    "table": (lambda c: run.write_table(c, "ffc", [(9, 7)] * 2048), {"ffc_set": 2}),
    "dark": (lambda c: run.calibrate_dark(c, target=5, look=False), {"ffc_calibrate_offset": 1}),
    "flat": (lambda c: run.calibrate_flat(c, target=None, margin=20, look=False), {"ffc_calibrate_gain": 1}),
}
MANNERS = {
    "silent": {"while_busy": "silent"},
    "late ack": {"while_busy": "late_ack"},
    "refuses as busy": {"while_busy": "refuses"},
    "refuses otherwise": {"while_busy": "refuses", "busy_code": 0x10},
    "refuses writes": {"while_busy": "refuses_writes", "busy_code": 0x42},
}
every_job = pytest.mark.parametrize(("job", "acts"), JOBS.values(), ids=JOBS)
every_manner = pytest.mark.parametrize("manner", MANNERS.values(), ids=MANNERS)


@asynccontextmanager
async def staying_online(simulator=None):
    async with live_camera(FS, simulator=simulator) as (camera, simulator):
        states = set()
        camera.services.watchers.append(lambda *_: states.add(camera.state))
        yield camera, simulator
        await asyncio.sleep(1)
        assert states <= {"online"}


async def done(starting):
    return await (await starting).outcome()


@every_job
@every_manner
@pytest.mark.parametrize("seconds", extended_except([4, 19.5], 4))
@in_virtual_time
async def test_a_busy_camera_is_waited_for(job, acts, manner, seconds):
    async with staying_online() as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": seconds, **manner})
        began = now()
        await done(job(camera))
        assert 0 < now() - began - seconds * sum(acts.values()) < 4
        assert (simulator.acted, simulator.peek(SPEAK)) == (acts, 0)
        assert simulator.peek(FFC_MODE) == (OFFSET_ONLY if "ffc_calibrate_offset" in acts else ON)


@every_job
@pytest.mark.parametrize("manner", extended_except(MANNERS.values(), MANNERS["silent"]), ids=MANNERS)
@in_virtual_time
async def test_a_camera_that_stays_busy_fails_the_job_and_comes_back(job, acts, manner):
    async with live_camera(FS) as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 45, **manner})
        began = now()
        silent = manner["while_busy"] in ("silent", "late_ack")
        with pytest.raises(CameraTimeout, match="no usable answer for 20 s" if silent else "stays busy after 20 s"):
            await done(job(camera))
        assert 20 < now() - began < 30
        await asyncio.sleep(45)
        assert camera.state == "online"
        assert (simulator.acted.total(), simulator.peek(SPEAK), simulator.peek(FFC_MODE)) == (1, 0, 1)
        assert simulator.acted.keys() <= acts.keys()


@every_manner
@in_virtual_time
async def test_the_wait_ends_soon_after_20_seconds(manner):
    async with live_camera(FS) as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 22, **manner})
        with pytest.raises(CameraTimeout):
            await done(run.save_user_set(camera, 1))


@every_manner
@in_virtual_time
async def test_single_coefficients_wait_for_each_other(manner):
    async with staying_online() as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 19, **manner})
        await done(run.edit_coefficients(camera, {"gain": {1: 11, 2: 22}}))
        # A coefficient whose acknowledgement is overdue is set again, to the same value.
        assert simulator.acted == {"ffc_set": 4 if manner["while_busy"] == "late_ack" else 2}


@pytest.mark.parametrize("code", [0x07, 0x10, 0x42])
@pytest.mark.parametrize("while_busy", ["refuses", "refuses_writes"])
@in_virtual_time
async def test_a_command_that_a_busy_camera_refuses_is_carried_out_once(code, while_busy):
    async with staying_online() as (camera, simulator):
        dialect = simulator.device._sentech
        answer = dialect.answer

        def busy_just_then(frame, **how):
            if frame[2] == SETTINGS_COMMAND and not simulator.writes:
                adjust(simulator, faults={"busy_seconds": 19, "while_busy": while_busy, "busy_code": code})
                simulator.poke(0xE0, 0x10)
                adjust(simulator, faults={"busy_seconds": 0})
            return answer(frame, **how)

        dialect.answer = busy_just_then
        await done(run.save_user_set(camera, 1))
        assert [write.accepted for write in simulator.writes] == [False, True]


@pytest.mark.parametrize("code", [*(1 ^ 1 << bit for bit in range(8)), 0x17])
@in_virtual_time
async def test_a_refusal_after_which_the_camera_may_have_acted_is_not_repeated(code):
    async with staying_online() as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 4})
        dialect = simulator.device._sentech
        answer = dialect.answer
        dialect.answer = lambda frame, **how: answer(frame, **how).replace(b"\2\0\1\3", bytes([2, 0, code, 3]))
        with pytest.raises(CameraTimeout, match="may have carried it out"):
            await done(run.save_user_set(camera, 1))
        assert simulator.acted == {"save": 1}


@every_manner
@in_virtual_time
async def test_a_job_waits_for_a_camera_that_is_busy_already(manner):
    async with staying_online() as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 19, **manner})
        simulator.poke(0xE0, 0x10)
        await done(run.save_user_set(camera, 1))
        assert simulator.acted["save"] == 1


@every_manner
@pytest.mark.parametrize("name", ["save", "load", "clear", "dark"])
@in_virtual_time
async def test_reads_beside_the_job_do_not_fail_it(manner, name):
    simulator = create_camera(FS)
    simulator.poke(GAIN, 0x38)
    simulator.poke(GAIN, 0x38, "eeprom")
    simulator.acted.clear()
    async with staying_online(simulator) as (camera, _):
        adjust(simulator, faults={"busy_seconds": 19, **manner})
        job, gains = await JOBS[name][0](camera), []

        async def keep_reading(address):
            while job.running:
                with suppress(CameraError):
                    gains.append(await commands.read_register(camera, address))
                await asyncio.sleep(0.3)

        # 01h is no command.
        await asyncio.gather(*map(keep_reading, (GAIN, GAIN, GAIN, 0x01)))
        await job.outcome()
        assert (simulator.acted, set(gains)) == (JOBS[name][1], {0x38})


@every_manner
@in_virtual_time
async def test_a_slow_load_into_external_sync_ends_waiting_for_pulses(manner):
    simulator = create_camera(FS)
    simulator.poke(SYNC, 1, "eeprom")
    async with live_camera(FS, simulator=simulator) as (camera, _):
        adjust(simulator, faults={"busy_seconds": 19, **manner})
        await done(run.load_user_set(camera, 1))
        assert (camera.state, camera.settings.values["TriggerMode"]) == ("waiting_for_sync", "On")
        assert (simulator.acted["load"], simulator.peek(SPEAK)) == (1, 0)


@every_manner
@in_virtual_time
async def test_a_slow_save_in_external_sync_is_not_taken_for_missing_pulses(manner):
    simulator = create_camera(FS)
    simulator.poke(SYNC, 1)
    adjust(simulator, cc1_hz=1000.0)
    async with staying_online(simulator) as (camera, _):
        adjust(simulator, faults={"busy_seconds": 19, **manner})
        await done(run.save_user_set(camera, 1))
        assert [write[:2] for write in simulator.writes] == [(SETTINGS_COMMAND, 1)]


@every_manner
@in_virtual_time
async def test_a_raw_command_is_waited_for_too(manner):
    async with staying_online() as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 4, **manner})
        await commands.write_register(camera, 0xE1, 0x40)
        assert simulator.acted == {"ffc_save": 1}


@every_job
@in_virtual_time
async def test_a_camera_that_has_gone_fails_the_job_and_is_offline(job, acts):
    async with live_camera(FS) as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 4})
        running = await job(camera)
        await until(lambda: simulator.acted)
        adjust(simulator, cable=False)
        pulled_at = now()
        await until(lambda: camera.state == "offline", 23)
        assert now() - pulled_at > 19
        with pytest.raises(CameraTimeout, match=r"no usable answer for 20 s.*power, its cable"):
            await running.outcome()
        assert "cable" in camera.reason
        assert simulator.acted.keys() <= acts.keys()


@pytest.mark.parametrize("name", ["save", "bank save", "clear", "table", "dark"])
@in_virtual_time
async def test_a_power_cut_does_not_pass_for_a_busy_camera(name):
    async with live_camera(FS) as (camera, simulator):
        await camera.change({"Gain": 6})
        adjust(simulator, faults={"busy_seconds": 4, "while_busy": "silent"})
        job = await JOBS[name][0](camera)
        await until(lambda: simulator.acted)
        await asyncio.sleep(1)
        adjust(simulator, power=False)
        simulator.poke(GAIN, 0, "eeprom")  # The save did not get that far.
        await asyncio.sleep(6)
        adjust(simulator, power=True)
        with pytest.raises(WrongState, match="power cut"):
            await job.outcome()
        assert (camera.settings.values["Gain"], simulator.peek(FFC_MODE)) == (0, 1)


@in_virtual_time
async def test_an_idle_cameras_refusal_is_final_at_once():
    async with staying_online() as (camera, simulator):
        adjust(simulator, faults={"refuse_write": 1})
        began = now()
        with pytest.raises(CameraRefused, match="0x10"):
            await done(run.save_user_set(camera, 1))
        assert (now() - began < 1, simulator.acted) == (True, {})


@every_manner
@in_virtual_time
async def test_a_shutdown_does_not_wait_for_a_busy_camera(manner):
    async with live_camera(FS) as (camera, simulator):
        adjust(simulator, faults={"busy_seconds": 19, **manner})
        job = await run.save_bank(camera, "3")
        await until(lambda: simulator.acted)
        began = now()
        await camera.close(hurry=True)
        assert (now() - began < 3, job.status.state) == (True, "failed")
