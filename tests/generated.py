"""The files that follow from the code. `make generate` writes them, and a test fails when they are stale."""

import asyncio
import json
import re
import textwrap
from pathlib import Path

from camlinkd.app.config import Config
from camlinkd.app.service import build_application
from camlinkd.cameras.catalog import MODEL_NAMES
from camlinkd.hmi.modbus import tags
from camlinkd.simulator import create_camera
from tests.support.virtual_time import adjust, live_camera

ROOT = Path(__file__).parent.parent


def openapi():
    return json.dumps(build_application(Config()).openapi(), indent=1, ensure_ascii=False) + "\n"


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
    elif getattr(feature, "room", None):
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
    for table, title in titles.items():
        lines += [f"### {title}", "", "| address | name | type | meaning |", "| --- | --- | --- | --- |"]
        lines += [*(f"| {t.address} | {t.name} | {t.type} | {t.meaning} |" for t in tags.BY_TABLE[table]), ""]
    codes = ", ".join(f"{number} `{code}`" for number, code in enumerate(tags.ERRORS))
    return "\n".join([*lines, "### Error numbers", "", textwrap.fill(f"{codes}.", 120)])


def with_section(path, section):
    before, start, rest = (ROOT / path).read_text("utf-8").partition("<!-- generated: make generate -->\n")
    _, end, after = rest.partition("<!-- end of generated -->\n")
    return f"{before}{start}{section}\n{end}{after}"


FILES = {
    "docs/hmi.md": lambda: with_section("docs/hmi.md", modbus_map()),
    "openapi/openapi.json": openapi,
    "docs/cameras.md": lambda: with_section("docs/cameras.md", feature_tables()),
}

if __name__ == "__main__":
    for name, make in FILES.items():
        (ROOT / name).write_text(make(), "utf-8")
