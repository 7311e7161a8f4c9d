import asyncio
from contextlib import asynccontextmanager

from playwright.async_api import expect

from camlinkd.store import tokens
from tests.browser.steps import button, enter, feature, log_in, open_tab, picture_is, press, see, visit
from tests.support.rig import make_token, sim, until, with_database

NEEDS_LOGIN = r"status of 401 .*/v1/session"


@asynccontextmanager
async def hmi():
    """Another site, whose page is a frame around the address in its own query."""

    async def answer(reader, writer):
        try:
            if request := (await reader.read(65536)).decode():
                address = request.split()[1].partition("?")[2]
                body = f'<link rel="icon" href="data:,"><iframe src="{address}" width="800" height="480"></iframe>'
                writer.write(f"HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\n{body}".encode())
        finally:
            writer.close()

    handlers = []

    def accept(reader, writer):
        handlers.append(asyncio.create_task(answer(reader, writer)))

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        try:
            yield f"http://localhost:{server.sockets[0].getsockname()[1]}"
        finally:
            for handler in handlers:
                handler.cancel()
            await asyncio.gather(*handlers, return_exceptions=True)


async def test_a_viewer_logs_in_and_sees_no_control(start, browser, page, tmp_path):
    browser.allow(NEEDS_LOGIN)
    rig = await start(cam=sim("BC040M"))
    await rig.change(ExposureTime=100_000)
    await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 2}})
    await rig.done(await rig.http.post("/v1/fleet/apply", json={"profile": "day", "select": {}}))
    await rig.change(Gain=3)
    token = await make_token(rig, tmp_path, "viewer")
    await visit(page, rig, "cameras/cam")
    await log_in(page, "clk_wrong")
    await see(page, "The token is unknown or revoked.")
    await log_in(page, token)
    await picture_is(page, "live")
    await expect(feature(page, "Gain")).to_have_text("3 dB")
    await expect(page.locator("cam-feature :is(input, select)")).to_have_count(0)
    tabs = {"Capture": "Missed", "User sets": "Factory", "Backup": "none yet", "Registers": "0x20407C", "Link": "Time"}
    await expect(page.get_by_role("navigation", name="Camera").get_by_role("link")).to_have_text(["Features", *tabs])
    offered = set()
    for name, text in (tabs | {"Profiles": "All cameras", "Drift 1": "against"}).items():
        await open_tab(page, name)
        await see(page, text)
        offered.update(await page.locator("main button").all_inner_texts())
    looking = {"−", "Fit", "+", "Saturation", "Refresh"}
    assert offered == looking | {"PNG", "TIFF", "NPY", "JPG", "Save .json", "Save .pfs"}
    await page.reload()
    await press(page, "Log out")
    await expect(page.get_by_label("Token")).to_be_visible()


async def test_a_panel_in_another_sites_frame(start, browser, page, tmp_path):
    browser.allow(NEEDS_LOGIN, r"status of 403 .*/(v1/session\?token|chromewebdata)", "X-Frame-Options")
    async with hmi() as site, hmi() as stranger:
        rig = await start(server={"allowed_origins": [site]}, cam=sim("BC040M"))
        await rig.change(ExposureTime=100_000)
        viewer, operator = [await make_token(rig, tmp_path, role) for role in ("viewer", "operator")]
        panel, frame = (
            f"{rig.service.url}/panel/cam?controls=Gain,DeviceUserID,acquisition",
            page.frame_locator("iframe"),
        )
        addresses = []
        page.on("request", lambda request: addresses.append(request.url))
        page.on("websocket", lambda socket: addresses.append(socket.url))

        await page.goto(f"{site}/?{panel}&token={viewer}")
        await picture_is(frame, "live")
        await expect(frame.locator("cam-feature label")).to_have_text(["Gain", "DeviceUserID"])
        await expect(feature(frame, "Gain")).to_have_text("0 dB")
        await press(frame, "Log in")
        await log_in(frame, operator)
        await expect(button(frame, "Stop")).to_be_visible()
        await expect(frame.locator("cam-feature[data-name=DeviceUserID] output")).to_be_visible()
        await enter(frame, "Gain", "2")
        await until(lambda: rig.service.fleet["cam"].settings.describe("Gain").value == 2)
        await picture_is(frame, "live")
        assert not [address for address in addresses if operator in address]
        await press(frame, "Log out")
        await expect(feature(frame, "Gain")).to_have_text("2 dB")

        await page.goto(f"{site}/?{panel}&token={operator}")
        await see(frame, "Only a viewer's token may go in a URL")
        await expect(frame.get_by_label("Token")).to_be_visible()

        await page.goto(f"{stranger}/?{panel}&token={viewer}")
        await until(lambda: page.frames[-1].url.startswith("chrome-error:"))


async def test_logging_out_ends_other_tabs_and_a_revoked_user_is_told_why(start, browser, page, tmp_path):
    browser.allow(r"status of 401 ", "WebSocket connection to .* failed")
    rig = await start(cam=sim("BC040M", frames=False))
    token = await make_token(rig, tmp_path, "operator")
    await visit(page, rig)
    await log_in(page, token)
    await see(page, "1 of 1 online")
    async with page.expect_popup() as opened:
        await page.evaluate("void open(location.href)")
    other = await opened.value
    await press(other, "Log out")
    await see(page, "You have logged out in another tab.")
    await log_in(other, token)
    await see(page, "1 of 1 online")
    await other.close()
    await asyncio.to_thread(with_database, tmp_path, tokens.revoke, "a operator")
    await see(page, "Your token has been revoked.")
    await page.reload()
    await see(page, "Your token has been revoked.")
