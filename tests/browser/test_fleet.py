from playwright.async_api import expect

from tests.browser.steps import feature, open_tab, picture_is, press, see, visit
from tests.support.nodes import node, together
from tests.support.rig import C, ok, sim, until


async def test_a_profile_is_edited_tried_and_applied_and_its_drift_put_right(start, page):
    rig = await start(
        cam=sim("BC040M", frames=False, labels={"line": "1"}),
        old=sim("CSCX30BC3", frames=False, labels={"line": "1"}),
        far=sim("BC040M", frames=False, labels={"line": "2"}),
    )
    await visit(page, rig, "profiles")
    await feature(page, "Name").fill("night")
    await press(page, "Create", "Add a value")
    await feature(page, "Feature 1").fill("Gain")
    await feature(page, "Value 1").fill("6,6")
    await press(page, "Save")
    await see(page, "The profile is saved.")
    await feature(page, "Label").select_option("line=1")
    await press(page, "Select all", "Dry run")
    differences = page.get_by_role("group", name="Differences").locator("tbody tr")
    await expect(differences).to_have_text(["camWould changeGain06.6", "oldWould changeGain06.6"])
    assert (await rig.values())["Gain"] == 0
    await press(page, "Apply to 2 cameras")
    await expect(differences).to_have_text(["camChangedGain06.6", "oldChangedGain06.6"])
    assert [(await rig.values(name))["Gain"] for name in ("cam", "old", "far")] == [6.6, 6.6, 0]

    await open_tab(page, "Cameras")
    await rig.change(Gain=1)
    await see(page.locator("cam-tile").first, "1 drifted")
    await open_tab(page, "Drift 1")
    await press(page, "Put right cam")
    await see(page, "No drift")
    assert (await rig.values())["Gain"] == 6.6
    await open_tab(page, "Audit")
    await see(page, "1 → 6.6")


async def test_a_job_shows_its_progress_and_is_cancelled(start, page):
    rig = await start(cam=sim("BC040M", frames=False, wire_time=True, protocol="legacy", baud=9600))
    await visit(page, rig, "jobs")
    await see(page, "No jobs")
    ok(await rig.http.get(f"{C}/lut", headers={"Prefer": "respond-async"}), 202)
    await expect(page.get_by_role("progressbar")).to_be_visible()
    await press(page, "Cancel")
    await see(page.get_by_role("group", name="Ended jobs"), "Cancelled")


async def test_tiles_take_small_frames_and_only_while_they_are_seen(start, page):
    rig = await start(cam=sim("BC040M"), second=sim("CSCX30BC3"))
    await rig.change(ExposureTime=100_000)

    async def watched(*expected):
        await until(lambda: tuple(camera.stream.status().viewers for camera in rig.service.fleet) == expected)

    await page.set_viewport_size({"width": 300, "height": 360})
    await visit(page, rig)
    await picture_is(page, "live")
    await watched(1, 0)
    assert await page.locator("canvas").first.evaluate("(canvas) => canvas.width") <= 280
    await feature(page, "Model").select_option("CSCX30BC3")
    await watched(0, 1)
    await expect(page).to_have_url(f"{rig.service.url}/#/?model=CSCX30BC3")
    # A headless browser has no tab that could be hidden.
    await page.evaluate("""Object.defineProperty(document, "hidden", {value: true});
        document.dispatchEvent(new Event("visibilitychange"))""")
    await watched(0, 0)


async def test_another_nodes_cameras_are_shown_live_and_grouped(start, page, broker, tmp_path):
    (tmp_path / "secret").write_text(secret := "grouped" * 4)
    table = {"node": "filling", "nats": [broker.url], "secret_file": "secret"}
    rig = await start(near=sim("BC040M", frames=False), tables={"cluster": table})
    async with node(broker, tmp_path, "winding", {"cam": sim("BC040M")}, secret=secret) as far:
        await together(rig, far)
        await visit(page, rig, "")
        await page.get_by_label("Group by node").check()
        await expect(page.locator("h2.group")).to_have_text(["filling", "winding"])
        await until(lambda: far.service.fleet["cam"].stream.status().encodings > 1)
        ok(await rig.http.put("/v1/profiles/day", json={"features": {"Gain": 1}}))
        await far.done(await far.http.post("/v1/fleet/apply", json={"profile": "day", "select": {"ids": ["cam"]}}))
        await see(page, "No drift")
        await page.goto("about:blank")
    await visit(page, rig, "drift")
    await see(page, "Cannot be checked at present: cam.")
    await see(page, "No camera was checked")
    for address, what in (("jobs", "jobs"), ("audit", "entries"), ("cameras/near/backup", "backups")):
        await visit(page, rig, address)
        await see(page, f"The {what} of these nodes are missing, as they cannot be reached: winding.")


async def test_the_wall_is_filtered_by_what_its_tiles_say_and_by_name(start, page):
    rig = await start(cam=sim("BC040M"), inlet=sim("BC040M", frames=False))
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    await visit(page, rig)
    shown = page.locator("cam-tile:visible h2")
    await feature(page, "State").select_option(label="Stopped")
    await expect(shown).to_have_text(["cam"])
    await feature(page, "State").select_option("online")
    await feature(page, "Search by name").fill("LET")
    await expect(shown).to_have_text(["inlet"])
    await page.reload()
    await expect(shown).to_have_text(["inlet"])


async def test_the_audit_trail_is_searched_by_parts_of_words_and_by_days(start, page):
    rig = await start(cam=sim("BC040M", frames=False))
    await rig.change(Gain=1, Gamma=0.5)
    await visit(page, rig, "audit")
    await feature(page, "Search").fill("gai")
    entries = page.get_by_role("group", name="Audit trail").locator("tbody tr")
    await expect(entries).to_have_count(1)
    day = (await entries.locator("time").inner_text())[:10]
    await feature(page, "To").fill("2001-01-01")
    await see(page, "No entry matches")
    await feature(page, "From").fill(day)
    await feature(page, "To").fill(day)
    await expect(entries).to_contain_text(["Gain"])


async def test_a_backup_without_its_ffc_table_says_so_wherever_it_shows(start, page):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False))
    await visit(page, rig, "cameras/cam/backup")
    await press(page, "Back up now")
    await see(page.locator(".notice.bad"), "The backup lacks the FFC table.")
    await see(page.get_by_role("group", name="Backups"), "No FFC table")
    await press(page, "Restore backup 1")
    await see(page.get_by_role("dialog"), "it has no FFC table")
    await press(page.get_by_role("dialog"), "Restore")
    await see(page.locator(".notice.bad"), "The camera is restored only in part.")
