import ast
import re
from pathlib import Path

from playwright.async_api import expect

import camlinkd
from tests.browser.steps import open_tab, press, see, visit
from tests.support.rig import C, ok, sim

FOR_PROGRAMS = re.compile(r'\b(GET|PUT|POST|PATCH|DELETE) (/|a )|\bPATCH\b|/v1/|\?\w+=|"\w+": (true|false)|Bearer')
# No page makes the requests that these answer.
NEVER_ON_A_PAGE = ("Send a backup's file as the body", "As GET /v1/cluster lists them", "Camera Link cameras on")


def sentences_of_the_service():
    """Its strings that are not documentation, with an x for whatever is filled in."""
    for package in ("api", "cameras", "cluster", "fleet", "formats", "runtime", "store"):
        for file in (Path(camlinkd.__file__).parent / package).rglob("*.py"):
            nodes = [ast.parse(file.read_text(encoding="utf-8"))]
            while nodes:
                match nodes.pop():
                    case ast.Expr(ast.Constant()) | ast.keyword("description"):
                        pass
                    case ast.JoinedStr(parts):
                        yield "".join(part.value if isinstance(part, ast.Constant) else "x" for part in parts)
                    case ast.Constant(str(text)):
                        yield text
                    case node:
                        nodes += ast.iter_child_nodes(node)


async def call(page, module, function, arguments):
    script = "async ([module, name, all]) => all.map((await import(`/web/ui/${module}.js`))[name])"
    return await page.evaluate(script, [module, function, arguments])


async def test_no_message_of_the_service_reaches_a_page_with_a_route_in_it(start, page):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False))
    await visit(page, rig, "jobs")
    found = [
        text
        for text in sentences_of_the_service()
        if text.endswith(".") and FOR_PROGRAMS.search(text) and not text.startswith(NEVER_ON_A_PAGE)
    ]
    assert len(found) > 10
    missed = [text for text in await call(page, "wording", "forPage", found) if FOR_PROGRAMS.search(text)]
    assert missed == [], "Add a phrase to ui/wording.js."

    answers = [await rig.http.post(f"{C}/ffc/calibrate/flat", json={"target": target}) for target in (300, 1.5)]
    answers.append(await rig.http.put(f"{C}/registers/1", json={"value": -1}))
    assert answers[0].json()["detail"].startswith("body.target.constrained-int: "), "Programs keep their text."
    assert await call(page, "wording", "advice", [answer.json() for answer in answers]) == [
        "Target must be 255 or less.",
        "Target must be a whole number.",
        "Value must be 0 or more.",
    ]


async def test_a_page_names_its_own_buttons_and_files(start, browser, page):
    browser.allow("status of 422 .*/restore")
    rig = await start(cam=sim("BC040M", frames=False))
    await visit(page, rig, "cameras/cam")
    await open_tab(page, "Backup")
    file = {"name": "other.json", "mimeType": "application/json", "buffer": b'{"format_version": 1}'}
    await page.locator('input[accept=".json"]').set_input_files(file)
    await press(page.get_by_role("dialog"), "Restore")
    await expect(page.locator(".notices")).to_contain_text("Check that it is the right kind of file.")
    ok(await rig.http.post(f"{C}/release"))
    await see(page, "An admin can press “Reclaim the link” on the camera's Link tab.")


async def test_a_number_with_two_readings_is_asked_about(start, page):
    await visit(page, await start(), "jobs")
    plain = {"1,5": 1.5, "0,125": 0.125, "1.125": 1.125, "1234,567": 1234.567, "20 000": 20000, "−2,25": -2.25}
    assert await call(page, "format", "parseNumber", list(plain)) == list(plain.values())
    assert await call(page, "format", "twoReadings", ["20,000", "-1,125", "1.500"]) == [
        "Does 20,000 mean 20000 or 20? Type the one that you mean.",
        "Does -1,125 mean -1125 or -1.125? Type the one that you mean.",
        "Does 1.500 mean 1500 or 1.5? Type the one that you mean.",
    ]
