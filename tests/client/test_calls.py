import asyncio
import inspect
import socket
from datetime import datetime, timedelta

import pytest
import trustme

import camlinkd_client as client
from camlinkd.timeouts import Timeouts
from camlinkd_client import AsyncClient, Client
from tests.client.background import serving, shrink
from tests.client.relay import relay_to
from tests.support.rig import sim

REVERSED = {"values": range(4095, -1, -1)}


def test_an_error_is_raised_by_its_code_with_the_advice(fleet, camera):
    with pytest.raises(client.InvalidValue, match="24") as caught:
        camera.set(Gain=99)
    assert (caught.value.status, caught.value.problem["code"]) == (422, "invalid_value")
    with pytest.raises(client.UnknownCamera):
        fleet["no such?"].status()
    with pytest.raises(client.StaleRevision):
        camera.set(Gain=1, if_revision=camera.status()["revision"] + 1)


@pytest.mark.parametrize("name", ["", "..", "cam/profile"])
def test_a_name_cannot_lead_to_another_route(fleet, name):
    with pytest.raises(client.InvalidRequest):
        fleet.delete_profile(name)


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "http://127.0.0.1:99999", "http://me:pw@127.0.0.1"])
def test_a_bad_url_is_refused(url):
    with pytest.raises(client.InvalidRequest, match="should look like"):
        Client(url)


async def test_no_service_is_one_line():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        said = f"^No camlinkd answers at http://{address}. .*$"
        with Client(address) as fleet:
            for attempt in (fleet.cameras, fleet["cam"].frames().next):
                with pytest.raises(client.Unreachable, match=said):
                    attempt()
        async with AsyncClient(address) as fleet:
            for attempt in (fleet.cameras, fleet.events().next):
                with pytest.raises(client.Unreachable, match=said):
                    await attempt()


async def test_a_write_whose_answer_is_lost_is_not_repeated(url):
    async with relay_to(url) as relay, AsyncClient(relay.url, token="secret") as fleet:
        assert await fleet["cam"].get("DeviceModelName") == "BC040M"
        relay.answers = False
        with pytest.raises(client.ConnectionLost, match="may have acted"):
            await fleet["cam"].set(Gain=2)
    assert [request.split()[0] for request in relay.requests] == [b"GET", b"PATCH"]
    assert all(b"Authorization: Bearer secret\r\n" in request for request in relay.requests)


def test_a_job_reports_progress_and_raises_its_error(camera):
    reports = []
    assert camera.write_table("lut", REVERSED, progress=reports.append)["verified"]
    assert (reports[0]["state"], reports[-1]["progress"]) == ("running", 1)
    camera.erase_user_set(9)
    with pytest.raises(client.CamlinkError, match="9"):
        camera.load_user_set(9, progress=reports.append)


async def test_a_job_can_be_handed_back_and_cancelled(url):
    async with AsyncClient(url) as fleet:
        job = await fleet["slow"].write_table.start("lut", REVERSED)
        with pytest.raises(TimeoutError):
            await job.wait(timeout=0)
        with pytest.raises(client.Busy):
            await fleet["slow"].set(Gain=1)
        await job.cancel()
        with pytest.raises(client.JobCancelled):
            await job.wait()


def test_a_job_that_outlasts_the_direct_answer_is_waited_for(tmp_path):
    slow = sim("BC040M", frames=False, wire_time=True)
    with serving(tmp_path, timeouts=Timeouts(quick_job=0), slow=slow) as url, Client(url) as fleet:
        assert "revision" in fleet["slow"].save_user_set(2)
        assert fleet.jobs()[-1]["state"] == "succeeded"


def test_audit_filters(fleet, camera):
    camera.set(Gain=4)
    assert fleet.audit(since=datetime.now() - timedelta(minutes=5), subject="Gain")["entries"][0]["new"] == 4
    with pytest.raises(TypeError, match="camra"):
        fleet.audit(camra="cam")


def test_calls_show_their_signatures(camera):
    assert list(inspect.signature(camera.get).parameters) == ["name", "fresh"]
    assert "flash" in camera.save_user_set.__doc__


def test_tls(tmp_path):
    authority, trusted = trustme.CA(), tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(trusted)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")

    async def three_frames():
        async with AsyncClient(url, verify=trusted) as fleet, fleet["cam"].frames(mode="all") as frames:
            return [await frames.next(20) for _ in range(3)]

    with serving(tmp_path, {"tls_cert": "server.pem"}, cam=sim("BC040M")) as url:
        shrink(url, verify=False)
        with Client(url, verify=trusted) as fleet:
            assert fleet["cam"].frames().next(20).pixels.shape == (256, 256)
        assert [(frame.lost, frame.pixels.size) for frame in asyncio.run(three_frames())] == [(0, 65536)] * 3
        with Client(url) as fleet:
            for attempt in (fleet.cameras, fleet.events().next):
                with pytest.raises(client.Unreachable, match="not trusted"):
                    attempt()


def test_a_call_for_a_frame_outwaits_the_usual_timeout_unless_one_is_given(url, triggered):
    triggered.set(ExposureTime=600_000)
    with Client(url) as fleet:
        fleet._io.endpoint.timeout = 0.2  # The usual one, which this client alone now has shorter.
        assert fleet["cam"].capture().height == 256
        assert fleet["cam"].capture_file("png").startswith(b"\x89PNG")
        assert fleet.trigger(ids=["cam"], format="png")["ok"]
    with Client(url, timeout=0.2) as fleet, pytest.raises(client.ConnectionLost, match=r"within 0\.2 s"):
        fleet["cam"].capture()
    triggered.set(TriggerMode="Off")
    with Client(url) as fleet:
        assert fleet["cam"].snapshot(fresh=True).height == 256
