from collections import deque

import pytest

from camlinkd.runtime import jobs
from tests.support.rig import C, next_event, ok, problem, sim, until

pytestmark = pytest.mark.any_node

INVERTED = list(range(4095, -1, -1))
ASYNC = {"Prefer": "respond-async"}
TABLES = {
    "lut": {"values": INVERTED},
    "defect-pixels": {"pixels": [[n, 539 - n] for n in range(256)]},
    "sequencer": {"sets": [*range(15, 0, -1), 7]},
    "user-data": {"hex": bytes(range(192, 256)).hex()},
}


@pytest.mark.parametrize("protocol", ["gencp", "legacy"])
@pytest.mark.parametrize("name", TABLES)
async def test_a_table_reads_back_as_json_and_as_csv(start, name, protocol):
    rig = await start(cam=sim("BC040M", frames=False, protocol=protocol), spare=sim("BC040M", frames=False))
    assert (await rig.done(await rig.http.put(f"{C}/{name}", json=TABLES[name])))["verified"]
    file = await rig.http.get(f"{C}/{name}?format=csv")
    await rig.done(
        await rig.http.put(f"/v1/cameras/spare/{name}", content=file.text.replace(",", ";").encode("utf-16"))
    )
    assert await rig.done(await rig.http.get(f"/v1/cameras/spare/{name}")) == TABLES[name]


async def test_the_last_entries_land_where_the_manual_has_them(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TestPattern="Off", PixelFormat="Mono12")
    plain = (await rig.picture()).mean()
    for name, table in TABLES.items():
        await rig.done(await rig.http.put(f"{C}/{name}", json=table))
    peek = rig.simulator().peek
    assert [peek(at) for at in (0x300000, 0x303FFC, 0x4007F8, 0x4007FC, 0x21F2BC)] == [4095, 0, 255, 284, 256]
    assert [peek(at) for at in (0x50007C, 0x21F33C)] == [7, 16]
    await rig.change(LUTEnable=True)
    assert (await rig.picture()).mean() == pytest.approx(4095 - plain, rel=0.02)


@pytest.mark.parametrize("largest", [1000, 256, 4])
async def test_blocks_are_the_largest_that_the_camera_takes(start, largest):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.adjust(faults={"max_block": largest})
    trace = rig.service.fleet["cam"].connector.trace
    # Writes and failures, without the usual bound.
    writes = trace.notable = deque()
    await rig.done(await rig.http.put(f"{C}/lut", json=TABLES["lut"]))
    assert len(writes) <= -(-16384 // largest) + 8
    assert await rig.done(await rig.http.get(f"{C}/lut")) == TABLES["lut"]


@pytest.mark.parametrize(
    ("name", "body", "advice"),
    [
        ("lut", '{"values": [1, 2]}', "4096 entries, not 2"),
        ("lut", '{"values": [true]}', "values.0"),
        ("defect-pixels", '{"pixels": [[1, 2], [720, 0]]}', "Entry 1: x must be from 0 to 719"),
        ("defect-pixels", "x;y\r\n1;2\r\n\r\n3;540\r\n", "Line 4: y must be from 0 to 539"),
        ("sequencer", '{"sets": [0]}', "from 1 to 15"),
        ("user-data", '{"hex": "abc"}', "hex"),
    ],
)
async def test_a_bad_table_is_named_and_nothing_is_written(start, name, body, advice):
    rig = await start(cam=sim("BC040M", frames=False))
    assert advice in problem(await rig.http.put(f"{C}/{name}", content=body), 422, "invalid_value")
    assert not rig.simulator().writes


async def test_long_work_becomes_a_job_that_can_be_followed_and_cancelled(start):
    rig = await start(cam=sim("BC040M", frames=False, wire_time=True, baud=115200))
    rig.timeouts.quick_job = 0.2
    first = rig.simulator().peek(0x300000)
    async with rig.socket("/v1/events") as events:
        accepted = await rig.http.put(f"{C}/lut", json=TABLES["lut"])
        job = ok(accepted, 202)["id"]
        await until(lambda: rig.simulator().peek(0x300000) == 4095)
        assert job in problem(await rig.http.patch(f"{C}/features", json={"Gain": 1}), 409, "busy")
        assert ok(await rig.http.get(f"{C}/registers/0x20407C"))["value"] == 0
        assert ok(await rig.http.get(f"{C}/features/Gain?fresh=true"))["value"] == 0
        assert (await rig.status())["job"] == job
        while not (await next_event(events, type="job", id=job, state="running"))["progress"]:
            pass
        ok(await rig.http.delete(accepted.headers["Location"]))
        assert 0 < (await next_event(events, type="job", id=job, state="cancelled"))["progress"] < 1
    assert rig.simulator().peek(0x300000) == first
    await rig.change(Gain=1)


async def test_finished_jobs_are_kept_within_a_bound(start, monkeypatch):
    monkeypatch.setattr(jobs, "KEPT", 3)
    rig = await start(cam=sim("BC040M", frames=False))
    accepted = []
    for _ in range(5):
        accepted.append(await rig.http.get(f"{C}/sequencer", headers=ASYNC))
        assert await rig.done(accepted[-1]) == {"sets": [1]}
    assert [job["id"] for job in ok(await rig.http.get("/v1/jobs"))["jobs"]] == [
        each.json()["id"] for each in accepted[2:]
    ]
    problem(await rig.http.get(accepted[0].headers["Location"]), 404, "not_found")
