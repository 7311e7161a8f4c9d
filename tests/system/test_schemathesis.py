"""Generated requests over the whole API: no answer may be a 500, or lie outside the OpenAPI document."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import started

pytestmark = pytest.mark.extended

CAMERA = '[cameras.{name}]\nlink = "sim://{model}?wire_time=false"\n[cameras.{name}.grabber]\ntype = "{grabber}"\n'
# Real ids and names, or nearly every request would end at the first 404. 502 to 504 are a camera's proper answers.
SETTINGS = """
[dictionaries.cameras]
values = ["bc", "fs"]
[dictionaries.names]
values = ["Gain", "Width", "PixelFormat", "DeviceUserID", "day"]
[parameters]
"path.id" = { dictionary = "cameras", probability = 0.95 }
"path.name" = { dictionary = "names", probability = 0.8 }
[checks.not_a_server_error]
expected-statuses = ["2xx", "3xx", "4xx", "502", "503", "504"]
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


@pytest.mark.timeout(240)
def test_no_500_and_no_answer_outside_the_schema(tmp_path):
    cameras = CAMERA.format(name="bc", model="BC040M", grabber="sim") + CAMERA.format(
        name="fs", model="FS-B2KU7CLU", grabber="none"
    )
    (tmp_path / "c.toml").write_text(f'[server]\nport = 0\ndata_dir = "data"\n{cameras}')
    (tmp_path / "schemathesis.toml").write_text(SETTINGS)
    with started("serve", "--config", tmp_path / "c.toml") as (_, url):
        # These would take the cameras from all later requests, or never end; each has tests of its own.
        leave_out = "^(release_camera|change_simulator|stream_mjpeg)$"
        arguments = ["--checks", CHECKS, "--phases", "examples,fuzzing", "--max-examples", "6", "--seed", "1"]
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{url}/openapi.json", *arguments]
        result = subprocess.run(
            [*command, "--exclude-operation-id-regex", leave_out], cwd=tmp_path, capture_output=True, text=True
        )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr
