from playwright.async_api import expect

from tests.browser.steps import button, feature, open_tab, press, see, visit
from tests.support.rig import ok, sim


async def test_a_double_click_acts_once_whatever_slides_under_the_pointer(start, page):
    rig = await start(cam=sim("BC040M", frames=False))
    ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 1, "Gamma": 1, "BlackLevel": 0}}))
    await visit(page, rig, "profiles")
    await button(page, "Remove 1").dblclick()
    await expect(page.get_by_role("group", name="Values").locator("tbody tr")).to_have_count(2)
    await press(page, "Remove 1")
    await expect(feature(page, "Feature 1")).to_have_value("BlackLevel")


async def test_a_value_refused_as_its_tab_is_left_is_told_of(start, browser, page):
    browser.allow(r"status of 422 .*/features")
    rig = await start(cam=sim("BC040M", frames=False))
    await visit(page, rig, "cameras/cam")
    await feature(page, "Width").fill("333")
    await open_tab(page, "Link")
    await see(page.locator(".notice.bad"), "Width: ")
