"""The camlinkd command."""

import sys

import typer

from camlinkd.cli import service_commands, token_commands
from camlinkd.errors import CamlinkError, ConfigError

_app = typer.Typer(help="Camera Link cameras on the network.", no_args_is_help=True, pretty_exceptions_enable=False)
_app.add_typer(service_commands.commands)
_app.add_typer(token_commands.commands, name="token")


def main() -> None:
    try:
        _app(prog_name="camlinkd")
    except CamlinkError as error:
        print(f"camlinkd: {error.detail}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
