"""Tokens. These work on the data folder, whether or not the service is running."""

import asyncio
import enum
import getpass
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from sqlite3 import Connection, DatabaseError
from typing import Annotated, TypeVar

import typer

from camlinkd.cli import output
from camlinkd.cli.service_commands import ConfigPath
from camlinkd.errors import StorageFailed

T = TypeVar("T")

commands = typer.Typer(help="Make, list and revoke tokens.", no_args_is_help=True)


class RoleName(enum.StrEnum):
    viewer = "viewer"
    operator = "operator"
    admin = "admin"


@commands.command()
def create(name: str, role: Annotated[RoleName, typer.Option(case_sensitive=False)], config: ConfigPath) -> None:
    """Print a new token. It cannot be shown again. From the first one on, the service asks for a token."""
    from camlinkd.store import tokens

    print(_edit(config, "token_create", name, role.value, lambda db: tokens.create(db, name, role.value)))


@commands.command("list")
def list_tokens(config: ConfigPath) -> None:
    """List the tokens by name."""
    from camlinkd.app.config_file import read_config
    from camlinkd.store import tokens

    with _database(read_config(config).data_folder) as db:
        found = tokens.every(db)
    for token in found:
        state = f"revoked {token.revoked_at}" if token.revoked_at else "in use"
        print(f"{token.name:<24} {token.role:<9} created {token.created_at}  {state}")
    if not found:
        output.note("There are no tokens. `camlinkd token create` makes one.")


@commands.command()
def revoke(name: str, config: ConfigPath) -> None:
    """Revoke a token, which also closes its sockets."""
    from camlinkd.store import tokens

    _edit(config, "token_revoke", name, None, lambda db: tokens.revoke(db, name))


@contextmanager
def _database(folder: Path) -> Iterator[Connection]:
    from camlinkd.store.database import connect

    try:
        with closing(connect(folder)) as db:
            yield db
    except DatabaseError as error:
        raise StorageFailed(
            f"The database failed: {error}. Check the data folder's disk, and your right to it."
        ) from None


def _edit(config: Path, action: str, name: str, role: str | None, work: Callable[[Connection], T]) -> T:
    from camlinkd.app.config_file import read_config
    from camlinkd.store import audit
    from camlinkd.store.database import transaction
    from camlinkd.timeouts import Timeouts

    def edit() -> T:
        with transaction(db):
            done = work(db)
            audit.add(db, [audit.AuditEntry(who=_user(), via="command", action=action, subject=name, new=role)])
            return done

    file = read_config(config)
    with _database(file.data_folder) as db:
        if file.config.cluster:
            from camlinkd.app.cluster import edit_shared_tokens

            result = asyncio.run(edit_shared_tokens(file, db, edit))
        else:
            result = edit()
    # So that a running service has taken it up by the time this command ends.
    time.sleep(2 * Timeouts().token_watch)
    return result


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
