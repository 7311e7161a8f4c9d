from playwright.async_api import expect

from tests.browser.steps import button, open_tab, press, see, visit
from tests.support.rig import sim, until


async def test_a_miswiring_is_named_and_a_result_does_not_outlast_a_change(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(Width=256, Height=128, ExposureTime=50_000, DeviceTapGeometry="Geometry_1X2_1Y")
    result = page.get_by_role("status", name="Result of the check")
    await visit(page, rig, "cameras/cam/simulator")
    await page.get_by_label("Stuck bit").select_option("5")
    await page.get_by_label("On tap").select_option("2")
    await until(lambda: rig.simulator().controls().faults.stuck_tap == 2)
    await open_tab(page, "Link")
    await button(page, "Check frames").dblclick()
    await press(page, "Check")
    await see(result, "Bit 5 is stuck low on tap 2.")
    assert rig.service.fleet.services.jobs.ended_counts == {("check_frames", "succeeded"): 1}

    await rig.adjust(faults={"stuck_bit": None})
    for change in (lambda: rig.change(PixelFormat="Mono10"), lambda: rig.adjust(cable=False)):
        await press(page, "Check frames", "Check")
        await see(result, "The picture is correct.")
        await change()
        await expect(result).to_have_text("The settings or the connection have changed. Check again.")
