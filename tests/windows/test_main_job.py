"""The main job on the Windows build: cameras on COM ports, frames through GenTL producers, and clients reading them."""

import asyncio
import itertools
import json
import statistics
import time
from pathlib import Path

import psutil
import pytest
from asyncua import Client as OpcuaClient

from camlinkd.simulator import ControlsChange
from tests.grabbers.gentl.board import PULSE, TAPS, Cable, board_settings, build
from tests.links.adapters import BC, CSC, FS, is_at, prove_control
from tests.support.command import system_tool
from tests.support.rig import next_frame, until
from tests.windows import wine
from tests.windows.pc import VIKY

READER = Path(__file__).with_name("reader.py")
GAIN = 0x20407C
FASTEST = {"DeviceTapGeometry": "Geometry_1X3_1Y", "DeviceClockFrequency": 83e6, "HighFramerateMode": True}


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    return wine.windows_path(build(tmp_path_factory.mktemp("board"), windows=True))


def camera(name, port, model, **grabber):
    keys = "".join(f"{key} = {json.dumps(value).replace(': ', ' = ')}\n" for key, value in grabber.items())
    return (
        f'[cameras.{name}]\nlink = "{port.name}"\nmodel = "{model}"\n[cameras.{name}.grabber]\ntype = "gentl"\n{keys}'
    )


def producers_of(pc):
    """The processes that run a producer for this PC's service."""
    found = psutil.process_iter(["cmdline", "cwd"])
    ours = (each for each in found if each.info["cwd"] == str(pc.folder))
    return [each for each in ours if "camlinkd.grabbers.gentl.child" in (each.info["cmdline"] or ())]


async def test_each_family_from_its_port_and_its_board_to_a_client(pc, strict):
    models = {"bc": BC, "csc": CSC, "fs": FS, "viky": "BC040M"}
    ports = {name: await pc.plug_in(model) for name, model in models.items()}
    cables = {name: pc.enter_context(Cable()) for name in ("bc", "csc", "fs")}
    pc.env["STRICT_BOARD"] = board_settings(cables.values(), alignment=4096)
    config = "".join(
        camera(name, ports[name], models[name], producer=strict, device=f"Port{letter}", setup=[TAPS], pulse=PULSE)
        for name, letter in zip(cables, "ABC", strict=True)
    )
    square = [["remote", "AcquisitionFrameRate", 10], ["remote", "BouncingBallSize", 20]]
    viky = {"producer": wine.windows_path(VIKY), "device": "VikyTL_DEV_red", "setup": square, "buffers": 4}
    service, rig = await pc.serve(config + camera("viky", ports["viky"], models["viky"], **viky))

    assert not any(port.camera.writes for port in ports.values())
    for name, baud in {"bc": 921600, "csc": 9600, "fs": 115200}.items():
        await prove_control(rig, ports[name], name)
        await rig.change(name, Gain=0)
        assert is_at(ports[name], baud)
    slowly = {"AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": 10}
    await rig.change("bc", Width=640, Height=200, PixelFormat="Mono12", **slowly)
    await rig.change("fs", Height=32, AcquisitionLineRate=500)
    await rig.change("viky", Width=320, Height=240)
    for name, cable in cables.items():
        ports[name].camera.adjust(ControlsChange(scene="white", light=0.005 if name == "fs" else 1.0))
        cable.camera = ports[name].camera

    seen = json.loads(await pc.python(READER, "follow", *models))
    csc = await rig.values("csc")
    shapes = {"bc": [200, 640], "csc": [csc["Height"], csc["Width"]], "fs": [32, 4096], "viky": [240, 320]}
    assert {name: [each["shape"] for each in pair] for name, pair in seen.items()} == {
        name: [shape, shape] for name, shape in shapes.items()
    }
    assert [each["dark"] for each in seen.pop("viky")] == [400, 400]
    for name, (whole, half) in seen.items():
        assert half["mean"] / whole["mean"] == pytest.approx(0.5, abs=0.1), name

    assert "The picture is correct" in await pc.camlinkd("check-frames bc")
    await rig.change("bc", TriggerMode="On", TriggerSource="CC1")
    await pc.camlinkd("trigger bc --output part.png")
    assert (len(cables["bc"].pulses), (pc.folder / "part.png").exists()) == (1, True)

    # Ctrl-C with a client connected. `ctrl_c` also waits for the producers' processes, which share the service's log.
    async with rig.socket("/v1/cameras/fs/frames") as socket:
        await next_frame(socket)
        assert producers_of(pc)
        assert await service.ctrl_c() == 0
    await until(lambda: not producers_of(pc))


async def test_frames_at_523_fps_have_distinct_timestamps(pc, strict):
    """With no timestamps from the board, so that they come from the host's clock."""
    port, cable = await pc.plug_in("BC040M"), pc.enter_context(Cable())
    pc.env["STRICT_BOARD"] = board_settings([cable], stamps="none")
    service, rig = await pc.serve(camera("cam", port, "BC040M", producer=strict, setup=[TAPS]))
    # Narrow frames at the full frame's top rate, since only their times matter.
    await rig.change(
        Width=64, Height=64, ExposureTime=100, **FASTEST, AcquisitionFrameRateEnable=True, AcquisitionFrameRate=523
    )
    cable.camera, began = port.camera, time.time_ns()

    _, stamps = zip(*json.loads(await pc.python(READER, "stamps", "cam")), strict=True)
    steps = [later - earlier for earlier, later in itertools.pairwise(stamps)]
    assert min(steps) > 0
    assert statistics.median(steps) < 15_000_000
    assert began < stamps[0] < stamps[-1] < time.time_ns()

    # A service that is killed takes its producer's process with it.
    assert producers_of(pc)
    service.process.kill()
    await until(lambda: not producers_of(pc))


async def test_modbus_and_opc_ua_reach_a_camera_on_a_com_port(pc):
    port = await pc.plug_in(BC)
    tables = "[modbus]\nport = 0\nwritable = true\n[opcua]\nport = 0\n"
    service, _ = await pc.serve(f'{tables}[cameras.cam]\nlink = "{port.name}"\nmodbus_unit = 1\n')
    modbus, opcua = [await service.says(f"{name} is at") for name in ("modbus", "opcua")]

    # Gain is the float in holding registers 2 and 3.
    host, number = modbus.split(":")
    write = ["-1", "-q", "-0", "-B", "-o", "10", "-p", number, "-t", "4:float", "-r", "2", host, "6"]
    assert await (await asyncio.create_subprocess_exec(system_tool("mbpoll"), *write)).wait() == 0
    assert port.camera.peek(GAIN) == 60

    async with OpcuaClient(opcua, timeout=60) as client:
        gain = client.get_node("ns=2;s=cam.Gain")
        assert await gain.read_value() == 6
        await gain.write_value(3.0)
    assert port.camera.peek(GAIN) == 30

    # A second service is told which port is taken, in words that hold on Windows.
    taken = f"[server]\nport = 0\ndata_dir = 'other'\n[modbus]\nport = {number}\n"
    (pc.folder / "second.toml").write_text(taken)
    assert "The port is in use" in await pc.camlinkd("serve --config second.toml", 2)
    assert await service.ctrl_c() == 0
