"""Every name outside the HTTP API that users may have written into a script or a file."""

import inspect
import re
from pathlib import Path

import typer.main
import yaml

import camlinkd.grabbers
import camlinkd_client
from camlinkd import cli
from camlinkd.app.config import Config
from camlinkd.cameras.registry import all_models
from camlinkd.hmi.modbus import tags

ROOT = Path(__file__).parents[2]


def public_names():
    yield from _commands(typer.main.get_command(cli._app), "camlinkd")
    schema = Config.model_json_schema()
    for table, described in {"Config": schema, **schema["$defs"]}.items():
        yield from (f"configuration {table}.{key}" for key in described["properties"])
    for module in (camlinkd_client, camlinkd.grabbers):
        for name in module.__all__:
            yield f"python {module.__name__}.{name}"
            if inspect.isclass(value := getattr(module, name)) and not issubclass(value, Exception):
                yield from (f"python {name}.{each}" for each in dir(value) if not each.startswith("_"))
    for name in camlinkd_client.answers.__all__:
        fields = getattr(getattr(camlinkd_client.answers, name), "__annotations__", ())
        yield from (f"python answers.{name}", *(f"python answers.{name}.{each}" for each in fields))
    exports = re.findall(r"export \{(.*?)\}", (ROOT / "clients/web/src/client/index.js").read_text("utf-8"))
    yield from (f"javascript {name.strip()}" for each in exports for name in each.split(","))
    for kind, message in yaml.safe_load((ROOT / "openapi/asyncapi.yaml").read_text("utf-8"))["components"][
        "messages"
    ].items():
        yield from (
            f"message {kind}.{key}" for key in (message.get("x-header") or message["payload"]).get("properties", ())
        )
    yield from (f"modbus {table} {t.address} {t.name} {t.type}" for table, each in tags.BY_TABLE.items() for t in each)
    yield from (f"modbus error {number} {code}" for number, code in enumerate(tags.ERRORS))
    yield from {f"feature {model.family} {name}" for model in all_models() for name in model.by_name}


def _commands(command, path):
    yield path
    yield from (f"{path} {flag}" for each in command.params for flag in each.opts if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")
