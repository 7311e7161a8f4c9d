"""`kill -9` of the real service, with its camera on a pty that outlives it."""

import asyncio
from contextlib import asynccontextmanager

import httpx
import pytest

from tests.links.adapters import camera_on_pty
from tests.support.command import CAMLINKD
from tests.support.rig import C, Rig, ok, problem

pytestmark = pytest.mark.extended


@asynccontextmanager
async def service(folder, served, state="online", more=""):
    (config := folder / "camlinkd.toml").write_text(
        f'[server]\nport = 0\ndata_dir = "data"\n[cameras.cam]\nlink = "{served.link}"\n'
        f'model = "{served.camera.model}"\n{more}'
    )
    process = await asyncio.create_subprocess_exec(*CAMLINKD, "serve", "--config", config, stdout=-1)
    try:
        url = (await process.stdout.readline()).split()[-1].decode()
        async with httpx.AsyncClient(base_url=url, trust_env=False, timeout=60) as http:
            rig = Rig(None, http)
            await rig.reach(state)
            rig.process = process
            yield rig
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def killed_at(rig, camera, is_the_moment, request):
    device, write = camera.device, camera.device.write_from_wire

    def write_and_kill(address, value, space):
        write(address, value, space)
        if is_the_moment(address, value):
            device.write_from_wire = write
            rig.process.kill()

    device.write_from_wire = write_and_kill
    await asyncio.gather(request, return_exceptions=True)
    await rig.process.wait()


async def test_a_line_scan_camera_gets_its_correction_back_and_keeps_what_only_the_service_knows(tmp_path):
    async with camera_on_pty("FS-B2KU7CLU") as served:
        async with service(tmp_path, served) as rig:
            await rig.change(Height=77)
            for step in ("ffc/banks/3/save", "user-sets/1/save", "ffc/banks/6/load"):
                await rig.done(await rig.http.post(f"{C}/{step}"))
        async with service(tmp_path, served) as rig:
            assert ((await rig.values())["Height"], (await rig.status())["warnings"]) == (77, [])
            assert ok(await rig.http.get(f"{C}/ffc"))["loaded_bank"] == "6"
            banks = ok(await rig.http.get(f"{C}/ffc/banks"))["banks"]
            assert [bank["name"] for bank in banks if bank["contents"] == "saved"] == ["3"]
            assert ok(await rig.http.get(f"{C}/user-sets"))["sets"][1]["contents"] == "saved"
            dark = rig.http.post(f"{C}/ffc/calibrate/dark")
            await killed_at(rig, served.camera, lambda *write: write == (0x81, 6), dark)
        async with service(tmp_path, served) as rig:
            ffc, (warning,) = ok(await rig.http.get(f"{C}/ffc")), (await rig.status())["warnings"]
            assert (served.camera.peek(0x81), ffc["unsaved"], ffc["loaded_bank"]) == (1, True, None)
            entries = [
                entry for entry in ok(await rig.http.get("/v1/audit"))["entries"] if entry["action"] == "recover"
            ]
            assert {entry["subject"]: (entry["new"], entry["detail"]) for entry in entries}.items() >= {
                "FFCMode": ("On", None),
                "ffc_calibrate_dark": ("interrupted", warning),
            }.items()
            await rig.change(Gain=3)
        served.camera.power_cycle()
        async with service(tmp_path, served) as rig:
            assert not ok(await rig.http.get(f"{C}/ffc"))["unsaved"]
            assert (await rig.status())["warnings"] == [warning]
            assert ok(await rig.http.delete(f"{C}/warnings"))["warnings"] == []


async def test_half_a_window_is_undone_and_the_output_started(tmp_path):
    width, height, output = 0x202098, 0x2020A0, 0x20303C
    async with camera_on_pty("BC040M") as served:
        async with service(tmp_path, served) as rig:
            change = rig.http.patch(f"{C}/features", json={"Width": 320, "Height": 200, "Gain": 3})
            await killed_at(rig, served.camera, lambda address, _: address == width, change)
        assert (served.camera.peek(width), served.camera.peek(output)) == (320, 0)
        async with service(tmp_path, served) as rig:
            assert [served.camera.peek(address) for address in (width, height, output)] == [720, 540, 8]


async def test_a_stopped_acquisition_and_a_released_link_stay_so_until_a_user_ends_that(tmp_path):
    height, output = 0x2020A0, 0x20303C
    (tmp_path / "frames.raw").write_bytes(bytes(720 * 540))
    grabber = '[cameras.cam.grabber]\ntype = "raw"\nsource = "frames.raw"\n'
    async with camera_on_pty("BC040M") as served:
        async with service(tmp_path, served, more=grabber) as rig:
            ok(await rig.http.post(f"{C}/acquisition/stop"))
            ok(await rig.http.post(f"{C}/release"))
        served.camera.poke(height, 270)
        async with service(tmp_path, served, "released", grabber) as rig:
            ok(await rig.http.get("/readyz"))
            assert (await rig.status())["link"]["bytes_sent"] == 0
            reclaimed = ok(await rig.http.post(f"{C}/reclaim"))
            assert reclaimed["differences"]["Height"] == {"before": 540, "after": 270}
            assert "Gain" not in reclaimed["differences"]
            assert (reclaimed["camera"]["stream"]["state"], served.camera.peek(output) == 8) == ("stopped", False)
            ok(await rig.http.post(f"{C}/acquisition/start"))
        async with service(tmp_path, served, more=grabber) as rig:
            assert (await rig.picture()).shape == (270, 720)
            problem(await rig.http.post(f"{C}/reclaim"), 409, "wrong_state")
