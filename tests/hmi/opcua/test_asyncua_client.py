"""A read, a write and a call that need only Python. The thorough tests use node-opcua, which shares no code with us."""

import pytest
from asyncua import Client, ua

from tests.support.rig import sim

GAIN = 0x20407C


async def test_a_camera_is_read_written_and_called(start):
    rig = await start(tables={"opcua": {"port": 0}}, cam=sim("BC040M", frames=False))
    async with Client(rig.service.addresses["opcua"], timeout=20) as client:
        camera, gain, load = (client.get_node(f"ns=2;s={name}") for name in ("cam", "cam.Gain", "cam.LoadUserSet"))
        await gain.write_value(6.0)
        with pytest.raises(ua.uaerrors.BadOutOfRange):
            await gain.write_value(99.0)
        assert (await gain.read_value(), rig.simulator().peek(GAIN)) == (6, 60)
        await camera.call_method(load, 0)
        assert (await gain.read_value(), rig.simulator().peek(GAIN)) == (0, 0)
