"""The check of frames from any legal state. The simulator's pictures are drawn at once, where a stream would wait."""

import random

import numpy as np
import pytest

from camlinkd.access.audit import AuditAction
from camlinkd.imaging.judge import judge, sample
from camlinkd.runtime.frame_check import pattern_views, prepare
from camlinkd.simulator import Faults, create_camera
from camlinkd.simulator.video.miswiring import miswire
from tests.cameras.states import legal
from tests.support.virtual_time import in_virtual_time, live_camera

STATES = 6
LINES = 16


async def frames_of_a_check(camera, simulator):
    """Each pattern's name, shape and bytes. With no scene among them, the patterns must prove everything."""

    async def work(backend):
        await prepare(backend)
        assert backend.settings.geometry == camera.settings.geometry
        frames, lines = [], min(camera.settings.geometry.height, LINES)
        for view in pattern_views(backend.settings):
            await backend.override(view.settings)
            frames.append(
                (view.name, view.shape, simulator.device.free_running(lines).picture.lines(0, lines, "pixels"))
            )
        return frames

    return (await camera.run_write(AuditAction("check_frames"), work))[0]


def judged(frames, geometry):
    dtype = "u1" if geometry.bits == 8 else "<u2"
    return judge([sample(*names, data.view(dtype).reshape(-1, geometry.width)) for *names, data in frames], geometry)


def miswirings(rng, geometry):
    def stuck(tap):
        return Faults(stuck_bit=rng.randrange(geometry.bits), stuck_high=rng.random() < 0.5, stuck_tap=tap)

    yield "wrong_taps", Faults(grabber_taps=rng.choice([1, 2, 3, 4, 8]))
    yield "taps_swapped", Faults(swapped_taps=True)
    yield "taps_in_zones", Faults(tap_zones=True)
    yield "bits_shifted", Faults(bit_shift=rng.randint(1, 4))
    yield "bits_shifted", Faults(bit_shift=-rng.randint(1, 4))
    yield "stuck_bit", stuck(0)
    yield "stuck_bit", stuck(rng.randint(1, geometry.taps))
    yield "wrong_width", Faults(width_error=rng.choice([-8, -1, 1, 2, 16]))


@pytest.mark.parametrize("model", ["BC040M", "BC160M", "CSCX30BC3", "FS-B2KU7CLU", "FS-B8KU7CLU"])
@in_virtual_time
async def test_all_is_put_back_and_only_a_sound_path_is_correct(model):
    rng = random.Random(1)
    async with live_camera(model, simulator=create_camera(model, wire_time=False)) as (camera, simulator):
        for _ in range(STATES):
            await camera.change(legal(rng, model, "gencp").values)
            geometry, addresses = camera.settings.geometry, [r.address for r in camera.model.settable if r.kept is None]
            before = {address: simulator.peek(address) for address in addresses}
            frames = await frames_of_a_check(camera, simulator)
            assert {address: simulator.peek(address) for address in addresses} == before
            if not frames:
                continue
            sound = judged(frames, geometry)
            assert (sound.findings, sound.conclusive) == ([], geometry.width >= 16), geometry
            for kind, faults in miswirings(rng, geometry):
                spoilt = [(*names, miswire(data, geometry, faults)) for *names, data in frames]
                if all(np.array_equal(one[2].ravel(), other[2]) for one, other in zip(frames, spoilt, strict=True)):
                    continue
                judgement = judged(spoilt, geometry)
                assert judgement.findings or not judgement.conclusive, (geometry, faults)
                if geometry.width >= 16 and geometry.height >= 4:
                    assert [each.kind for each in judgement.findings] == [kind], (geometry, faults)
