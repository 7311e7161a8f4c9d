import asyncio
import gc
import io
import itertools
import time
import weakref

import numpy as np
import pytest
import tifffile
from PIL import Image
from websockets.exceptions import ConnectionClosed, InvalidStatus

from camlinkd.acquisition.sinks import viewer
from tests.support.rig import C, next_event, next_frame, ok, problem, sim, until

pytestmark = pytest.mark.any_node

FRAMES = f"{C}/frames"


async def stream_status(rig):
    return (await rig.status())["stream"]


async def frames_pass(rig, count):
    goal = (await stream_status(rig))["frames"] + count

    async def reached():
        return (await stream_status(rig))["frames"] >= goal

    await until(reached)


@pytest.mark.parametrize("layout", ["pixels", "ports"])
@pytest.mark.parametrize(
    ("model", "change", "shape", "pixel_format"),
    [
        (
            "BC160M",
            {"DeviceTapGeometry": "Geometry_1X2_1Y", "PixelFormat": "Mono12", "Width": 640},
            (1080, 640),
            "Mono12",
        ),
        ("BC040M", {"DeviceTapGeometry": "Geometry_1X3_1Y", "Width": 100, "Height": 64}, (64, 100), "Mono8"),
        ("CSCX30BC3", {"Height": 384, "PixelFormat": "Mono10"}, (384, 1024), "Mono10"),
        ("FS-B4KU7CLU", {"PixelFormat": "Mono10", "Height": 300}, (300, 4096), "Mono10"),
        ("FS-B8KU7CLU", {"OutputMode": 23, "Width": 1000, "OffsetX": 8}, (512, 1000), "Mono8"),
    ],
)
async def test_an_open_socket_follows_a_change_of_geometry(start, layout, model, change, shape, pixel_format):
    rig = await start(cam=sim(model, grabber={"layout": layout}))
    async with rig.socket(FRAMES) as socket:
        first, before = await next_frame(socket)
        revision = (await rig.change(**change))["revision"]
        while (frame := await next_frame(socket))[0]["revision"] != revision:
            assert frame[1].shape in (before.shape, shape)
    header, pixels = frame
    assert (pixels.shape, header["pixel_format"], header["camera"]) == (shape, pixel_format, "cam")
    assert header["seq"] > first["seq"]
    assert 0.1 < pixels.mean() / 2 ** int(pixel_format[4:]) < 0.8


async def test_a_raw_file_is_decoded_in_the_cameras_present_geometry(start, tmp_path):
    # Two taps of 12 bits: 0xABC and 0x123 share the middle port.
    (tmp_path / "ports.raw").write_bytes(bytes([0xBC, 0x1A, 0x23]) * 32 * 64)
    rig = await start(cam=sim("BC040M", grabber={"type": "raw", "source": "ports.raw", "layout": "ports"}))

    async def failure():
        return (await stream_status(rig))["reason"]

    assert "6144" in (await until(failure)).replace(",", "")
    await rig.change(Width=64, Height=64, PixelFormat="Mono12", DeviceTapGeometry="Geometry_1X2_1Y")
    async with rig.socket(FRAMES) as socket:
        assert (await next_frame(socket))[1].tolist() == [[0xABC, 0x123] * 32] * 64


async def test_compression_is_off_even_when_the_client_offers_it(start):
    rig = await start(cam=sim("BC040M"))
    async with rig.socket(FRAMES, compression="deflate") as socket:
        assert "Sec-WebSocket-Extensions" not in socket.response.headers


async def test_roi_width_and_jpeg(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TestPattern="GreyHorizontalRamp")
    whole = np.load(io.BytesIO((await rig.http.get(f"{C}/snapshot.npy?fresh=true")).content))
    async with rig.socket(f"{FRAMES}?roi=10,20,30,40") as socket:
        assert np.array_equal((await next_frame(socket))[1], whole[20:60, 10:40])
    async with rig.socket(f"{FRAMES}?format=jpeg&max_width=200") as socket:
        header, payload = await next_frame(socket)
    assert Image.open(io.BytesIO(payload)).size == (header["width"], header["height"]) == (180, 135)


async def test_max_fps_leaves_frames_out(start):
    rig = await start(cam=sim("BC040M"))
    began = time.monotonic()
    async with rig.socket(f"{FRAMES}?max_fps=10&max_width=16") as socket:
        seqs = [(await next_frame(socket))[0]["seq"] for _ in range(5)]
    assert time.monotonic() - began >= 0.39
    assert seqs[-1] - seqs[0] > 4


@pytest.mark.parametrize("mode", ["latest", "all"])
async def test_a_window_holds_frames_back_until_they_are_answered(start, mode):
    rig = await start(cam=sim("BC040M"))
    await rig.change(AcquisitionFrameRateEnable=True, AcquisitionFrameRate=30)
    async with rig.socket(f"{FRAMES}?window=2&mode={mode}&max_width=16") as socket:
        _, second = [(await next_frame(socket))[0]["seq"] for _ in range(2)]
        await frames_pass(rig, 5)
        await socket.send("ack")
        third = (await next_frame(socket))[0]["seq"]
    lost = (await stream_status(rig))["lost"]
    assert third - second <= 1 + lost if mode == "all" else third - second >= 4


@pytest.mark.own_node("a relay has its own queue and its own count")
async def test_a_full_queue_shows_as_a_gap_and_a_count(start, monkeypatch):
    monkeypatch.setattr(viewer, "QUEUE_BYTES", 3 * 720 * 540)
    rig = await start(cam=sim("BC040M"))
    async with rig.socket(f"{FRAMES}?window=1&mode=all") as socket:
        first = (await next_frame(socket))[0]["seq"]
        await frames_pass(rig, 10)
        await socket.send("ack")
        assert (await next_frame(socket))[0]["seq"] > first + 5
    assert (await stream_status(rig))["dropped"] >= 5


@pytest.mark.parametrize("query", ["format=png", "mode=some", "max_fps=0", "max_fps=nan", "roi=1,2,3", "window=0"])
async def test_bad_options_are_refused_at_the_handshake(start, query):
    rig = await start(cam=sim("BC040M"))
    with pytest.raises(InvalidStatus, match="422") as refusal:
        await rig.socket(f"{FRAMES}?{query}")
    assert query.partition("=")[0] in refusal.value.response.body.decode()


async def test_a_socket_takes_no_other_message_than_ack(start):
    rig = await start(cam=sim("BC040M"))
    async with rig.socket(f"{FRAMES}?window=1") as socket:
        await socket.send("more")
        with pytest.raises(ConnectionClosed, match="1008"):
            await next_frame(socket, where=lambda _: False)


async def test_snapshots_hold_the_cameras_counts(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TestPattern="White", PixelFormat="Mono12")
    files = {
        kind: io.BytesIO((await rig.http.get(f"{C}/snapshot.{kind}?fresh=true")).content)
        for kind in ("npy", "tiff", "png", "jpg")
    }
    counts = np.load(files["npy"])
    assert counts.shape == (540, 720)
    assert 4080 <= counts.min() <= counts.max() <= 4095
    assert np.array_equal(tifffile.imread(files["tiff"]), counts)
    assert np.array_equal(np.asarray(Image.open(files["png"])) >> 4, counts)
    assert np.asarray(Image.open(files["jpg"])).min() >= 254


async def test_a_fresh_snapshot_has_the_settings_of_the_last_change(start):
    rig = await start(cam=sim("BC160M"))
    for pattern, level in itertools.islice(itertools.cycle([("GreyA", 170), ("GreyB", 85)]), 8):
        revision = (await rig.change(TestPattern=pattern))["revision"]
        response = await rig.http.get(f"{C}/snapshot.npy?fresh=true")
        assert (np.load(io.BytesIO(response.content)) == level).all()
        assert response.headers["X-Frame-Revision"] == str(revision)


async def test_acquisition_stops_and_starts_under_an_open_socket(start):
    rig = await start(cam=sim("BC040M"))
    async with rig.socket(f"{FRAMES}?max_width=16") as socket:
        assert ok(await rig.http.post(f"{C}/acquisition/stop"))["stream"]["state"] == "stopped"
        revision = (await rig.change(Width=64))["revision"]
        assert rig.simulator().peek(0x20303C) != 8
        assert "acquisition/start" in problem(await rig.http.get(f"{C}/snapshot.png?fresh=true"), 409, "wrong_state")
        ok(await rig.http.post(f"{C}/acquisition/start"))
        assert (await next_frame(socket, lambda header: header["revision"] == revision))[0]["source"]["width"] == 64


async def test_a_camera_without_a_grabber_says_so(start):
    rig = await start(cam=sim("BC040M", frames=False))
    assert "grabber" in problem(await rig.http.get(f"{C}/snapshot.png"), 404, "unsupported")
    with pytest.raises(InvalidStatus, match="404"):
        await rig.socket(FRAMES)


async def test_events_tell_of_features_statistics_and_state(start):
    rig = await start(cam=sim("BC040M"))
    async with rig.socket("/v1/events") as socket:
        first = await next_event(socket)
        assert (first["type"], first["cameras"][0]["state"]) == ("snapshot", "online")
        revision = (await rig.change(Gain=3))["revision"]
        assert (await next_event(socket, type="features", revision=revision))["values"] == {"Gain": 3}
        assert (await next_event(socket, type="stats", camera="cam"))["stream"]["frames"] > 0
        await rig.adjust(cable=False)
        assert "cable" in (await next_event(socket, type="state", state="offline"))["reason"]


async def test_a_listener_that_falls_behind_gets_a_new_snapshot(start):
    rig = await start(cam=sim("BC040M", frames=False))
    async with rig.socket("/v1/events") as socket:
        await next_event(socket, type="snapshot")
        for _ in range(2000):
            rig.service.fleet.services.events.publish("state", camera="cam")
        await asyncio.sleep(0)
        assert (await next_event(socket, type="snapshot"))["cameras"][0]["id"] == "cam"


async def test_an_unpaced_source_outruns_the_camera_even_beside_a_client_that_takes_nothing(start):
    rig = await start(cam=sim("BC040M", grabber={"pace": False}))
    await rig.change(AcquisitionFrameRateEnable=True, AcquisitionFrameRate=0.1)
    await frames_pass(rig, 50)
    async with rig.socket(f"{FRAMES}?window=1") as socket:
        await next_frame(socket)
        await frames_pass(rig, 50)


@pytest.mark.own_node("it looks into the queue")
async def test_a_client_that_leaves_takes_its_queue_with_it(start):
    rig = await start(cam=sim("BC040M"))
    source = rig.service.fleet["cam"].stream
    gc.disable()
    try:
        async with rig.socket(f"{FRAMES}?window=1&mode=all") as socket:
            await next_frame(socket)
            await frames_pass(rig, 2)
            queued = weakref.ref(source.latest.pixels)
            await frames_pass(rig, 2)
            assert queued() is not None
        await until(lambda: queued() is None)
    finally:
        gc.enable()


async def test_a_socket_can_begin_with_the_last_frame_of_a_triggered_camera(start):
    rig = await start(cam=sim("BC040M"))
    await rig.change(TriggerMode="On", TriggerSource="Software")
    seq = int((await rig.http.post(f"{C}/trigger?format=npy")).headers["X-Frame-Seq"])
    async with rig.socket(f"{FRAMES}?last=true") as first, rig.socket(FRAMES) as plain:
        assert (await next_frame(first))[0]["seq"] == seq
        async with rig.socket(f"{FRAMES}?last=true") as second:
            assert (await next_frame(second))[0]["seq"] == seq
        ok(await rig.http.post(f"{C}/trigger"))
        assert [(await next_frame(each))[0]["seq"] for each in (first, plain)] == [seq + 1, seq + 1]
