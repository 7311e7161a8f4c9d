"""Physical units to counts, and back."""

import bisect
import random

import numpy as np
import pytest

from camlinkd.cameras.families.csc.shutter import nearest_fraction
from camlinkd.cameras.model.planning import plan_change
from camlinkd.errors import InvalidValue
from camlinkd.simulator import create_camera
from tests.cameras.manuals import about, rows, spread
from tests.support.virtual_time import in_virtual_time, live_camera

each_family = pytest.mark.parametrize("model", ["BC040M", "CSCX30BC3", "FS-B4KU7CLU", "FS-B16KU35CLU"])


def connect(model):
    return live_camera(model, simulator=create_camera(model, wire_time=False))


def planned(camera, row, value):
    target = plan_change(camera.model, camera.settings.state, row.given | {row.name: value}).target
    registers = {address: target[address] & 0xFFFF_FFFF for address in spread(row.at, 0)}
    return camera.model.feature(row.name).read(target), registers


@each_family
@in_virtual_time
async def test_a_value_goes_to_its_count_and_back(model):
    rng = random.Random(1)
    async with connect(model) as (camera, _):
        for row in (row for row in rows(model) if row.scale):
            counts, to_value = row.scale
            for count in rng.choices(counts, k=40):
                value, registers = planned(camera, row, to_value(count))
                assert (value, registers) == (about(to_value(count)), spread(row.at, count)), row.name
                assert planned(camera, row, value) == (value, registers), row.name


@each_family
@in_virtual_time
async def test_a_float_goes_to_the_nearest_step(model):
    rng = random.Random(2)
    async with connect(model) as (camera, _):
        for row in (row for row in rows(model) if camera.model.feature(row.name).kind == "float" and row.scale):
            counts, to_value = row.scale
            for count in rng.choices(counts[:-1], k=20):
                here, gap = to_value(count), to_value(count + 1) - to_value(count)
                assert planned(camera, row, here + 0.48 * gap)[1] == spread(row.at, count), row.name
                assert planned(camera, row, here + 0.52 * gap)[1] == spread(row.at, count + 1), row.name


@in_virtual_time
async def test_an_integer_off_its_step_is_refused_with_its_neighbours():
    async with connect("BC040M") as (camera, _):
        for name, value, advice in (("Width", 102, "100 or 104"), ("DefectPixelCount", 1.5, "1 or 2")):
            with pytest.raises(InvalidValue, match=advice):
                camera.preview({name: value})


@each_family
@in_virtual_time
async def test_what_is_no_value_is_refused_by_every_feature(model):
    async with connect(model) as (camera, _):
        for row in rows(model):
            boolean = camera.model.feature(row.name).kind == "boolean"
            if row.name == "DeviceUserID" and model == "BC040M":
                continue
            for value in (float("nan"), float("inf"), 1e300, -(10**400), None, [], {}, "1", 1 if boolean else True):
                with pytest.raises(InvalidValue, match=row.name):
                    camera.preview(row.given | {row.name: value})


def test_the_shutter_fraction_is_the_nearest_of_all_legal_ones():
    every = np.sort((np.arange(1, 256)[:, None] / np.arange(1, 20_001)).ravel())
    every, rng = every[every <= 8], random.Random(3)
    for wanted in [5e-5, 8, 7.999, 7.5e-5, 1 / 30, *(5e-5 * 160_000 ** rng.random() for _ in range(300))]:
        found, at = nearest_fraction(wanted), bisect.bisect(every, wanted)
        assert found.numerator <= 255
        assert found.denominator <= 20_000
        assert found <= 8
        assert abs(float(found) - wanted) == abs(every[max(at - 1, 0) : at + 1] - wanted).min()
