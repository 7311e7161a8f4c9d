import importlib.util
import socket
import tomllib
from pathlib import Path

import httpx
import pytest
from websockets.sync.client import connect

from tests.support.command import run, started
from tests.support.rig import parse_frame


def mean_at(frames, revision):
    while True:
        header, pixels = parse_frame(frames.recv(20))
        if header["revision"] >= revision:
            return pixels.mean()


def test_the_demos_stream_follows_the_exposure():
    with started("demo", "--port", 0) as (process, url), httpx.Client(base_url=url, trust_env=False) as http:
        assert any("Ctrl-C" in line for line in process.stdout)
        cameras = http.get("/v1/cameras").json()["cameras"]
        assert {(each["family"], each["state"]) for each in cameras} == {(f, "online") for f in ("BC", "CSC", "FS")}
        with connect(f"ws{url[4:]}/v1/cameras/inlet/frames", max_size=None, proxy=None, close_timeout=0.1) as frames:
            means = []
            for exposure in (8000, 16000):
                change = http.patch("/v1/cameras/inlet/features", json={"ExposureTime": exposure}).json()
                means.append(mean_at(frames, change["revision"]))
        assert means[1] / means[0] == pytest.approx(2, rel=0.05)
    assert process.returncode == 0


@pytest.mark.extended
def test_what_probe_prints_can_be_served(tmp_path):
    with (
        started("simulate", "BC040M", "--serial", "42") as (_, pty),
        started("simulate", "FS-B2KU7CLU", "--listen", "127.0.0.1:0") as (_, tcp),
    ):
        probed = run("probe", pty, tcp, tmp_path / "ttyNone")
        assert probed.returncode == 1
        assert "There is no port" in probed.stdout
        assert list(tomllib.loads(probed.stdout)["cameras"].values()) == [
            {"link": pty, "model": "BC040M", "serial": "42", "protocol": "gencp", "baud": 921600},
            {"link": tcp, "model": "FS-B2KU7CLU"},
        ]
        (tmp_path / "c.toml").write_text(f'[server]\nport = 0\ndata_dir = "data"\n{probed.stdout}')
        with started("serve", "--config", tmp_path / "c.toml") as (_, url):
            with connect(f"ws{url[4:]}/v1/events", proxy=None) as events:
                while httpx.get(f"{url}/readyz", trust_env=False).status_code != 200:
                    events.recv(20)
            assert httpx.get(f"{url}/healthz", trust_env=False).json()["cameras"] == {"online": 2}


@pytest.mark.extended
def test_a_newcomers_mistakes_get_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        failures = {
            "The port is in use": run("demo", "--port", taken.getsockname()[1]),
            "Check the path": run("serve", "--config", tmp_path / "none.toml"),
            "BC160M": run("simulate", "BC1600"),
        }
    for advice, result in failures.items():
        assert (result.returncode, len(result.stderr.splitlines())) == (2, 1), result.stderr
        assert advice in result.stderr


def test_probe_lists_a_producers_devices():
    producer = Path(importlib.util.find_spec("genicam").origin).with_name("viky.cti")
    assert run("probe", producer).stdout.count('# device = "VikyTL_DEV_') == 3
