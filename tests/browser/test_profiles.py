"""The fleet's pages while someone else, or a fault, changes what they show."""

import re

import pytest
from playwright.async_api import expect

from tests.browser.steps import button, feature, open_tab, press, see, visit
from tests.support.rig import C, ok, sim

NONE = "\N{EN DASH}"


@pytest.fixture
async def rig(start):
    rig = await start(cam=sim("BC040M", frames=False), old=sim("CSCX30BC3", frames=False))
    await save(rig, Gain=2)
    return rig


async def save(rig, name="day", **features):
    ok(await rig.http.put(f"/v1/profiles/{name}", json={"features": features}))


async def assign(rig, *ids):
    await rig.done(await rig.http.post("/v1/fleet/apply", json={"profile": "day", "select": {"ids": ids}}))


async def stored(rig):
    profile = ok(await rig.http.get("/v1/profiles/day"))
    return profile["version"], profile["features"]


def rows(page, name):
    return page.get_by_role("group", name=name, exact=True).locator("tbody tr")


async def test_a_dry_run_ends_when_anything_that_it_rests_on_changes(rig, page):
    await visit(page, rig, "profiles")
    await press(page, "Select all")
    changes = {
        "The camera cam has changed.": lambda: rig.change(Gain=1),
        "The profile has changed.": lambda: save(rig, Gain=3),
        "Your choice has changed.": page.get_by_label("All or none").check,
        "These edits are not saved.": lambda: feature(page, "Value 1").fill("4"),
    }
    for said, change in changes.items():
        await press(page, "Dry run")
        await expect(button(page, "Apply to 2 cameras")).to_be_visible()
        await change()
        await see(page, said)
        await expect(button(page, "Apply to 2 cameras")).to_have_count(0)


async def test_apply_and_put_right_write_no_version_that_the_page_has_not_heard_of(rig, browser, page):
    browser.allow("status of 412 .*/apply")
    events = rig.service.fleet.services.events
    publish = events.publish
    events.publish = lambda kind, *given, **fields: kind == "profile" or publish(kind, *given, **fields)
    await visit(page, rig, "profiles")
    await press(page, "Select all", "Dry run")
    await see(page, "Dry run of version 1")
    await save(rig, Gain=5)
    await press(page, "Apply to 2 cameras")
    await see(page, "Not applied")
    assert not rig.simulator().writes

    await assign(rig, "cam")
    await rig.change(Gain=1)
    await visit(page, rig, "drift")
    await see(page, "version 2")
    # Gamma is 1 already, so no drift event tells of this version.
    await save(rig, Gain=5, Gamma=1)
    await press(page, "Put right cam")
    await see(page.locator(".notice.bad"), "day is at version 3")


async def test_a_dry_run_promises_only_what_apply_does(rig, page):
    await save(rig, Gain=2, Gamma=0.8)
    await visit(page, rig, "profiles")
    await page.get_by_label("All or none").check()
    await press(page, "Select all", "Dry run")
    await expect(rows(page, "Differences").first).to_contain_text("camSkipped")
    await see(page, "tick “Skip what a camera lacks”")
    await expect(page.get_by_role("button", name="Apply to")).to_have_count(0)
    await feature(page, "Search by name").fill("OL")
    await see(page, "Ticked, but hidden by the filters and so left out: cam.")
    await feature(page, "Search by name").fill("")
    await page.get_by_label("All or none").uncheck()
    await press(page, "Dry run", "Apply to 1 camera")
    await see(page, "Not every camera took it")
    await expect(rows(page, "Cameras").locator("td:last-child")).to_have_text(["day", NONE])
    ok(await rig.http.delete(f"{C}/profile"), 204)
    await expect(rows(page, "Cameras").locator("td:last-child")).to_have_text([NONE, NONE])


async def test_an_apply_whose_answer_is_lost_is_found_under_jobs(rig, browser, page):
    browser.allow("ERR_FAILED .*/apply")

    async def lose_the_answer(route):
        await route.fetch()
        await route.abort()

    await visit(page, rig, "profiles")
    await page.get_by_label("cam", exact=True).check()
    await press(page, "Dry run")
    await see(page, "Nothing has been written.")
    await rig.adjust(faults={"refuse_write": 1})
    await page.route("**/v1/fleet/apply", lose_the_answer)
    await press(page, "Apply to 1 camera")
    await see(page, "Cameras may have been written.")
    await expect(page.get_by_text("Nothing has been written.")).to_have_count(0)
    await open_tab(page, "the Jobs page")
    await expect(rows(page, "Ended jobs")).to_have_text(
        [re.compile(r"^FailedApplyProfile day[\d :-]{19}anonymous1 failed$")]
    )
    await page.get_by_text("1 failed").click()
    await see(rows(page, "Differences"), "refused")


async def test_edits_outlive_a_visit_elsewhere_and_another_users_save(rig, page):
    await visit(page, rig, "profiles")
    await press(page, "Add a value")
    await feature(page, "Value 2").fill("20,000")
    await press(page, "Save")
    await see(page, "Row 2 has a value but no feature.")
    await feature(page, "Feature 2").fill("ExposureTime")
    await press(page, "Save")
    await see(page, "Does 20,000 mean 20000 or 20?")
    await feature(page, "Value 2").fill("500")
    await open_tab(page, "Jobs")
    async with page.expect_event("dialog") as asked:
        await page.evaluate("setTimeout(() => location.reload())")
    await (await asked.value).dismiss()
    await save(rig, Gain=9)
    await open_tab(page, "Profiles")
    await see(page, "Meanwhile, anonymous has saved version 2.")
    await press(page, "Save", "Replace")
    await see(page, "The profile is saved.")
    assert await stored(rig) == (3, {"Gain": 2, "ExposureTime": 500})

    await press(page, "Earlier versions", "Open version 2")
    await expect(feature(page, "Value 1")).to_have_value("9")
    await press(page, "Save")
    await see(page, "Version 4, saved")
    assert await stored(rig) == (4, {"Gain": 9})


async def test_create_replaces_nothing_and_explains_names(rig, browser, page):
    browser.allow("status of 412 .*/profiles/day")
    await visit(page, rig, "profiles")
    for name, source, said in (("a/b", "", "up to 64 letters"), ("day", "", "already"), ("day", "cam", "already")):
        await feature(page, "Name").fill(name)
        await page.get_by_label("Start from").select_option(source)
        await press(page, "Create")
        await see(page.locator(".notice.bad"), said)
    assert await stored(rig) == (1, {"Gain": 2})


async def test_no_drift_is_said_only_of_cameras_that_were_checked(rig, page):
    await visit(page, rig, "drift")
    await see(page, "No camera was checked")
    await assign(rig, "cam")
    await see(page, "No drift in 1 of 2 cameras")
    await see(page, "they have no profile: old.")
    await rig.change(Gain=1)
    await see(page, "against")
    ok(await rig.http.post(f"{C}/release"))
    await see(page, "Cannot be checked at present: cam.")
    await expect(button(page, "Put right cam")).to_have_count(0)
    await open_tab(page, "Cameras")
    await expect(page.locator("cam-tile .figures > :last-child")).to_have_text(["Drift unknown", "No profile"])


async def test_put_right_takes_one_camera_and_shows_its_failure_on_a_phone(rig, page):
    ok(
        await rig.http.put(
            "/v1/profiles/day",
            json={"features": {"Gain": 2}, "families": {"BC": {"DefectPixelCorrectionEnable": True}}},
        )
    )
    await assign(rig, "cam", "old")
    await rig.change(Gain=1, DefectPixelCorrectionEnable=False)
    await rig.change("old", Gain=0)
    await page.set_viewport_size({"width": 390, "height": 500})
    await visit(page, rig, "drift")
    name = page.get_by_role("cell", name="DefectPixelCorrectionEnable")
    assert await name.evaluate("(cell) => cell.scrollWidth <= cell.clientWidth")

    # The second click of a double click comes only when the next camera's button has taken the place.
    await button(page, "Put right cam").hover()
    await page.mouse.down()
    await page.mouse.up()
    await expect(button(page, "Put right cam")).to_have_count(0)
    await button(page, "Put right old").hover()
    await page.mouse.down(click_count=2)
    await page.mouse.up(click_count=2)
    await see(page, "cam is put right: ")
    assert len(rig.service.fleet.services.jobs.all()) == 1

    await rig.adjust("old", faults={"refuse_write": 1})
    await press(page, "Put right old")
    await expect(page.get_by_text("old was not put right.")).to_be_in_viewport()
