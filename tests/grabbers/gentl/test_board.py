"""The service against a producer that behaves as real boards do, with a simulated camera on its cable."""

import asyncio
import itertools
import time
import tomllib
from contextlib import ExitStack

import numpy as np
import pytest

from camlinkd.errors import GrabberError
from camlinkd.grabbers import BufferRejected, Geometry
from camlinkd.grabbers.registry import create_grabber
from camlinkd_client import AsyncClient
from tests.grabbers.gentl.board import PULSE, TAPS, Cable, board_settings, build
from tests.grabbers.gentl.viky import take, wait_for
from tests.support.command import run
from tests.support.rig import C, next_frame, ok, pixels_of, sim, until

pytestmark = [pytest.mark.extended, pytest.mark.usefixtures("nothing_left")]

FS = "FS-B2KU7CLU"


def size_steps(module, prefix):
    return [[module, f"{prefix}{name}", value] for name, value in
            [("PixelFormat", "Mono{bits}"), ("Width", "{width}"), ("Height", "{height}")]]  # fmt: skip


@pytest.fixture(scope="module")
def producer(tmp_path_factory):
    return str(build(tmp_path_factory.mktemp("board")))


@pytest.fixture
def board(producer, tmp_path, monkeypatch):
    """`board(settings, **options)` gives a grabber, and the cable of its device, which the test feeds."""
    with Cable() as cable, ExitStack() as stack:

        def create(settings=None, **options):
            monkeypatch.setenv("STRICT_BOARD", board_settings([cable], **(settings or {})))
            grabber = create_grabber("gentl", {"producer": producer, "setup": [TAPS], **options}, tmp_path)
            stack.callback(grabber.close)
            return grabber, cable

        yield create


@pytest.fixture
async def station(producer, start, monkeypatch):
    """`await station(model, settings, **options)` serves a camera on the board, and gives the rig and the cable."""
    with ExitStack() as stack:

        async def create(model, settings=None, **options):
            cable = stack.enter_context(Cable())
            monkeypatch.setenv("STRICT_BOARD", board_settings([cable], **(settings or {})))
            grabber = {"type": "gentl", "producer": producer, "setup": [TAPS], "pulse": PULSE, **options}
            rig = await start(cam=sim(model, grabber=grabber))
            cable.camera = rig.simulator()
            return rig, cable

        yield create


def started(grabber, cable, geometry):
    grabber.start(geometry)
    wait_for(lambda: cable.plugged)


def counts_of(capture, geometry):
    return capture.data.view("u1" if geometry.bits == 8 else "<u2").reshape(-1, geometry.width)


def noise(lines, geometry):
    return np.random.default_rng(1).integers(0, 1 << geometry.bits, (lines, geometry.width))


async def stream_where(rig, condition):
    async def look():
        stream = (await rig.status())["stream"]
        return stream if condition(stream) else None

    return await until(look)


def is_ramp(pixels):
    return (np.diff(pixels.astype(int)) >= 0).all() and pixels[0, -1] > pixels[0, 0]


@pytest.mark.parametrize(
    ("settings", "depths"),
    [
        ({"alignment": 65536, "padding": 6}, (8, 10, 12)),
        ({"formats": "Mono10p,Mono12p"}, (10, 12)),
        ({"formats": "Mono10p,Mono12p", "padding": 3, "alignment": 64}, (10, 12)),
        ({"formats": "Mono10Packed,Mono12Packed"}, (10, 12)),
        ({"formats": "Mono16"}, (8, 10, 12)),
        ({"formats": "Mono16", "end": "msb"}, (8, 10, 12)),
        ({"end": "msb"}, (10, 12)),
    ],
    ids=str,
)
def test_every_format_gives_the_camera_s_own_counts(board, settings, depths):
    grabber, cable = board(settings)
    # A width of 66 ends a Mono10p line in the middle of a byte.
    for bits, width in itertools.product(depths, (64, 66)):
        geometry = Geometry(width, 5, bits, taps=2)
        started(grabber, cable, geometry)
        cable.send(sent := noise(5, geometry), bits, 2)
        assert (counts_of(take(grabber), geometry) == sent).all()


@pytest.mark.parametrize(("settings", "options"), [({"tells_end": 1}, {}), ({}, {"bit_alignment": "msb"})])
def test_a_picture_too_dark_to_show_its_alignment_is_read_as_the_board_or_the_user_says(board, settings, options):
    grabber, cable = board({"end": "msb", **settings}, **options)
    started(grabber, cable, geometry := Geometry(2, 1, 12))
    cable.send(np.array([[1, 2]]), 12)
    assert counts_of(take(grabber), geometry).tolist() == [[1, 2]]


@pytest.mark.parametrize(("fixed_height", "lines"), [(1, 1), (0, 7), (1, 100)])
def test_a_line_scan_frame_is_assembled_whatever_the_board_s_height(board, fixed_height, lines):
    grabber, cable = board({"fixed_height": fixed_height, "lines": lines, "formats": "Mono10p"}, buffers=100)
    grabber.frame_rate = 10
    started(grabber, cable, geometry := Geometry(64, 10, 10, taps=2, line_scan=True))
    cable.send(web := noise(lines * 10 if lines < 100 else 300, geometry), 10, 2, line_ns=1000)
    captures = [take(grabber) for _ in range(len(web) // 10)]
    assert (np.vstack([counts_of(capture, geometry) for capture in captures]) == web).all()
    assert {(capture.data.size, capture.lost) for capture in captures} == {(1280, 0)}


def test_a_buffer_with_more_frames_than_the_ring_loses_none(board):
    grabber, cable = board({"fixed_height": 1, "lines": 64}, buffers=3)
    started(grabber, cable, geometry := Geometry(64, 2, 8, line_scan=True))
    cable.send(web := noise(64, geometry))
    assert (np.vstack([counts_of(take(grabber), geometry) for _ in range(32)]) == web).all()


def test_lines_that_stop_in_external_sync_become_a_shorter_frame(board):
    grabber, cable = board({"fixed_height": 1, "lines": 4}, partial_after=0.05)
    started(grabber, cable, geometry := Geometry(64, 100, 8, line_scan=True))
    cable.send(noise(8, geometry))
    assert len(counts_of(take(grabber), geometry)) == 8
    grabber.frame_rate = 0.1
    assert grabber.grab(0.1) is None
    cable.send(noise(6, geometry))
    assert grabber.grab(0.2) is None
    cable.end_scan()
    assert len(counts_of(take(grabber), geometry)) == 6


def test_a_damaged_buffer_is_rejected_and_the_next_frame_tells_of_the_loss(board):
    grabber, cable = board()
    started(grabber, cable, geometry := Geometry(64, 4, 8))
    cable.send(noise(4, geometry), damaged=True)
    cable.send(noise(4, geometry))
    with pytest.raises(BufferRejected, match="incomplete buffers of 64 × 4 Mono8"):
        take(grabber)
    assert take(grabber).lost == 1


@pytest.mark.parametrize("stamps", ["ns", "ticks"])
def test_frames_that_waited_keep_the_spacing_of_the_board_s_stamps(board, stamps):
    grabber, cable = board({"stamps": stamps}, buffers=8)
    started(grabber, cable, geometry := Geometry(64, 4, 8))
    began, before = time.monotonic(), time.time_ns()
    cable.send(noise(4, geometry), done=began)
    first = take(grabber).timestamp_ns
    assert before - 1e6 < first < time.time_ns()
    wait_for(lambda: time.time_ns() > first + 0.05e9)
    for number in range(1, 6):
        cable.send(noise(4, geometry), done=began + number / 100)
    age = time.time_ns() - first
    # The mapping allows the clocks to drift by 200 ppm.
    for number in range(1, 6):
        assert take(grabber).timestamp_ns - first == pytest.approx(number * 1e7, abs=1e6 + age / 1000)


def test_steps_before_the_opening_bring_the_device_and_follow_the_taps(board):
    with pytest.raises(GrabberError, match=r"finds no device.*'before_open'"):
        (plain := board({"needs_applet": 1})[0]).start(Geometry(64, 4, 8))
    plain.close()
    applet = {"module": "interface", "feature": "Applet", "value": "{taps}", "map": {"2": "Base", "8": "Full"}}
    grabber, cable = board({"needs_applet": 1}, before_open=[applet], device="Board0/PortA")
    for taps in (2, 8, 2):
        earlier = cable.plugged
        grabber.start(geometry := Geometry(64, 4, 8, taps))
        wait_for(lambda earlier=earlier: cable.plugged > earlier)
        cable.send(sent := noise(4, geometry), 8, taps)
        assert (counts_of(take(grabber), geometry) == sent).all()
    with pytest.raises(GrabberError, match=r"Step 1 of 'before_open'.*no entry for 4, only for 2, 8.*None, Base, Full"):
        grabber.start(Geometry(64, 4, 8, 4))


def test_a_device_is_opened_with_the_vendor_s_access_flag(board):
    with pytest.raises(GrabberError, match=r"cannot be opened.*another access flag"):
        (plain := board({"access": 1001})[0]).start(Geometry(64, 4, 8))
    plain.close()
    started(*board({"access": 1001}, access=1001), Geometry(64, 4, 8))


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"size": "device", "alignment": 4096}, {"setup": [TAPS, *size_steps("device", "Incoming")]}),
        ({"size": "stream", "stamps": "none"}, {"setup": [TAPS, *size_steps("stream", "Remote")], "fit": False}),
    ],
    ids=["remote", "device", "stream"],
)
async def test_the_board_follows_every_change_of_geometry(station, settings, options):
    rig, _ = await station("BC040M", settings, **options)
    await rig.change(TestPattern="GreyHorizontalRamp", AcquisitionFrameRateEnable=True, AcquisitionFrameRate=50)
    for change, shape in [
        ({"Width": 360, "Height": 100}, (100, 360)),
        ({"DeviceTapGeometry": "Geometry_1X3_1Y"}, (100, 360)),
        ({"DeviceTapGeometry": "Geometry_1X_1Y", "PixelFormat": "Mono12", "Width": 720}, (100, 720)),
    ]:
        await rig.change(**change)
        pixels = await rig.picture()
        assert (pixels.shape, is_ramp(pixels)) == (shape, True)
    assert pixels.max() > 4000
    assert (await rig.status())["stream"]["reason"] is None


async def test_a_board_that_was_not_told_the_size_is_blamed_and_not_the_cable(station):
    rig, _ = await station("BC040M", {"size": "device"})
    stream = await stream_where(rig, lambda stream: stream["rejected"] > 3)
    assert (stream["state"], stream["frames"]) == ("no_frames", 0)
    assert stream["reason"].startswith(
        "The grabber delivers 640 × 480 Mono8, but the camera sends 720 × 540 Mono8. Add"
    )
    assert 'camlinkd_buffers_rejected_total{camera="cam"} 0.0' not in (await rig.http.get("/metrics")).text
    assert 'camlinkd_buffers_rejected_total{camera="cam"}' in (await rig.http.get("/metrics")).text
    await rig.change(Width=640, Height=480)
    assert (await rig.picture()).shape == (480, 640)
    assert (await rig.status())["stream"]["reason"] is None


async def test_a_board_whose_remote_size_is_fixed_names_the_option(station):
    rig, _ = await station("BC040M", {"size": "stream"})
    assert "set fit = false" in (await stream_where(rig, lambda stream: stream["state"] == "failed"))["reason"]


async def test_a_change_of_taps_that_nothing_tells_the_board_is_reported(station):
    rig, _ = await station("BC040M", setup=[["device", "Taps", "X1"]])
    await rig.change(
        TestPattern="GreyHorizontalRamp", Height=64, AcquisitionFrameRateEnable=True, AcquisitionFrameRate=50
    )
    assert is_ramp(await rig.picture())
    await rig.change(DeviceTapGeometry="Geometry_1X2_1Y")
    assert not is_ramp(await rig.picture())
    stream = (await rig.status())["stream"]
    assert (stream["state"], "taps have changed from 1 to 2" in stream["reason"]) == ("streaming", True)
    await rig.change(DeviceTapGeometry="Geometry_1X_1Y")
    assert (await stream_where(rig, lambda stream: stream["state"] == "streaming"))["reason"] is None


async def test_a_line_scan_camera_streams_through_a_board_with_a_height_of_1(station):
    rig, _ = await station(FS, {"fixed_height": 1, "lines": 24, "formats": "Mono8,Mono10p"})
    await rig.change(TestPattern="Sawtooth", PixelFormat="Mono10", Height=100, ExposureTime=500)
    assert (await rig.picture() == np.tile(np.arange(1024), (100, 2))).all()


@pytest.mark.parametrize("stamps", ["ns", "none"])
async def test_a_pulse_has_the_camera_s_polarity_and_brings_its_frame(station, stamps):
    rig, cable = await station("BC040M", {"stamps": stamps})
    await rig.change(TriggerMode="On", TriggerSource="CC1", Height=64)
    for edge in ("FallingEdge", "RisingEdge"):
        await rig.change(TriggerActivation=edge)
        assert pixels_of(await rig.http.post(f"{C}/trigger?format=npy&width_us=30")).shape == (64, 720)
    assert cable.pulses == [(30, False), (30, True)]


@pytest.mark.parametrize("stamps", ["ns", "none"])
async def test_a_backlog_across_a_change_keeps_its_revision(station, stamps):
    rig, cable = await station("BC040M", {"stamps": stamps}, buffers=256)
    small = {"Width": 64, "Height": 64, "AcquisitionFrameRateEnable": True, "AcquisitionFrameRate": 100}
    black = (await rig.change(TestPattern="Black", **small))["revision"]
    async with rig.socket(f"{C}/frames?mode=all") as socket:
        for _ in range(5):
            await next_frame(socket, lambda header: header["revision"] == black and header["settled"])
        cable.stall()
        sent = cable.sent
        await until(lambda: cable.sent >= sent + 32)
        changed_ns, white = time.time_ns(), (await rig.change(TestPattern="White"))["revision"]
        sent = cable.sent
        await until(lambda: cable.sent >= sent + 16)
        cable.resume()
        frames = [await next_frame(socket)]
        while (frames[-1][0]["revision"], frames[-1][0]["settled"]) != (white, True):
            frames.append(await next_frame(socket))
    old = [header for header, pixels in frames if not pixels.any()]
    assert len(old) >= 32
    assert {header["revision"] for header in old} == {black}
    assert all(header["revision"] == white for header, pixels in frames if pixels.any() and header["settled"])
    if stamps == "ns":
        assert sum(header["settled"] and header["timestamp_ns"] < changed_ns for header in old) >= 20
    assert ok(await rig.http.get(C))["stream"]["rejected"] == 0


async def test_probe_lists_the_writable_features_as_steps(producer, monkeypatch):
    with Cable() as cable:
        monkeypatch.setenv("STRICT_BOARD", board_settings([cable], size="stream"))
        listed = await asyncio.to_thread(run, "probe", producer, "--features")
    assert (listed.returncode, tomllib.loads(listed.stdout)) == (0, {})
    for line in (
        "# The stream module of PortA:",
        '#   ["device", "Taps", "X1"],  # can be: X1, X2, X3, X4, X8',
        '#   ["stream", "RemoteWidth", 640],  # goes from 2 to 16384 in steps of 1',
        '#   ["device", "CC1Pulse"],  # is a command',
    ):
        assert line in listed.stdout.splitlines()
    assert '"Width"' not in listed.stdout
    monkeypatch.setenv("STRICT_BOARD", "needs_applet=1")
    listed = await asyncio.to_thread(run, "probe", producer, "--features")
    assert '["interface", "Applet", "None"],  # can be: None, Base, Full' in listed.stdout


async def check_frames(rig):
    return await rig.done(await rig.http.post(f"{C}/check-frames"))


@pytest.mark.parametrize(
    ("model", "settings", "values"),
    [
        ("BC040M", {"formats": "Mono8,Mono12p"}, {"PixelFormat": "Mono12", "DeviceTapGeometry": "Geometry_1X2_1Y"}),
        (FS, {"fixed_height": 1, "lines": 16}, {"Height": 32, "AcquisitionLineRate": 1000}),
    ],
)
async def test_check_frames_proves_a_board_that_is_told_its_taps(station, model, settings, values):
    rig, _ = await station(model, settings)
    await rig.change(**values)
    result = await check_frames(rig)
    assert (result["verdict"], result["findings"], result["unchecked"]) == ("correct", [], [])


@pytest.mark.parametrize(
    ("taps", "words"), [("X1", "takes 1 tap where the camera sends 2"), ("X3", "takes 3 taps where the camera sends 2")]
)
async def test_check_frames_names_a_board_s_wrong_taps(station, taps, words):
    rig, _ = await station("BC040M", setup=[["device", "Taps", taps]])
    await rig.change(DeviceTapGeometry="Geometry_1X2_1Y", ExposureTime=30_000)
    (finding,) = (await check_frames(rig))["findings"]
    assert (finding["kind"], words in finding["meaning"]) == ("wrong_taps", True), finding


async def test_check_frames_does_not_take_rejected_buffers_for_a_dead_cable(station):
    rig, _ = await station("BC040M", {"size": "device"})
    await stream_where(rig, lambda stream: stream["rejected"])
    rig.timeouts.frame_slack = 2
    (finding,) = (await check_frames(rig))["findings"]
    assert finding["kind"] == "wrong_size"
    assert finding["meaning"] == "The grabber delivers 640 × 480 Mono8, but the camera sends 720 × 540 Mono8."
    assert "setup" in finding["cure"]


def test_the_frames_within_the_first_tall_buffer_may_be_as_old_as_the_start(board):
    grabber, cable = board({"fixed_height": 1, "lines": 8})
    started(grabber, cable, geometry := Geometry(64, 2, 8, line_scan=True))
    began = time.time_ns()
    wait_for(lambda: time.time_ns() > began + 0.3e9)
    cable.send(noise(8, geometry), line_ns=37_000_000)
    assert take(grabber).earliest_ns < began + 0.08e9


def test_lines_that_overrun_the_board_s_buffers_are_reported_though_no_frame_is_finished(board):
    grabber, cable = board({"fixed_height": 1, "lines": 1}, buffers=2)
    started(grabber, cable, geometry := Geometry(64, 1000, 8, line_scan=True))
    grabber.frame_rate = 10

    def overrun():
        # The strict board has room for 512 buffers.
        cable.send(noise(600, geometry))
        return grabber.grab(0.1)

    with pytest.raises(BufferRejected, match="lines missing") as rejected:
        wait_for(overrun)
    assert "{height} lines high" in rejected.value.cure


async def test_local_readers_get_the_memory_that_the_producer_s_process_filled(station):
    rig, _ = await station("BC040M", {"size": "remote"})
    await rig.change(Width=256, Height=128, TestPattern="GreyA")
    expected, stream = await rig.picture(), rig.service.fleet["cam"].stream
    async with AsyncClient(rig.service.url) as fleet, fleet["cam"].frames(mode="all", copy=False) as staying:
        # Each reader that leaves makes the grabber move to new memory.
        for _ in range(4):
            segment = stream.latest.slot.segment
            async with fleet["cam"].frames(copy=False) as leaving:
                frame = await leaving.next(20)
            await until(lambda segment=segment: stream.latest.slot.segment is not segment)
            assert (frame.shared, frame.pixels.tolist()) == (True, expected.tolist())
            goal = stream.latest.seq
            while (frame := await staying.next(20)).seq < goal:
                assert (frame.shared, frame.pixels.tolist()) == (True, expected.tolist())
        # The service made no copy of its own.
        assert stream._thread._pool is None
