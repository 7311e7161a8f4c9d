import re

import pytest
from playwright.async_api import expect

from tests.browser.steps import button, colour, drag, enter, feature, open_tab, picture_is, press, see, visit
from tests.support.rig import C, ok, sim, until


async def test_exposure_brightens_the_canvas_and_deep_pixels_are_scaled(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.adjust(scene="white")
    await rig.change(ExposureTime=1000, AcquisitionFrameRateEnable=True, AcquisitionFrameRate=10)
    await visit(page, rig, "cameras/cam")
    await picture_is(page, "live")
    dim = (await colour(page))["green"]
    await enter(page, "ExposureTime", "4000")

    async def brighter():
        return (await colour(page))["green"] > 2.5 * dim > 0

    await until(brighter)
    await feature(page, "PixelFormat").select_option(label="Mono12")
    await see(page, "720 × 540 Mono12")
    counts = (await rig.picture())[250:290, 260:460].mean()
    assert abs((await colour(page))["green"] - counts * 255 / 4095) < 6

    await rig.change(TestPattern="White")
    await page.locator("cam-stage canvas").hover()
    await expect(page.locator(".readout")).to_have_text(re.compile(r"x 3[56]\d +y 2[67]\d +value 4095 / 4095"))
    await see(page.locator(".measures"), "100.0 %")
    await see(page.locator(".measures"), "Focus0.00")
    await press(page, "Saturation")

    async def marked():
        mean = await colour(page)
        return mean["red"] > 3 * mean["green"]

    await until(marked)


async def test_a_dragged_window_snaps_to_the_steps(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(Width=600, OffsetX=100, AcquisitionFrameRateEnable=True, AcquisitionFrameRate=10)
    await visit(page, rig, "cameras/cam")
    await picture_is(page, "live")
    await expect(feature(page, "Width")).to_have_value("600")
    await see(page, "Histogram")
    await press(page, "Window")
    await drag(page, page.locator("cam-stage canvas"), (0.5, 0.5), (0.731, 0.51))
    await expect(feature(page, "Height")).to_have_value("64")
    values = await rig.values()
    assert 64 < values["Width"] < 300
    assert abs(values["OffsetX"] - 400) <= 4
    assert abs(values["OffsetY"] - 270) <= 2
    await page.mouse.move(0, 0)
    await see(page, f"{values['Width']} × 64")
    await press(page, "Full sensor")
    await see(page, "720 × 540")


async def test_a_wide_line_is_read_pixel_by_pixel_once_zoomed_in(start, page):
    rig = await start(cam=sim("FS-B8KU7CLU"))
    await rig.change(Height=16, ExposureTime=2000)
    sockets = []
    page.on("websocket", lambda socket: sockets.append(socket.url))
    await visit(page, rig, "cameras/cam")
    await see(page, "Line profile")
    await see(page.locator(".measures"), "8188")
    await press(page, *["Zoom in"] * 4)
    await until(lambda: "roi=" in sockets[-1])
    before = sockets[-1]
    await drag(page, page.locator("cam-stage canvas"), (0.8, 0.5), (0.2, 0.5))
    await until(lambda: sockets[-1] != before)
    await until(lambda: page.locator("cam-stage").evaluate("(stage) => stage.frame.source.step === 1"))
    await press(page, "Window")
    await see(page.locator(".notices"), "Set OutputMode to an AOI mode")


async def test_a_defect_is_picked_on_the_picture_in_sensor_coordinates(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(Width=200, OffsetX=100, Height=100, OffsetY=50, ReverseX=True, ExposureTime=50000)
    await visit(page, rig, "cameras/cam")
    await picture_is(page, "live")
    await open_tab(page, "Defects")
    await press(page, "Read from camera")
    await see(page, "0 pixels.")
    # The picture stays, and a click goes by the window that it was taken with.
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    await rig.change(OffsetX=300)
    await picture_is(page, "frozen")
    await page.locator("cam-stage canvas").click()
    await expect(page.locator(".readout")).to_contain_text("value")
    x, y = map(int, re.findall(r"\d+", await page.locator(".readout").inner_text())[:2])
    await press(page, "Write to camera")
    await see(page, "The list is written.")
    assert await rig.done(await rig.http.get(f"{C}/defect-pixels")) == {"pixels": [[719 - 100 - x, 50 + y]]}


async def test_the_wizard_runs_to_a_saved_bank(start, browser, page):
    browser.allow(r"status of 409 .*/ffc/calibrate/dark")
    rig = await start(cam=sim("FS-B2KU7CLU"))
    await rig.change(Height=256)
    await visit(page, rig, "cameras/cam/flat-field")
    await press(page, "Calibrate dark")
    await expect(page.locator(".wizard .error")).to_contain_text("lens")
    await press(page, "Cover the simulated lens")
    await until(lambda: rig.simulator().controls().lens_cap)
    await press(page, "Calibrate dark", "Show simulated white")
    await until(lambda: not rig.simulator().controls().lens_cap)
    await press(page, "Calibrate flat")
    await expect(page.get_by_role("img", name="Line profile before and after").locator("path")).to_have_count(2)
    await page.locator(".wizard select").select_option("3")
    await press(page, "Save to bank", "Cancel")
    assert ok(await rig.http.get(f"{C}/ffc"))["unsaved"]
    await press(page, "Save to bank", "Write to flash")
    await see(page, "Calibrated and saved")
    banks = ok(await rig.http.get(f"{C}/ffc/banks"))["banks"]
    assert [bank["name"] for bank in banks if bank["contents"] == "saved"] == ["3"]


async def window_of(rig):
    values = await rig.values()
    return [values[name] for name in ("OffsetX", "OffsetY", "Width", "Height")]


async def drag_window(page, start, end):
    await expect(page.locator(".readout")).to_contain_text("720 × 540")
    await press(page, "Window")
    async with page.expect_response(lambda response: response.request.method == "PATCH"):
        await drag(page, page.locator("cam-stage canvas"), start, end)
    await page.mouse.move(0, 0)


async def test_a_stopped_cameras_picture_outlives_a_reload_and_is_dragged_on_as_it_was_taken(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.picture()
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    await visit(page, rig, "cameras/cam")
    await picture_is(page, "frozen")
    await expect(feature(page, "Width")).to_have_value("720")
    await see(page, "Histogram")
    await drag_window(page, (0.3, 0.4), (0.5, 0.6))
    first = await window_of(rig)
    assert min(first[:2]) > 100
    await expect(feature(page, "OffsetX")).to_have_value(str(first[0]))
    await drag_window(page, (0.3, 0.4), (0.5, 0.6))
    assert await window_of(rig) == first

    # A page that never saw this picture's settings cannot tell where it lay.
    await page.reload()
    await picture_is(page, "frozen")
    await expect(feature(page, "OffsetX")).to_have_value(str(first[0]))
    await press(page, "Window")
    await see(page.locator(".notices"), "The settings have changed since this picture was taken.")
    await expect(button(page, "Window")).to_have_attribute("aria-pressed", "false")


async def test_window_mode_needs_a_picture_and_escape_leaves_it(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TriggerMode="On", TriggerSource="Software", Width=320)
    await visit(page, rig, "cameras/cam/capture")
    await expect(feature(page, "TriggerMode")).to_be_visible()
    await press(page, "Window")
    await see(page.locator(".notices"), "There is no picture yet.")
    await press(page, "Trigger")
    await see(page, "Histogram")
    await page.reload()
    await see(page, "Histogram")
    await expect(feature(page, "TriggerMode")).to_be_visible()
    await press(page, "Window")
    await see(page, "Drag a rectangle")
    await page.keyboard.press("Escape")
    await expect(button(page, "Window")).to_have_attribute("aria-pressed", "false")
    await expect(page.get_by_text("Drag a rectangle")).to_be_hidden()


async def test_the_wheel_keeps_its_target_near_an_edge(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(Height=200, ExposureTime=100_000)
    await visit(page, rig, "cameras/cam")
    await see(page, "Histogram")
    stage = page.locator("cam-stage")
    corner = await stage.evaluate("(stage) => stage.viewport.toScreen({ x: 10, y: 5 })")
    await stage.hover(position=corner)
    place = "(stage) => stage.viewport.toFrame(stage.pointer)"
    before = await stage.evaluate(place)
    for _ in range(4):
        await page.mouse.wheel(0, -120)
    await until(lambda: stage.evaluate("(stage) => stage.viewport.zoom > 5"))
    assert await stage.evaluate(place) == pytest.approx(before, abs=1)
