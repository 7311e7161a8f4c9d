import re
from urllib.parse import urlsplit

from playwright.async_api import expect

from tests.browser.steps import feature, picture_is, press, see, visit
from tests.support.rig import serve, sim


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
