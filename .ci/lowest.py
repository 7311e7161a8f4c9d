"""Prints pip constraints: each dependency at the lowest version that pyproject.toml allows, and the usual test tools.

What those need in turn is left to pip, as it would be for a user.
"""

import re
import sys
import tomllib
from pathlib import Path

HERE = Path(__file__).parent


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def lowest(requirement: str) -> str:
    if not (floor := re.search(r">=\s*([\w.]+)", requirement.partition(";")[0])):
        sys.exit(f"pyproject.toml: {requirement!r} needs a lowest version, given with >=.")
    return f"{name_of(requirement)}=={floor[1]}"


def main() -> None:
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    tools = set(map(name_of, extras.pop("test") + extras.pop("test-all") + extras.pop("dev")))
    for requirements in (project["dependencies"], *extras.values()):
        print(*map(lowest, requirements), sep="\n")
    usual = (HERE / "constraints.txt").read_text("utf-8").splitlines()
    print(*(pin for pin in usual if name_of(pin) in tools), sep="\n")


if __name__ == "__main__":
    main()
