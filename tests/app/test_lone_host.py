import json
import subprocess
import sys

SERVICE = """
import asyncio, json, pathlib, sys
import camlinkd.cli
from tests.support.rig import ok, serve, sim

async def main():
    async with serve({"cam": sim("BC040M")}, pathlib.Path(sys.argv[1])) as rig:
        for path in ("v1/cameras", "v1/cluster", "v1/audit", "v1/jobs", "v1/backups", "v1/fleet/drift", "healthz"):
            ok(await rig.http.get(path))
        (await rig.http.get("metrics")).raise_for_status()
        body = {"select": {}, "features": {"TriggerMode": "On", "TriggerSource": "Software"}}
        assert (await rig.done(await rig.http.post("v1/fleet/apply", json=body)))["ok"]
        assert ok(await rig.http.post("v1/fleet/trigger"))["ok"]

asyncio.run(main())
print(json.dumps(list(sys.modules)))
"""


def test_a_service_without_a_cluster_imports_nothing_of_it(tmp_path, pytestconfig):
    command = [sys.executable, "-c", SERVICE, tmp_path]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    modules = json.loads(done.stdout)
    assert "camlinkd.fleet.coordinator" in modules
    assert [name for name in modules if name.startswith(("camlinkd.cluster", "camlinkd.api.proxy", "nats"))] == []
