import json
import re

import jsonschema
import pytest
import yaml

from camlinkd.api.routes import sockets
from tests.generated import FILES, ROOT
from tests.support.rig import C, next_event, next_frame, sim

ASYNCAPI = yaml.safe_load((ROOT / "openapi/asyncapi.yaml").read_text("utf-8"))


@pytest.mark.parametrize("name", FILES)
def test_generated_files_are_current(name):
    assert (ROOT / name).read_text("utf-8") == FILES[name](), "Run make generate."


def test_no_field_of_a_request_has_a_default_that_a_generator_would_require():
    document = json.loads((ROOT / "openapi/openapi.json").read_bytes())
    bodies = [each.get("requestBody") for operations in document["paths"].values() for each in operations.values()]
    reached, text = set(), json.dumps(bodies)
    while more := set(re.findall(r'/schemas/([^"]+)"', text)) - reached:
        reached |= more
        text += json.dumps([document["components"]["schemas"][name] for name in more])
    assert {"Select", "Profile"} <= reached
    assert '"default":' not in text


def check_message(message, schema_name):
    openapi = json.loads((ROOT / "openapi/openapi.json").read_text("utf-8"))
    schema = json.loads(json.dumps(ASYNCAPI["components"]["messages"][schema_name]).replace("openapi.json#", "#"))
    schema = schema.get("x-header") or schema["payload"]
    jsonschema.validate(message, {**schema, "components": openapi["components"]})
    assert message.keys() == schema["properties"].keys()


def test_asyncapi_lists_every_socket_with_its_options():
    served = {route.path: {field.alias for field in route.dependant.query_params} for route in sockets.router.routes}
    described = {
        channel["address"]: set(channel.get("bindings", {}).get("ws", {}).get("query", {}).get("properties", ()))
        for channel in ASYNCAPI["channels"].values()
    }
    assert described == served


async def test_real_messages_are_as_asyncapi_describes_them(start):
    rig = await start(cam=sim("BC040M"))
    async with rig.socket(f"{C}/frames") as frames:
        check_message((await next_frame(frames))[0], "frame")
    async with rig.socket("/v1/events") as events:
        check_message(await next_event(events), "snapshot")
        await rig.change(Gain=1)
        check_message(await next_event(events, type="features"), "features")
        check_message(await next_event(events, type="stats"), "stats")
        await rig.http.post(f"{C}/user-sets/1/save", headers={"Prefer": "respond-async"})
        check_message(await next_event(events, type="versions"), "versions")
        check_message(await next_event(events, type="job", state="succeeded"), "job")
        await rig.http.put("/v1/profiles/p", json={"features": {"Gain": 2}})
        check_message(await next_event(events, type="profile"), "profile")
        await rig.http.post("/v1/fleet/apply", json={"select": {}, "profile": "p"})
        check_message(await next_event(events, type="assignment"), "assignment")
        check_message(await next_event(events, type="drift"), "drift")
        await rig.service.fleet["cam"].close()
        check_message(await next_event(events, type="state"), "state")
