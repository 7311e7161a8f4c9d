"""An FTDI adapter's latency timer. A pty stands in for the adapter, and a folder for its part of sysfs."""

import asyncio
import sys

import pytest
import serial

from camlinkd.links.link import Lateness
from camlinkd.links.transports import latency_timer
from tests.links.ftdi import MODEL, adapter
from tests.support.command import run
from tests.support.rig import next_event, ok

linux = pytest.mark.skipif(sys.platform != "linux", reason="It needs a pty, and goes by Linux's sysfs.")


async def exchanges_reach(rig, count):
    await rig.reach("online")
    while (status := await rig.status())["link"]["exchanges"] < count:
        await rig.features(fresh=True)
    return status


@linux
async def test_the_low_latency_flag_is_tried_first(start, tmp_path, monkeypatch):
    async with adapter(tmp_path, monkeypatch, writable=False) as (served, timer):
        monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, on: timer.write_bytes(b"%d\n" % on))
        rig = await start(cam={"link": served.link, "model": MODEL})
        assert (await exchanges_reach(rig, 64))["warnings"] == []
        assert timer.read_bytes() == b"1\n"


@linux
async def test_a_driver_without_the_flag_gets_its_file_written(start, tmp_path, monkeypatch):
    async with adapter(tmp_path, monkeypatch, writable=True) as (served, timer):
        rig = await start(cam={"link": served.link, "model": MODEL})
        assert (await exchanges_reach(rig, 64))["warnings"] == []
        assert timer.read_bytes() == b"1"


@linux
async def test_a_timer_that_stays_high_is_warned_of_with_its_cure(start, tmp_path, monkeypatch):
    async with adapter(tmp_path, monkeypatch, writable=False) as (served, timer):
        rig = await start(cam={"link": served.link, "model": MODEL})
        (warning,) = (await exchanges_reach(rig, 64))["warnings"]
        assert f"write 1 to {timer}" in warning
        async with rig.socket("/v1/events") as events:
            assert (await next_event(events, type="stats"))["warnings"] == [warning]
        assert 'camlinkd_camera_warnings{camera="cam"} 1.0' in (await rig.http.get("/metrics")).text
        listed = await asyncio.to_thread(run, "list", "--url", rig.service.url)
        assert f"cam: warning: {warning}" in listed.stdout
        assert ok(await rig.http.post("/v1/cameras/cam/release"))["warnings"] == []


@linux
async def test_a_slow_port_with_no_timer_is_not_blamed_on_one(start, tmp_path, monkeypatch):
    async with adapter(tmp_path, monkeypatch, writable=False) as (served, _):
        monkeypatch.setattr(latency_timer, "_DEVICES", tmp_path / "empty")
        rig = await start(cam={"link": served.link, "model": MODEL})
        status = await exchanges_reach(rig, 64)
        assert (status["warnings"], status["link"]["round_trip_ms"] > 10) == ([], True)


def test_lateness_goes_by_most_replies_and_does_not_flicker():
    lateness = Lateness()

    def after(*milliseconds):
        for each in milliseconds:
            lateness.add(each / 1000)
        return lateness.is_late()

    assert not after(*[15] * 5)
    assert not after(*[0.5, 0.5, 300] * 50)
    assert not after(*[5] * 200)
    assert after(*range(17), *list(range(17)) * 8)
    assert after(*[5] * 200)
    assert not after(*[1] * 200)
