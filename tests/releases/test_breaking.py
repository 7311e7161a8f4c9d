import copy
import json

import pytest

from tests.releases.breaking import breaking_changes
from tests.releases.keep import KEPT

DOCUMENT = json.loads((KEPT / "0.1.0/openapi.json").read_text("utf-8"))
AUDIT = ("paths", "/v1/audit", "get")
LIMIT = next(n for n, each in enumerate(DOCUMENT["paths"]["/v1/audit"]["get"]["parameters"]) if each["name"] == "limit")
STATUS, APPLY = (("components", "schemas", name) for name in ("CameraStatus", "Apply"))
GONE = object()


def findings(path, value):
    changed = parent = copy.deepcopy(DOCUMENT)
    for key in path[:-1]:
        parent = parent[key]
    if value is GONE:
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    return " ".join(breaking_changes(DOCUMENT, changed))


@pytest.mark.parametrize(
    ("path", "value", "finding"),
    [
        (AUDIT, GONE, "GET /v1/audit is gone"),
        ((*AUDIT, "parameters", LIMIT), GONE, "no longer takes limit"),
        ((*AUDIT, "parameters", LIMIT, "required"), True, "now needs limit"),
        ((*AUDIT, "parameters", LIMIT, "schema", "maximum"), 10, "limit has other bounds"),
        ((*AUDIT, "parameters", LIMIT, "schema", "default"), 10, "limit has another default"),
        ((*AUDIT, "responses", "200", "content", "text/csv"), GONE, "has lost text/csv"),
        ((*AUDIT, "responses", "202"), {}, "may now answer 202"),
        ((*STATUS, "properties", "model"), GONE, "cameras[].model is gone"),
        ((*STATUS, "required"), [], "id may now be missing"),
        ((*STATUS, "properties", "revision", "type"), ["integer", "null"], "revision has another type"),
        ((*STATUS, "properties", "state", "enum"), ["online", "asleep"], "state has other values"),
        (("components", "schemas", "StreamStatus", "properties", "fps"), GONE, "stream.fps is gone"),
        ((*APPLY, "required"), ["select", "atomic"], "atomic is now needed"),
        ((*APPLY, "properties", "profile"), {"type": "string"}, "profile has another type"),
        (("components", "schemas", "Problem", "properties", "code"), GONE, "4XX.code is gone"),
    ],
)
def test_a_break_is_found(path, value, finding):
    assert finding in findings(path, value)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("paths", "/v1/new"), {"get": {}}),
        ((*AUDIT, "description"), "Other words."),
        ((*AUDIT, "parameters", LIMIT, "schema", "maximum"), 10**6),
        ((*STATUS, "properties", "new"), {"type": "string"}),
        ((*STATUS, "properties", "model"), {"type": "string"}),
        ((*APPLY, "properties", "new"), {"type": "boolean"}),
        ((*APPLY, "required"), []),
    ],
)
def test_what_only_adds_is_no_break(path, value):
    assert findings(path, value) == ""
