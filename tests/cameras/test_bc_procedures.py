"""User memory, the sequential shutter, raw commands and trigger timing of a BC camera, against its manual."""

from contextlib import asynccontextmanager

import pytest

from camlinkd.cameras.model.planning import plan_change
from camlinkd.errors import CameraRefused, ConflictingFeatures, WrongState
from camlinkd.fleet import backup
from camlinkd.runtime import commands, procedures
from camlinkd.simulator import create_camera
from camlinkd.simulator.bc.iidc2 import Iidc2
from camlinkd.simulator.bc.legacy_map import LegacyMap
from camlinkd.simulator.video.exposure import Trigger
from tests.support.virtual_time import in_virtual_time, live_camera

ACQUISITION, WIDTH, GAIN, COMMAND, ENTRY = 0x20_303C, 0x20_2098, 0x20_407C, 0x20_809C, 0x50_0040
ADDRESS, DATA, LENGTH = 0xD8, 0xDA, 0xDC
SEQUENCING = {"TriggerMode": "On", "SequentialShutterEnable": True}


@asynccontextmanager
async def bc(protocol="gencp"):
    async with live_camera("BC040M", protocol, simulator=create_camera("BC040M", wire_time=False)) as both:
        yield both


async def done(starting):
    return await (await starting).outcome()


async def write(camera, table, values):
    return await done(procedures.write_table(camera, table, [(value,) for value in values]))


async def save(camera, number, **features):
    before = {name: camera.settings.values[name] for name in [*features, "ExposureTime"]}
    await camera.change(features or before)
    await done(procedures.save_user_set(camera, number))
    await camera.change(before)


def memory(simulator):
    return bytes(simulator.device._state.flash.user_memory)


@in_virtual_time
async def test_user_memory_leaves_its_address_and_length_at_their_defaults():
    async with bc() as (camera, simulator):
        await write(camera, "user_data", range(64))
        assert await done(procedures.read_table(camera, "user_data", list)) == [(byte,) for byte in range(64)]
        assert (simulator.peek(ADDRESS, "legacy"), simulator.peek(LENGTH, "legacy")) == (0, 0x10)


@in_virtual_time
async def test_user_memory_whose_addresses_count_bytes_is_found_out_and_put_back(monkeypatch):
    monkeypatch.setattr(LegacyMap, "_user_span", lambda self: slice(at := self._own["user_index"], at + 4))
    async with bc() as (camera, simulator):
        simulator.device._state.flash.user_memory[:] = before = bytes(range(100, 164))
        with pytest.raises(CameraRefused, match="not 16 separate words"):
            await write(camera, "user_data", range(64))
        assert memory(simulator) == before


@in_virtual_time
async def test_a_power_cut_does_not_widen_a_write_to_user_memory(monkeypatch):
    async with bc() as (camera, simulator):
        act = simulator.bench.act

        def act_and_lose_the_length(what, *arguments):
            act(what, *arguments)
            simulator.device._legacy_map._own["user_bytes"] = 0x10

        monkeypatch.setattr(simulator.bench, "act", act_and_lose_the_length)
        await write(camera, "user_data", range(64))
        assert memory(simulator) == bytes(range(64))


@in_virtual_time
async def test_raw_access_to_user_memory_names_a_length_that_no_message_holds():
    async with bc() as (camera, simulator):
        await write(camera, "user_data", b"BC040M".ljust(64, b"."))
        for access in (
            commands.read_register(camera, DATA, "legacy"),
            commands.write_register(camera, DATA, 1, "legacy"),
        ):
            with pytest.raises(WrongState, match=r"16 bytes at a time.* 0xDC"):
                await access
        await commands.write_register(camera, LENGTH, 1, "legacy")
        assert await commands.write_register(camera, DATA, ord("b"), "legacy") == ord("b")
        assert memory(simulator) == b"bC040M".ljust(64, b".")


@pytest.mark.parametrize("protocol", ["gencp", "legacy"])
@pytest.mark.parametrize(("store", "load"), [(0x6D, 0x6E), (0xF8, 0xF7)])
@in_virtual_time
async def test_a_raw_legacy_load_stops_the_output_and_starts_it_again(protocol, store, load):
    async with bc(protocol) as (camera, simulator):
        await camera.change({"Gain": 6, "UserSetSelector": "UserSet2"})
        await commands.write_register(camera, store, 1, "legacy")
        simulator.poke(GAIN, 0)
        simulator.writes.clear()
        await commands.write_register(camera, load, 1, "legacy")
        assert [(w.address, w.value) for w in simulator.writes] == [(ACQUISITION, 0), (load, 1), (ACQUISITION, 8)]
        assert camera.settings.values["Gain"] == 6


@pytest.mark.parametrize("command", [(COMMAND, 9), (0x6D, 1, "legacy"), (0xF8, 1, "legacy")])
@in_virtual_time
async def test_a_set_that_is_saved_by_a_raw_write_no_longer_counts_as_empty(command):
    async with bc() as (camera, _):
        await done(procedures.erase_user_set(camera, 1))
        with pytest.raises(ConflictingFeatures, match="empty"):
            await camera.change(SEQUENCING)
        await commands.write_register(camera, *command)
        await camera.change(SEQUENCING)


@pytest.mark.parametrize(
    ("features", "advice"), [({"Width": 64}, "64 × 540"), ({"ShortExposureMode": True}, "ShortExposureMode on")]
)
@in_virtual_time
async def test_section_5_7_holds_for_the_sets_of_the_factory_sequence(features, advice):
    async with bc() as (camera, _):
        await save(camera, 1, **features)
        with pytest.raises(ConflictingFeatures, match=advice):
            await camera.change(SEQUENCING)


@in_virtual_time
async def test_only_the_entries_before_terminate_at_count():
    async with bc() as (camera, _):
        await save(camera, 1)
        await save(camera, 2, Width=64)
        await write(camera, "sequencer", [1, 2])
        await camera.change(SEQUENCING | {"SequentialShutterTerminateAt": 1})
        with pytest.raises(ConflictingFeatures, match="user set 2"):
            await camera.change({"SequentialShutterTerminateAt": 2})
        with pytest.raises(ConflictingFeatures, match="one window size"):
            await camera.change({"SequentialShutterEnable": True, "Width": 64})


@pytest.mark.parametrize("entry", [(ENTRY, 2), (0xF3, 2, "legacy")])
@in_virtual_time
async def test_the_sequence_is_judged_as_it_stands_after_a_raw_write_or_a_load(entry):
    async with bc() as (camera, _):
        await save(camera, 2, Width=64)
        await commands.write_register(camera, *entry)
        with pytest.raises(ConflictingFeatures, match="user set 2"):
            await camera.change(SEQUENCING)
        await done(procedures.load_user_set(camera, 0))
        await camera.change(SEQUENCING)


@in_virtual_time
async def test_a_window_that_the_camera_reports_as_an_error_is_undone(monkeypatch):
    read = Iidc2.read

    def dislike_narrow_windows(self, address):
        return 0x10 * (read(self, WIDTH) < 100) if address == 0x20_005C else read(self, address)

    monkeypatch.setattr(Iidc2, "read", dislike_narrow_windows)
    async with bc() as (camera, simulator):
        with pytest.raises(CameraRefused, match=r"WindowError.*as it was"):
            await camera.change({"Width": 64})
        assert (simulator.peek(WIDTH), simulator.peek(ACQUISITION)) == (720, 8)
        assert camera.settings.values["ImageFormatStatus"] == "NoError"


@pytest.mark.parametrize(
    ("features", "t1", "t3"),
    [
        ({}, 12.4, 565.7),
        ({"ShortExposureMode": True}, 28.6, 566.7),
        ({"HighFramerateMode": True}, 10.6, 565.1),
        ({"HighFramerateMode": True, "ShortExposureMode": True}, 26.0, 566.0),
        ({"PixelFormat": "Mono10", "HighFramerateMode": True}, 16.7, 566.4),
        ({"PixelFormat": "Mono12", "ShortExposureMode": True}, 34.3, 567.3),
    ],
)
@in_virtual_time
async def test_the_trigger_times_of_section_5_6_2(features, t1, t3):
    async with bc() as (camera, simulator):
        await camera.change(features | {"TriggerMode": "On", "TriggerDelay": 1000})
        model, state = camera.model, camera.settings.state
        free = plan_change(model, state, {"TriggerMode": "Off"}).target
        assert (model.timing(state).latency - model.timing(free).latency) * 1e6 == pytest.approx(1000 + t1 + t3)
        assert simulator.device.triggered(Trigger(20, 1e6)).delay * 1e6 == pytest.approx(1000 + t1)


@in_virtual_time
async def test_a_backup_is_judged_by_its_own_sequence():
    async def keep(file):
        return file

    async with bc() as (camera, simulator):
        await save(camera, 1)
        await save(camera, 2, Width=320)
        await write(camera, "sequencer", [1])
        await camera.change(SEQUENCING)
        file = await done(backup.start_backup(camera, keep))
        await camera.change({"SequentialShutterEnable": False})
        await write(camera, "sequencer", [2])
        await done(backup.start_restore(camera, file, discard=False))
        assert (simulator.peek(ENTRY), camera.settings.values["SequentialShutterEnable"]) == (1, True)
