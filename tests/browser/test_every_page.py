import re

from axe_playwright_python.async_playwright import Axe
from playwright.async_api import expect

from tests.browser.chromium import TOUCH_PANEL
from tests.browser.steps import feature, picture_is, press, see, visit
from tests.support.rig import make_token, ok, sim

HOSTILE = '"><img src=x>'
# Each page, and a text that shows it to be complete.
PAGES = {
    "": HOSTILE,
    "cameras/cam/features?search=device": "DeviceUserID",
    "cameras/cam/capture": "TriggerDelay",
    "cameras/cam/lut": "LUTEnable",
    "cameras/cam/defects": "DefectPixelCorrectionEnable",
    "cameras/cam/sequencer": "SequentialShutterEnable",
    "cameras/cam/backup": "none yet",
    "cameras/cam/simulator": "Lens cap",
    "cameras/line/flat-field": "Factory",
    "cameras/line/user-sets": "Factory",
    "cameras/line/registers": "CameraType",
    "cameras/line/link": re.compile("^Time$"),
    "profiles": "Dry run",
    "drift": "Gain",
    "jobs": "Succeeded",
    "audit": HOSTILE,
    "cameras/%3Cimg%20src=x%3E": "no camera named <img src=x>",
}
ALSO_DARK = ("", "cameras/cam/capture", "profiles", "drift")
_SERIOUS = """async (options) => (await axe.run(options)).violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`))"""


async def check(page, where):
    options = {"resultTypes": ["violations"]}
    assert await page.evaluate(_SERIOUS, options) == [], where
    if where in ALSO_DARK:
        await page.emulate_media(color_scheme="dark")
        await expect(page.locator("html")).to_have_attribute("data-theme", "dark")
        assert await page.evaluate(_SERIOUS, options | {"runOnly": ["color-contrast"]}) == [], where
        await page.emulate_media(color_scheme="light")
        await expect(page.locator("html")).to_have_attribute("data-theme", "light")
    await expect(page.locator("img[src=x]")).to_have_count(0)
    assert await page.locator("main").evaluate("(main) => main.scrollWidth <= innerWidth"), where


async def test_every_page_fits_a_touch_panel_passes_axe_and_keeps_text_as_text(start, browser, page, tmp_path):
    browser.allow(r"status of 401 .*/v1/session")
    rig = await start(cam=sim("BC040M", labels={HOSTILE: HOSTILE}), line=sim("FS-B2KU7CLU", frames=False))
    ok(await rig.http.put("/v1/profiles/day", json={"description": HOSTILE, "features": {"Gain": 1}}))
    order = {"profile": "day", "select": {"ids": ["cam"]}}
    await rig.done(await rig.http.post("/v1/fleet/apply", json=order, headers={"Prefer": "respond-async"}))
    await rig.change(DeviceUserID=HOSTILE, Gain=2, Width=128, Height=96, ExposureTime=200_000)
    await page.set_viewport_size(TOUCH_PANEL)
    await page.add_init_script(Axe().axe_script)
    for route, text in PAGES.items():
        await visit(page, rig, route)
        await expect(page.locator("main").get_by_text(text).locator("visible=true").first).to_be_visible()
        if route == "profiles":
            await press(page, "Dry run")
            await see(page, "Would change")
        # Rows are all alike, and axe takes its time over each.
        await page.locator("tbody tr:nth-child(n + 6)").evaluate_all("(rows) => rows.forEach((row) => row.remove())")
        await check(page, route)
    await page.goto(f"{rig.service.url}/panel/cam?controls=ExposureTime,DeviceUserID,ReverseX,trigger")
    await expect(feature(page, "DeviceUserID")).to_have_value(HOSTILE)
    await picture_is(page, "live")
    await check(page, "panel")
    await page.goto("about:blank")
    await make_token(rig, tmp_path, "viewer")
    await visit(page, rig)
    await see(page, "Token")
    await check(page, "login")


async def test_it_works_by_keyboard(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(ExposureTime=100_000)

    async def tab_to(element):
        await expect(element).to_be_visible()
        for _ in range(60):
            await page.keyboard.press("Tab")
            if await element.evaluate("(element) => element === document.activeElement"):
                return
        raise AssertionError(f"Tab does not reach {element}.")

    await visit(page, rig)
    await tab_to(page.locator("cam-tile a"))
    await page.keyboard.press("Enter")
    await see(page, "Histogram")
    await tab_to(page.locator("cam-stage canvas"))
    await page.keyboard.press("+")
    await see(page, "/ 255")
    await tab_to(page.get_by_label("Gain slider"))
    for _ in range(3):
        await page.keyboard.press("ArrowRight")
    await expect(page.get_by_label("Gain slider")).to_have_attribute("aria-valuetext", "0.3 dB")
