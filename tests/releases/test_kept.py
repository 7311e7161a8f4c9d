"""What earlier versions wrote still opens, whole, and what they offered is still there."""

import json
import shutil

import pytest

from camlinkd.store.database import FILE_NAME
from tests.releases.breaking import breaking_changes
from tests.releases.keep import INLET, KEPT, serving
from tests.releases.public_names import ROOT, public_names
from tests.support.rig import bearer, ok, problem


def each_with(name):
    folders = sorted(path.parent for path in KEPT.glob(f"*/{name}"))
    assert folders
    return pytest.mark.parametrize("kept", folders, ids=lambda folder: folder.name)


def as_far_as(old, new):
    """`new`, without the fields that have been added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(old[key], value) for key, value in new.items() if key in old}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(as_far_as, old, new))
    return new


@each_with(FILE_NAME)
async def test_the_configuration_the_database_and_the_files_still_work(kept, tmp_path):
    expected = json.loads((kept / "expected.json").read_text("utf-8"))
    (tmp_path / "data").mkdir()
    shutil.copy(kept / FILE_NAME, tmp_path / "data")
    shutil.copy(kept / "camlinkd.toml", tmp_path)
    async with serving(tmp_path, expected["tokens"]["admin"]) as rig:
        for path, answer in expected["answers"].items():
            assert as_far_as(answer, ok(await rig.http.get(path))) == answer
        problem(await rig.http.get(INLET, headers=bearer(expected["tokens"]["revoked"])), 401, "unauthenticated")
        columns = (kept / "audit.csv").read_text("utf-8").splitlines()[0]
        assert (await rig.http.get("/v1/audit?format=csv")).text.startswith(columns)

        async def send(method, path, name):
            return await rig.done(await rig.http.request(method, path, content=(kept / name).read_bytes()))

        assert (await send("PUT", "/v1/profiles/copy", "profile.json"))["families"] == {"BC": {"Gamma": 0.8}}
        for method, route, name in [
            ("PUT", "settings", "settings.json"),
            ("PUT", "settings", "settings.pfs"),
            ("POST", "restore", "backup.json"),
        ]:
            await rig.change("inlet", Gain=0, Gamma=1)
            await send(method, f"{INLET}/{route}", name)
            assert [(await rig.values("inlet"))[feature] for feature in ("Gain", "Gamma")] == [6, 0.8]
        for _ in ("from the backup", "from its own file"):
            assert await rig.done(await rig.http.get(f"{INLET}/defect-pixels")) == {"pixels": [[1, 2], [30, 40]]}
            await rig.done(await rig.http.put(f"{INLET}/defect-pixels", json={"pixels": []}))
            await send("PUT", f"{INLET}/defect-pixels", "defect-pixels.csv")


@each_with("openapi.json")
def test_no_change_of_the_api_breaks_a_client(kept):
    old, new = (json.loads(path.read_text("utf-8")) for path in (kept / "openapi.json", ROOT / "openapi/openapi.json"))
    assert list(breaking_changes(old, new)) == []


@each_with("public-names.txt")
def test_no_public_name_is_gone(kept):
    assert set((kept / "public-names.txt").read_text("utf-8").splitlines()) - set(public_names()) == set()
