"""The tabs with tables and lists, beside a second user and through power cuts."""

import pytest
from playwright.async_api import expect

from tests.browser.conftest import FEWER_FRAMES
from tests.browser.steps import button, enter, feature, open_tab, press, see, visit
from tests.support.rig import C, ok, sim, until

FS = "FS-B2KU7CLU"


@pytest.fixture
async def other(browser):
    """A second user's page."""
    page = await browser.page.context.browser.new_page()
    page.on("pageerror", lambda error: browser.complaints.append(f"Uncaught: {error.stack}"))
    await page.add_init_script(FEWER_FRAMES)
    return page


async def held(rig, table):
    return await rig.done(await rig.http.get(f"{C}/{table}"))


async def add_pixel(page, x, y):
    await feature(page, "x").fill(str(x))
    await feature(page, "y").fill(str(y))
    await press(page, "Add")


async def cut_power(rig):
    rig.simulator().power_cycle()
    await rig.values(fresh=True)


async def test_two_users_of_the_defect_list_keep_each_others_pixels(start, page, other):
    rig = await start(cam=sim("BC040M", frames=False))
    ok(await rig.http.put(f"{C}/defect-pixels", json={"pixels": [[1, 1], [2, 2], [3, 3]]}))
    await visit(page, rig, "cameras/cam/defects")
    await other.goto(page.url)
    for each, x in ((page, 10), (other, 20)):
        await press(each, "Read from camera")
        await see(each, "This is the camera's list.")
        await add_pixel(each, x, 5)
        await see(each, "A draft")
    await button(page, "Remove 1, 1").dblclick()
    await press(other, "Write to camera")
    await see(other, "This is the camera's list.")
    await see(page, "Out of date")
    await press(page, "Write to camera", "Cancel", "Read from camera")
    await see(page, "A draft")
    await press(page, "Write to camera")
    await see(other, "Out of date")
    assert await held(rig, "defect-pixels") == {"pixels": [[2, 2], [3, 3], [20, 5], [10, 5]]}


async def test_a_power_cut_that_the_page_has_not_heard_of_stops_a_write(start, browser, page):
    browser.allow(r"status of 412 .*/sequencer")
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(Gain=3)
    await visit(page, rig, "cameras/cam/sequencer")
    await press(page, "Read from camera", "Add a frame")
    await see(page, "A draft")

    async def cut_first(route):
        rig.simulator().power_cycle()
        await route.continue_()

    await page.route("**/sequencer", cut_first, times=1)
    await press(page, "Write to camera")
    await see(page, "Nothing was done.")
    await see(page, "Out of date")
    assert await held(rig, "sequencer") == {"sets": [1]}
    await press(page, "Write to camera", "Write over it")
    await see(page, "This is the camera's sequence.")
    assert await held(rig, "sequencer") == {"sets": [1, 1]}


async def test_the_lut_that_is_written_or_saved_is_the_one_on_screen(start, page, tmp_path):
    rig = await start(cam=sim("BC040M", frames=False))
    await visit(page, rig, "cameras/cam/lut")
    await enter(page, "Black", "1000")
    await open_tab(page, "Defects")
    await open_tab(page, "LUT")
    await expect(feature(page, "Black")).to_have_value("1000")
    await feature(page, "Gamma").fill("0")
    await press(page, "Write to camera")
    await see(page.locator(".notice.bad"), "gamma must be above 0")
    assert not rig.simulator().writes
    await enter(page, "Gamma", "2")
    async with page.expect_download() as download:
        await press(page, "Save .csv")
    await (await download.value).save_as(file := tmp_path / "lut.csv")
    await press(page, "Read from camera", "Cancel", "Write to camera")
    await see(page, "This is the camera's table.")
    assert file.read_bytes() == (await rig.http.get(f"{C}/lut?format=csv")).content
    assert b"\n1000,0\r" in file.read_bytes()

    await rig.change(Gain=3)
    await cut_power(rig)
    await see(page, "Out of date")
    await press(page, "Read from camera")
    await see(page, "This is the camera's table.")
    await expect(feature(page, "Black")).to_have_value("")
    await page.locator("input[type=file]").set_input_files(file)
    await see(page, "The file is written.")
    assert (await held(rig, "lut"))["values"][-1] == 4095


async def test_the_user_sets_show_what_is_in_flash_and_ask_before_a_load(start, browser, page):
    browser.allow(r"status of 412 .*/user-sets/2/save")
    rig = await start(cam=sim("BC040M", frames=False))
    startup = page.get_by_role("row").filter(has=page.get_by_text("Startup", exact=True)).locator("td").first
    await visit(page, rig, "cameras/cam/defects")
    await press(page, "Read from camera")
    await add_pixel(page, 1, 2)
    await press(page, "Write to camera")
    await see(page, "The list is written.")
    await open_tab(page, "User sets")
    await rig.change(UserSetDefault="UserSet2")
    await see(page, "the defect pixels; the choice to start with set 2")
    await expect(startup).to_have_text("0")
    await press(page, "Load set 0")
    await see(page.get_by_role("dialog"), "replaces the defect pixels")
    await press(page, "Discard and load")
    await see(page, "Set 0 is loaded.")

    await press(page, "Save set 2")
    ok(await rig.http.post(f"{C}/user-sets/2/save?startup=true"))
    await press(page, "Write to flash")
    await see(page, "Nothing was done.")
    await expect(startup).to_have_text("2")
    await press(page, "Save set 2")
    await page.get_by_label("Start with").select_option("The factory's set")
    await press(page, "Write to flash")
    await expect(startup).to_have_text("0")
    await open_tab(page, "Defects")
    await see(page, "Out of date")


async def test_the_simulators_controls_follow_another_user(start, page):
    rig = await start(cam=sim("BC040M", frames=False))
    await visit(page, rig, "cameras/cam/simulator")
    await page.get_by_role("switch", name="Swapped taps").check()
    await until(lambda: rig.simulator().controls().faults.swapped_taps)
    await rig.adjust(lens_cap=True, light=2, cc1_hz=50, faults={"stuck_bit": 3, "swapped_taps": False})
    await expect(page.get_by_role("switch", name="Lens cap")).to_be_checked()
    await expect(page.get_by_role("switch", name="Swapped taps")).not_to_be_checked()
    for name, value in (("Light", "2"), ("Pulses on CC1", "50"), ("Stuck bit", "3")):
        await expect(page.locator(".side").get_by_label(name)).to_have_value(value)


async def calibrate_dark(rig, page):
    await rig.adjust(lens_cap=True)
    await press(page, "Calibrate dark")
    await see(page, "Show a white target")
    await rig.adjust(lens_cap=False, scene="white")


async def test_the_wizard_neither_continues_nor_saves_what_a_power_cut_has_taken(start, browser, page):
    browser.allow(r"status of 412 .*/save")
    rig = await start(cam=sim(FS))
    await visit(page, rig, "cameras/cam/flat-field")
    await page.get_by_label("Dark target").fill("3")
    await calibrate_dark(rig, page)
    assert (await rig.values())["FFCOffsetTarget"] == 3
    await cut_power(rig)
    await see(page, "This calibration may be gone")
    await expect(button(page, "Calibrate flat")).to_be_hidden()

    await press(page, "Start again")
    await calibrate_dark(rig, page)
    await press(page, "Calibrate flat")
    await see(page, "The working table is not saved")
    await press(page, "Save to bank")
    rig.simulator().power_cycle()
    await press(page, "Write to flash")
    await see(page, "This calibration may be gone")
    await expect(page.get_by_text("The working table is not saved")).to_be_hidden()
    assert "saved" not in [bank["contents"] for bank in (await held(rig, "ffc/banks"))["banks"]]


async def test_a_poor_calibration_and_a_doubtful_load_are_warned_of(start, page):
    rig = await start(cam=sim(FS))
    await rig.change(Height=256)
    await visit(page, rig, "cameras/cam/flat-field")
    await calibrate_dark(rig, page)
    await rig.adjust(scene="moving")
    await press(page, "Calibrate flat")
    await see(page.locator(".wizard"), "still has a spread")
    await press(page, "Repeat flat", "Calibrate flat", "Save anyway")
    await see(page.get_by_role("dialog"), "still has a spread")
    await press(page, "Write to flash")
    await see(page, "Calibrated and saved")

    await rig.change(FFCMode="Off")
    ok(await rig.http.post(f"{C}/ffc/banks/5/save"))
    # A list that was read during the save would be refused as out of date.
    version = (await rig.status())["versions"]["ffc_banks"]
    await expect(page.locator(f'[data-version="{version}"]')).to_have_count(2)
    await expect(page.get_by_role("row").filter(has=button(page, "Load bank 5"))).to_contain_text("Saved")
    await press(page, "Load bank 3")
    await see(page.locator(".notice"), "may hold no calibration. Check the picture. FFCMode is Off")
    await see(page, "Cover the lens")
