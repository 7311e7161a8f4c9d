"""The manual's links lead somewhere, and its tables agree with the code."""

import json
import re

import pytest

from camlinkd.app.config import CameraConfig, ClusterConfig, Config, ServerConfig
from camlinkd.grabbers.gentl.options import GenTLOptions
from camlinkd.grabbers.raw.grabber import RawOptions
from camlinkd.hmi.modbus.config import ModbusConfig
from camlinkd.hmi.opcua.config import OpcuaConfig
from camlinkd_client import Camera, Client
from tests.support.manual import PAGES, ROOT, prose, section, text

KEY_TABLES = {
    ServerConfig: ("docs/configuration.md", "`[server]`"),
    CameraConfig: ("docs/configuration.md", "`[cameras.ID]`"),
    ModbusConfig: ("docs/configuration.md", "`[modbus]`"),
    OpcuaConfig: ("docs/configuration.md", "`[opcua]`"),
    ClusterConfig: ("docs/configuration.md", "`[cluster]`"),
    GenTLOptions: ("docs/grabbers.md", "The GenTL grabber"),
    RawOptions: ("docs/grabbers.md", "The raw grabber"),
}


def links(page):
    """Each relative one, as its file and its anchor."""
    for target in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in target:
            name, _, anchor = target.partition("#")
            yield ((ROOT / page).parent / name if name else ROOT / page).resolve(), anchor


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", prose(path))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_and_anchor_resolves():
    broken = [
        f"{page}: {path.name}#{anchor}"
        for page in PAGES
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert {(ROOT / page).resolve() for page in PAGES[1:]} - {path for path, _ in links("README.md")} == set()


def test_lines_wrap_at_120_outside_tables():
    lines = [(page, line) for page in PAGES for line in text(page).splitlines() if not line.startswith("|")]
    assert [(page, line) for page, line in lines if len(line) > 120] == []


def test_each_table_of_the_configuration_has_a_section():
    headings = re.findall(r"(?m)^## `\[(\w+)", text("docs/configuration.md"))
    assert sorted(headings) == sorted(Config.model_fields)


@pytest.mark.parametrize("model", KEY_TABLES, ids=lambda model: model.__name__)
def test_the_keys_and_defaults_are_those_of_the_model(model):
    rows = re.findall(r"(?m)^\| (`.*?) \| (.*?) \|", section(*KEY_TABLES[model]))
    stated = {key: default for keys, default in rows for key in re.findall(r"`(\w+)`", keys)}
    assert stated.keys() == model.model_fields.keys()
    for key, field in model.model_fields.items():
        if field.is_required():
            assert stated[key] == "required", key
        elif field.default in (None, (), [], {}):
            assert stated[key] != "required", key
        else:
            assert stated[key] == f"`{json.dumps(field.default)}`", key


@pytest.mark.parametrize(("kind", "title"), [(Camera, "on a camera"), (Client, "on the client")])
def test_the_python_clients_calls_are_all_listed(kind, title):
    rows = section("docs/python-client.md", "Calls").partition(f"| {title} |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", rows)) == {name for name in dir(kind) if not name.startswith("_")}
