"""Starting the contenders, and summing up their rounds."""

import json
import operator
import os
import shutil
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
ROUNDS = int(os.environ.get("ROUNDS", "3"))


@dataclass
class Row:
    """One measure in one run: our figure in each round and, where there is one, the peer's from next to it."""

    measure: str
    ours: list[float]
    peer: str = ""
    theirs: list[float] | None = None
    target: str = ""
    """As in "≥ 1.3 ×" for a ratio, "≤ +10" for a difference, or "≤ 0" for our own figure."""
    digits: int = 0

    @property
    def result(self):
        """The median over the rounds, each paired with its neighbour."""
        if self.theirs is None:
            return statistics.median(self.ours)
        compare = operator.sub if "+" in self.target else operator.truediv
        return statistics.median(map(compare, self.ours, self.theirs))


def summary(runs):
    """The table's line for one measure, from its `Row` in each run."""
    row, results = runs[0], [each.result for each in runs]
    form = "+.1f" if "+" in row.target else ".2f" if row.theirs else f".{row.digits}f"
    middle, unit = statistics.median(results), " ×" * bool(row.theirs and "+" not in row.target)
    spread = f"{middle:{form}}{unit} ({min(results):{form}} to {max(results):{form}})"
    met = ""
    if row.target:
        sign, limit = row.target.split()[:2]
        # A ratio is judged by its median. A loss or a bound must hold in every run.
        holds = middle >= float(limit) if sign == "≥" else (middle if row.theirs else max(results)) <= float(limit)
        met = "yes" if holds else "**no**"
    if row.theirs is None:
        return f"| {row.measure} | {spread} | | | {row.target} | {met} |"
    ours, theirs = (statistics.median(x for each in runs for x in getattr(each, side)) for side in ("ours", "theirs"))
    figures = f"{ours:.{row.digits}f} | {row.peer} {theirs:.{row.digits}f}"
    return f"| {row.measure} | {figures} | {spread} | {row.target} | {met} |"


def interleaved(**contenders):
    """Each contender returns a dict of figures. They take turns, so that a busy moment falls on neighbours alike."""
    results = {name: {} for name in contenders}
    for _ in range(ROUNDS):
        for name, run in contenders.items():
            for key, figure in run().items():
                results[name].setdefault(key, []).append(float(figure))
    return results


def timed(call, *arguments, **options):
    began = time.perf_counter()
    result = call(*arguments, **options)
    return time.perf_counter() - began, result


@contextmanager
def background(command, folder, **options):
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "service", ROOT / "clients/python"))),
    }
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
    for left in Path("/dev/shm").glob(f"camlinkd-bench-{port}-*"):
        shutil.rmtree(left) if left.is_dir() else left.unlink()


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
        """Of one core. Linux's own sum of run time is finer than the ticks that psutil reads."""

        def used():
            threads = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
            return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

        before = used()
        time.sleep(seconds)
        return (used() - before) / seconds


@contextmanager
def service(cameras, **files):
    """The real command. Each of `files` is an array that becomes NAME.raw."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "c.toml").write_text(f'[server]\nport = 0\ndata_dir = "data"\n{cameras}')
        for name, frames in files.items():
            frames.tofile(Path(folder, f"{name}.raw"))
        began, command = time.monotonic(), [sys.executable, "-m", "camlinkd", "serve", "--config", "c.toml"]
        with background(command, folder, stderr=subprocess.DEVNULL) as process:
            url = process.stdout.readline().split()[-1]
            with httpx.Client(base_url=url, trust_env=False, timeout=120) as http:
                while http.get("/readyz").status_code != 200:
                    time.sleep(0.05)
                yield Running(url, http, psutil.Process(process.pid), time.monotonic() - began)


def camera(name, model, grabber='type = "none"', more=""):
    return f'[cameras.{name}]\nlink = "sim://{model}"\nmodel = "{model}"\n{more}\n[cameras.{name}.grabber]\n{grabber}\n'
