import pytest

from camlinkd.simulator import create_camera, serve_tcp
from camlinkd.simulator.controls import ControlsChange
from tests.support.rig import C, ok, until

pytestmark = pytest.mark.extended

FS = "FS-B2KU7CLU"


@pytest.fixture
async def port():
    served = await serve_tcp(create_camera("BC040M", wire_time=False), "127.0.0.1", 0)
    yield served
    await served.close()


async def test_cameras_come_change_and_go(hmi, port, start, tmp_path):
    rig = await start(tables={"opcua": {"port": 0}})
    link = await hmi.connect(rig)

    async def reload(cameras):
        (tmp_path / "camlinkd.toml").write_text(f"[server]\n{cameras}")
        ok(await rig.http.post("/v1/config/reload"))

    async def has(parent, child):
        return child in await link.browse(parent)

    camera, entry = port.camera, f'[cameras.cam]\nlink = "{port.link}"\n'
    camera.adjust(ControlsChange(power=False))
    await reload(entry)
    await until(lambda: has("i=85", "cam"))
    assert await link.browse("cam") == {"State", "Reason", "LastError"}
    camera.adjust(ControlsChange(power=True))
    await until(lambda: has("cam", "Trigger"))
    await link.subscribe("cam.Gain", "cam.SensorWidth", "cam.State")
    await link.hears("cam.SensorWidth", value=720)

    ok(await rig.http.post(f"{C}/release"))
    port.camera = create_camera("BC160M", wire_time=False)
    await rig.done(await rig.http.post(f"{C}/reclaim"))
    await link.hears("cam.SensorWidth", value=1440)

    await reload("")
    await link.hears("cam.Gain", status="BadNodeIdUnknown")
    assert not await has("i=85", "cam")
    assert await link.write("cam.Gain", 1) == await link.status("cam.Width") == "BadNodeIdUnknown"

    await reload(f'[cameras.cam]\nlink = "sim://{FS}?wire_time=false"\ngrabber = {{ type = "none" }}\n')
    await link.hears("cam.Gain", status="Good")
    assert await has("cam", "LoadFFCBank")
    assert not await has("cam", "TriggerSource")
