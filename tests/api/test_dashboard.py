import re

import pytest
from websockets.exceptions import InvalidStatus

from tests.support.rig import C, make_token, next_event, problem, sim

HMI = "http://localhost:8443"


async def test_the_pages_and_their_files_need_no_token_and_hold_no_data(start, tmp_path):
    rig = await start(cam=sim("BC040M", frames=False))
    await make_token(rig, tmp_path, "admin")
    for path in ("/", "/panel/cam"):
        page = await rig.http.get(path)
        assert page.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
        for link in re.findall(r'(?:src|href)="([^"]+)"', page.text):
            assert not link.startswith(("/", "http")), "A proxy's path prefix needs relative addresses."
            assert (await rig.http.get(page.url.join(link))).status_code == 200
    assert (await rig.http.get("/panel/cam")).text == (await rig.http.get("/panel/unheard-of")).text
    problem(await rig.http.get(C), 401, "unauthenticated")
    problem(await rig.http.get("/web/%2e%2e/package.json"), 404, "not_found")


async def test_files_are_revalidated_and_typed_whatever_the_system_says(start, monkeypatch):
    monkeypatch.setattr("starlette.responses.guess_type", lambda _: ("text/plain", None))
    rig = await start()
    module = await rig.http.get("/web/client/index.js")
    assert module.headers["content-type"] == "text/javascript; charset=utf-8"
    assert module.headers["cache-control"] == "no-cache"
    again = await rig.http.get("/web/client/index.js", headers={"If-None-Match": module.headers["etag"]})
    assert again.status_code == 304


@pytest.mark.parametrize(("origins", "ancestors", "legacy"), [([], "'none'", "DENY"), ([HMI], HMI, None)])
async def test_only_the_panel_may_be_framed_and_only_by_configured_origins(start, origins, ancestors, legacy):
    rig = await start(server={"allowed_origins": origins})
    panel = (await rig.http.get("/panel/cam")).headers
    assert panel["content-security-policy"].endswith(f"frame-ancestors {ancestors}")
    assert panel.get("x-frame-options") == legacy
    for path in ("/", "/web/panel.html", "/docs", "/v1/cameras"):
        assert (await rig.http.get(path)).headers["x-frame-options"] == "DENY"


async def test_a_socket_takes_its_token_as_a_subprotocol(start, tmp_path):
    rig = await start()
    token = await make_token(rig, tmp_path, "operator")
    async with rig.socket("/v1/events", subprotocols=["camlinkd", f"bearer.{token}"]) as socket:
        assert socket.subprotocol == "camlinkd"
        await next_event(socket, type="snapshot")
    with pytest.raises(InvalidStatus, match="401"):
        await rig.socket("/v1/events", subprotocols=["camlinkd", "bearer.clk_wrong"])
