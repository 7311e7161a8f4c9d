"""Keeps what this version writes and offers, for later ones to be held against.

Usage: python -m tests.releases.keep VERSION. A kept folder is never edited.
"""

import asyncio
import json
import shutil
import sys
import tempfile
from contextlib import asynccontextmanager, closing
from pathlib import Path

import httpx

from camlinkd.app.config_file import read_config
from camlinkd.app.service import running
from camlinkd.store import tokens
from camlinkd.store.database import FILE_NAME, connect
from tests.support.rig import Rig, bearer, ok

KEPT = Path(__file__).with_name("kept")
CONFIGURATION = """[server]
port = 0
data_dir = "data"
audit_entries = 1000
allowed_hosts = ["cameras.example"]
allowed_origins = ["https://hmi.example"]

[modbus]
port = 0
recipes = { 1 = { profile = "day" }, 2 = { user_set = 1 } }

[cameras.inlet]
link = "sim://BC040M?wire_time=false&serial=1000001"
model = "BC040M"
serial = "1000001"
protocol = "gencp"
baud = 921600
labels = { line = "3" }
on_connect = "keep"
modbus_unit = 1

[cameras.inlet.grabber]
type = "none"
"""
INLET = "/v1/cameras/inlet"
STORED = ["/v1/profiles", "/v1/profiles/day/versions", "/v1/backups", "/v1/backups/1", "/v1/audit", "/v1/session"]
FILES = {
    "backup.json": "/v1/backups/1",
    "profile.json": "/v1/profiles/day",
    "settings.json": f"{INLET}/settings",
    "settings.pfs": f"{INLET}/settings?format=pfs",
    "defect-pixels.csv": f"{INLET}/defect-pixels?format=csv",
    "audit.csv": "/v1/audit?format=csv",
}


@asynccontextmanager
async def serving(folder, secret):
    async with (
        running(read_config(folder / "camlinkd.toml")) as service,
        httpx.AsyncClient(base_url=service.url, headers=bearer(secret), trust_env=False, timeout=60) as http,
    ):
        await service.fleet.attempted()
        yield Rig(service, http)


async def write_samples(folder, target):
    (folder / "camlinkd.toml").write_text(CONFIGURATION)
    with closing(connect(folder / "data")) as db:
        secrets = {"admin": tokens.create(db, "admin", "admin"), "revoked": tokens.create(db, "old", "viewer")}
        tokens.revoke(db, "old")
    async with serving(folder, secrets["admin"]) as rig:
        for gain in (3, 6):
            profile = {"description": "Für den Tag", "features": {"Gain": gain}, "families": {"BC": {"Gamma": 0.8}}}
            ok(await rig.http.put("/v1/profiles/day", json=profile))
        await rig.done(await rig.http.post("/v1/fleet/apply", json={"select": {}, "profile": "day"}))
        await rig.done(await rig.http.put(f"{INLET}/defect-pixels", json={"pixels": [[1, 2], [30, 40]]}))
        await rig.done(await rig.http.post(f"{INLET}/backups"))
        for name, path in FILES.items():
            (target / name).write_bytes((await rig.http.get(path)).raise_for_status().content)
        answers = {path: ok(await rig.http.get(path)) for path in STORED}
    (target / "expected.json").write_text(json.dumps({"tokens": secrets, "answers": answers}))
    shutil.copy(folder / "camlinkd.toml", target)
    shutil.copy(folder / "data" / FILE_NAME, target)


if __name__ == "__main__":
    from tests.generated import openapi
    from tests.releases.public_names import public_names

    (kept := KEPT / sys.argv[1]).mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(write_samples(Path(scratch), kept))
    (kept / "openapi.json").write_text(json.dumps(json.loads(openapi())))
    (kept / "public-names.txt").write_text("".join(f"{name}\n" for name in sorted(public_names())))
