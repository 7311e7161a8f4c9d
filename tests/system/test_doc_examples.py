"""Every example of the manual, in the order of its page, against a demo that is fresh for that page.

The demo, the `camlinkd` commands and the Python blocks run in this process, since starting one costs over a second.
"""

import asyncio
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from functools import cache, cached_property
from importlib import resources
from pathlib import Path
from types import SimpleNamespace

import pytest
import typer.main
import yaml
from typer.testing import CliRunner

from camlinkd.app.demo import demo_config
from camlinkd.cli import _app
from camlinkd.grabbers import GrabberError
from camlinkd.grabbers.registry import ENTRY_POINT_GROUP
from camlinkd_client import Client
from tests.client.background import serving
from tests.support.command import system_tool
from tests.support.manual import PAGES, ROOT, blocks

# By page, heading and language. Any other block must run.
CANNOT_RUN = {
    ("README.md", "camlinkd", "sh"): "make installs packages, and runs these very tests",
    ("README.md", "camlinkd", "powershell"): "it needs Windows",
    ("docs/first-camera.md", "Install", "sh"): "it installs packages",
    ("docs/deployment.md", "systemd", "sh"): "it needs root and systemd",
    ("docs/deployment.md", "A broker", "sh"): "it needs root and systemd",
    ("docs/deployment.md", "Container", "sh"): "it needs docker",
    ("docs/deployment.md", "Windows service", "powershell"): "it needs Windows",
    ("docs/dashboard.md", "A panel for an HMI", "html"): "it is part of another site's page",
    ("docs/architecture.md", "Architecture", "text"): "it is a diagram",
    ("docs/hmi.md", "Pictures", "text"): "it is the form of a URL",
}
DEMO, REAL_PORT, SIMULATED_PORT = "http://127.0.0.1:8420", "/dev/ttyS4", "sim://BC160M?wire_time=false"
# Playwright's own Node has WebSocket, which the system's may lack.

build_once = cache(typer.main.get_command)


def shell_commands(code):
    """Each as its text and its words. One may go over several lines."""
    command = ""
    for line in code.splitlines(keepends=True):
        command += line
        try:
            words = shlex.split(command, comments=True)
        except ValueError:
            continue
        if words:
            yield command, words
        command = ""
    assert not command, "A quote is left open."


class Reader:
    """Follows one page in the current folder. A public method runs a block of the language that it is named for."""

    def __init__(self, stack):
        self._stack, self._variables, self._names = stack, "", {}
        Path("camlinkd.toml").write_text(
            f'server.data_dir = "data"\n[cameras.inlet]\nlink = "{SIMULATED_PORT}"\nmodbus_unit = 1\n[modbus]\n'
        )

    @cached_property
    def _url(self):
        cameras = demo_config(0, "data").config.model_dump(exclude_unset=True)["cameras"]
        for camera in cameras.values():
            camera["link"] += "&wire_time=false"  # or each page would wait seconds for the first reading
        return self._stack.enter_context(serving(Path.cwd() / "demo", **cameras))

    @cached_property
    def _fleet(self):
        return self._stack.enter_context(Client(self._url))

    def _here(self, code):
        return code.replace(DEMO, self._url) if DEMO in code else code

    def sh(self, code):
        for command, words in shell_commands(self._here(code).replace(REAL_PORT, SIMULATED_PORT)):
            if re.match(r"\w+=", command):
                self._variables += command
            elif words[0] == "camlinkd":
                self._camlinkd(*words[1:])
            elif words[0] == "curl":
                self._curl(command)
            else:
                assert words[0] == "python", f"Nothing here knows how to run {command}"
                self._bash(command.replace("python", shlex.quote(sys.executable), 1))

    def _bash(self, command):
        return self._program("bash", "-euc", self._variables + command)

    def _program(self, *arguments):
        result = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
        assert result.returncode == 0, f"{arguments[-1]}\n{result.stdout[-2000:]}{result.stderr}"
        return result.stdout

    def _curl(self, command):
        strict = f"{system_tool('curl')} --silent --show-error --fail-with-body --noproxy '*'"
        assert '"ok":false' not in self._bash(command.replace("curl", strict, 1))
        for job in self._fleet.jobs():
            if job["state"] == "running":
                self._fleet.job(job["id"]).wait(timeout=100)

    def _camlinkd(self, *words):
        words, file = (words[:-2], words[-1]) if ">" in words else (words, None)
        if words[0] == "serve" and "--check" not in words:
            words = (*words, "--check")  # or it would never end
        command = build_once(_app).commands[words[0]]
        command = command.commands[words[1]] if hasattr(command, "commands") else command
        remote = any(parameter.name == "url" for parameter in command.params)
        environment = {"CAMLINKD_URL": self._url} if remote else {}
        result = CliRunner().invoke(_app, words, input="y\n", env=environment, catch_exceptions=False)
        # On a busy machine the demo drops frames, and `record` is right to report that.
        expected = 4 if words[0] == "record" and re.search(r"with [1-9]\d* lost", result.output) else 0
        assert result.exit_code == expected, f"camlinkd {shlex.join(words)}\n{result.output}"
        if file:
            Path(file).write_text(result.stdout, "utf-8")

    def python(self, code):
        exec(self._here(code), self._names)
        if "fleet" in self._names:
            # A page's later blocks go on inside its first `with`.
            self._names |= {"fleet": self._fleet, "camera": self._fleet["inlet"]}

    def toml(self, code):
        tables = tomllib.loads(code)
        if "project" in tables:
            assert list(tables["project"]["entry-points"]) == [ENTRY_POINT_GROUP]
            return
        for name, camera in tables.get("cameras", {}).items():
            if list(camera) == ["grabber"]:
                code = f'[cameras.{name}]\nlink = "{SIMULATED_PORT}"\n{code}'
        Path("example.toml").write_text(code, "utf-8")
        self._camlinkd("serve", "--check", "--config", "example.toml")

    def js(self, code):
        # Playwright's Node is recent enough to have WebSocket. It imports from files only.
        node = resources.files("playwright") / "driver/node"
        code = code.replace(f"{DEMO}/web/", f"{(ROOT / 'clients/web/src').as_uri()}/")
        assert self._program(node, "--input-type=module", "--eval", self._here(code))

    def json(self, code):
        assert all(map(json.loads, code.splitlines()))

    def yaml(self, code):
        assert yaml.safe_load(code)


class Board:
    """Of the made-up SDK in the example of a grabber."""

    def __init__(self, number, width, height, bits):
        if number:
            raise OSError("no such board")
        self.wait, self.close = lambda timeout: bytes(width * height), lambda: None


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("CAMLINKD_")]:
        monkeypatch.delenv(name)
    monkeypatch.setitem(sys.modules, "acme_sdk", SimpleNamespace(open=Board, Error=OSError))
    monkeypatch.setattr("typer.testing._get_command", build_once)
    monkeypatch.setattr("camlinkd.cli.session.has_terminal", lambda: True)
    # The real one tunes the whole process.
    monkeypatch.setattr("camlinkd.app.process.run", asyncio.run)
    with ExitStack() as stack:
        yield Reader(stack)


def examples(page):
    return [block for block in blocks(page) if (page, block.heading, block.language) not in CANNOT_RUN]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
@pytest.mark.extended
def test_the_examples_of_a_page_work(page, reader):
    for heading, language, code in examples(page):
        assert hasattr(reader, language), f"Nothing runs the {language!r} block under {heading!r}."
        getattr(reader, language)(code)


def test_each_exception_names_exactly_one_block():
    every = [(page, block.heading, block.language) for page in PAGES for block in blocks(page)]
    assert {key: every.count(key) for key in CANNOT_RUN} == dict.fromkeys(CANNOT_RUN, 1)


@pytest.mark.usefixtures("reader")
def test_the_example_of_a_grabber_gives_frames_and_names_its_faults(tmp_path):
    (code,) = (block.code for block in blocks("docs/grabbers.md") if block.language == "python")
    exec(code, names := {})
    geometry = SimpleNamespace(width=4, height=2, bits=8)
    grabber = names["AcmeGrabber"]({}, tmp_path)
    grabber.start(geometry)
    assert grabber.grab(1).data.shape == (8,)
    grabber.close()
    with pytest.raises(GrabberError, match="Board 1 cannot be opened"):
        names["AcmeGrabber"]({"board": 1}, tmp_path).start(geometry)
