"""A change is whole or absent, between any two states that the manuals allow."""

import itertools
import random

import pytest

from camlinkd.errors import CameraRefused, InvalidRequest
from camlinkd.simulator import create_camera
from tests.cameras.manuals import ACQUISITION, BC, GENERIC, about, held, rows, snapshot
from tests.cameras.states import forbidden, legal
from tests.support.virtual_time import adjust, in_virtual_time, live_camera

CAMERAS = {
    "BC160M-gencp": ("BC160M", "gencp", {}),
    "BC040M-gencp-no-limits": ("BC040M", "gencp", {"faults": {"limits_readable": False}}),
    "BC040M-legacy": ("BC040M", "legacy", {}),
    "CSCX30BC3": ("CSCX30BC3", None, {}),
    "generic": (GENERIC, None, {}),
    "FS-8K-no-pulses": ("FS-B8KU7CLU", None, {}),
    "FS-16K": ("FS-B16KU35CLU", None, {"cc1_hz": 1000.0}),
}
each_camera = pytest.mark.parametrize(("model", "protocol", "controls"), CAMERAS.values(), ids=CAMERAS)


def connect(model, protocol, controls):
    simulator = create_camera(model, wire_time=False)
    adjust(simulator, **controls)
    return live_camera(model, protocol, simulator=simulator)


async def writes_of(camera, simulator, request):
    simulator.writes.clear()
    await camera.change(request)
    assert all(write.accepted for write in simulator.writes), request
    return settings_written(camera, simulator)


def settings_written(camera, simulator):
    """A silent FS camera has to be told to speak before it can even be read."""
    silent = camera.state == "waiting_for_sync"
    return [write for write in simulator.writes if not (silent and write.address == 0xCB)]


@each_camera
@in_virtual_time
async def test_any_legal_state_is_reached_from_any_other(model, protocol, controls):
    rng = random.Random(1)
    async with connect(model, protocol, controls) as (camera, simulator):
        for _ in range(20):
            target = legal(rng, model, protocol)
            await writes_of(camera, simulator, target.shuffled())
            assert held(simulator, target.registers) == target.registers
            assert {name: camera.settings.values[name] for name in target.values} == about(target.values)
            assert model not in BC or simulator.peek(ACQUISITION) == 8
            assert await writes_of(camera, simulator, target.shuffled()) == []


@each_camera
@in_virtual_time
async def test_part_of_a_state_is_taken_as_previewed_or_not_at_all(model, protocol, controls):
    rng, taken = random.Random(2), 0
    async with connect(model, protocol, controls) as (camera, simulator):
        for _ in range(60):
            values = legal(rng, model, protocol).shuffled()
            request = dict(itertools.islice(values.items(), rng.randint(1, len(values) // 2)))
            simulator.writes.clear()
            try:
                preview = camera.preview(request)
            except InvalidRequest:
                with pytest.raises(InvalidRequest):
                    await camera.change(request)
                assert not simulator.writes
                continue
            taken += 1
            await writes_of(camera, simulator, request)
            after = camera.settings.values
            assert {name: after[name] for name in request} == about(request, 1e-2)
            for name in {row.name for row in rows(model, protocol)}:
                assert after[name] == about(preview.after.values[name], 1e-3), (name, request)
            standing = {name: after[name] for name in values if after[name] is not None and rng.random() < 0.5}
            assert await writes_of(camera, simulator, standing) == [], standing
    assert taken > 15


@each_camera
@in_virtual_time
async def test_an_illegal_change_writes_nothing(model, protocol, controls):
    rng = random.Random(3)
    plain = [row for row in rows(model, protocol) if row.name not in ("ExposureTime", "AcquisitionLineRate")]
    beyond = [{row.name: value} for row in plain for value in row.beyond if "AcquisitionFrame" not in row.name]
    async with connect(model, protocol, controls) as (camera, simulator):
        for _ in range(5):
            await camera.change(legal(rng, model, protocol).values)
            simulator.writes.clear()
            for spoiler in forbidden(model) + beyond:
                for request in (spoiler, legal(rng, model, protocol).shuffled(**spoiler)):
                    with pytest.raises(InvalidRequest):
                        await camera.change(request)
            assert not simulator.writes


@each_camera
@in_virtual_time
async def test_a_change_that_fails_at_any_write_is_undone(model, protocol, controls):
    rng = random.Random(4)
    async with connect(model, protocol, controls) as (camera, simulator):
        states = [legal(rng, model, protocol) for _ in range(3 if model in BC else 5)]
        await camera.change(states[0].values)
        for origin, target in itertools.pairwise(states):
            for n in itertools.count(1):
                before, values = snapshot(simulator, protocol), camera.settings.values
                adjust(simulator, faults={"refuse_write": n})
                try:
                    await camera.change(target.shuffled())
                except CameraRefused:
                    assert snapshot(simulator, protocol) == before, n
                    assert camera.settings.values == values, n
                    continue
                assert held(simulator, target.registers) == target.registers, n
                if simulator.controls().faults.refuse_write:
                    break
                # The refusal was got round, as that of a GenCP block is with smaller ones.
                await camera.change(origin.values)
            adjust(simulator, faults={"refuse_write": 0})


@each_camera
@in_virtual_time
@pytest.mark.extended
async def test_every_reported_limit_and_choice_is_accepted(model, protocol, controls):
    rng = random.Random(5)
    async with connect(model, protocol, controls) as (camera, simulator):
        for _ in range(2):
            state = legal(rng, model, protocol).values
            await camera.change(state)
            for name in dict.fromkeys(row.name for row in rows(model, protocol)):
                told = camera.settings.describe(name)
                for value in told.choices or [told.min, told.max] * (told.available and told.min is not None):
                    await writes_of(camera, simulator, {name: value})
                    assert camera.settings.values[name] == value, (name, state)
                    await camera.change(state)
