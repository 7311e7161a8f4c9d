import re
from urllib.parse import urlsplit

from playwright.async_api import expect

from tests.browser.steps import button, enter, feature, picture_is, press, see, visit
from tests.support.rig import C, ok, serve, sim


async def test_a_pulled_cable_freezes_the_picture_plainly_until_it_returns(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(ExposureTime=100_000)
    await visit(page, rig, "cameras/cam/simulator")
    await picture_is(page, "live")
    await page.get_by_role("switch", name="Cable").uncheck()
    await see(page, re.compile(r"Not live · \d+ s old"))
    await see(page.locator(".heading"), "Offline")
    await page.get_by_role("switch", name="Cable").check()
    await picture_is(page, "live")
    await see(page.locator(".heading"), "Online")
    await expect(page.get_by_text("Not live")).to_be_hidden()
    await press(page, "Stop", "Start")
    await see(page.locator(".heading"), "Online")


async def test_an_open_page_outlives_a_restart(browser, page, tmp_path):
    browser.allow("ERR_CONNECTION_(REFUSED|RESET)", "ERR_EMPTY_RESPONSE", "WebSocket connection to .* failed")
    # A stopping service drops its cameras before its port.
    browser.allow("status of 404 .*/v1/cameras/cam/features")
    cameras = {"cam": sim("BC040M")}
    async with serve(cameras, tmp_path) as rig:
        await rig.change(Gain=4, ExposureTime=100_000)
        await visit(page, rig, "cameras/cam")
        await picture_is(page, "live")
        await expect(feature(page, "Gain")).to_have_value("4")
    await expect(page.get_by_role("alert")).to_contain_text("No connection to the service")
    await picture_is(page, "frozen")
    async with serve(cameras, tmp_path, server={"port": urlsplit(rig.service.url).port}):
        await picture_is(page, "live")
        await expect(feature(page, "Gain")).to_have_value("0")
        await expect(page.get_by_role("alert")).to_be_hidden()
        await page.close()


async def test_a_warning_comes_and_goes_on_an_open_page(page, start, monkeypatch):
    rig = await start(cam=sim("BC040M"))
    await visit(page, rig, "cameras/cam")
    await picture_is(page, "live")
    warning = "Replies on <b>COM5</b> come late."
    monkeypatch.setattr("camlinkd.links.link.Link.warning", warning)
    await expect(page.get_by_text(warning)).to_be_visible()
    monkeypatch.setattr("camlinkd.links.link.Link.warning", None)
    await expect(page.get_by_text(warning)).to_be_hidden()


async def test_dismiss_ends_the_warnings_that_can_be_ended(page, start, monkeypatch):
    rig = await start(cam=sim("BC040M", frames=False))
    doubt, lasting = "A write of the LUT was interrupted. Write it again.", "Replies on COM5 come late."
    rig.service.fleet["cam"].stored.warn(doubt, ["lut"])
    monkeypatch.setattr("camlinkd.links.link.Link.warning", lasting)
    await visit(page, rig, "cameras/cam")
    banner = page.locator(".trouble:visible")
    await expect(banner).to_contain_text(doubt)
    await press(banner, "Dismiss")
    await see(page, "What is left stays until its cause is gone.")
    await expect(banner.locator("p")).to_have_text(lasting)
    assert (await rig.status())["warnings"] == [lasting]
    monkeypatch.setattr("camlinkd.links.link.Link.warning", None)
    await expect(banner).to_have_count(0)


async def test_errors_on_the_panel_end_when_the_camera_is_back(start, browser, page):
    browser.allow(r"status of 409 .*/(features|trigger)")
    rig = await start(cam=sim("BC040M", frames=False))
    await page.goto(f"{rig.service.url}/panel/cam?controls=Gain,trigger")
    await expect(feature(page, "Gain")).to_have_value("0")
    ok(await rig.http.post(f"{C}/release"))
    await see(page.locator("header"), "Released")
    await enter(page, "Gain", "3")
    await expect(feature(page, "Gain")).to_have_attribute("aria-invalid", "true")
    await press(page, "Trigger")
    await expect(page.locator(".notice.bad")).to_be_visible()
    await rig.done(await rig.http.post(f"{C}/reclaim"))
    await expect(feature(page, "Gain")).to_have_accessible_description("")
    await expect(page.locator(".notice.bad")).to_have_count(0)


async def test_a_link_that_was_released_before_a_restart_is_reclaimed_from_its_page(start, page, tmp_path):
    camera = sim("BC040M")
    async with serve({"cam": camera}, tmp_path) as earlier:
        ok(await earlier.http.post(f"{C}/release"))
    await visit(page, await start(cam=camera), "cameras/cam/link")
    await see(page.locator(".heading"), "Released")
    await press(page, "Reclaim the link")
    await see(page.locator(".heading"), "Online")


async def test_a_line_camera_that_is_silent_from_the_start_is_woken_from_its_page(start, page):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False), wait=False)
    rig.simulator().poke(0x11, 1)
    await visit(page, rig, "cameras/cam")
    await press(page, "Set TriggerMode to Off")
    await see(page.locator(".heading"), "Online")
    await expect(button(page, "Set TriggerMode to Off")).to_be_hidden()
    # In external sync the line rate has no value, which its slider must bear.
    await feature(page, "TriggerMode").select_option(label="On")
    await see(page.locator(".heading"), "Waiting for sync")
    await expect(feature(page, "AcquisitionLineRate")).to_be_disabled()
    await feature(page, "TriggerMode").select_option(label="Off")
    await expect(feature(page, "AcquisitionLineRate")).to_be_enabled()
