import pytest

from tests.browser.chromium import chromium


@pytest.fixture
async def browser(start):
    """It asks for `start`, so that it is closed before the service and never sees that go."""
    async with chromium(viewport={"width": 1100, "height": 700}) as browser:
        yield browser
        assert browser.unexpected() == []


@pytest.fixture
def page(browser):
    return browser.page
