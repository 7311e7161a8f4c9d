"""Running Windows programs under Wine, in the environment that `tests.windows.build` makes."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
HOME = ROOT / ".venv-windows"
PREFIX = HOME / "prefix"
BASE_PYTHON = HOME / "python"
VENV = PREFIX / "drive_c/venv"
PYTHON, CAMLINKD = VENV / "Scripts/python.exe", VENV / "Scripts/camlinkd.exe"
MINGW = "x86_64-w64-mingw32-gcc"

_CURES = {
    "wine": "Wine 8 or later (Debian: wine and wine64)",
    "wineserver": "Wine 8 or later (Debian: wine and wine64)",
    MINGW: "the MinGW-w64 C compiler (Debian: gcc-mingw-w64-x86-64-win32)",
    "micromamba": "micromamba, which fetches Python for Windows from conda-forge",
}


def require_tools():
    if missing := dict.fromkeys(cure for tool, cure in _CURES.items() if not shutil.which(tool)):
        sys.exit("The Windows tests cannot run. Install:\n" + "\n".join(f"  - {cure}" for cure in missing))


def windows_path(path):
    """How a Windows program names a file of this host."""
    path = Path(path).absolute()
    drive, top = ("C:", PREFIX / "drive_c") if path.is_relative_to(PREFIX / "drive_c") else ("Z:", "/")
    return "\\".join((drive, *path.relative_to(top).parts))


def environment(*, tick=True, **more):
    """The variables of a Windows process. With `tick`, its timers and clocks step as they do on Windows."""
    inherited = {name: os.environ[name] for name in ("PATH", "HOME", "USER") if name in os.environ}
    return {
        **inherited,
        "LANG": "C.UTF-8",
        "WINEPREFIX": str(PREFIX),
        "WINEDEBUG": "-all",
        # NumPy needs Microsoft's C runtime, which Python brings. A crash must end the process, and start no debugger.
        "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d;winemenubuilder.exe=d;mscoree=;mshtml=",
        "EMULATED_TICK": "1" if tick else "",
        **more,
    }


@cache
def _loader():
    """With random addresses, about one start in 400 fails: Wine 8's heap lies where Windows needs its shared data."""
    fixed = ["setarch", "--addr-no-randomize"]
    is_allowed = shutil.which(fixed[0]) and subprocess.run([*fixed, "true"], capture_output=True).returncode == 0
    return [*fixed, "wine"] if is_allowed else ["wine"]


def start(program, *arguments, env=None, **options):
    """Start a Windows program. Arguments that are paths are translated."""
    words = [windows_path(each) if isinstance(each, Path) else str(each) for each in (program, *arguments)]
    # Python starts under Wine only if all three streams are pipes.
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(
        [*_loader(), *words], env=env or environment(), encoding="cp1252", errors="replace", **pipes | options
    )


def run(program, *arguments, timeout=100, **options):
    """Run a Windows program to its end, and return the `CompletedProcess`."""
    with start(program, *arguments, **options) as process:
        try:
            said = process.communicate(timeout=timeout)
        finally:
            process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, *said)


def output(program, *arguments, **options):
    """The standard output of a Windows program that must succeed."""
    result = run(program, *arguments, **options)
    assert result.returncode == 0, f"{result.args} ended with {result.returncode}:\n{result.stdout}{result.stderr}"
    return result.stdout


def compile_library(source, target, *options):
    """Build a DLL from one C file."""
    subprocess.run([MINGW, "-shared", "-O1", "-Wall", "-Werror", "-o", target, source, *options], check=True)
    return target


def _quietly(*command, check=True):
    nothing = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    subprocess.run(command, env=environment(), check=check, **nothing)


def stop_server():
    """End every Windows program of this prefix, and Wine's own processes."""
    _quietly("wineserver", "--kill", check=False)
    _quietly("wineserver", "--wait", check=False)


@contextmanager
def server():
    """Keep Wine's own processes running.

    They must be started apart from any program whose output is read: they would hold its pipes open.
    """
    PREFIX.mkdir(parents=True, exist_ok=True)
    try:
        _quietly("wineserver", "--persistent")
        _quietly(*_loader(), "wineboot")
        yield
    finally:
        stop_server()
