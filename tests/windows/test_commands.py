"""Every command, run as camlinkd.exe. A command that is added without a line here fails the last test."""

import csv
import io
import json
import re
import tomllib

import numpy as np
import tifffile
import typer.main
from PIL import Image

from camlinkd.cli import _app
from tests.links.adapters import BC, CSC, FS
from tests.support.rig import until
from tests.windows import wine
from tests.windows.pc import VIKY

SMALL = {"Width": 256, "Height": 128, "AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": 30}
CAMERAS = """
[cameras.cam]
link = "sim://BC040M?wire_time=false"
labels = { line = "Köln" }
[cameras.web]
link = "sim://FS-B2KU7CLU?wire_time=false"
"""
SCENES = {}


def scene(*commands):
    """Marks a test that must run these commands."""

    def mark(test):
        async def checked(pc):
            await test(pc)
            assert {name for name in commands for words in pc.commands_run if is_of(name, words)} == set(commands)

        SCENES[test.__name__] = commands
        return checked

    return mark


def is_of(command, words):
    return words[: len(command.split())] == command.split()


async def serve(pc):
    _, rig = await pc.serve(CAMERAS)
    await rig.change(**SMALL)
    await rig.change("web", Height=16, AcquisitionLineRate=500)
    return rig


@scene("probe", "check", "simulate", "serve", "modbus-tags", "token create", "token list", "token revoke")
async def test_commands_on_this_machine(pc):
    ports = [await pc.plug_in(model) for model in (BC, FS)]
    simulator = pc.start("simulate", CSC)
    link = await simulator.says("socket://")
    found = await pc.camlinkd(f"probe {ports[0].name} {ports[1].name} {link} {wine.windows_path(VIKY)}")
    assert [each["model"] for each in tomllib.loads(found)["cameras"].values()] == [BC, FS, CSC]
    assert found.count('# device = "VikyTL_DEV_') == 3
    assert await simulator.ctrl_c() == 0
    # What `>` writes in Windows PowerShell.
    (pc.folder / "found.toml").write_text(found, "utf-16")
    assert "is good" in await pc.camlinkd("serve --config found.toml --check")
    assert " 0 differ" in await pc.camlinkd(f"check {ports[1].name}")
    assert not any(port.camera.writes for port in ports)

    pc.configure(f'[modbus]\n[cameras.cam]\nlink = "{ports[0].name}"\nmodbus_unit = 1\n')
    rows = list(csv.reader(io.StringIO(await pc.camlinkd("modbus-tags --config camlinkd.toml"))))
    assert len(rows) > 10
    assert all(rows), "Line ends were doubled."
    await pc.camlinkd("token create ann --role viewer --config camlinkd.toml")
    assert "ann" in await pc.camlinkd("token list --config camlinkd.toml")
    await pc.camlinkd("token revoke ann --config camlinkd.toml")


@scene("demo", "list", "watch", "record")
async def test_ctrl_c_ends_the_demo_a_watch_and_a_recording(pc):
    demo = pc.start("demo", "--port", 0)
    rig = await pc.reach(demo)
    await demo.says("Ctrl-C")
    listed = (await pc.camlinkd("list --json"))["cameras"]
    assert {(each["family"], each["state"]) for each in listed} == {(f, "online") for f in ("BC", "CSC", "FS")}
    assert "dashboard.js" in (await rig.http.get("/")).text
    assert (await rig.http.get("/web/dashboard.js")).headers["content-type"].startswith("text/javascript")
    await rig.change("inlet", **SMALL)

    watch = pc.start("watch", "inlet")
    await watch.says("online")
    await rig.change("inlet", Gain=3)
    await watch.says("Gain=3")
    assert await watch.ctrl_c() == 130

    record = pc.start("record", "inlet", "run.tiff", "--frames", 10**6)
    await until(lambda: any(path.stat().st_size > 100_000 for path in pc.folder.iterdir()), 100)
    assert await record.ctrl_c() == 130
    told = json.loads((pc.folder / "run.tiff.json").read_bytes())
    assert (told["ended"], tifffile.imread(pc.folder / "run.tiff").shape) == ("interrupted", (told["count"], 128, 256))

    assert await demo.ctrl_c() == 0
    assert not list(wine.PREFIX.glob("drive_c/users/*/**/Temp/camlinkd-demo-*"))


CAMERA = ("get", "set", "acquisition", "release", "reclaim", "snap", "trigger", "check-frames", "registers")


@scene(*CAMERA, "dismiss", "cluster", "audit")
async def test_camera_commands(pc):
    rig = await serve(pc)
    await pc.camlinkd("set cam ExposureTime=2500µs TriggerMode=On TriggerSource=Software")
    assert "µs" in await pc.camlinkd("get cam")
    assert round((await rig.values())["ExposureTime"]) == 2500
    await pc.camlinkd("trigger cam --output {camera}.npy")
    assert np.load(pc.folder / "cam.npy").shape == (128, 256)
    (pc.folder / "größe.png").touch()
    await pc.camlinkd("snap cam größe.png --force")
    with Image.open(pc.folder / "größe.png") as picture:
        assert picture.size == (256, 128)
    assert "The picture is correct" in await pc.camlinkd("check-frames cam")
    await pc.camlinkd("acquisition cam stop")
    assert (await rig.status())["stream"]["state"] == "stopped"
    assert "0x" in await pc.camlinkd("registers web")
    assert "has no warnings" in await pc.camlinkd("dismiss cam")
    await pc.camlinkd("release cam")
    assert "Nothing was changed" in await pc.camlinkd("reclaim cam")
    await pc.camlinkd("audit --csv audit.csv")
    assert b"ExposureTime" in (entries := (pc.folder / "audit.csv").read_bytes())
    assert b"\r\r" not in entries
    assert (await pc.camlinkd("cluster --json"))["nodes"] == []


@scene(*(f"user-set {each}" for each in ("list", "save", "load", "erase")), "table read", "table write")
async def test_user_set_and_table_commands(pc):
    rig = await serve(pc)
    await pc.camlinkd("user-set save cam 1")
    await rig.change(Width=64)
    await pc.camlinkd("user-set load cam 1")
    assert (await rig.values())["Width"] == 256
    await pc.camlinkd("user-set erase cam 1 --yes")
    assert await pc.camlinkd("user-set list cam --json")
    (pc.folder / "in.csv").write_text("x;y\n12;34\n", "utf-16", newline="\r\n")
    await pc.camlinkd("table write cam defect-pixels in.csv")
    await pc.camlinkd("table read cam defect-pixels out.csv")
    assert re.search(rb"\n12,34\r?\n$", (pc.folder / "out.csv").read_bytes())


@scene(*(f"ffc {each}" for each in ("calibrate", "status", "dark", "flat", "save", "load", "clear")))
async def test_flat_field_commands(pc):
    rig = await serve(pc)
    assert "terminal" in await pc.camlinkd("ffc calibrate web", 2)
    await rig.adjust("web", lens_cap=True)
    await pc.camlinkd("ffc dark web")
    await rig.adjust("web", lens_cap=False, scene="white", light=0.005)
    await pc.camlinkd("ffc flat web")
    await pc.camlinkd("ffc save web user")
    await pc.camlinkd("ffc clear web --yes")
    await pc.camlinkd("ffc load web user --discard")
    assert "user" in await pc.camlinkd("ffc status web")


PROFILE = ("list", "versions", "show", "set", "capture", "export", "import", "revert", "delete", "unassign")


@scene(*(f"profile {each}" for each in PROFILE), "apply", "drift", "backup", "restore")
async def test_fleet_commands(pc):
    rig = await serve(pc)
    await pc.camlinkd("profile capture day cam Gain Width")
    await pc.camlinkd("profile set day Gain=6")
    await pc.camlinkd("profile export day day.json")
    await pc.camlinkd("profile import night day.json")
    assert "night" in await pc.camlinkd("profile list")
    assert re.search(r"(?m)^day +2 ", await pc.camlinkd("profile versions day"))
    await pc.camlinkd("profile revert day 1")
    assert (await pc.camlinkd("profile show day --json"))["features"]["Gain"] == 0
    assert "Width" in await pc.camlinkd("profile show night")
    await pc.camlinkd("apply night --label line=Köln --yes")
    await pc.camlinkd("backup cam cam.pfs")
    await rig.change(Gain=1)
    assert "Gain" in await pc.camlinkd("drift", 4)
    await pc.camlinkd("restore cam cam.pfs")
    assert (await rig.values())["Gain"] == 6
    await pc.camlinkd("profile unassign cam")
    await pc.camlinkd("profile delete night --yes")


def test_every_command_is_run():
    def names(group):
        for name, command in group.commands.items():
            yield from (f"{name} {each}" for each in names(command)) if hasattr(command, "commands") else [name]

    assert set(names(typer.main.get_command(_app))) == {name for commands in SCENES.values() for name in commands}
