import asyncio
import re

from playwright.async_api import expect

from tests.browser.steps import drag, enter, feature, open_tab, press, see, visit
from tests.support.rig import C, ok, sim, until


async def test_a_control_shows_what_the_camera_took_and_spares_an_edit(start, browser, page):
    browser.allow(r"status of 422 .*/features")
    rig = await start(cam=sim("BC040M", frames=False), line=sim("FS-B2KU7CLU", frames=False))
    await visit(page, rig, "cameras/cam")
    await enter(page, "Gain", "3,14")
    await see(page, "The camera took 3.1 dB.")
    await expect(feature(page, "Gain")).to_have_value("3.1")

    await enter(page, "Width", "333")
    refusal = (await rig.http.patch(f"{C}/features", json={"Width": 333})).json()["detail"]
    await expect(feature(page, "Width")).to_have_accessible_description(refusal)
    await expect(feature(page, "Width")).to_have_value("720")

    await feature(page, "Gain").fill("1")
    await rig.change(Gain=9, Gamma=0.5)
    await expect(feature(page, "Gamma")).to_have_value("0.5")
    await see(page, "Changed elsewhere to 9 dB.")
    await expect(feature(page, "Gain")).to_have_value("1")
    await feature(page, "Gain").press("Escape")
    await expect(feature(page, "Gain")).to_have_value("9")

    await page.get_by_label("Search features").fill("gamma")
    await expect(feature(page, "Gain")).to_be_hidden()
    await page.reload()
    await expect(page.locator("cam-feature:visible")).to_have_count(1)

    await visit(page, rig, "cameras/line")
    await expect(feature(page, "Width")).to_have_accessible_description("Set OutputMode to an AOI mode: 26, 27, 28.")
    await expect(feature(page, "Width")).to_be_disabled()
    await feature(page, "OutputMode").select_option(label="26")
    await expect(feature(page, "Width")).to_be_enabled()


async def test_a_dragged_slider_queues_no_writes_and_exposure_is_logarithmic(start, page):
    rig = await start(cam=sim("BC040M", frames=False))
    writes, released = [], asyncio.Event()

    async def hold(route):
        if route.request.method == "PATCH":
            writes.append(route.request.post_data_json["ExposureTime"])
            await released.wait()
        await route.continue_()

    await page.route("**/features", hold)
    await visit(page, rig, "cameras/cam")
    await drag(page, page.get_by_label("ExposureTime slider"), (0.1, 0.5), (0.5, 0.5))
    released.set()

    async def taken():
        return len(writes) > 1 and abs((await rig.values())["ExposureTime"] - writes[-1]) < 1

    await until(taken)
    assert len(writes) == 2
    assert 8000 < writes[-1] < 30000, "Half way from 15 µs to 16 s."
    await page.unroute_all(behavior="wait")


async def test_the_tables_sets_and_backups(start, page):
    rig = await start(cam=sim("BC040M", frames=False))
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    await visit(page, rig, "cameras/cam/lut")
    await expect(feature(page, "LUTEnable")).to_be_visible()
    await enter(page, "Gamma", "0,5")
    await drag(page, page.get_by_role("img", name="Look-up table"), (0.8, 0.5), (0.9, 0.5))
    assert not [url for url in requests if url.endswith("/lut")]
    await press(page, "Write to camera")
    await see(page, "This is the camera's table.")
    lut = (await rig.done(await rig.http.get(f"{C}/lut")))["values"]
    assert lut[1024] == 2048
    assert abs(lut[3500] - 2048) < 30

    await open_tab(page, "User sets")
    await press(page, "Save set 2", "Write to flash")
    await see(page, "Set 2 is saved.")
    await press(page, "Save set 3", "Write to flash")
    await see(page, "Set 3 is saved.")
    await press(page, "Erase set 3", "Erase")
    await see(page, "Set 3 is erased.")

    await open_tab(page, "Sequencer")
    await press(page, "Read from camera", "Add a frame")
    await feature(page, "Frame 2").select_option("2")
    await press(page, "Write to camera")
    await see(page, "The sequence is written.")
    assert await rig.done(await rig.http.get(f"{C}/sequencer")) == {"sets": [1, 2]}

    await open_tab(page, "Backup")
    await press(page, "Back up now")
    await see(page, "The backup is made.")
    await rig.change(Gain=5)
    await press(page, "Restore backup 1", "Restore")
    await see(page, "The backup is restored.")
    assert (await rig.values())["Gain"] == 0


async def test_triggers_files_registers_and_the_trace(start, page):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TriggerMode="On", TriggerSource="Software")
    await visit(page, rig, "cameras/cam/capture")
    await see(page.locator("cam-stage"), "Waiting for trigger")
    for name in ("Trigger and save", "PNG"):
        async with page.expect_download() as saved:
            await press(page, name)
        assert (await (await saved.value).path()).read_bytes().startswith(b"\x89PNG")
    await see(page, "Triggers sent1")

    await open_tab(page, "Backup")
    async with page.expect_download() as saved:
        await press(page, "Save .pfs")
    settings = await (await saved.value).path()

    await open_tab(page, "Registers")
    await press(page, "Read Gain")
    await see(page, "0x20407C = 0")
    await feature(page, "Value").fill("0x20")
    await press(page, "Write")
    await press(page.get_by_role("dialog"), "Write")
    await see(page, "0x20407C = 32")
    await open_tab(page, "Link")
    await see(page, "write 32 to Gain")

    await open_tab(page, "Backup")
    await page.locator('input[accept=".json,.pfs"]').set_input_files(settings)
    await press(page, "Load")
    await see(page, "The settings are loaded.")
    assert ok(await rig.http.get(f"{C}/features/Gain"))["value"] == 0


async def test_a_ruled_out_choice_and_an_unclear_number_say_why_and_write_nothing(start, page):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(TriggerMode="On", TriggerSource="CC1", ExposureMode="TriggerWidth")
    await visit(page, rig, "cameras/cam")
    source = feature(page, "TriggerSource")
    await source.select_option(label="Software (ruled out)")
    await expect(source).to_have_accessible_description(re.compile("needs ExposureMode Timed"))
    await expect(source).to_have_value('"CC1"')
    await rig.change(ExposureMode="Timed")
    await expect(source.locator("option")).to_have_text(["CC1", "Software"])
    await expect(source).to_have_accessible_description("")

    before = await rig.values()
    await enter(page, "ExposureTime", "20,000")
    await see(page, "Does 20,000 mean 20000 or 20?")
    assert (await rig.values())["ExposureTime"] == before["ExposureTime"]


async def test_raw_access_names_its_space_takes_enter_and_stays_in_the_trace(start, page):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False))
    await visit(page, rig, "cameras/cam/registers")
    await enter(page, "Address", "0x31")
    await see(page, re.compile(r"0x31 = \d+ .* in the main space"))
    await page.get_by_label("Space").select_option("eeprom")
    await enter(page, "Value", "7")
    await see(page.get_by_role("dialog"), "Write 7 to 0x31 in the EEPROM?")
    await press(page.get_by_role("dialog"), "Write")
    await see(page, "0x31 = 7 (0x7) in the EEPROM")

    trace = rig.service.fleet["cam"].connector.trace
    while trace.recent[0].timestamp_ns <= trace.notable[-1].timestamp_ns:
        await rig.features(fresh=True)
    await open_tab(page, "Link")
    own = page.get_by_text(re.compile(r"^read .*0x31")).first
    await expect(own).to_be_visible()
    rows = page.get_by_role("group", name="Trace").locator("tbody tr")
    notable = await rows.count()
    await page.get_by_label("Routine reads").check()
    await expect(rows).to_have_count(100 + notable)
