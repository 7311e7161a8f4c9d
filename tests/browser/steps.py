"""What the tests do on a page again and again."""

from playwright.async_api import expect

from tests.support.rig import until

_BRIGHTNESS = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(canvas.width / 2 - 100, canvas.height / 2 - 20, 200, 40);
    const mean = (channel) => data.reduce((sum, value, at) => at % 4 === channel ? sum + value : sum, 0) / 8000;
    return { red: mean(0), green: mean(1) };
}"""


async def visit(page, rig, route=""):
    await page.goto(url := f"{rig.service.url}/#/{route}")
    await _has_routed(page, url)


async def _has_routed(page, url):
    """The address changes before the page does, and the old one may hold the very text that is waited for."""
    await until(lambda: page.evaluate("(url) => window.routed === url", url))


async def picture_is(scope, state):
    await expect(scope.locator(".picture").first).to_have_attribute("data-state", state)


async def colour(page):
    """The mean of the middle of the stage."""
    return await page.locator("cam-stage canvas").evaluate(_BRIGHTNESS)


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


async def press(scope, *names):
    for name in names:
        await button(scope, name).click()


async def open_tab(page, name):
    link = page.get_by_role("link", name=name, exact=True)
    url = await link.evaluate("(link) => link.href")
    await link.click()
    await _has_routed(page, url)


async def see(scope, text):
    await expect(scope.get_by_text(text).first).to_be_visible()


def feature(scope, name):
    return scope.get_by_label(name, exact=True)


async def enter(scope, name, text):
    await feature(scope, name).fill(text)
    await feature(scope, name).press("Enter")


async def drag(page, element, start, end):
    """Between two places, each given as parts of the element's width and height.

    Wait first for all that loads around it, or it moves from under the pointer.
    """
    box = await element.bounding_box()
    places = [(box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end)]
    await page.mouse.move(*places[0])
    await page.mouse.down()
    await page.mouse.move(*places[1], steps=8)
    await page.mouse.up()


async def log_in(scope, token):
    await scope.get_by_label("Token").fill(token)
    await press(scope, "Log in")
