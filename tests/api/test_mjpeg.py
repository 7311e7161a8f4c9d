import asyncio
import io
import json
import signal
import socket
import subprocess
import sys
from contextlib import asynccontextmanager
from dataclasses import dataclass
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest
from PIL import Image

from camlinkd.imaging.notice import Notice, draw_notice, notice_size
from camlinkd.store import tokens
from camlinkd.timeouts import Timeouts
from tests.support.command import started, system_tool
from tests.support.rig import C, make_tokens, next_frame, ok, problem, sim, until, with_database

pytestmark = pytest.mark.any_node

MJPEG = f"{C}/stream.mjpg"
TRIGGERED = {"TriggerMode": "On", "TriggerSource": "Software"}


@dataclass
class Part:
    notice: str | None
    seq: int | None
    jpeg: bytes

    @property
    def size(self):
        return Image.open(io.BytesIO(self.jpeg)).size


class Player:
    def __init__(self, response):
        assert response.status_code == 200
        kind, _, boundary = response.headers["content-type"].partition("; boundary=")
        assert kind == "multipart/x-mixed-replace"
        self._boundary, self._chunks, self._bytes = f"--{boundary}", response.aiter_raw(), b""

    async def next(self, where=lambda part: True):
        """None at the end of the stream."""
        async with asyncio.timeout(20):
            while (part := await self._read()) and not where(part):
                pass
        return part

    async def frame(self):
        return await self.next(lambda part: part.seq)

    async def notice(self, headline):
        part = await self.next(lambda part: part.notice == headline)
        assert part
        return part

    async def _read(self):
        while b"\r\n\r\n" not in self._bytes:
            if self._bytes == f"{self._boundary}--\r\n".encode():
                assert await anext(self._chunks, None) is None
                return None
            self._bytes += await anext(self._chunks)
        head, _, self._bytes = self._bytes.partition(b"\r\n\r\n")
        boundary, *lines = head.decode().split("\r\n")
        headers = dict(line.split(": ") for line in lines)
        assert (boundary, headers["Content-Type"]) == (self._boundary, "image/jpeg")
        length = int(headers["Content-Length"])
        while len(self._bytes) < length + 2:
            self._bytes += await anext(self._chunks)
        jpeg, self._bytes = self._bytes[:length], self._bytes[length + 2 :]
        return Part(headers.get("X-Notice"), int(headers.get("X-Frame-Seq", 0)) or None, jpeg)

    async def close(self):
        await self._chunks.aclose()


@asynccontextmanager
async def playing(rig, **query):
    async with rig.http.stream("GET", MJPEG, params=query) as response:
        player = Player(response)
        try:
            yield player
        finally:
            await player.close()


def open_stalled(url):
    address, raw = urlsplit(url), socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    raw.connect((address.hostname, address.port))
    raw.sendall(f"GET {MJPEG}?quality=100 HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
    return raw


async def small_camera(start, **values):
    rig = await start(cam=sim("BC040M"))
    await rig.change(Width=320, Height=256, AcquisitionFrameRateEnable=True, AcquisitionFrameRate=30, **values)
    return rig


async def trigger(rig):
    response = await rig.http.post(f"{C}/trigger?format=npy")
    return int(response.headers["X-Frame-Seq"]), np.load(io.BytesIO(response.content))


async def have_viewers(rig, count):
    async def counted():
        return (await rig.status())["stream"]["viewers"] == count

    await until(counted)


@pytest.mark.extended
async def test_ffmpeg_plays_it(start):
    rig = await small_camera(start, TestPattern="GreyHorizontalRamp")
    expected = (await rig.picture())[::2, ::2]
    command = [
        system_tool("ffmpeg"),
        "-v",
        "error",
        "-probesize",
        "32",
        "-i",
        f"{rig.service.url}{MJPEG}?max_width=160",
    ]
    command += ["-frames:v", "5", "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    played = await asyncio.to_thread(subprocess.run, command, capture_output=True, timeout=60, env={})
    assert (played.returncode, played.stderr) == (0, b"")
    assert np.abs(np.frombuffer(played.stdout, "u1").reshape(5, 128, 160) - expected.astype(int)).mean() < 2
    await have_viewers(rig, 0)


@pytest.mark.own_node("a relay goes on after the last notice")
@pytest.mark.skipif(sys.platform == "win32", reason="It needs Chromium, which the Windows tests go without.")
@pytest.mark.extended
async def test_chromium_shows_a_single_frame_and_each_notice_with_nothing_after_it(start):
    from playwright.async_api import async_playwright

    from tests.browser.chromium import launch

    rig = await small_camera(start, **TRIGGERED)
    rig.timeouts.mjpeg_keep_alive = 1000
    async with async_playwright() as playwright:
        browser = await launch(playwright)
        page = await browser.new_page(viewport={"width": 320, "height": 256})
        await page.goto(f"{rig.service.url}/healthz")
        await page.evaluate(
            """src => document.body.append(
                Object.assign(new Image(), {src, style: "position: fixed; left: 0; top: 0; z-index: 9"}))""",
            MJPEG,
        )

        async def shows(pixels):
            async def matches():
                seen = Image.open(io.BytesIO(await page.screenshot())).convert("L")
                return np.abs(np.asarray(seen, int) - pixels).mean() < 2

            await until(matches)

        async with playing(rig) as beside:
            for light in (1.0, 0.3):
                await rig.adjust(light=light)
                await shows((await trigger(rig))[1])
            ok(await rig.http.post(f"{C}/acquisition/stop"))
            await shows(np.asarray(Image.open(io.BytesIO((await beside.notice("Acquisition stopped")).jpeg))))
            await rig.service.fleet.remove(["cam"])
            await shows(np.asarray(Image.open(io.BytesIO((await beside.notice("Stream ended")).jpeg))))
        await browser.close()


async def test_it_begins_with_the_newest_frame_and_shares_its_encoding(start):
    rig = await small_camera(start, **TRIGGERED)
    seq, _ = await trigger(rig)
    async with (
        playing(rig, max_width=200, quality=50) as one,
        playing(rig, max_width=200, quality=50) as other,
        rig.socket(f"{C}/frames?format=jpeg&max_width=200&quality=50") as frames,
    ):
        first = await one.next()
        assert (first.seq, first.size) == (seq, (160, 128))
        before = (await rig.status())["stream"]["encodings"]
        ok(await rig.http.post(f"{C}/trigger"))
        _, jpeg = await next_frame(frames, lambda header: header["seq"] > seq)
        assert [(await player.next(lambda part: part.seq > seq)).jpeg for player in (one, other)] == [jpeg, jpeg]
        assert (await rig.status())["stream"]["encodings"] == before + 1
    async with playing(rig, max_width=200, quality=95) as finer:
        assert len((await finer.next()).jpeg) > len(jpeg)


async def test_max_fps_holds_new_frames_back_and_a_standing_picture_is_sent_again(start):
    rig = await small_camera(start)
    rig.timeouts.mjpeg_keep_alive = 0.05
    await rig.picture()
    async with playing(rig, max_fps=0.001) as player:
        (seq,) = {(await player.next()).seq for _ in range(5)}
    assert int((await rig.http.get(f"{C}/snapshot.jpg?fresh=true")).headers["X-Frame-Seq"]) > seq


@pytest.mark.parametrize(("control", "headline"), [("cable", "Camera offline"), ("video", "No frames")])
async def test_the_picture_tells_of_a_fault_and_comes_back(start, control, headline):
    rig = await small_camera(start)
    rig.timeouts.frame_slack = 0.3
    async with playing(rig) as player:
        live = await player.frame()
        await rig.adjust(**{control: False})
        assert (await player.notice(headline)).size == live.size
        await rig.adjust(**{control: True})
        assert (await player.frame()).seq > live.seq


async def test_a_frame_from_before_a_stop_is_not_shown_after_it(start):
    rig = await small_camera(start, **TRIGGERED)
    seq, _ = await trigger(rig)
    async with playing(rig) as player:
        assert (await player.next()).seq == seq
        ok(await rig.http.post(f"{C}/acquisition/stop"))
        await player.notice("Acquisition stopped")
        async with playing(rig) as late:
            assert (await late.next()).notice == "Acquisition stopped"
        ok(await rig.http.post(f"{C}/acquisition/start"))
        assert (await player.next(lambda part: part.notice != "Acquisition stopped")).notice == "Waiting for a trigger"
        assert (await trigger(rig))[0] == (await player.frame()).seq


async def test_a_start_that_is_under_way_is_not_taken_for_a_camera_without_a_size(start):
    rig = await small_camera(start)
    ok(await rig.http.post(f"{C}/acquisition/stop"))
    camera = rig.service.fleet["cam"]

    async def between_the_start_and_the_reading_back(_):
        camera.stream.enable(True)
        async with playing(rig) as player:
            assert (await player.next()).notice == "Acquisition stopped"
        problem(await rig.http.get(f"{C}/snapshot.jpg?fresh=true"), 409, "wrong_state")

    await camera.run_read(between_the_start_and_the_reading_back)


async def test_a_camera_that_never_gave_a_frame_says_why(start):
    missing = {"type": "raw", "source": "missing.raw"}
    rig = await start(cam=sim("BC040M", serial="other"), blind=sim("BC040M", grabber=missing))
    async with playing(rig, max_width=320) as player:
        assert (await player.notice("Camera mismatch")).size == (320, 180)
    async with rig.http.stream("GET", "/v1/cameras/blind/stream.mjpg") as response:
        player = Player(response)
        await player.notice("No frames")
        await player.close()


async def test_errors_before_the_stream_are_problems(start, monkeypatch):
    rig = await start(cam=sim("BC040M"), blind=sim("BC040M", frames=False))
    problem(await rig.http.get("/v1/cameras/nobody/stream.mjpg"), 404, "unknown_camera")
    problem(await rig.http.get("/v1/cameras/blind/stream.mjpg"), 404, "unsupported")
    for query in ("max_fps=0", "max_fps=nan", "max_width=0", "quality=101"):
        problem(await rig.http.get(f"{MJPEG}?{query}"), 422, "invalid_request")
    monkeypatch.setattr("camlinkd.acquisition.sinks.fan_out.MAX_VIEWERS", 0)
    problem(await rig.http.get(MJPEG), 429, "too_many")


async def test_a_revoked_token_ends_it_with_a_notice(start, tmp_path):
    secrets = make_tokens(tmp_path)
    rig = await start(cam=sim("BC040M"))
    problem(await rig.http.get(MJPEG), 401, "unauthenticated")
    async with playing(rig, token=secrets["viewer"], max_width=100) as player:
        await player.frame()
        with_database(tmp_path, tokens.revoke, "viewer")
        await player.notice("Stream ended")
        assert await player.next(lambda part: part.notice != "Stream ended") is None


@pytest.mark.parametrize("seen_by", ["service", "kernel"])
async def test_a_stalled_client_is_cut(start, seen_by):
    if seen_by == "kernel" and sys.platform != "linux":
        pytest.skip("Only Linux has TCP_USER_TIMEOUT.")
    # The kernel is told at the start, and the service reads it anew each time.
    timeouts = Timeouts(frame_slack=8, stalled_client=0.5 if seen_by == "kernel" else 30)
    rig = await start(timeouts=timeouts, cam=sim("BC160M"))
    timeouts.stalled_client = 0.5 if seen_by == "service" else 1000
    with open_stalled(rig.service.url):
        await have_viewers(rig, 1)
        await have_viewers(rig, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="It sends POSIX signals.")
async def test_sigterm_ends_open_and_stalled_streams_quietly(tmp_path):
    config = tmp_path / "camlinkd.toml"
    config.write_text('[server]\nport = 0\ndata_dir = "data"\n[cameras.cam]\nlink = "sim://BC160M?wire_time=false"\n')
    with started("serve", "--config", config, stderr=subprocess.PIPE) as (process, url), open_stalled(url):
        async with httpx.AsyncClient(trust_env=False) as http, http.stream("GET", f"{url}{MJPEG}?quality=100") as live:
            player, passed = Player(live), 0
            # More than the kernel will hold for the other client.
            while passed < 6 << 20:
                passed += len((await player.frame()).jpeg)
            process.send_signal(signal.SIGTERM)
            await player.notice("Stream ended")
            assert await player.next(lambda part: False) is None
        log = process.communicate(timeout=20)[1]
    assert (process.returncode, {json.loads(line)["level"] for line in log.splitlines()}) == (0, {"info"}), log


@pytest.mark.parametrize(("picture", "max_width"), [((160, 90), None), ((8192, 512), None), ((2048, 1), 200)])
def test_a_notice_fits_inside_its_picture(picture, max_width):
    notice, size = (
        Notice("W" * 64, "Waiting for a trigger", "Çà 線 \0 WWWWWWWW " * 100),
        notice_size(picture, max_width),
    )
    ink = np.asarray(Image.open(io.BytesIO(draw_notice(notice, size)))) > 100
    assert ink.shape[::-1] == ((200, 112) if max_width else picture)
    assert ink.sum() == ink[1:-1, 1:-1].sum() > 0


def test_a_notice_can_be_as_narrow_as_it_is_asked_to_be():
    assert Image.open(io.BytesIO(draw_notice(Notice("cam", "No frames"), notice_size(None, 1)))).size == (1, 1)
