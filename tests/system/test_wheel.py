"""A checkout serves its own files, so no other test would miss one that the wheel leaves out."""

import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]
PLACES = {
    "service/camlinkd": "camlinkd",
    "clients/python/camlinkd_client": "camlinkd_client",
    "clients/web/src": "camlinkd/web",
}


def test_the_wheel_holds_the_service_the_dashboard_and_the_client(tmp_path):
    builder = WheelBuilder(str(ROOT))
    (wheel,) = builder.build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed >= {"camlinkd/web/index.html", "camlinkd/web/client/index.js", "camlinkd_client/py.typed"}
    assert packed == {
        f"{place}/{path.relative_to(ROOT / source).as_posix()}"
        for source, place in PLACES.items()
        for path in (ROOT / source).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
