"""The source of the Python client's `answers.py`, from the schemas of the OpenAPI document."""

import json
import keyword
import re
from pathlib import Path

CLIENT = Path(__file__).parent.parent / "clients/python/camlinkd_client"

_START = '''"""The shapes of the service's answers. At run time each is the plain dictionary that the service sent."""

# Generated from openapi/openapi.json by `make generate`.

from typing import Any, Literal, TypedDict

__all__ = [
{names}]

Value = bool | int | float | str
Event = dict[str, Any]
"""Its `type` tells which other keys it has."""
'''
_ALIASES = {"Event", "Value"}
# Their keys vary, which a TypedDict cannot say.
_OPEN = {"Problem", "Faults"}
_SIMPLE = {"boolean": "bool", "integer": "int", "number": "float", "string": "str", "null": "None"}
_WIDTH = 120


def answers_source(schemas):
    """Has the shapes that the client's calls name, and those within them. One that is there already is public, and
    stays."""
    names = set(re.findall(r'^    "(\w+)",$', (CLIENT / "answers.py").read_text("utf-8").partition("\n]")[0], re.M))
    for path in CLIENT.rglob("*.py"):
        names.update(re.findall(r"\banswers\.([A-Z]\w+)", path.read_text("utf-8")))
    shapes = {}

    def define(name):
        # Those within it come first, since annotations are evaluated on import.
        if name not in shapes:
            fields = {key: annotation(field, define) for key, field in schemas[name]["properties"].items()}
            shapes[name] = _typed_dict(name, fields)
        return name

    for name in sorted(names - _ALIASES):
        define(name)
    start = _START.format(names="".join(f'    "{name}",\n' for name in sorted({*shapes, *_ALIASES})))
    return "\n\n".join([start, *shapes.values()])


def annotation(schema, define):
    """`define` is given the name of each schema that this one refers to, and returns it."""
    if name := schema.get("$ref", "").rpartition("/")[2]:
        return "dict[str, Any]" if name in _OPEN else define(name)
    if choices := ([schema["const"]] if "const" in schema else schema.get("enum")):
        return f"Literal[{', '.join(json.dumps(each) if isinstance(each, str) else repr(each) for each in choices)}]"
    kind = schema.get("type")
    if options := schema.get("anyOf") or (isinstance(kind, list) and [{"type": each} for each in kind]):
        members = [annotation(each, define) for each in options]
        if {"bool", "float", "str"} <= set(members):
            members = ["Value", *(each for each in members if each not in ("bool", "int", "float", "str"))]
        return " | ".join(each for each in dict.fromkeys(members) if each != "int" or "float" not in members)
    if kind == "array":
        return f"list[{annotation(schema.get('items', {}), define)}]"
    if kind == "object":
        values = schema.get("additionalProperties")
        return f"dict[str, {annotation(values, define) if isinstance(values, dict) else 'Any'}]"
    return _SIMPLE[kind] if kind else "Any"


def _typed_dict(name, fields):
    if any(keyword.iskeyword(key) or not key.isidentifier() for key in fields):
        entries = "".join(f'        "{key}": {kind},\n' for key, kind in fields.items())
        return f'{name} = TypedDict(\n    "{name}",\n    {{\n{entries}    }},\n)\n'
    lines = (f"    {key}: {kind}" for key, kind in fields.items())
    body = "".join(f"{line}  # noqa: E501  # fmt: skip\n" if len(line) > _WIDTH else f"{line}\n" for line in lines)
    return f"class {name}(TypedDict):\n{body}"
