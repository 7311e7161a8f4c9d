"""A revision from before a restart must never pass for one of today's."""

import shutil
import sqlite3
from contextlib import closing

from camlinkd.errors import StorageFailed
from camlinkd.runtime import revisions
from camlinkd.store.database import FILE_NAME, Database, connect
from camlinkd.timeouts import Timeouts
from tests.releases.keep import KEPT
from tests.support.rig import C, ok, problem, serve, sim, with_database

CAMERAS = {"cam": sim("BC040M", frames=False)}


async def test_a_change_that_names_a_revision_of_an_earlier_run_is_refused(tmp_path):
    earlier = []
    for _ in range(3):
        async with serve(CAMERAS, tmp_path) as rig:
            for old in earlier:
                stale = await rig.http.patch(f"{C}/features", json={"Gain": 9}, headers={"If-Match": f'"{old}"'})
                problem(stale, 412, "stale_revision")
            earlier += [(await rig.status())["revision"], (await rig.change(Gain=1))["revision"]]
    assert earlier[:2] == [1, 2]
    assert earlier == sorted(set(earlier))


async def test_they_jump_ahead_too_when_the_earlier_run_kept_no_count(tmp_path):
    (tmp_path / "data").mkdir()
    shutil.copy(KEPT / "database-2" / FILE_NAME, tmp_path / "data")
    async with serve(CAMERAS, tmp_path) as rig:
        assert rig.service.fleet["cam"].settings.revision > 10**6


async def test_they_rise_on_after_a_kill_however_many_there_were(tmp_path, monkeypatch):
    monkeypatch.setattr(revisions, "_RESERVE", 6)
    monkeypatch.setattr(revisions, "_RENEW_EVERY", 2)
    (after_kill := tmp_path / "after_kill").mkdir()
    async with serve(CAMERAS, tmp_path) as rig:
        for gain in range(1, 21):
            last = (await rig.change(Gain=gain))["revision"]
        # The folder as a kill would leave it. On the database's own thread, so that no write is half done.
        await rig.service.fleet.database.read(lambda _: shutil.copytree(tmp_path / "data", after_kill / "data"))
    async with serve(CAMERAS, after_kill) as rig:
        assert (await rig.status())["revision"] > last == 21


async def test_a_database_that_cannot_be_written_stops_no_camera(tmp_path):
    with_database(tmp_path, lambda db: None)
    with closing(sqlite3.connect(tmp_path / "data" / FILE_NAME, isolation_level=None)) as rival:
        rival.execute("BEGIN IMMEDIATE")
        async with serve(CAMERAS, tmp_path, timeouts=Timeouts(database_busy=0.01)) as rig:
            assert ok(await rig.http.get("/healthz"))["status"] == "degraded"
            rival.execute("ROLLBACK")
            last = (await rig.change(Gain=1))["revision"]
    async with serve(CAMERAS, tmp_path) as rig:
        assert (await rig.status())["revision"] > last


async def test_a_change_during_a_renewal_that_fails_brings_another(tmp_path, monkeypatch):
    database = Database(connect(tmp_path))
    counter, write = revisions.Revisions(database), database.write

    async def fail_once(_):
        monkeypatch.setattr(database, "write", write)
        counter.note("cam", 2)
        raise StorageFailed("The disk is full.")

    monkeypatch.setattr(database, "write", fail_once)
    counter.note("cam", 1)
    await counter.close()
    await (after_restart := revisions.Revisions(database)).load()
    await database.close()
    assert after_restart.first("cam") > 2
