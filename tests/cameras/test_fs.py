"""What is special to the FS family."""

import pytest

from camlinkd.errors import CameraRefused, UnsavedData
from camlinkd.runtime import commands, procedures
from tests.support.rig import C, ok, problem, sim, until
from tests.support.virtual_time import adjust, in_virtual_time, live_camera


@pytest.mark.parametrize("mode", [5, 6, 8])
@in_virtual_time
async def test_an_undo_starts_no_calibration(mode):
    """Entering an automatic mode overwrites the table, so an undo must never have to go back to one."""
    async with live_camera("FS-B2KU7CLU") as (camera, simulator):
        await commands.write_register(camera, 0x81, mode)
        await until(lambda: not simulator.peek(0xAC))
        calibrations = simulator.acted.copy()
        for n in (1, 2, 3):
            adjust(simulator, faults={"refuse_write": n})
            with pytest.raises(CameraRefused):
                await camera.change({"FFCMode": "On", "FFCGainTarget": 100, "DeviceUserID": 9})
            assert (simulator.acted, simulator.peek(0x81)) == (calibrations, mode)


@in_virtual_time
async def test_mode_11_threatens_an_unsaved_table_only_outside_the_banks():
    async with live_camera("FS-B2KU7CLU") as (camera, _):
        await camera.change({"FFCStoreMode": "Bank"})
        await (await procedures.edit_coefficients(camera, {"gain": {0: 1}})).ended()
        await camera.change({"OutputMode": 11})
        assert (await procedures.flat_field_state(camera)).unsaved
        with pytest.raises(UnsavedData):
            await camera.change({"OutputMode": 0, "FFCStoreMode": "UserDefault"})


async def test_a_pulse_that_the_chattering_filter_would_swallow_is_refused(start):
    """200 clocks of 0.0235 µs."""
    rig = await start(cam=sim("FS-B16KU35CLU"))
    await rig.adjust(cc1_hz=1e-3)
    await rig.change(Height=1, ChatteringFilter=200, TriggerMode="On")
    assert "4.7 or more" in problem(await rig.http.post(f"{C}/trigger?width_us=4.6"), 422, "invalid_value")
    ok(await rig.http.post(f"{C}/trigger?width_us=4.7"))
    assert rig.simulator().acted["trigger"] == 1


async def test_saturation_is_found_under_the_offsets_of_the_dark_step(start):
    rig = await start(cam=sim("FS-B2KU7CLU"))
    await rig.adjust(lens_cap=True)
    await rig.done(await rig.http.post(f"{C}/ffc/calibrate/dark"))
    await rig.adjust(lens_cap=False, scene="white", light=3)
    assert "saturated in" in problem(await rig.http.post(f"{C}/ffc/calibrate/flat"), 409, "wrong_state")
    assert (rig.simulator().peek(0x81), rig.simulator().acted["ffc_calibrate_gain"]) == (7, 0)
