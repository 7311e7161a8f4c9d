import threading

import numpy as np
import psutil
import pytest

from camlinkd.acquisition.frame import Rendition
from camlinkd.acquisition.frame_memory import FrameMemory, default_limit
from camlinkd.acquisition.system_memory import usable_memory
from camlinkd.errors import Cancelled
from camlinkd.grabbers import Capture
from camlinkd.imaging.encode import MEDIA_TYPES, encode
from camlinkd.imaging.view import View
from tests.support.rig import C, ok, sim, until

MB = 1 << 20


@pytest.mark.parametrize(("machine", "limit"), [(512, 128), (4096, 1024), (16384, 1024), (65536, 4096)])
def test_the_default_follows_the_machine(machine, limit):
    assert default_limit(machine * MB) == limit * MB


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 300 * MB}),
        ("0::/a.slice/b.service", {"a.slice/memory.max": 300 * MB, "a.slice/b.service/memory.max": "max"}),
        ("0::/b.service", {"b.service/memory.max": 400 * MB, "b.service/memory.high": 300 * MB}),
        # Version 1, in a container that sees its own group as the root.
        ("5:cpu:/docker/1\n4:memory:/docker/1", {"memory/memory.limit_in_bytes": 300 * MB}),
    ],
)
def test_a_containers_limit_stands_for_the_machines_memory(tmp_path, groups, files):
    assert usable_memory(tmp_path) == psutil.virtual_memory().total
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{n}": t for n, t in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_memory(tmp_path) == 300 * MB


def test_bytes_are_counted_until_their_last_slice_has_gone():
    memory = FrameMemory()
    piece = memory.adopt(bytes(1000))[:10]
    assert memory.used == 1000
    del piece
    assert memory.used == 0


@pytest.mark.parametrize("name", MEDIA_TYPES)
def test_an_encoding_that_nobody_waits_for_stops(name):
    (abandoned := threading.Event()).set()
    with pytest.raises(Cancelled):
        encode(np.zeros((64, 64), np.uint16), 12, name, abandoned=abandoned)


async def test_a_frame_counts_as_the_whole_array_that_it_keeps_and_a_crop_keeps_none(start, monkeypatch):
    def grab_into_a_large_buffer(seconds):
        if not (capture := grab(seconds)):
            return None
        buffer = np.zeros(4 * MB, np.uint8)
        return Capture(buffer[: capture.data.size], exposed_at=capture.exposed_at)

    rig = await start(cam=sim("BC040M"))
    stream, memory = rig.service.fleet["cam"].stream, rig.service.fleet.services.frame_memory
    grab = stream.grabber.grab
    monkeypatch.setattr(stream.grabber, "grab", grab_into_a_large_buffer)
    await rig.change(TriggerMode="On", TriggerSource="Software")
    await rig.http.post(f"{C}/trigger?format=npy")
    await rig.http.post(f"{C}/trigger?format=npy")
    _, rows = await stream.latest.message(Rendition("raw", View((0, 0, 720, 10))))
    ok(await rig.http.post(f"{C}/trigger"))
    await until(lambda: memory.used == 4 * MB + len(rows))
