"""What every client command shares: its options, its connection, and how it ends."""

import enum
import functools
import inspect
import json
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from camlinkd.cli import output
from camlinkd.errors import CamlinkError, ConfigError, InvalidRequest

if TYPE_CHECKING:
    from camlinkd_client import Camera, Client

CAMERAS, FLEET = "Use a camera", "Use the fleet"
_PANEL = "Connection and output"
_AS_OPTION = re.compile(r'(?:\?|(?:set )?")(discard|partial)(?:=|": )true')
_AS_COMMAND = {
    "GET /v1/cameras lists": "`camlinkd list` lists",
    "GET /v1/profiles lists": "`camlinkd profile list` lists",
    "GET /v1/backups lists": "`camlinkd backup --list` lists",
    "GET /v1/cluster ": "`camlinkd cluster` ",
    "DELETE /v1/cluster/nodes/NAME": "`camlinkd cluster --forget NAME`",
}


class Exit(enum.IntEnum):
    FAILED = 1
    BAD_USAGE = 2
    UNREACHABLE = 3
    FINDING = 4
    """The command worked, and found drift, lost frames or a wrong picture."""
    INTERRUPTED = 130


@dataclass
class Session:
    fleet: "Client"
    as_json: bool

    def camera(self, name: str) -> "Camera":
        return self.fleet[self.camera_ids([name])[0]]

    def camera_ids(self, names: Sequence[str]) -> list[str]:
        known = [camera["id"] for camera in self.fleet.cameras()] if names else []
        return [spelt(name, known) for name in names]

    def say(self, text: str) -> None:
        """For people only."""
        if not self.as_json:
            output.line(text)

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "") -> None:
        if not self.as_json:
            output.table(columns, rows, empty)

    def data(self, answer: object) -> None:
        """For scripts only."""
        if self.as_json:
            print(json.dumps(answer, indent=2))


def spelt(name: str, known: Iterable[str]) -> str:
    """The one known name that differs only in letter case. Else the name as it is, for the service to judge."""
    alike = {each for each in known if each.casefold() == name.casefold()}
    return alike.pop() if len(alike) == 1 else name


def _shared(
    url: Annotated[
        str, typer.Option(envvar="CAMLINKD_URL", metavar="URL", help="The service.", rich_help_panel=_PANEL)
    ] = "http://127.0.0.1:8420",
    token: Annotated[
        str | None,
        typer.Option(
            "--token", envvar="CAMLINKD_TOKEN", metavar="TOKEN", help="If it asks for one.", rich_help_panel=_PANEL
        ),
    ] = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(envvar="CAMLINKD_CA_FILE", metavar="FILE", help="Certificates to trust.", rich_help_panel=_PANEL),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.", rich_help_panel=_PANEL)] = False,
) -> None:
    """Its parameters are added to those of each command."""


def client_command(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the command the shared options, and a `Session` as its first argument."""

    @functools.wraps(command)
    def run(*, url: str, token: str | None, ca_file: Path | None, as_json: bool, **arguments: Any) -> None:
        import camlinkd_client as client

        try:
            fleet = client.Client(url, token=token, verify=ca_file or True)
        except client.InvalidRequest as error:
            _fail(Exit.BAD_USAGE, error.code, error.detail, as_json)
        try:
            with fleet:
                command(Session(fleet, as_json), **arguments)
        except client.CamlinkError as error:
            status = Exit.UNREACHABLE if isinstance(error, client.Unreachable) else Exit.FAILED
            _fail(status, error.code, error.detail, as_json, error.problem)
        except CamlinkError as error:
            status = Exit.BAD_USAGE if isinstance(error, InvalidRequest) else Exit.FAILED
            _fail(status, error.code, error.detail, as_json)
        except KeyboardInterrupt:
            raise typer.Exit(Exit.INTERRUPTED) from None

    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [*own, *inspect.signature(_shared).parameters.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def in_options(advice: str) -> str:
    """The service's advice names its own routes and parameters."""
    for route, command in _AS_COMMAND.items():
        advice = advice.replace(route, command)
    return _AS_OPTION.sub(lambda found: f"{'add ' if found[0].startswith('set') else ''}--{found[1]}", advice)


def _fail(status: Exit, code: str, detail: str, as_json: bool, problem: dict[str, Any] | None = None) -> NoReturn:
    if as_json:
        print(json.dumps({"error": {**(problem or {}), "code": code, "detail": detail}}))
    output.note(f"camlinkd: {in_options(detail)}")
    raise typer.Exit(status)


def has_terminal() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


def ask(question: str) -> str:
    """On standard error, so that it shows while the output goes elsewhere."""
    print(output.inert(question), end=" ", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        raise KeyboardInterrupt
    return answer.strip().lower()


def confirm(question: str, *, yes: bool) -> None:
    if yes:
        return
    if not has_terminal():
        raise ConfigError("Nothing was changed, as there is no terminal to ask on. Add --yes to go ahead.")
    if ask(f"{question} [y/N]") not in ("y", "yes"):
        output.note("Nothing was changed.")
        raise typer.Exit(Exit.FAILED)
