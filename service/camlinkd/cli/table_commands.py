"""table."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from camlinkd.cli import files
from camlinkd.cli.options import CameraName, Force
from camlinkd.cli.session import Session, client_command
from camlinkd.cli.waiting import finish

commands = typer.Typer(help="Move a LUT, or another table, between a camera and a CSV file.", no_args_is_help=True)

Table = Annotated[
    Literal["lut", "defect-pixels", "sequencer", "user-data", "ffc"], typer.Argument(case_sensitive=False)
]
TableFile = Annotated[Path, typer.Argument(metavar="FILE", help="A .csv or .json.")]


@commands.command()
@client_command
def read(session: Session, camera: CameraName, table: Table, file: TableFile, force: Force = False) -> None:
    """Save a camera's table to a file."""
    render = files.by_suffix(file, {".csv": _as_csv, ".json": _as_json})
    chosen = session.camera(camera)
    with files.creating(file, force=force) as target:
        target.write(render(finish("Reading", lambda: chosen.read_table.start(table))).encode())
    session.data({"file": str(file)})
    session.say(f"Saved {file}.")


@commands.command()
@client_command
def write(session: Session, camera: CameraName, table: Table, file: TableFile) -> None:
    """Write a file to a camera's table. A feature, such as LUTEnable, puts it to use."""
    data, chosen = files.read(file), session.camera(camera)
    written = finish("Writing", lambda: chosen.write_table.start(table, data))
    session.data(written)
    session.say(f"Written to {chosen.id}, {'and verified' if written['verified'] else 'but it could not be verified'}.")


def _as_json(table: dict[str, Any]) -> str:
    return json.dumps(table) + "\n"


def _as_csv(table: dict[str, Any]) -> str:
    """The service's own CSV, made here because its download shows no progress and cannot be cancelled."""
    rows: list[Any]
    match table:
        case {"values": values}:
            rows = [("index", "value"), *enumerate(values)]
        case {"sets": sets}:
            rows = [("index", "set"), *enumerate(sets)]
        case {"hex": digits}:
            rows = [("index", "byte"), *enumerate(bytes.fromhex(digits))]
        case {"pixels": pixels}:
            rows = [("x", "y"), *pixels]
        case _:
            pairs = zip(table["gain"], table["offset"], strict=True)
            rows = [("pixel", "gain", "offset"), *((pixel, *pair) for pixel, pair in enumerate(pairs))]
    return "".join(",".join(map(str, row)) + "\r\n" for row in rows)
