"""Runs the Windows tests under Wine. Usage: python -m tests.windows [PYTEST ARGUMENT...]

There are two runs of pytest, side by side. The tests in this folder run on this host, where they have ptys and real
peers, and drive Windows programs. The rest of the suite runs in the Windows Python itself. An argument names tests of
one kind or the other.
"""

import subprocess
import sys
import threading

from tests.windows import build, wine

# The longest of the tests that apply, and what does not depend on the system. `TESTS=tests/api` and the like run them.
_SLOW = [f"api/test_{name}.py" for name in ("faults", "features", "ffc", "frame_check", "registers", "tables")]
_SLOW += ["api/test_triggers.py", "api/test_user_sets.py", "runtime/test_kills.py", "runtime/test_line_faults.py"]
_SLOW += ["cameras/", "cli/", "cluster/", "fleet/"]
# These need packages that the Windows Python goes without.
_UNFIT = ["browser", "system/test_schemathesis.py"]
_PYTEST = ("-m", "pytest", "--quiet", "-p", "no:cacheprovider")


def drive_windows(tests):
    command = [sys.executable, *_PYTEST, "--numprocesses", "2", "--timeout", "600", *tests]
    return subprocess.run(command, cwd=wine.ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def run_in_windows(tests):
    # Without the second node of a cluster, which would need a broker for each test.
    chosen = ["-k", "not other_node", *(f"--ignore=tests/{name}" for name in _UNFIT)]
    # The slow files are still collected, which shows that a Windows user's pytest can import them.
    chosen += [] if tests else [f"--deselect=tests/{name}" for name in _SLOW]
    options = {"cwd": wine.ROOT, "stderr": subprocess.STDOUT, "timeout": 3600}
    return wine.run(wine.PYTHON, *_PYTEST, "--timeout", "600", *chosen, *tests, **options)


def main(arguments):
    runs = [(drive_windows, ["tests/windows"]), (run_in_windows, [])]
    if arguments:
        runs = [(drive_windows if arguments[0].startswith("tests/windows") else run_in_windows, arguments)]
    passed = []

    def report(run, tests):
        result = run(tests)
        print(result.stdout, flush=True)
        passed.append(result.returncode == 0)

    with build.windows():
        threads = [threading.Thread(target=report, args=each, daemon=True) for each in runs]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    return 0 if passed == [True] * len(runs) else 1


sys.exit(main(sys.argv[1:]))
