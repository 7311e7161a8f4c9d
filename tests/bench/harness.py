"""Starting the contenders, and summing up their rounds."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from tests.support.brokers import free_port

ROOT = Path(__file__).parents[2]
PEERS_PYTHON = ROOT / ".venv-bench/bin/python"
ROUNDS = int(os.environ.get("ROUNDS", "5"))


@dataclass
class Row:
    measure: str
    ours: str
    beside: str = ""
    target: str = ""
    met: bool | None = None

    def __str__(self):
        met = "" if self.met is None else "yes" if self.met else "**no**"
        return f"| {self.measure} | {self.ours} | {self.beside} | {self.target} | {met} |"


class Figures(list):
    """One figure from each round."""

    @property
    def median(self):
        return statistics.median(self)

    def __format__(self, digits):
        return f"{self.median:{digits}} ({min(self):{digits}} to {max(self):{digits}})"


def interleaved(**contenders):
    """Each contender returns a dict of figures. They take turns, so that a busy moment falls on all alike."""
    results = {name: {} for name in contenders}
    for _ in range(ROUNDS):
        for name, run in contenders.items():
            for key, figure in run().items():
                results[name].setdefault(key, Figures()).append(figure)
    return results


@contextmanager
def background(command, folder, **options):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def output_of(command):
    return json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True, timeout=120).stdout)


def peer_command(function, port, number):
    return [PEERS_PYTHON, "-m", "tests.bench.peers", function, str(port), str(number)]


@contextmanager
def peer_server(name, rate=0):
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        background(peer_command(f"{name}_send", port, rate), folder, stderr=subprocess.DEVNULL) as process,
    ):
        assert process.stdout.readline(), f"{name} did not start."
        yield port


@dataclass
class Running:
    url: str
    http: httpx.Client
    process: psutil.Process
    start_seconds: float

    def call(self, method, path, **options):
        response = self.http.request(method, path, **options).raise_for_status()
        while response.status_code == 202 or response.json().get("state") == "running":
            time.sleep(0.02)
            response = self.http.get(f"/v1/jobs/{response.json()['id']}")
        return response.json().get("result") or response.json()

    def cpu_share(self, seconds):
        """Of one core."""
        before = sum(self.process.cpu_times()[:2])
        time.sleep(seconds)
        return (sum(self.process.cpu_times()[:2]) - before) / seconds


@contextmanager
def service(cameras, frames=None):
    """The real command. `frames` becomes the file frames.raw."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.toml").write_text(f'[server]\nport = 0\ndata_dir = "data"\n{cameras}')
        if frames is not None:
            frames.tofile(Path(folder, "frames.raw"))
        began, command = time.monotonic(), [sys.executable, "-m", "camlinkd", "serve", "--config", "c.toml"]
        with background(command, folder, stderr=subprocess.DEVNULL) as process:
            url = process.stdout.readline().split()[-1]
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as http:
                while http.get("/readyz").status_code != 200:
                    time.sleep(0.05)
                yield Running(url, http, psutil.Process(process.pid), time.monotonic() - began)


def camera(name, model, grabber='type = "none"', more=""):
    return f'[cameras.{name}]\nlink = "sim://{model}"\nmodel = "{model}"\n{more}\n[cameras.{name}.grabber]\n{grabber}\n'
