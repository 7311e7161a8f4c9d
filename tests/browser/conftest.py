import pytest

from tests.browser.chromium import chromium

# Playwright copies every frame to this process, in base64. At the page's own rate, that starves the service beside it.
FEWER_FRAMES = """WebSocket = class extends WebSocket {
    constructor(address, protocols) {
        const url = new URL(address);
        if (url.searchParams.get("max_fps") > 4) url.searchParams.set("max_fps", 4);
        super(url, protocols);
    }
}"""


@pytest.fixture
async def browser(start):
    """It asks for `start`, so that it is closed before the service and never sees that go."""
    async with chromium(viewport={"width": 1100, "height": 700}) as browser:
        await browser.page.add_init_script(FEWER_FRAMES)
        yield browser
        assert browser.unexpected() == []


@pytest.fixture
def page(browser):
    return browser.page
