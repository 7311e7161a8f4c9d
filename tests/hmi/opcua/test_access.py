import asyncio
import base64
import logging
from urllib.parse import urlsplit

import pytest

from camlinkd.hmi.opcua import listener
from camlinkd.store import tokens
from tests.hmi.opcua.hmi import ENCRYPTED, Refused
from tests.support.rig import bearer, make_tokens, ok, sim, until, with_database

GAIN = 0x20407C


async def test_from_open_to_tokens(hmi, start, tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    rig = await start(tables={"opcua": {"port": 0, "max_sessions": 3}}, cam=sim("BC040M", frames=False))
    secrets = await the_first_token_ends_anonymous_access(hmi, rig, tmp_path)
    await a_token_needs_encryption(hmi, rig, secrets)
    policies = {"viewer": ENCRYPTED, "operator": "Aes128_Sha256_RsaOaep", "admin": "Aes256_Sha256_RsaPss"}
    links = {role: await hmi.connect(rig, policy, secrets[role]) for role, policy in policies.items()}
    await roles_are_those_of_http(rig, **links)
    await sessions_are_bounded(hmi, rig, links, secrets)
    await a_revoked_token_is_cut_off(hmi, rig, links, secrets, tmp_path)
    await idle_and_foreign_connections_are_dropped(rig, monkeypatch)
    logged = "".join(f"{record.getMessage()} {vars(record)}" for record in caplog.records)
    assert "login refused" in logged
    assert not any(secret in logged for secret in secrets.values())


async def the_first_token_ends_anonymous_access(hmi, rig, folder):
    url = rig.service.addresses["opcua"]
    assert (await hmi.order("endpoints", url))[0]["logins"] == ["Anonymous"]
    anonymous = [await hmi.connect(rig), await hmi.connect(rig, ENCRYPTED)]
    for link in anonymous:
        await link.subscribe("cam.Gain")
    secrets = make_tokens(folder)
    rig.http.headers.update(bearer(secrets["admin"]))
    await until(lambda: not rig.service.fleet.access.is_open)
    await rig.service.fleet.access.load()
    await rig.change(Gain=1)
    for link in anonymous:
        await link.is_cut()
        assert [each["value"] for each in link.heard("cam.Gain")] == [0]
    certificate = base64.b64encode((folder / "data/opcua/certificate.der").read_bytes()).decode()
    offer = {"mode": "SignAndEncrypt", "logins": ["UserName"], "certificate": certificate}
    assert await hmi.order("endpoints", url) == [offer] * 3
    return secrets


async def a_token_needs_encryption(hmi, rig, secrets):
    for password, refusal in [(secrets["admin"], "BadSecurityModeInsufficient"), (None, "BadUserAccessDenied")]:
        login, read = await hmi.order("logInUnencrypted", rig.service.addresses["opcua"], password)
        assert refusal in login
        assert "BadSessionNotActivated" in read
    with pytest.raises(Refused, match="BadUserAccessDenied"):
        await hmi.connect(rig, ENCRYPTED, secrets["admin"] + "x")


async def roles_are_those_of_http(rig, viewer, operator, admin):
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


async def sessions_are_bounded(hmi, rig, links, secrets):
    with pytest.raises(Refused, match="BadTooManySessions"):
        await hmi.connect(rig, ENCRYPTED, secrets["viewer"])
    await links["viewer"].order("close")
    links["viewer"] = await hmi.connect(rig, ENCRYPTED, secrets["viewer"])


async def a_revoked_token_is_cut_off(hmi, rig, links, secrets, folder):
    viewer, operator = links["viewer"], links["operator"]
    for link in (viewer, operator):
        await link.subscribe("cam.Gain")
    with_database(folder, tokens.revoke, "operator")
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


async def idle_and_foreign_connections_are_dropped(rig, monkeypatch):
    address = urlsplit(rig.service.addresses["opcua"])
    for greeting, timeout in [(b"GET / HTTP/1.1\r\n\r\n", 600), (b"", 0)]:
        monkeypatch.setattr(listener, "LOGIN_SECONDS", timeout)
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        writer.write(greeting)
        assert await reader.read() == b""
        writer.close()
