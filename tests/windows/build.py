"""Makes the Windows environment: CPython's Windows build, a virtual environment, and camlinkd's wheel in it.

All but the wheel is kept between runs, until something that it follows from changes.
"""

import hashlib
import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.windows import wine
from tests.windows.wine import BASE_PYTHON, HOME, PREFIX, PYTHON, ROOT, VENV

PYTHON_VERSION = "3.11.16"
_HERE = Path(__file__).parent
_CONSTRAINTS = ROOT / ".ci/constraints.txt"
_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
_INPUTS = (_CONSTRAINTS, *(_HERE / name for name in ("build.py", "tick.c", "prng.c")))
_STAMP = HOME / "inputs.sha256"
_MARKERS = {"sys_platform": "win32", "os_name": "nt", "platform_system": "Windows", "platform_machine": "AMD64"}
_MARKERS |= {"python_version": PYTHON_VERSION.rpartition(".")[0], "python_full_version": PYTHON_VERSION}
# The tests that need these extras do not run under Wine.
_UNUSED = {"test-all", "dev"}
# Pure Python, but published without a wheel.
_SOURCE_ONLY = {"nkeys"}
_PIP = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-index")


@contextmanager
def windows():
    """Wine is running, and has the present source installed."""
    wine.require_tools()
    wine.stop_server()  # A run that was killed leaves its server behind.
    is_current = _STAMP.exists() and _STAMP.read_text() == _digest()
    if not is_current:
        print("Setting up Python for Windows. This is done once.", flush=True)
        shutil.rmtree(HOME, ignore_errors=True)
    with wine.server():
        if not is_current:
            _install_python()
            _install_libraries()
            _STAMP.write_text(_digest())
        _install_camlinkd()
        yield


def _digest():
    return hashlib.sha256(b"".join([bytes(ROOT), repr(_PROJECT).encode(), *map(Path.read_bytes, _INPUTS)])).hexdigest()


def _install_python():
    create = ["micromamba", "create", "--quiet", "--yes", "--prefix", BASE_PYTHON, "--platform", "win-64"]
    subprocess.run([*create, "--override-channels", "--channel", "conda-forge", f"python={PYTHON_VERSION}"], check=True)
    wine.output("winecfg", "-v", "win10")
    system = PREFIX / "drive_c/windows/system32"
    if not (prng := system / "bcryptprimitives.dll").exists():
        wine.compile_library(_HERE / "prng.c", prng, "-ladvapi32")
    wine.output(BASE_PYTHON / "python.exe", "-m", "venv", VENV, timeout=600)
    wine.compile_library(_HERE / "tick.c", system / "tick.dll")
    load = "import os; os.environ.get('EMULATED_TICK') and __import__('ctypes').CDLL('tick.dll')\n"
    (VENV / "Lib/site-packages/tick.pth").write_text(load)


def _install_libraries():
    """This host's pip fetches the wheels, since it knows the way to an index. The Windows pip resolves and installs."""
    optional = _PROJECT["optional-dependencies"]
    extras = [each for name, extra in optional.items() if name not in _UNUSED for each in extra]
    wanted = [each for each in _PROJECT["dependencies"] + extras if Requirement(each).name != "camlinkd"]
    names = {name for name, _ in _needed(wanted)}
    pinned = {canonicalize_name(line.partition("==")[0]) for line in _CONSTRAINTS.read_text().splitlines()}
    if loose := names - pinned:
        sys.exit(f"Windows needs {', '.join(sorted(loose))}. Give each a version in .ci/constraints.txt.")
    with tempfile.TemporaryDirectory() as folder:
        pip = [sys.executable, "-m", "pip", "--quiet", "--quiet", "--disable-pip-version-check"]
        exact = ["--no-deps", "--constraint", _CONSTRAINTS]
        target = ["--platform", "win_amd64", "--python-version", PYTHON_VERSION, "--only-binary", ":all:"]
        subprocess.run([*pip, "download", *exact, *target, "--dest", folder, *names - _SOURCE_ONLY], check=True)
        subprocess.run([*pip, "wheel", *exact, "--wheel-dir", folder, *_SOURCE_ONLY], check=True)
        _pip("--no-compile", "--find-links", Path(folder), *wanted)


def _needed(requirements, extra="", found=None):
    """Each package that these need on Windows, with each of its extras. This host's copies say what they need."""
    found = set() if found is None else found
    for requirement in map(Requirement, requirements):
        if requirement.marker and not requirement.marker.evaluate(_MARKERS | {"extra": extra}):
            continue
        name = canonicalize_name(requirement.name)
        for its_extra in {"", *requirement.extras}:
            if (name, its_extra) not in found:
                found.add((name, its_extra))
                for installed in metadata.distributions(name=name):
                    _needed(installed.requires or (), its_extra, found)
    return found


def _install_camlinkd():
    with tempfile.TemporaryDirectory() as folder:
        (wheel,) = WheelBuilder(str(ROOT)).build(directory=folder, versions=["standard"])
        _pip("--no-compile", "--no-deps", "--force-reinstall", Path(wheel))


def _pip(*arguments):
    wine.output(PYTHON, *_PIP, *arguments, env=wine.environment(tick=False), timeout=900)
