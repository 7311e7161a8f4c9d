"""What is special to the FS family."""

import pytest

from camlinkd.errors import CameraRefused
from tests.support.rig import until
from tests.support.virtual_time import adjust, in_virtual_time, live_camera


@pytest.mark.parametrize("mode", [5, 6, 8])
@in_virtual_time
async def test_an_undo_starts_no_calibration(mode):
    """Entering an automatic mode overwrites the table, so an undo must never have to go back to one."""
    async with live_camera("FS-B2KU7CLU") as (camera, simulator):
        await camera.write_register(0x81, mode)
        await until(lambda: not simulator.peek(0xAC))
        calibrations = simulator.acted.copy()
        for n in (1, 2, 3):
            adjust(simulator, faults={"refuse_write": n})
            with pytest.raises(CameraRefused):
                await camera.change({"FFCMode": "On", "FFCGainTarget": 100, "DeviceUserID": 9})
            assert (simulator.acted, simulator.peek(0x81)) == (calibrations, mode)
