import sqlite3
from contextlib import closing

import pytest

from camlinkd.errors import ConfigError, StorageFailed
from camlinkd.store import schema, tokens
from camlinkd.store.database import FILE_NAME, Database, connect
from tests.support.rig import ok, problem, serve, sim


def newer(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")


def not_a_database(path):
    path.write_bytes(b"not a database at all" * 100)


def a_page_overwritten(path):
    data = bytearray(path.read_bytes())
    data[4096 * 2 : 4096 * 3] = b"\xff" * 4096
    path.write_bytes(data)


def truncated(path):
    path.write_bytes(path.read_bytes()[:10_000])


def anothers(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE recipes (name)")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer, "newer camlinkd"),
        (not_a_database, "damaged"),
        (a_page_overwritten, "damaged"),
        (truncated, "damaged.* together with any camlinkd.sqlite-wal"),
        (anothers, "another program"),
    ],
)
def test_a_database_that_is_not_fit_is_refused_and_left_untouched(tmp_path, spoil, message):
    connect(tmp_path).close()
    spoil(tmp_path / FILE_NAME)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(ConfigError, match=message):
        connect(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_a_migration_keeps_the_data_and_is_whole_or_absent(tmp_path, monkeypatch):
    with closing(connect(tmp_path)) as db:
        tokens.create(db, "hmi", "viewer")
    steps, step = schema.STEPS, ("CREATE TABLE later (x)",)
    monkeypatch.setattr(schema, "STEPS", (*steps, (*step, "NONSENSE")))
    with pytest.raises(ConfigError):
        connect(tmp_path)
    monkeypatch.setattr(schema, "STEPS", (*steps, step))
    with closing(connect(tmp_path)) as db:
        assert (db.execute("PRAGMA user_version").fetchone()[0], tokens.every(db)[0].name) == (len(steps) + 1, "hmi")


async def test_a_second_service_on_the_same_folder_is_refused(start, tmp_path):
    await start()
    with pytest.raises(ConfigError, match="Another camlinkd is using"):
        async with serve({}, tmp_path):
            pass


async def test_a_full_disk_fails_that_request_and_cameras_go_on(start):
    rig = await start(cam=sim("BC040M", frames=False))
    database = rig.service.fleet.database
    # SQLite then fails exactly as it does on a full disk.
    await database.read(lambda db: db.execute("PRAGMA max_page_count = 1").fetchone())
    assert "free space" in problem(await rig.http.post("/v1/cameras/cam/backups"), 507, "storage_failed")
    health = ok(await rig.http.get("/healthz"))
    assert (health["status"], "full" in health["reason"]) == ("degraded", True)
    for gain in range(1, 120):
        await rig.change(Gain=gain / 10)
    assert rig.simulator().peek(0x20407C) == 119
    assert "camlinkd_audit_lost_total 0.0" not in (await rig.http.get("/metrics")).text
    await database.read(lambda db: db.execute("PRAGMA max_page_count = 1000000").fetchone())
    await rig.done(await rig.http.post("/v1/cameras/cam/backups"))
    assert ok(await rig.http.get("/healthz"))["status"] == "ok"


@pytest.mark.parametrize(("setting", "cure"), [("busy_timeout = 0", "other program"), ("query_only = 1", "user write")])
async def test_a_locked_or_read_only_database_is_not_blamed_on_the_disk(tmp_path, setting, cure):
    with closing(connect(tmp_path)) as other:
        database = Database(connect(tmp_path))
        other.execute("BEGIN IMMEDIATE")
        await database.read(lambda db: db.execute(f"PRAGMA {setting}").fetchone())
        with pytest.raises(StorageFailed, match=cure):
            await database.write(lambda db: tokens.create(db, "hmi", "viewer"))
        await database.close()
