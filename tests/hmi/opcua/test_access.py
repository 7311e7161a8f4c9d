import base64
import logging

import pytest

from camlinkd.store import tokens
from tests.hmi.opcua.hmi import ENCRYPTED, Refused
from tests.support.rig import bearer, make_tokens, ok, sim, until, with_database

pytestmark = pytest.mark.extended

GAIN = 0x20407C


@pytest.fixture
async def rig(start, caplog):
    caplog.set_level(logging.DEBUG)
    return await start(tables={"opcua": {"port": 0, "max_sessions": 3}}, cam=sim("BC040M", frames=False))


async def require_tokens(rig, folder):
    secrets = make_tokens(folder)
    rig.http.headers.update(bearer(secrets["admin"]))
    await until(lambda: not rig.service.fleet.access.is_open)
    await rig.service.fleet.access.load()
    return secrets


def logged(caplog):
    records = (record for phase in ("setup", "call") for record in caplog.get_records(phase))
    return "".join(f"{record.getMessage()} {vars(record)}" for record in records)


@pytest.fixture
async def secrets(rig, tmp_path, caplog):
    """A token for each role. The test fails if one of them gets into the log."""
    secrets = await require_tokens(rig, tmp_path)
    yield secrets
    assert not any(secret in logged(caplog) for secret in secrets.values())


@pytest.fixture
async def links(hmi, rig, secrets):
    """A session for each role, and over each security policy."""
    policies = {"viewer": ENCRYPTED, "operator": "Aes128_Sha256_RsaOaep", "admin": "Aes256_Sha256_RsaPss"}
    return {role: await hmi.connect(rig, policy, secrets[role]) for role, policy in policies.items()}


async def test_the_first_token_ends_anonymous_access(hmi, rig, tmp_path):
    url = rig.service.addresses["opcua"]
    assert (await hmi.order("endpoints", url))[0]["logins"] == ["Anonymous"]
    anonymous = [await hmi.connect(rig), await hmi.connect(rig, ENCRYPTED)]
    for link in anonymous:
        await link.subscribe("cam.Gain")
    await require_tokens(rig, tmp_path)
    await rig.change(Gain=1)
    for link in anonymous:
        await link.is_cut()
        assert [each["value"] for each in link.heard("cam.Gain")] == [0]
    certificate = base64.b64encode((tmp_path / "data/opcua/certificate.der").read_bytes()).decode()
    offer = {"mode": "SignAndEncrypt", "logins": ["UserName"], "certificate": certificate}
    assert await hmi.order("endpoints", url) == [offer] * 3


async def test_a_token_needs_encryption(hmi, rig, secrets, caplog):
    for password, refusal in [(secrets["admin"], "BadSecurityModeInsufficient"), (None, "BadUserAccessDenied")]:
        login, read = await hmi.order("logInUnencrypted", rig.service.addresses["opcua"], password)
        assert refusal in login
        assert "BadSessionNotActivated" in read
    with pytest.raises(Refused, match="BadUserAccessDenied"):
        await hmi.connect(rig, ENCRYPTED, secrets["admin"] + "x")
    assert "login refused" in logged(caplog)


async def test_roles_are_those_of_http(rig, links):
    viewer, operator, admin = links.values()
    await rig.change(Gain=1)
    assert await viewer.value("cam.Gain") == 1
    assert await viewer.write("cam.Gain", 2) == await viewer.call("cam.LoadUserSet", 0) == "BadUserAccessDenied"
    assert await viewer.call("cam.Trigger") == await viewer.call("cam.ApplyProfile", "day") == "BadUserAccessDenied"
    assert rig.simulator().peek(GAIN) == 10
    assert await operator.call("cam.LoadUserSet", 0) == await operator.write("cam.Gain", 2) == "Good"
    assert await operator.call("cam.SaveUserSet", 1) == "BadUserAccessDenied"
    assert await admin.call("cam.SaveUserSet", 1) == "Good"
    assert [await link.value("cam.Gain", "UserAccessLevel") for link in (viewer, operator)] == [1, 3]
    assert [await link.value("cam.SaveUserSet", "UserExecutable") for link in (operator, admin)] == [False, True]
    assert [await link.value("cam.DeviceUserID", "UserAccessLevel") for link in (operator, admin)] == [1, 3]
    assert [await link.write("cam.DeviceUserID", "a") for link in (operator, admin)] == ["BadUserAccessDenied", "Good"]
    refused = ok(await rig.http.get("/v1/audit?outcome=forbidden&camera=cam"))["entries"][::-1]
    assert [(each["who"], each["via"], each["subject"]) for each in refused] == [
        *(("viewer", "opcua", subject) for subject in ("Gain", "LoadUserSet", "Trigger", "ApplyProfile")),
        *(("operator", "opcua", subject) for subject in ("SaveUserSet", "DeviceUserID")),
    ]
    entries = ok(await rig.http.get("/v1/audit?outcome=ok"))["entries"]
    assert {(each["who"], each["action"]) for each in entries if each["via"] == "opcua"} == {
        ("operator", "user_set_load"),
        ("operator", "set"),
        ("admin", "user_set_save"),
        ("admin", "set"),
    }


async def test_sessions_are_bounded(hmi, rig, links, secrets):
    with pytest.raises(Refused, match="BadTooManySessions"):
        await hmi.connect(rig, ENCRYPTED, secrets["viewer"])
    await links["viewer"].order("close")
    await hmi.connect(rig, ENCRYPTED, secrets["viewer"])


async def test_a_revoked_token_is_cut_off(hmi, rig, links, secrets, tmp_path):
    viewer, operator = links["viewer"], links["operator"]
    await rig.change(Gain=2)
    for link in (viewer, operator):
        await link.subscribe("cam.Gain")
    with_database(tmp_path, tokens.revoke, "operator")
    await rig.service.fleet.access.load()
    with pytest.raises(Refused):
        await operator.write("cam.Gain", 9)
    assert rig.simulator().peek(GAIN) == 20
    await rig.change(Gain=3)
    await viewer.hears("cam.Gain", value=3)
    await operator.is_cut()
    assert [each["value"] for each in operator.heard("cam.Gain")] == [2]
    with pytest.raises(Refused, match="BadUserAccessDenied"):
        await hmi.connect(rig, ENCRYPTED, secrets["operator"])
