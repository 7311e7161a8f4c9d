"""The service dies at each write of each procedure, while its camera lives on. The next start deals with the remains.

A death here cuts the link and the database at the same instant. tests/system/test_kill.py kills the real process.
"""

import asyncio
import itertools
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import pytest

from camlinkd.access.audit import AuditTrail
from camlinkd.cameras.connector import Hints
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CamlinkError
from camlinkd.fleet import backup
from camlinkd.runtime import commands, procedures
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.frame_check import check_frames
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.services import CameraSpec, Services
from camlinkd.runtime.status import camera_warnings
from camlinkd.runtime.stored_states import StoredStates
from camlinkd.simulator import SimGrabber, create_camera, open_pipe
from tests.support.cases import extended_except
from tests.support.virtual_time import in_virtual_time

BC, CSC, FS = "BC040M", "CSCX30BC3", "FS-B2KU7CLU"
RAMP = [(value,) for value in range(4096)]
FALLING = RAMP[::-1]


class Trail(AuditTrail):
    def __init__(self):
        super().__init__()
        self.actions = []

    def record(self, action, moves, **_):
        self.actions += [action] if moves else []


class Machine(StoredStates):
    """A PC with a disk and a camera, on which a service runs and dies."""

    def __init__(self, model, *, frames=False):
        super().__init__()
        self.simulator = create_camera(model, serial="7", wire_time=False)
        self.disk, self._frames = {}, frames
        self._stored = self._fuse = None
        self.died = asyncio.Event()

    def of(self, camera):
        return self._stored

    def die_at(self, write, *, heard):
        """At that write from now, just before or just after the camera has it."""
        self._fuse = [write, heard]

    @asynccontextmanager
    async def service(self):
        self._fuse, self.died, self.trail = None, asyncio.Event(), Trail()
        self._stored = StoredState(self.disk, self._store)
        grabber = SimGrabber({"pace": False}, Path(), self.simulator) if self._frames else None
        spec = CameraSpec("cam", self._open, Hints(self.simulator.model), "7", grabber=grabber)
        camera = Camera(spec, Services(self.trail, stored_states=self))
        camera.open()
        try:
            await camera.attempted()
            yield camera
        finally:
            await camera.close(hurry=True)

    async def _store(self, parts):
        if not self.died.is_set():
            self.disk = {name: text for name, text in (self.disk | parts).items() if text is not None}

    async def _open(self, listener):
        pipe = await open_pipe(self.simulator, listener)
        send = pipe.write

        def write(data):
            if self._fuse and is_write(data):
                self._fuse[0] -= 1
                if not self._fuse[0]:
                    if self._fuse[1]:
                        send(data)
                    self.died.set()
            if self.died.is_set():
                listener.lost("The service is dead.")
            else:
                send(data)

        pipe.write = write
        return pipe


def is_write(request):
    if request[:2] == b"\x01\x00":
        return request[10:12] == b"\x08\x02"
    return bool(request[1] & 2) if request[0] == 2 else b"RQ" not in request


async def finished(started):
    result = await started
    return await result.outcome() if isinstance(result, Job) else result


def settings(camera):
    values = camera.settings.values
    names = (f.name for f in camera.model.features if f.writable or f.name == "AcquisitionActive")
    return {name: values[name] for name in names}


async def each_death(model, first, act, *, frames=False, sides=(False, True)):
    """Yields the machine and its camera after each restart, with the settings before and after an undisturbed run."""

    async def prepare(camera):
        for step in first:
            await finished(step(camera) if callable(step) else camera.change(step))

    async with Machine(model, frames=frames).service() as camera:
        await prepare(camera)
        before = settings(camera)
        await finished(act(camera))
        after = settings(camera)
    for write, heard in ((write, heard) for write in itertools.count(1) for heard in sides):
        machine = Machine(model, frames=frames)
        async with machine.service() as camera:
            await prepare(camera)
            machine.die_at(write, heard=heard)
            with suppress(CamlinkError):
                await finished(act(camera))
        if not machine.died.is_set():
            assert write > 1
            return
        for _ in range(100):
            async with machine.service() as camera:
                # An FS camera may still be busy with the last command.
                if camera.usable:
                    yield machine, camera, before, after
                    break
            await asyncio.sleep(0.02)
        else:
            pytest.fail(f"After write {write}: {camera.reason}")


WINDOW = {"Width": 320, "Height": 200, "OffsetX": 100, "OffsetY": 50}
AOI = {"OutputMode": 26, "Width": 1000, "OffsetX": 300}


@pytest.mark.parametrize(
    ("model", "first", "change"),
    [
        (BC, [], WINDOW),
        (BC, [WINDOW], {"BinningHorizontal": 2, "PixelFormat": "Mono10", "Gain": 3}),
        (BC, [], {"ReverseX": True}),
        (CSC, [], {"Height": 200, "OffsetY": 100, "ExposureTime": 1234}),
        (CSC, [{"Height": 200}], {"OffsetY": 100}),
        (FS, [], {"ExposureTime": 5000}),
        (FS, [AOI], {"Width": 250, "OffsetX": 1700, "Height": 9}),
    ],
    ids=str,
)
@in_virtual_time
async def test_a_change_is_whole_or_absent(model, first, change):
    async for machine, camera, before, after in each_death(model, first, lambda camera: camera.change(change)):
        assert settings(camera) in (before, after)
        assert not camera_warnings(camera)
        if model == CSC:
            rows = machine.simulator.device.free_running(1).picture.y
            assert (rows.offset, rows.size) == (settings(camera)["OffsetY"], settings(camera)["Height"])


@in_virtual_time
async def test_a_camera_on_its_way_to_external_sync_is_not_left_without_video():
    def pulsing(camera):
        camera.services.stored_states.simulator.bench.controls.cc1_hz = 1000
        return asyncio.sleep(0)

    change = {"TriggerMode": "On", "Gain": 3}
    async for machine, camera, before, after in each_death(FS, [pulsing], lambda camera: camera.change(change)):
        assert settings(camera) in (before, after)
        assert machine.simulator.peek(0xCB) == 0


def save(number):
    return lambda camera: procedures.save_user_set(camera, number)


def table(name, rows):
    return lambda camera: procedures.write_table(camera, name, rows)


def restore(camera):
    tables = {"defect_pixels": {"x": [1, 2], "y": [3, 4]}, "sequencer": {"set": [2, 3]}}
    features = {**WINDOW, "DefectPixelCorrectionEnable": True}
    return backup.start_restore(camera, backup.BackupFile(features=features, tables=tables), discard=False)


# The model, what is done first, the procedure, and what the warning must say.
PROCEDURES = {
    "BC save": (BC, [], lambda camera: procedures.save_user_set(camera, 3, startup=True), "user set 3 holds"),
    "BC erase": (BC, [save(3)], lambda camera: procedures.erase_user_set(camera, 3), "user set 3 holds"),
    "BC load": (BC, [save(3), WINDOW], lambda camera: procedures.load_user_set(camera, 3), "Load it again"),
    "LUT": (BC, [table("lut", RAMP), {"LUTEnable": True}], table("lut", FALLING[:500] + RAMP[500:]), "lut table"),
    "defects": (BC, [], table("defect_pixels", [(1, 2), (3, 4)]), "defect pixels table"),
    "sequence": (BC, [], table("sequencer", [(2,), (3,)]), "sequencer table"),
    "user data": (BC, [], table("user_data", [(1,)] * 4 + [(0,)] * 60), "user data table"),
    "restore": (BC, [], restore, "Restore it again"),
    "CSC save": (CSC, [], save(1), "user set 1 holds"),
    "CSC load": (CSC, [{"Height": 200, "Gain": 3}], lambda camera: procedures.load_user_set(camera, 0), "Load it"),
    "FS save": (FS, [], save(1), "user set 1 holds"),
    "FS factory": (FS, [{"Gain": 3}], lambda camera: procedures.load_user_set(camera, 0), "Load it again"),
    "dark": (FS, [], lambda camera: procedures.calibrate_dark(camera, target=9, look=False), "Calibrate dark again"),
    "flat": (FS, [], lambda c: procedures.calibrate_flat(c, target=200, margin=0, look=False), "Calibrate flat again"),
    "bank save": (FS, [], lambda camera: procedures.save_bank(camera, "5"), "bank 5 holds"),
    "bank load": (FS, [], lambda camera: procedures.load_bank(camera, "5"), "working FFC table"),
    "clear": (FS, [], procedures.clear_coefficients, "working FFC table"),
    "pixels": (FS, [], lambda c: procedures.edit_coefficients(c, {"gain": {1: 7, 300: 900}}), "those pixels again"),
    "profile": (FS, [], lambda c: c.change({"FFCStoreMode": "Bank", "FFCBank": 5}, load_bank=True), None),
}


@pytest.mark.parametrize("name", extended_except(PROCEDURES, "BC save", "defects", "CSC load", "flat", "profile"))
@in_virtual_time
async def test_overrides_are_put_back_and_the_rest_is_named(name):
    model, first, act, words = PROCEDURES[name]
    async for machine, camera, before, after in each_death(model, first, act):
        assert settings(camera) in (before, after)
        assert "recover" in machine.trail.actions
        if words:
            (warning,) = camera_warnings(camera)
            assert words in warning
        if name == "pixels" and machine.simulator.acted["ffc_set"]:
            assert camera.backend.flat_field.state().unsaved
        if name == "BC save" and not machine.simulator.acted["save"]:
            assert settings(camera)["UserSetDefault"] == before["UserSetDefault"]
        await finished(act(camera) if name != "bank load" else procedures.load_bank(camera, "5", discard=True))
        assert not camera_warnings(camera)


@pytest.mark.parametrize(
    ("model", "first", "act"),
    [
        (FS, {"PixelFormat": "Mono10", "Gain": 3, "Height": 2}, lambda c: procedures.read_table(c, "ffc", list)),
        (BC, {"Width": 64, "Height": 64, "TriggerMode": "On"}, check_frames),
    ],
    ids=["reading the FFC table", "checking frames"],
)
@pytest.mark.extended
async def test_a_procedure_that_only_looks_leaves_no_trace_and_the_scene_comes_back(model, first, act):
    async for _, camera, before, _ in each_death(model, [first], act, frames=True, sides=[True]):
        assert (settings(camera), camera_warnings(camera)) == (before, [])
        if model == FS:
            assert (await camera.snapshot(fresh=True)).geometry.bits == 10


async def interrupted_window(machine):
    async with machine.service() as camera:
        await camera.change({"Gain": 3})
        machine.die_at(3, heard=True)
        with suppress(CamlinkError):
            await camera.change(WINDOW)
    machine.simulator.writes.clear()


@in_virtual_time
async def test_a_camera_that_has_lost_power_since_gets_no_old_values():
    await interrupted_window(machine := Machine(BC))
    machine.simulator.power_cycle()
    async with machine.service() as camera:
        assert not machine.simulator.writes
        assert "part changed (Width, Height, OffsetX, OffsetY)" in camera_warnings(camera)[0]
        await camera.change(WINDOW)
        assert not camera_warnings(camera)


@in_virtual_time
async def test_the_remains_wait_for_that_same_camera():
    await interrupted_window(machine := Machine(BC))
    ours, machine.simulator = machine.simulator, create_camera(BC, serial="8")
    async with machine.service() as camera:
        assert (camera.state, list(machine.simulator.writes)) == ("mismatch", [])
    machine.simulator = ours
    async with machine.service() as camera:
        assert (settings(camera)["Width"], settings(camera)["AcquisitionActive"]) == (720, True)


@in_virtual_time
async def test_a_plain_change_stores_nothing():
    async with (machine := Machine(BC)).service() as camera:
        disk = machine.disk
        await camera.change({"Gain": 3})
        assert machine.disk is disk


@in_virtual_time
async def test_a_table_whose_undo_fails_is_named_without_a_restart():
    async with (machine := Machine(BC)).service() as camera:
        machine.die_at(3, heard=True)
        with pytest.raises(CamlinkError):
            await finished(procedures.write_table(camera, "lut", RAMP))
        assert "failed part of the way. The lut table may be part written" in camera_warnings(camera)[0]
        await commands.dismiss_warnings(camera)
        assert not camera_warnings(camera)
