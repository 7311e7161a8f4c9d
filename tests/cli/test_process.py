"""What only a real process shows."""

import json
import os
import signal
import subprocess
import sys

import pytest
import tifffile

from tests.client.background import serving, wait_until
from tests.support.command import CAMLINKD, run
from tests.support.rig import sim

posix = pytest.mark.skipif(sys.platform == "win32", reason="It sends POSIX signals.")


def interrupt(arguments, when):
    with subprocess.Popen([*CAMLINKD, *map(str, arguments)], stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until(when)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert "Traceback" not in said
    return process.returncode


def test_help_imports_neither_the_server_nor_the_client():
    shown = run("--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "record" in shown.stdout
    assert "typer" in imported
    assert not imported & {"fastapi", "uvicorn", "numpy", "httpx", "camlinkd.runtime", "camlinkd_client"}


@pytest.mark.parametrize(
    ("words", "offered"),
    [("get {} c", "cam"), ("get {} cam Gai", "Gain"), ("set {} cam TriggerMode=Of", "TriggerMode=Off")],
)
@pytest.mark.extended
def test_completion(url, words, offered):
    words = f"camlinkd {words.format(f'--url {url}')}"
    asking = {"_CAMLINKD_COMPLETE": "complete_bash", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert run(env=os.environ | asking).stdout.split() == [offered]


@posix
def test_ctrl_c_ends_a_recording_with_a_valid_file(url, fleet, tmp_path):
    def has_frames():
        return any(path.stat().st_size > 1 << 18 for path in tmp_path.iterdir())

    assert interrupt(["record", "cam", tmp_path / "a.tiff", "-n", 10**6, "--url", url], has_frames) == 130
    told = json.loads((tmp_path / "a.tiff.json").read_bytes())
    assert (told["ended"], tifffile.imread(tmp_path / "a.tiff").shape) == ("interrupted", (told["count"], 256, 256))


@posix
def test_ctrl_c_cancels_a_job(url, fleet, tmp_path):
    (tmp_path / "lut.csv").write_text("7\n" * 4096)
    assert interrupt(["table", "write", "slow", "lut", tmp_path / "lut.csv", "--url", url], fleet.jobs) == 130
    assert fleet.jobs()[-1]["state"] == "cancelled"


@posix
def test_ctrl_c_cancels_a_check_of_frames(url, fleet):
    def has_begun():
        return fleet["cam"].status()["job"]

    fleet["cam"].set(TriggerMode="On")
    # With no frames the check waits, so that it cannot be over before the signal comes.
    fleet["cam"].change_simulator(video=False)
    try:
        assert interrupt(["check-frames", "cam", "--url", url], has_begun) == 130
    finally:
        fleet["cam"].change_simulator(video=True)
    assert (fleet.jobs()[-1]["state"], fleet["cam"].get("TriggerMode", fresh=True)) == ("cancelled", "On")


def test_a_token_comes_from_the_option_or_the_environment(camlinkd, tmp_path, monkeypatch):
    (tmp_path / "camlinkd.toml").write_text('[server]\ndata_dir = "data"\n')
    token = camlinkd("token create ann --role viewer --config camlinkd.toml").strip()
    with serving(tmp_path, cam=sim("BC040M", frames=False)) as url:
        monkeypatch.setenv("CAMLINKD_URL", url)
        assert camlinkd("list --json", 1)["error"]["code"] == "unauthenticated"
        assert "CAMLINKD_TOKEN" in camlinkd("list", 1)
        assert "CAMLINKD_TOKEN" in camlinkd("watch", 1)
        camlinkd(f"watch -n 1 --token={token}")
        monkeypatch.setenv("CAMLINKD_TOKEN", token)
        assert camlinkd("set cam gain=1 --json", 1)["error"]["code"] == "forbidden"
