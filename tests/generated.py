"""The files that follow from the code. `make generate` writes them, and a test fails when they are stale."""

import asyncio
import enum
import inspect
import json
import re
import sys
import textwrap
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main

from camlinkd.api.roles import is_public, role_for
from camlinkd.api.routes import sockets
from camlinkd.app.config import Config
from camlinkd.app.service import build_application
from camlinkd.cameras.registry import MODEL_NAMES
from camlinkd.cli import _app
from camlinkd.hmi.modbus import tags
from camlinkd.simulator import create_camera
from tests.generated_answers import answers_source
from tests.support.virtual_time import adjust, live_camera

ROOT = Path(__file__).parent.parent


def openapi():
    return json.dumps(build_application(Config()).openapi(), indent=1, ensure_ascii=False) + "\n"


def answers():
    return answers_source(json.loads(openapi())["components"]["schemas"])


def table(columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def in_code(names):
    return ", ".join(f"`{name}`" for name in names)


def route_tables():
    rows = {}
    for path, operations in build_application(Config()).openapi()["paths"].items():
        for method, operation in operations.items():
            name = operation["operationId"]
            role = "anyone" if is_public(path) else role_for(name, {method.upper()})
            query = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "query"]
            job = "yes" * ("202" in operation["responses"])
            row = [f"`{method.upper()} {path}`", role, job, in_code(query), f"`{name}`"]
            rows.setdefault(operation["tags"][0], []).append(row)
    tables = {tag: table(["route", "role", "job", "query", "operation id"], its) for tag, its in rows.items()}
    tables["WebSockets"] = table(
        ["route", "role", "query"],
        [
            [f"`{route.path}`", "viewer", in_code(field.alias for field in route.dependant.query_params)]
            for route in sockets.router.routes
        ],
    )
    return "\n\n".join(f"## {title}\n\n{text}" for title, text in tables.items())


def leaf_commands(group, words=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaf_commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def parameter_row(command, parameter):
    """How it is written, and what it means."""
    value, meaning = parameter.metavar or parameter.name.upper(), [parameter.help]
    if parameter.opts[0].startswith("-"):
        value = ", ".join([*parameter.opts, *parameter.secondary_opts]) + ("" if parameter.is_flag else f" {value}")
    annotation = inspect.signature(command.callback).parameters[parameter.name].annotation
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, enum.EnumType):
            meaning.append(f"One of {in_code(each.value for each in kind)}.")
        elif get_origin(kind) is Literal:
            meaning.append(f"One of {in_code(get_args(kind))}.")
    if parameter.default not in (None, "", (), False, True):
        meaning.append(f"Default: `{parameter.default}`.")
    return value, " ".join(filter(None, meaning))


def command_section(name, command):
    usage, rows = ["camlinkd", name], []
    for parameter in command.params:
        if parameter.name in ("url", "token", "ca_file", "as_json"):
            continue
        written, meaning = parameter_row(command, parameter)
        if parameter.required or not written.startswith("-"):
            usage.append(written if parameter.required or written.startswith("[") else f"[{written}]")
        if meaning:
            rows.append([f"`{written}`".replace("|", r"\|"), meaning])
    text = textwrap.fill(" ".join(command.help.split()), 120)
    return "\n\n".join([f"### `{' '.join(usage)}`", text, *([table(["argument", "meaning"], rows)] if rows else [])])


def command_reference():
    local, remote = ["## On this machine"], ["## Through a running service"]
    for name, command in leaf_commands(typer.main.get_command(_app)):
        is_remote = any(parameter.name == "url" for parameter in command.params)
        (remote if is_remote else local).append(command_section(name, command))
    return "\n\n".join(local + remote)


async def factory_settings(model):
    simulator = create_camera(model, wire_time=False)
    adjust(simulator, faults={"limits_readable": False})
    async with live_camera(model, simulator=simulator) as (camera, _):
        return camera.settings


def values_cell(feature, state):
    if not feature.writable:
        return "read-only"
    if feature.kind in ("boolean", "string"):
        return "true, false" if feature.kind == "boolean" else "text"
    if feature.choices:
        text = ", ".join(f"{each:.8g}" if isinstance(each, float) else str(each) for each in feature.choices)
        text = re.sub(r"UserSet2, .* UserSet14,", "...,", text)
    elif getattr(feature, "shared_limit", None):
        text = "{} to {}".format(*feature.count_range(state))
    else:
        bounds = feature.bounds(state)
        text = f"{bounds.minimum:.8g} to {bounds.maximum:.8g}"
    return f"{text} {feature.unit or ''}".strip()


def family_table(title, all_settings):
    lines = [f"### {title}", "", "| feature | register | values | meaning |", "| --- | --- | --- | --- |"]
    for name, feature in all_settings[0].model.by_name.items():
        models_by_cell = {}
        for settings in all_settings:
            its = settings.model.by_name.get(name)
            cell = values_cell(its, settings.state) if its else "absent"
            models_by_cell.setdefault(cell, []).append(re.sub(r"FS-B(\d+K).*", r"\1", settings.model.name))
        cells = [f"{', '.join(dict.fromkeys(models))}: {cell}" for cell, models in models_by_cell.items()]
        values = "<br>".join(cells if len(cells) > 1 else models_by_cell)
        registers = " ".join(f"0x{r.address:02X}" for r in feature.registers if r.kept is None)
        lines.append(f"| `{name}` | {registers} | {values} | {feature.doc} |")
    return "\n".join(lines)


def feature_tables():
    families = [[name for name in MODEL_NAMES if name.startswith(prefix)] for prefix in ("BC", "CSC", "FS")]
    titled = {", ".join(names): names for names in families} | {"Any other CSC model": ["CSCV90BC3"]}
    return "\n\n".join(
        family_table(title, [asyncio.run(factory_settings(name)) for name in names]) for title, names in titled.items()
    )


def modbus_map():
    titles = {
        "input": "Input registers",
        "holding": "Holding registers",
        "discrete": "Discrete inputs",
        "coil": "Coils",
    }
    lines = []
    for kind, title in titles.items():
        rows = [[str(t.address), t.name, t.type, t.meaning] for t in tags.BY_TABLE[kind]]
        lines += [f"### {title}", "", table(["address", "name", "type", "meaning"], rows), ""]
    codes = ", ".join(f"{number} `{code}`" for number, code in enumerate(tags.ERRORS))
    return "\n".join([*lines, "### Error numbers", "", textwrap.fill(f"{codes}.", 120)])


def with_section(path, section):
    before, start, rest = (ROOT / path).read_text("utf-8").partition("<!-- generated: make generate -->\n")
    _, end, after = rest.partition("<!-- end of generated -->\n")
    return f"{before}{start}{section}\n{end}{after}"


FILES = {
    "docs/commands.md": lambda: with_section("docs/commands.md", command_reference()),
    "docs/routes.md": lambda: with_section("docs/routes.md", route_tables()),
    "docs/hmi.md": lambda: with_section("docs/hmi.md", modbus_map()),
    "openapi/openapi.json": openapi,
    "clients/python/camlinkd_client/answers.py": answers,
    "docs/cameras.md": lambda: with_section("docs/cameras.md", feature_tables()),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or FILES:
        (ROOT / name).write_text(FILES[name](), "utf-8")
