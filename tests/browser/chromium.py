"""A page in the system's Chromium, with everything that it should not do written down."""

import re
import shutil
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from playwright.async_api import Page, async_playwright, expect

from tests.support.command import system_tool

DESKTOP = {"width": 1440, "height": 900}
TOUCH_PANEL = {"width": 800, "height": 480}

_TIMEOUT_MS = 30_000
_REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) =>
    console.error(`CSP: ${event.violatedDirective} ${event.blockedURI}`))"""
_NOTE_ROUTE = """window.routed = location.href;
    addEventListener("hashchange", (event) => { window.routed = event.newURL })"""


@dataclass
class Browser:
    page: Page
    complaints: list[str] = field(default_factory=list)
    allowed: list[str] = field(default_factory=list)

    def allow(self, *patterns):
        """For Chromium's own lines about requests that a test makes fail."""
        self.allowed += patterns

    def unexpected(self):
        return [line for line in self.complaints if not any(re.search(pattern, line) for pattern in self.allowed)]

    def note_console(self, message):
        if message.type == "error":
            self.complaints.append(f"{message.text} {message.location['url']}")

    def note_request(self, request):
        if urlsplit(request.url).hostname not in ("127.0.0.1", "localhost", None):
            self.complaints.append(f"A request to another host: {request.url}")


async def launch(playwright):
    """The shell is the same engine without the browser's own windows, and costs a quarter less."""
    path = shutil.which("chromium-headless-shell") or system_tool("chromium")
    return await playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@asynccontextmanager
async def chromium(**options):
    expect.set_options(timeout=_TIMEOUT_MS)
    async with async_playwright() as playwright:
        program = await launch(playwright)
        try:
            page = await program.new_page(**{"viewport": DESKTOP, **options})
            page.set_default_timeout(_TIMEOUT_MS)
            await page.add_init_script(_REPORT_VIOLATIONS)
            await page.add_init_script(_NOTE_ROUTE)
            browser = Browser(page)
            page.on("console", browser.note_console)
            page.on("pageerror", lambda error: browser.complaints.append(f"Uncaught: {error.stack}"))
            page.on("request", browser.note_request)
            page.on("websocket", browser.note_request)
            yield browser
        finally:
            await program.close()
