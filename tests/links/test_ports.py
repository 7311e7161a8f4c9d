import errno
import os
import sys
from contextlib import AsyncExitStack
from functools import partial

import pytest
import serial

from camlinkd.cameras.connector import Hints
from camlinkd.cameras.probe import probe
from camlinkd.links.link import Link
from camlinkd.links.trace import Trace
from camlinkd.links.transports import serial_port
from camlinkd.simulator import MODELS, create_camera, open_pipe, serve_pty, serve_tcp
from tests.support.rig import C, ok, problem, sim
from tests.support.virtual_time import in_virtual_time


@pytest.fixture
async def offer():
    async with AsyncExitStack() as stack:

        async def offer(model, *, tcp=False):
            camera = create_camera(model, wire_time=False)
            served = await (serve_tcp(camera, "127.0.0.1", 0) if tcp else serve_pty(camera))
            stack.push_async_callback(served.close)
            return served

        yield offer


@pytest.mark.parametrize("first_guess", [None, "BC040M", "CSCX30BC3", "FS-B2KU7CLU"])
@pytest.mark.parametrize("model", MODELS)
@in_virtual_time
async def test_probing_finds_every_model_and_no_family_hears_a_write(model, first_guess):
    camera = create_camera(model)
    link = await Link.open(partial(open_pipe, camera), Trace())
    found = await probe(link, Hints(first_guess))
    await link.close()
    fastest = {"BC": ("gencp", 921600), "CS": ("legacy", 9600), "FS": ("sentech", 115200)}[model[:2]]
    assert (found.model.name, found.bus.protocol, found.bus.baud) == (model, *fastest)
    assert not camera.writes


@pytest.mark.parametrize("tcp", [False, True], ids=["pty", "socket"])
async def test_each_family_is_found_and_driven_over_a_real_link(offer, start, tcp):
    models = {"a": "BC160M", "b": "CSCX30BC3", "c": "FS-B4KU7CLU"}
    served = {name: await offer(model, tcp=tcp) for name, model in models.items()}
    rig = await start(**{name: {"link": each.link} for name, each in served.items()})
    for name, address in {"a": 0x20407C, "b": 0x76, "c": 0x31}.items():
        assert not served[name].camera.writes
        await rig.change(name, Gain=6.02)
        assert served[name].camera.peek(address) == {"a": 60, "b": 46, "c": 64}[name]


async def test_a_missing_or_busy_port_is_a_state_and_the_others_start(offer, start, tmp_path):
    (tmp_path / "plain").touch()
    busy = (await offer("BC040M")).link
    with serial.Serial(busy, exclusive=True):
        rig = await start(
            cam={"link": str(tmp_path / "ttyNone")},
            busy={"link": busy},
            plain={"link": str(tmp_path / "plain")},
            refused={"link": "socket://127.0.0.1:1"},
            good=sim("BC040M", frames=False),
        )
        reasons = {each["id"]: each["reason"] for each in ok(await rig.http.get("/v1/cameras"))["cameras"]}
    assert "There is no port" in reasons["cam"]
    assert "Close the other program" in reasons["busy"]
    assert "cannot be used as a serial port" in reasons["plain"]
    assert "device server is running" in reasons["refused"]
    assert ok(await rig.http.get("/readyz"))["cameras"] == {"offline": 4, "online": 1}
    assert "There is no port" in problem(await rig.http.get(f"{C}/features"), 503, "camera_offline")
    await rig.reach("online", "busy")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such groups")
async def test_a_forbidden_port_names_the_group(start, monkeypatch):
    # File modes do not bind root, so the refusal is made where pyserial would meet it.
    def forbid(path, *arguments, _open=os.open, **named):
        if path == "/dev/ttyForbidden":
            raise PermissionError(errno.EACCES, "Permission denied")
        return _open(path, *arguments, **named)

    monkeypatch.setattr(serial_port.os, "open", forbid)
    rig = await start(cam={"link": "/dev/ttyForbidden"})
    assert "dialout" in (await rig.reach("offline"))["reason"]


async def test_readiness_waits_for_the_first_attempt_and_liveness_does_not(start):
    rig = await start(cam=sim("CSCX30BC3", frames=False, wire_time=True), wait=False)
    problem(await rig.http.get("/readyz"), 503, "camera_offline")
    ok(await rig.http.get("/healthz"))
    await rig.reach("online")
    ok(await rig.http.get("/readyz"))
