"""The camlinkd command."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from camlinkd.cli import (
    apply_commands,
    audit_commands,
    backup_commands,
    camera_commands,
    cluster_commands,
    ffc_commands,
    frame_check_commands,
    frame_commands,
    modbus_commands,
    profile_commands,
    register_commands,
    service_commands,
    table_commands,
    token_commands,
    user_set_commands,
    watch_commands,
)
from camlinkd.cli.session import CAMERAS, FLEET
from camlinkd.errors import CamlinkError, ConfigError

_app = typer.Typer(help="Camera Link cameras on the network.", no_args_is_help=True, pretty_exceptions_enable=False)
_app.add_typer(service_commands.commands)
_app.add_typer(modbus_commands.commands)
_app.add_typer(token_commands.commands, name="token")
for _module in (camera_commands, frame_commands, frame_check_commands, watch_commands, register_commands):
    _app.add_typer(_module.commands)
_app.add_typer(user_set_commands.commands, name="user-set", rich_help_panel=CAMERAS)
_app.add_typer(ffc_commands.commands, name="ffc", rich_help_panel=CAMERAS)
_app.add_typer(table_commands.commands, name="table", rich_help_panel=CAMERAS)
_app.add_typer(profile_commands.commands, name="profile", rich_help_panel=FLEET)
for _module in (apply_commands, backup_commands, audit_commands, cluster_commands):
    _app.add_typer(_module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"camlinkd {version('camlinkd')}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # A third of a command's time went into looking for garbage among its imports, at the start and again at the end.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe in a code page may have no µ.
        sys.stdout.reconfigure(errors="replace")
    try:
        _app(prog_name="camlinkd")
    except CamlinkError as error:
        print(f"camlinkd: {error.detail}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
