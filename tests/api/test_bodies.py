"""A body is taken or refused, and never ignored."""

import json
import re

import pytest

from tests.generated import ROOT
from tests.support.rig import C, ok, problem, sim

pytestmark = pytest.mark.any_node


def routes_without_a_body():
    for path, operations in json.loads((ROOT / "openapi/openapi.json").read_bytes())["paths"].items():
        for method, operation in operations.items():
            if "requestBody" not in operation:
                yield method, re.sub(r"\{\w+}", "1", path.replace("/v1/cameras/{id}", C))


async def test_every_route_that_takes_no_body_refuses_one(start):
    rig = await start(cam=sim("BC040M"))
    routes = list(routes_without_a_body())
    assert ("post", f"{C}/user-sets/1/save") in routes
    for method, path in routes:
        response = await rig.http.request(method, path, json={"dry_run": True})
        assert "takes no body" in problem(response, 422, "invalid_request"), path
    status = await rig.status()
    assert (status["state"], status["stream"]["state"]) == ("online", "streaming")


async def test_a_trigger_with_its_options_in_the_body_is_not_fired(start):
    async def in_chunks():
        yield b"width_us=500"

    rig = await start(cam=sim("BC040M"))
    await rig.change(TriggerMode="On", ExposureMode="TriggerWidth")
    for body in (b'{"width_us": 500}', b"[]", b"\xff", in_chunks()):
        assert "width_us" in problem(await rig.http.post(f"{C}/trigger", content=body), 422, "invalid_request")
    problem(await rig.http.post("/v1/fleet/trigger", json={"width_us": 500}), 422, "invalid_request")
    assert (await rig.status())["triggers"]["sent"] == 0


async def test_a_body_that_says_nothing_is_as_good_as_none(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TriggerMode="On", TriggerSource="Software")
    bodies = (b"", b"{}", b"{ }\r\n", b"null", b"\n", b'""', "{}".encode("utf-8-sig"), "{}".encode("utf-16"))
    for body in bodies:
        ok(await rig.http.post(f"{C}/trigger", content=body, headers={"Content-Type": "application/json"}))
        ok(await rig.http.request("GET", C, content=body))
    assert (await rig.status())["triggers"]["sent"] == len(bodies)
