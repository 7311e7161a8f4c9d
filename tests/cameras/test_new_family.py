"""The manual's example of a camera family, against a simulated camera that gives the example's name."""

from dataclasses import replace

import pytest

from camlinkd.cameras.registry import FAMILIES
from camlinkd.errors import InvalidValue, Unsupported
from camlinkd.runtime import procedures
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.csc.device import CscDevice
from camlinkd.simulator.csc.registers import CSC_MODELS
from tests.support.manual import blocks
from tests.support.virtual_time import in_virtual_time, live_camera


@pytest.fixture
def acme():
    (code,) = (block.code for block in blocks("docs/architecture.md") if block.language == "python")
    exec(code, names := {})
    FAMILIES.append(names["FAMILY"])
    (model,) = (replace(each, name="AC640") for each in CSC_MODELS if each.name == "CSCX30BC3")
    yield SimulatedCamera("AC640", CscDevice(model, "42", Bench(wire_time=False, seed=0)))
    FAMILIES.remove(names["FAMILY"])


@pytest.mark.parametrize("configured", [None, "AC640"])
@in_virtual_time
async def test_a_family_needs_only_its_entry_in_the_registry(acme, configured):
    async with live_camera(configured, simulator=acme, serial="42") as (camera, _):
        change = await camera.change({"Gain": 4.5, "TriggerMode": "On"})
        assert (acme.peek(0x76), acme.peek(0x91), change.after.timing.frame_rate) == (45, 1, None)
        with pytest.raises(InvalidValue):
            await camera.change({"Gain": 9.1})
        with pytest.raises(Unsupported, match="AC640 has no user sets"):
            await procedures.save_user_set(camera, 1)
