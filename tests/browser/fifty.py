"""Measures the wall with fifty simulated cameras. With a file's name as its argument, it saves a picture there."""

import asyncio
import sys
import tempfile
import time
from pathlib import Path

from playwright.async_api import expect

from tests.browser.chromium import chromium
from tests.browser.steps import picture_is, visit
from tests.support.rig import serve, sim

CAMERAS = {f"cam-{number:02}": sim("BC040M", labels={"line": str(number % 5)}) for number in range(50)}
SMALL = {"Width": 320, "Height": 240, "AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": 10}
_WATCH = """async (seconds) => {
    const { drawImage } = CanvasRenderingContext2D.prototype;
    const gaps = [];
    let pictures = 0;
    CanvasRenderingContext2D.prototype.drawImage = function (...parts) { pictures++; drawImage.apply(this, parts); };
    for (let last = performance.now(), end = last + 1000 * seconds; last < end; last += gaps.at(-1)) {
        await new Promise(requestAnimationFrame);
        gaps.push(performance.now() - last);
    }
    return {
        "live tiles": document.querySelectorAll("[data-state=live]").length,
        "pictures a second": pictures / seconds,
        "repaints a second": gaps.length / seconds,
        "longest pause, ms": Math.round(Math.max(...gaps)),
    };
}"""


async def main(picture=None):
    with tempfile.TemporaryDirectory() as data:
        async with serve(CAMERAS, Path(data)) as rig, chromium(viewport={"width": 1920, "height": 1400}) as browser:
            await rig.done(await rig.http.post("/v1/fleet/apply", json={"select": {}, "features": SMALL}))
            page, began = browser.page, time.monotonic()
            await visit(page, rig)
            await expect(page.locator("[data-state=live]")).to_have_count(len(CAMERAS))
            print(f"all live after {time.monotonic() - began:.1f} s;", await page.evaluate(_WATCH, 10))
            if picture:
                await page.screenshot(path=picture)
            began = time.monotonic()
            await page.locator("cam-tile a").first.click()
            await picture_is(page.locator(".camera"), "live")
            print(f"a camera's page is live {time.monotonic() - began:.1f} s after the click", *browser.unexpected())


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
