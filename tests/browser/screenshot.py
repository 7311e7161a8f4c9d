"""Makes docs/dashboard.png. With a folder as its argument, it puts every page there, in both themes and sizes."""

import asyncio
import io
import sys
import tempfile
from pathlib import Path

from PIL import Image

from tests.browser.chromium import DESKTOP, TOUCH_PANEL, chromium
from tests.browser.steps import picture_is, press, see, visit
from tests.support.rig import make_token, serve, sim, until

TARGET = Path(__file__).parents[2] / "docs" / "dashboard.png"
CAMERAS = {
    "inlet": sim("BC160M", labels={"line": "1"}),
    "outlet": sim("BC040M", labels={"line": "1"}),
    "label": sim("CSCX30BC3", labels={"line": "2"}),
    "web": sim("FS-B2KU7CLU", labels={"line": "2"}),
}
TABS = ["features", "capture", "lut", "defects", "sequencer", "user-sets", "backup", "registers", "link", "simulator"]
ROUTES = [
    "",
    *(f"cameras/outlet/{tab}" for tab in TABS),
    "cameras/web/flat-field",
    "profiles",
    "drift",
    "jobs",
    "audit",
]
PRESSES = {
    "cameras/outlet/defects": ["Read from camera"],
    "cameras/outlet/sequencer": ["Read from camera"],
    "cameras/outlet/backup": ["Back up now"],
    "cameras/web/flat-field": ["Cover the simulated lens", "Calibrate dark", "Show simulated white", "Calibrate flat"],
    "profiles": ["Select all", "Dry run"],
}


async def readme_picture(rig):
    async with chromium(color_scheme="dark") as browser:
        await visit(browser.page, rig, "cameras/inlet")
        await see(browser.page, "Histogram")
        await until(lambda: rig.service.fleet["inlet"].stream.status().fps)
        await browser.page.get_by_text("0.0 fps ·").wait_for(state="hidden")
        await picture_is(browser.page, "live")
        return await browser.page.screenshot()


async def every_page(rig, folder, data):
    await rig.http.put(
        "/v1/profiles/day-shift", json={"features": {"Gain": 2, "BlackLevel": 1.5, "TriggerMode": "Off"}}
    )
    order = {"profile": "day-shift", "select": {"labels": {"line": "1"}}}
    await rig.done(await rig.http.post("/v1/fleet/apply", json=order, headers={"Prefer": "respond-async"}))
    await rig.change("outlet", Gain=0.5)
    for name, size in (("desktop", DESKTOP), ("touch", TOUCH_PANEL)):
        async with chromium(viewport=size, has_touch=size is TOUCH_PANEL) as browser:
            page = browser.page

            async def shoot(title, page=page, name=name):
                # Only the eye judges these, so a pause for the page to fill will do.
                await page.wait_for_timeout(700)
                for theme in ("light", "dark"):
                    await page.emulate_media(color_scheme=theme)
                    await page.screenshot(path=folder / f"{name}-{theme}-{title.replace('/', '-')}.png")

            await rig.adjust("label", cable=True)
            await rig.adjust("web", scene="moving")
            for route in ROUTES:
                await visit(page, rig, route)
                await press(page, *PRESSES.get(route, []))
                if route.endswith("flat-field"):
                    await see(page, "Spread after")
                await shoot(route or "wall")
            await visit(page, rig)
            await picture_is(page.locator("cam-tile", has_text="label"), "live")
            await rig.adjust("label", cable=False)
            await see(page, "Not live")
            await shoot("frozen")
            await page.goto(f"{rig.service.url}/panel/inlet?controls=ExposureTime,Gain,TriggerMode,trigger,acquisition")
            await shoot("panel")
            print(*browser.unexpected(), sep="\n")
            if size is TOUCH_PANEL:
                await make_token(rig, data, "admin")
                await visit(page, rig)
                await shoot("login")


async def main(folder=None):
    with tempfile.TemporaryDirectory() as data:
        async with serve(CAMERAS if folder else {"inlet": CAMERAS["inlet"]}, Path(data)) as rig:
            if folder:
                return await every_page(rig, Path(folder), Path(data))
            picture = await readme_picture(rig)
    # A palette makes the sensor's noise small enough for a README.
    Image.open(io.BytesIO(picture)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(TARGET, optimize=True)
    return None


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
