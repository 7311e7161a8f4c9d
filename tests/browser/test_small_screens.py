from playwright.async_api import expect

from tests.browser.chromium import TOUCH_PANEL
from tests.browser.steps import button, feature, picture_is, press, see, visit
from tests.support.rig import sim, until

_STICKING_OUT = """(all) => all.filter((each) => {
    const { left, right } = each.getBoundingClientRect();
    return left < 0 || right > innerWidth || each.scrollWidth > each.clientWidth + 1;
}).map((each) => each.textContent)"""


async def swipe(page, element, dx, dy):
    """With a finger, from near the element's right end."""
    box = await element.bounding_box()
    x, y = box["x"] + 0.8 * box["width"], box["y"] + box["height"] / 2
    touch = await page.context.new_cdp_session(page)
    await touch.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    for step in range(11):
        point = {"x": x + dx * step / 10, "y": y + dy * step / 10}
        kind = "touchMove" if step else "touchStart"
        await touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    await touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


async def test_a_finger_moves_a_slider_only_by_going_sideways(start, page):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(ExposureTime=8000)
    writes = []
    page.on("request", lambda request: request.method == "PATCH" and writes.append(request.post_data_json))
    await page.set_viewport_size(TOUCH_PANEL)
    await page.goto(f"{rig.service.url}/panel/cam?controls=Gain,ExposureTime,Gamma,BlackLevel,Width,Height")
    slider = page.get_by_label("ExposureTime slider")
    await expect(slider).to_be_visible()
    await swipe(page, slider, 0, 0)
    await swipe(page, slider, -40, 0)
    await until(lambda: rig.service.fleet["cam"].settings.values["ExposureTime"] < 7000)
    assert all(50 < write["ExposureTime"] < 8000 for write in writes), "From where the knob was, not the finger."

    await swipe(page, page.get_by_label("Gamma slider"), 15, -120)
    await until(lambda: page.locator(".scroller").evaluate("(box) => box.scrollTop > 50"))
    assert not [write for write in writes if "ExposureTime" not in write]


async def test_the_panel_that_a_cameras_page_opens_can_trigger_and_shows_that_there_is_more(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(ExposureTime=100_000)
    await page.set_viewport_size(TOUCH_PANEL)
    await visit(page, rig, "cameras/cam")
    await expect(feature(page, "Gain")).to_be_visible()
    await page.get_by_role("link", name="Panel").click()
    await picture_is(page, "live")
    await expect(button(page, "Trigger")).to_be_in_viewport(ratio=1)
    await expect(button(page, "More below")).to_be_in_viewport(ratio=1)
    await press(page, "More below")
    await expect(button(page, "More below")).to_be_hidden()
    await expect(feature(page, "TriggerSource")).to_be_in_viewport(ratio=1)
    await feature(page, "TriggerSource").select_option(label="Software")
    await feature(page, "TriggerMode").select_option(label="On")
    await see(page.locator("header"), "Waiting for trigger")
    await press(page, "Trigger")
    await until(lambda: rig.service.fleet["cam"].triggers.counts.frames == 1)


async def test_a_phone_shows_every_link_and_every_plots_labels(start, page):
    rig = await start(cam=sim("FS-B2KU7CLU"))
    await rig.change(Height=16, ExposureTime=2000)
    await page.set_viewport_size({"width": 390, "height": 800})
    await visit(page, rig, "cameras/cam")
    await see(page, "Line profile")
    assert await page.locator(".tabs, .tabs a, .axis, main").evaluate_all(_STICKING_OUT) == []
