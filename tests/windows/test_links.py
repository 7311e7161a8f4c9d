"""COM ports and the Camera Link serial library, on the Windows build."""

import asyncio
from pathlib import Path

import pytest

from tests.links.adapters import BC, CSC, FS, is_at, prove_control
from tests.support.rig import C, ok, until
from tests.windows import wine

CLSER_SOURCE = Path(__file__).parents[1] / "links/clser_to_pty.c"
BAUDS = {BC: 921600, CSC: 9600, FS: 115200}


async def test_a_com_port_that_is_missing_pulled_or_lent_comes_back(pc):
    port = await pc.plug_in(BC)
    service, rig = await pc.serve(f'[cameras.cam]\nlink = "{port.name}"\n[cameras.none]\nlink = "COM249"\n')
    assert "There is no port COM249" in (await rig.reach("offline", "none"))["reason"]
    await prove_control(rig, port)

    ok(await rig.http.post(f"{C}/release"))
    assert f'model = "{BC}"' in await pc.camlinkd(f"probe {port.name}")
    await rig.done(await rig.http.post(f"{C}/reclaim"))

    await port.unplug()
    assert port.name in (await rig.reach("offline"))["reason"]
    await port.plug_in()
    await prove_control(rig, port)
    assert await service.ctrl_c() == 0


async def test_replies_that_an_adapter_holds_back_are_warned_of(pc):
    plugged = await pc.plug_in(FS)
    plugged.hold_back(0.016)
    _, rig = await pc.serve(f'[cameras.cam]\nlink = "{plugged.name}"\nmodel = "{FS}"\n')

    async def warnings():
        return (await rig.status())["warnings"]

    (warning,) = await until(warnings)
    assert plugged.name in warning
    assert "Latency Timer to 1 ms in the Device Manager" in warning
    # A clock that steps would give most of them the same few values.
    exchanges = ok(await rig.http.get(f"{C}/trace"))["exchanges"]
    assert len({each["milliseconds"] for each in exchanges}) > len(exchanges) / 2


@pytest.mark.parametrize("name", ["clserpty.dll", "clallserial.dll"])
async def test_each_family_is_driven_through_a_serial_library(pc, name):
    (folder := pc.folder / "Camera Link").mkdir()
    by_name = name.startswith("clall")
    options = ["-DSHORT_READS"] if by_name else []
    library = await asyncio.to_thread(wine.compile_library, CLSER_SOURCE, folder / name, *options)
    # An installer puts clallserial.dll on PATH. A vendor's own library is usually named in full.
    pc.env["WINEPATH"] = wine.windows_path(folder) if by_name else ""
    plugged, config = {model: await pc.plug_in(model) for model in BAUDS}, ""
    for index, (model, each) in enumerate(plugged.items()):
        pc.env[f"CLSER_PORT_{index}"] = each.name
        link = f"clser://{index}?library={name if by_name else wine.windows_path(library)}"
        config += f"[cameras.c{index}]\nlink = '{link}'\nmodel = '{model}'\n"
    service, rig = await pc.serve(f"{config}[cameras.none]\nlink = 'clser://0?library=clsernone.dll'\n")
    for index, (model, each) in enumerate(plugged.items()):
        await prove_control(rig, each, f"c{index}")
        assert is_at(each, BAUDS[model])
    assert "cannot be loaded" in (await rig.reach("offline", "none"))["reason"]
    assert await service.ctrl_c() == 0
